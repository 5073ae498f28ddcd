"""Turn an estimator's output into a table of cycles, stretches of tracking and a summary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.analysis.pauses import Indices, in_pause, pauses
from rope_engine.geometry import Baseline
from rope_engine.recording import Recording
from rope_engine.recording.table import Floats
from rope_engine.results import Alignment, Estimates, Event, Reason
from rope_engine.summary import SetSummary, split_sets, summarize, variability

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
    variability: float  # standard deviation of regular cycles' lengths in a stretch, over the mean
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
    paused: float = 0.0  # of the duration, the time in which the file has no samples
    marked: bool = False  # phase zero comes from marks
    measured: tuple[str, ...] = ()  # the signals that have a range and curves
    sdnn: float = math.nan  # these two are of the regular cycles' lengths
    rmssd: float = math.nan
    left_out: int = 0  # cycles that were not regular
    sets: tuple[SetSummary, ...] = ()

    @property
    def tracked_while_recording(self) -> float:
        """The share of the time that has a phase, without the pauses."""
        return self.tracked and min(1, self.tracked * self.duration / (self.duration - self.paused))

    @property
    def zero_is_fixed(self) -> bool:
        """Whether phase zero comes from marks, or from a baseline that fits."""
        return self.marked or bool(self.alignment and self.alignment.verdict == "aligned")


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


def cycle_events(t: Floats, out: Estimates, tau_max: float) -> list[Event]:
    """The cycles. One that is cut by a pause is counted, but nothing is known of it."""
    events = [event for event in out.events if event.kind == "cycle"]
    start, end = np.array([(event.start, event.end) for event in events]).reshape(-1, 2).T
    return [
        Event(event.index, "cycle", event.cycle, regular=False) if cut else event
        for event, cut in zip(events, in_pause(start, end, t, tau_max), strict=True)
    ]


def cycle_table(events: list[Event], stretch_starts: Indices, measured: Sequence[str]) -> Columns:
    """One row a cycle."""

    def columns(names: str, kind: type = float) -> Columns:
        return {n: np.array([getattr(e, n) for e in events], kind) for n in names.split()}

    table = columns("cycle", np.int64)
    table["stretch"] = np.searchsorted(stretch_starts, [e.index for e in events], side="right")
    table |= columns("start end duration")
    table["rate_per_minute"] = 60 / np.where(table["duration"] > 0, table["duration"], np.nan)
    table |= columns("match fit turn hold size") | columns("regular movement", object)
    for place, name in enumerate(measured):
        table[f"low:{name}"] = np.array([e.low[place] if e.low else math.nan for e in events])
        table[f"high:{name}"] = np.array([e.high[place] if e.high else math.nan for e in events])
    return table


def irregular(cycles: Columns) -> NDArray[np.bool_]:
    """A cycle whose regularity is not known is taken to be regular."""
    return np.asarray(np.equal(cycles["regular"], False))


def stacked(tables: Sequence[Columns]) -> Columns:
    """The rows of all the tables. One that lacks a column has NaN there."""
    blanks = [np.full(len(next(iter(table.values()))), np.nan) for table in tables]
    return {
        name: np.concatenate([t.get(name, blank) for t, blank in zip(tables, blanks, strict=True)])
        for name in dict.fromkeys(name for table in tables for name in table)
    }


def tabulate(
    recording: Recording, out: Estimates, tau_max: float, measured: tuple[str, ...], **others: Any
) -> tuple[Columns, Summary]:
    """The table of cycles and the summary. `others` are the rest of the summary's fields."""
    resumed, events = pauses(recording.t, tau_max), cycle_events(recording.t, out, tau_max)
    cycles = cycle_table(events, tracked_spans(out, resumed)[:, 0], measured)
    timed = [event for event in events if math.isfinite(event.end)]
    found = _stretches(recording.t, out, cycles, resumed)
    tracked = ~np.isnan(out.phase)
    period = median(out.period[tracked])
    # A pause in the file is time with no phase, however the sample before it ended.
    steps = np.diff(recording.t).clip(min=0)
    held = steps[tracked[1:] & tracked[:-1] & (steps < tau_max)]
    changes = sum(stretch.ended is Reason.CHANGED for stretch in found)
    return cycles, Summary(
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
        paused=float(steps[resumed - 1].sum()),
        measured=measured,
        sets=tuple(summarize(timed[rows]) for rows in split_sets(timed)),
        **variability(events)._asdict(),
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
    regular = np.where(irregular(cycles), np.nan, cycles["duration"])
    for own in _by_stretch(cycles | {"duration": regular}).values():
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
