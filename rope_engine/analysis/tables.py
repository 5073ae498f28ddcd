"""Turn an estimator's output into a table of cycles, stretches of tracking and a summary."""

import math
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.analysis.pauses import Indices, pauses
from rope_engine.geometry import Baseline
from rope_engine.recording import Recording
from rope_engine.recording.table import Floats
from rope_engine.results import Alignment, Estimates, Reason

Columns = dict[str, NDArray[Any]]

MISCOUNTED = 1.6  # a cycle this many times longer or shorter than usual is two, or half of one


@dataclass(frozen=True)
class Stretch:
    """A time of unbroken tracking. `ended` is None when the recording ends first."""

    start: float
    end: float
    cycles: int
    period: float
    ended: Reason | None


@dataclass(frozen=True)
class Summary:
    """Times are in seconds. A figure that needs more cycles than were seen is NaN."""

    samples: int
    channels: int
    duration: float
    sample_rate: float
    tau_max: float
    tau_max_proposed: bool
    cycles: int
    period: float  # the median, over the time tracked
    rate_per_minute: float
    variability: float  # standard deviation of a cycle's length within its stretch, over the mean
    tracked: float  # share of the time that has a phase
    confidence: float  # mean, while tracking
    changes: int  # times that the movement became another
    stops: int  # times that it stopped, or the signal did
    stale: int  # samples kept out because they came late or twice
    stretches: tuple[Stretch, ...]
    reason: Reason | None  # why the last sample has no phase
    alignment: Alignment | None
    uncertainty: float = math.nan  # radians; the median, while tracking
    fit: float = math.nan  # the cycles' median fit to the baseline
    repairs: dict[str, int] = field(default_factory=dict)  # as `PhaseEstimator.repairs`
    hindsight: bool = False


@dataclass(frozen=True, eq=False)
class Results:
    """What an analysis found."""

    recording: Recording
    estimates: Estimates
    cycles: Columns
    summary: Summary
    loop: Baseline | None  # learned in the longest stretch; pass it on to tether other recordings


def tracked_spans(out: Estimates, resumed: Indices | None = None) -> Indices:
    """The first and one past the last sample of each stretch, one stretch to a row.

    A new stretch begins at each of `resumed`, the first samples after pauses.
    """
    tracked = ~np.isnan(out.phase)
    edges = np.flatnonzero(np.diff(tracked, prepend=False, append=False))
    if resumed is not None:
        cuts = resumed[tracked[resumed] & tracked[resumed - 1]]
        edges = np.sort(np.concatenate([edges, cuts, cuts]))
    return edges.reshape(-1, 2)


def cycle_table(t: Floats, out: Estimates, resumed: Indices) -> Columns:
    """One row a cycle. One before tracking began, or cut by a pause, is counted with no times."""
    wraps = np.flatnonzero(np.diff(out.phase) < -math.pi) + 1
    starts = tracked_spans(out, resumed)[:, 0]
    restarts = t[resumed]
    rows = []
    used = 0
    cycles = (event for event in out.events if event.kind == "cycle")
    for index, group in groupby(cycles, key=lambda event: event.index):
        # A doubtful cycle is counted only once the next confirms it, so several may come at once.
        events = list(group)
        stretch = int(np.searchsorted(starts, index, side="right"))
        reached = int(np.searchsorted(wraps, index, side="right"))
        first = int(np.searchsorted(wraps, starts[stretch - 1])) if stretch else reached
        for event, wrap in zip(events, range(reached - len(events), reached), strict=True):
            end = duration = match = math.nan
            if wrap >= max(used, first):
                end, duration, match = t[wraps[wrap]], event.duration, event.match
                if event is not events[-1] and wrap > first:
                    duration = end - t[wraps[wrap - 1]]
                if ((end - duration < restarts) & (restarts <= end)).any():
                    end = duration = match = math.nan
            rows.append((event.cycle, stretch, end - duration, end, duration, match, event.fit))
        used = reached
    number, stretches, start, ends, durations, matches, fits = np.array(rows).reshape(-1, 7).T
    return {
        "cycle": number.astype(np.int64),
        "stretch": stretches.astype(np.int64),
        "start": start,
        "end": ends,
        "duration": durations,
        "rate_per_minute": 60 / np.where(durations > 0, durations, np.nan),
        "match": matches,
        "fit": fits,
    }


def summarise(
    recording: Recording, out: Estimates, cycles: Columns, tau_max: float, **others: Any
) -> Summary:
    """The figures that follow from the estimates. `others` are the rest of the summary's fields."""
    found = _stretches(recording.t, out, cycles, pauses(recording.t, tau_max))
    tracked = ~np.isnan(out.phase)
    period = median(out.period[tracked])
    # A pause in the file is time with no phase, however the sample before it ended.
    steps = np.diff(recording.t).clip(min=0)
    held = steps[tracked[1:] & tracked[:-1] & (steps < tau_max)]
    changes = sum(stretch.ended is Reason.CHANGED for stretch in found)
    return Summary(
        samples=len(out),
        channels=recording.x.shape[1],
        duration=float(steps.sum()),
        sample_rate=recording.rate,
        tau_max=tau_max,
        cycles=int(max(out.cycle[-1], cycles["cycle"].max(initial=0))),
        period=period,
        rate_per_minute=60 / period,
        variability=_variability(cycles),
        tracked=float(held.sum() / steps.sum()),
        confidence=float(out.confidence[tracked].mean()) if tracked.any() else math.nan,
        changes=changes,
        stops=sum(stretch.ended is not None for stretch in found) - changes,
        stretches=found,
        uncertainty=median(out.uncertainty),
        fit=median(cycles["fit"]),
        **others,
    )


def _stretches(t: Floats, out: Estimates, cycles: Columns, resumed: Indices) -> tuple[Stretch, ...]:
    reasons = {event.index: event.reason for event in out.events if event.reason}
    reasons |= dict.fromkeys(resumed.tolist(), Reason.NO_DATA)
    durations = _by_stretch(cycles)
    found = []
    for number, (first, stop) in enumerate(tracked_spans(out, resumed).tolist(), 1):
        own = durations.get(number, np.empty(0))
        period = median(out.period[first:stop])
        # A recording's last moments are too short to show that a rhythm stopped or changed.
        ended = None if abs(t[-1] - t[stop - 1]) < period / 4 else reasons.get(stop)
        found.append(Stretch(float(t[first]), float(t[stop - 1]), len(own), period, ended))
    return tuple(found)


def _variability(cycles: Columns) -> float:
    """The cycle length's coefficient of variation, pooled so that a new movement adds nothing."""
    squares, freedom = 0.0, 0
    for own in _by_stretch(cycles).values():
        usual = median(own)
        own = own[(own > usual / MISCOUNTED) & (own < usual * MISCOUNTED)]
        if len(own) > 1:
            squares += float(np.sum((own / own.mean() - 1) ** 2))
            freedom += len(own) - 1
    return math.sqrt(squares / freedom) if freedom else math.nan


def _by_stretch(cycles: Columns) -> dict[int, Floats]:
    numbers, starts = np.unique(cycles["stretch"], return_index=True)
    return dict(zip(numbers.tolist(), np.split(cycles["duration"], starts)[1:], strict=True))


def median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan
