"""Cycles grouped into sets, and the figures of a set. A figure that is not known is NaN."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from rope_engine.results import Event

GAP_SECONDS = 3.0  # the shortest pause that ends a set by default; a slow cycle raises it
ADJACENT = 0.5  # cycles; after a longer pause, two cycles are not successive intervals


class Variability(NamedTuple):
    """Of the lengths of the regular cycles, in seconds."""

    sdnn: float  # their standard deviation
    rmssd: float  # the root mean square of the differences between successive ones
    left_out: int  # cycles that were not regular


class SetSummary(NamedTuple):
    """Figures are means over the cycles, times are seconds, and tuples have one entry a channel.

    A change is from the first cycle to the last, on a line through the medians of the first and
    last third, as a share of the first: -0.2 is a fifth smaller, or slower.
    """

    start: float
    end: float
    first_cycle: int
    count: int  # type: ignore[assignment]
    movement: str | None
    period: float
    rate: float  # cycles a minute
    variability: float  # standard deviation of all durations over their mean
    match: float
    fit: float
    size: float
    time_out: float  # from start to turn
    hold: float
    time_back: float  # from turn to end, less the hold
    range: tuple[float, ...]  # high less low
    range_change: tuple[float, ...]
    size_change: float
    tempo_change: float
    sdnn: float
    rmssd: float
    left_out: int


def split_sets(cycles: Sequence[Event], gap: float | None = None) -> list[slice]:
    """Return where each set lies in a list of cycles.

    A set ends where the movement changes, or at a pause of more than `gap` seconds (by default 3,
    or one cycle if that is longer). One unnamed cycle within a movement does not end its set.
    """
    names = [cycle.movement for cycle in cycles]
    for i in range(1, len(names) - 1):
        if names[i] is None and names[i - 1] == names[i + 1]:
            names[i] = names[i - 1]
    starts = [0] if cycles else []
    for i, (before, cycle) in enumerate(pairwise(cycles), 1):
        # A recount may report a cycle that ends before the one reported ahead of it.
        reached = max(before.end, cycles[max(i - 2, starts[-1])].end)
        longest = max(GAP_SECONDS, before.duration) if gap is None else gap
        if cycle.start - reached > longest or names[i] != names[i - 1]:
            starts.append(i)
    return [slice(*edges) for edges in pairwise([*starts, len(cycles)])]


def summarize(cycles: Sequence[Event]) -> SetSummary:
    """Return the figures of one or more cycles, which measure the same channels."""
    durations = [cycle.duration for cycle in cycles]
    period, sizes = _mean(durations), [cycle.size for cycle in cycles]
    spans = [np.subtract(c.high, c.low) for c in cycles if c.high and c.low]
    ranges = np.transpose(spans).tolist()
    return SetSummary(
        cycles[0].start,
        cycles[-1].end,
        cycles[0].cycle,
        len(cycles),
        next((cycle.movement for cycle in cycles if cycle.movement), None),
        period,
        _ratio(60, period),
        _ratio(_deviation(durations), period),
        _mean(cycle.match for cycle in cycles),
        _mean(cycle.fit for cycle in cycles),
        _mean(sizes),
        _mean(cycle.turn - cycle.start for cycle in cycles),
        _mean(cycle.hold for cycle in cycles),
        _mean(max(cycle.end - cycle.turn - cycle.hold, 0.0) for cycle in cycles),
        tuple(map(_mean, ranges)),
        tuple(_growth(each) - 1 for each in ranges),
        _growth(sizes) - 1,
        _ratio(1, _growth(durations)) - 1,
        *variability(cycles),
    )


def variability(cycles: Sequence[Event]) -> Variability:
    """Return SDNN and RMSSD. A cycle whose regularity is not known is taken to be regular."""
    lengths = [math.nan if c.regular is False else c.end - c.start for c in cycles]
    squares = [
        (length - earlier) ** 2
        for (before, earlier), (cycle, length) in pairwise(zip(cycles, lengths, strict=True))
        if abs(cycle.start - before.end) < ADJACENT * length
    ]
    left_out = sum(not math.isfinite(length) for length in lengths)
    return Variability(_deviation(lengths), math.sqrt(_mean(squares)), left_out)


def _known(values: Iterable[float]) -> list[float]:
    return list(filter(math.isfinite, values))


def _mean(values: Iterable[float]) -> float:
    known = _known(values)
    return _ratio(sum(known), len(known))


def _deviation(values: Iterable[float]) -> float:
    known = _known(values)
    return float(np.std(known, ddof=1)) if len(known) > 1 else math.nan


def _ratio(a: float, b: float) -> float:
    return a / b if b > 0 else math.nan


def _growth(values: Iterable[float]) -> float:
    """The last value over the first, on Tukey's resistant line: those two are the least typical."""
    known = _known(values)
    if len(known) < 2:
        return math.nan
    third = math.ceil(len(known) / 3)
    early, late = median(known[:third]), median(known[-third:])
    beyond = (late - early) / (len(known) - third) * (third - 1) / 2
    return _ratio(max(late + beyond, 0.0), early - beyond)
