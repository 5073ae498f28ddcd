"""hindsight: checks a recording, and takes it through the stages."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.adaptive.count.state import POINTS
from rope_engine.arrays import as_block, as_floats
from rope_engine.conditioning import condition
from rope_engine.errors import InputError
from rope_engine.events import Outputs
from rope_engine.jit import Floats
from rope_engine.offline.answers import fill, spans
from rope_engine.offline.comb import combed
from rope_engine.offline.cycles import Run, counted, find_runs
from rope_engine.offline.events import cycle_events, status_events
from rope_engine.offline.fitting import Fit, fit
from rope_engine.offline.periods import Periods, find_periods
from rope_engine.offline.records import describe_all
from rope_engine.offline.refining import signal_of, time_runs
from rope_engine.offline.survey import LONGEST_GAP, Survey, survey
from rope_engine.offline.zero import Anchor
from rope_engine.results import Estimates, Event
from rope_engine.settings import Settings
from rope_engine.tracker import END, FIT, LISTENING, MATCH

SURVEY_SHARE, FIT_SHARE = 0.4, 0.5  # of the work, for progress


def hindsight(
    t: ArrayLike,
    x: ArrayLike,
    tau_max: float,
    *,
    marks: ArrayLike | None = None,
    progress: Callable[[float], None] | None = None,
    **keywords: Any,
) -> Estimates:
    """Return the phase of a whole recording, using the samples after each one as well.

    It takes PhaseEstimator's keywords and returns what `process` does. The phase rises evenly
    through each cycle. Phase zero is at the times in `marks`, or else on the baseline's zero or the
    loop's main peak. `progress` is called with the share of the work that is done.
    """
    settings = Settings(tau_max, **keywords)
    if settings.method != "adaptive" or settings.lead:
        field = "lead" if settings.lead else "method"
        raise InputError('hindsight needs method="adaptive", and has no lead.', field=field)
    settings = settings if "zero" in keywords else replace(settings, zero="peak")
    stamps, samples = as_block(t, x)
    marked = _checked_marks(marks, stamps)
    if not len(stamps):
        return Outputs.empty(0).estimates()
    settings.check_stream(samples.shape[1])
    times, values, _ = condition(stamps, samples, settings.tau_max, settings.repair)
    fresh = ~np.isnan(times)
    if fresh.all() and (times[1:] >= times[:-1]).all():
        return _answer(stamps, times, values, settings, marked, progress or (lambda _: None))
    # A late sensor's samples are put in order, and a stale sample gets the answer before it.
    order = np.flatnonzero(fresh)[np.argsort(times[fresh], kind="stable")]
    out = _answer(
        stamps[order], times[order], values[order], settings, marked, progress or (lambda _: None)
    )
    own = np.zeros(len(times), np.int64)
    own[order] = np.arange(len(order))
    own = own[np.maximum.accumulate(np.where(fresh, np.arange(len(times)), 0))]
    at = np.maximum.accumulate(own)
    phase = np.where(np.isnan(out.phase[own] + out.phase[at]), out.phase[at], out.phase[own])
    events = tuple(e._replace(index=int(np.searchsorted(at, e.index))) for e in out.events)
    rest = out.cycle[at], out.period[at], out.confidence[at], out.status_codes[at]
    return Estimates(phase, *rest, events, out.uncertainty[at])


def _checked_marks(marks: ArrayLike | None, stamps: Floats) -> Floats:
    times = as_floats([] if marks is None else marks, "marks").reshape(-1)
    first, last = (stamps.min(), stamps.max()) if len(stamps) else (math.nan, math.nan)
    if len(outside := times[~((times >= first) & (times <= last))]):
        raise InputError(
            f"The mark at {outside[0]:g} lies outside the recording, which is from {first:g} to "
            f"{last:g} seconds.",
            field="marks",
        )
    return times


def _answer(
    stamps: Floats,
    times: Floats,
    values: Floats,
    settings: Settings,
    marks: Floats,
    done: Callable[[float], None],
) -> Estimates:
    """Answer conditioned samples that are in order of time."""
    # No cycle spans a long gap, so shortening it changes nothing and bounds the work.
    excess = np.maximum(np.diff(times, prepend=times[0]) - LONGEST_GAP * settings.tau_max, 0)
    short = times - times[0] - np.cumsum(excess)
    del excess
    out = Outputs.empty(len(times))
    out.floats[:], out.cycles[:], out.statuses[:] = math.nan, 0, LISTENING
    out.floats[2] = 0  # the confidence
    found = survey(short, values, settings, lambda share: done(SURVEY_SHARE * share))
    if len(marks):
        order = np.argsort(stamps, kind="stable")
        marks = np.interp(marks, stamps[order], short[order])
    rest = short, values, settings, marks
    share = FIT_SHARE / (2 if settings.reference else 1)
    timed = _timed(found, *rest, lambda part: done(SURVEY_SHARE + share * part))
    if timed and settings.reference:
        clean = combed(found, timed.periods, *timed.blur)
        timed = _timed(clean, *rest, lambda part: done(SURVEY_SHARE + share * (1 + part)))
    events: list[Event] = []
    if timed:
        _, fitted, runs, anchors, blur = timed
        cycles = [counted(run) for run in runs]
        rows = describe_all(found, fitted, np.vstack(cycles), settings, values.shape[1])
        steps = np.minimum(np.searchsorted(fitted.edges, rows[:, END]), len(fitted.edges) - 2)
        fits = np.array([anchor.fit for anchor in anchors])
        rows[:, FIT] = np.minimum(fits[fitted.turns.movement[steps // POINTS]], rows[:, MATCH])
        runs = [run for run, own in zip(runs, cycles, strict=True) if len(own)]
        every = [span for run in runs for span in spans(run, short[-1])]
        movements = fill(out, short, every, rows, np.interp(rows[:, END], *blur))
        counts = cycle_events(out, stamps, times, short, rows, settings, values.shape[1])
        events = status_events(out, short, movements, fitted, settings) + counts
    done(1.0)
    return out.estimates(tuple(sorted(events, key=lambda event: event.index)))


class _Timed(NamedTuple):
    periods: Periods
    fitted: Fit
    runs: list[Run]
    anchors: list[Anchor]
    blur: tuple[Floats, Floats]  # the time of each zero, and its variance


def _timed(
    found: Survey,
    times: Floats,
    values: Floats,
    settings: Settings,
    marks: Floats,
    done: Callable[[float], None],
) -> _Timed | None:
    """Find the runs and time their zeros. Return None if no cycle counts."""
    signals = values.shape[1] - len(settings.reference or ())
    periods = find_periods(found, signals, settings, times[-1])
    if not periods or not (fitted := fit(found, periods, signals, times[-1], done)):
        return None
    runs, anchors = find_runs(fitted, settings, marks)
    if not any(len(counted(run)) for run in runs):
        return None
    signal = signal_of(found, times, values, settings)
    blur = time_runs(runs, anchors, fitted, signal, marks, settings)
    return _Timed(periods, fitted, runs, anchors, blur)
