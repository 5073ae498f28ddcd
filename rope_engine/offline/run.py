"""hindsight: checks a recording, and takes it through the stages."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rope_engine.adaptive.count.state import POINTS
from rope_engine.arrays import as_block, as_floats
from rope_engine.conditioning import condition
from rope_engine.conditioning.stream import NEW_CLOCK
from rope_engine.errors import InputError
from rope_engine.events import Outputs, cycle_event
from rope_engine.jit import Floats
from rope_engine.offline.answers import fill, spans
from rope_engine.offline.cycles import Run, counted, find_runs
from rope_engine.offline.fitting import Fit, fit
from rope_engine.offline.periods import find_periods
from rope_engine.offline.records import describe_all
from rope_engine.offline.survey import LONGEST_GAP, Survey, survey
from rope_engine.offline.timing import Signal, smoothed, time_zeros
from rope_engine.offline.zero import Anchor
from rope_engine.results import Estimates, Event, Reason
from rope_engine.settings import Settings
from rope_engine.tracker import END, FIT, LISTENING, LOST, MATCH, START, TRACKING, TURN

SURVEY_SHARE = 0.4  # of the work, for progress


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
    signals = values.shape[1] - len(settings.reference or ())
    periods = find_periods(found, signals, settings, short[-1])
    fitted = periods and fit(
        found, periods, signals, short[-1], lambda share: done(SURVEY_SHARE + 0.5 * share)
    )
    events: list[Event] = []
    if fitted:
        if len(marks):
            order = np.argsort(stamps, kind="stable")
            marks = np.interp(marks, stamps[order], short[order])
        runs, anchors = find_runs(fitted, settings, marks)
        blur = _time_runs(
            runs, anchors, fitted, _signal(found, short, values, settings), marks, settings
        )
        cycles = [counted(run) for run in runs]
        runs = [run for run, own in zip(runs, cycles, strict=True) if len(own)]
        if runs:
            rows = describe_all(found, fitted, np.vstack(cycles), settings, values.shape[1])
            steps = np.minimum(np.searchsorted(fitted.edges, rows[:, END]), len(fitted.edges) - 2)
            fits = np.array([anchor.fit for anchor in anchors])[
                fitted.turns.movement[steps // POINTS]
            ]
            rows[:, FIT] = np.minimum(fits, rows[:, MATCH])
            every = [span for run in runs for span in spans(run, short[-1])]
            movements = fill(out, short, every, rows, np.interp(rows[:, END], *blur))
            events = _statuses(out, short, movements, fitted, settings)
            events += _cycles(out, stamps, times, short, rows, settings, values.shape[1])
            events = [
                e._replace(cycle=int(out.cycles[e.index])) if e.kind != "cycle" else e
                for e in events
            ]
    done(1.0)
    return out.estimates(tuple(sorted(events, key=lambda event: event.index)))


def _signal(found: Survey, times: Floats, values: Floats, settings: Settings) -> Signal:
    """Return the samples themselves, unless something had to be taken out of them."""
    if settings.reference or settings.tau_min:
        middles = found.origin + (np.arange(found.ticks.shape[1]) + 0.5) * found.tick
        return Signal(middles, found.ticks.T, 1.0)
    return Signal(times, values, found.scale)


def _time_runs(
    runs: list[Run],
    anchors: list[Anchor],
    fitted: Fit,
    signal: Signal,
    marks: Floats,
    settings: Settings,
) -> tuple[Floats, Floats]:
    """Refine the runs' zeros in place. Return their times and variances."""
    zeros, steps = np.concatenate([r.zeros for r in runs]), np.concatenate([r.steps for r in runs])
    blocks, variances = steps // POINTS, np.zeros(len(zeros))
    periods = np.diff(fitted.edges[::POINTS])[blocks]
    for movement, anchor in enumerate(anchors):
        own = fitted.turns.movement[blocks] == movement
        if own.any() and not (settings.zero == "rest" and not settings.baseline and not len(marks)):
            shares = fitted.loops.share[blocks[own]].sum(axis=(0, 2))
            zeros[own], variances[own] = time_zeros(
                signal, zeros[own], periods[own], anchor, shares
            )
            late = (
                marks - zeros[own][np.abs(zeros[own][:, None] - marks).argmin(axis=0)]
                if len(marks)
                else marks
            )
            if len(late := late[np.abs(late) < np.median(periods[own]) / 4]):
                zeros[own] += late.mean()
    first = 0
    for run in runs:
        own = slice(first, first := first + len(run.zeros))
        better = smoothed(zeros[own], variances[own])
        if (np.diff(better) > 0).all():
            run.zeros[:] = better
    return np.r_[-1.0, zeros], np.r_[variances[:1].sum(), variances]


def _statuses(
    out: Outputs, times: Floats, movements: NDArray[np.int64], fitted: Fit, settings: Settings
) -> list[Event]:
    """Mark what follows the first phase as lost, and return the changes of status."""
    tracking = out.statuses == TRACKING
    out.statuses[np.maximum.accumulate(tracking) & ~tracking] = LOST
    events, last = [], None
    for i in np.flatnonzero(np.diff(tracking, prepend=False)).tolist():
        if tracking[i]:
            moved = last not in (None, movements[i]) and not settings.baseline
            events.append(Event(i, "tracking", 0, zero_moved=bool(moved)))
            continue
        last, step = movements[i - 1], int(np.searchsorted(fitted.edges, times[i - 1]))
        after = slice(min(step, len(fitted.edges) - 2), step + POINTS)
        reason = Reason.STOPPED if fitted.path.still[after].mean() > 0.5 else Reason.CHANGED
        unseen = np.isnan(fitted.levels[:, after]).all(axis=0).mean() > 0.5
        events.append(
            Event(
                i,
                "lost",
                0,
                reason=Reason.NO_DATA
                if unseen and times[i] < fitted.edges[-POINTS - 1]
                else reason,
            )
        )
    return events


def _cycles(
    out: Outputs,
    stamps: Floats,
    times: Floats,
    short: Floats,
    rows: Floats,
    settings: Settings,
    width: int,
) -> list[Event]:
    """Write the count, and return the cycles with their times on the sender's clock."""
    at = np.minimum(np.searchsorted(short, np.maximum.accumulate(rows[:, END])), len(short) - 1)
    out.cycles[:] = np.cumsum(np.bincount(at, minlength=len(short)))
    origins = stamps - times
    clocks = np.r_[0, np.flatnonzero(np.abs(np.diff(origins)) > NEW_CLOCK) + 1]
    middles = np.searchsorted(short, rows[:, [START, END]].mean(axis=1))
    origins = origins[clocks[np.searchsorted(clocks, middles, "right") - 1]]
    before = np.maximum(np.searchsorted(short, np.nan_to_num(rows[:, START : TURN + 1])) - 1, 0)
    rows[:, START : TURN + 1] += times[before] - short[before]
    measured, names = len(settings.measured(width)), tuple(settings.baselines or ())
    return [
        cycle_event(index, number + 1, row, origin, measured, names)
        for number, (index, row, origin) in enumerate(
            zip(at.tolist(), rows.tolist(), origins.tolist(), strict=True)
        )
    ]
