"""Summarising cycles as sets: runs of cycles with no pause between them."""

from collections.abc import Iterable, Iterator
from statistics import fmean

import numpy as np

from service.history.reader import Item, Timed, date_of
from service.session.entries import ConnectionEntry, CycleEntry

GAP_SECONDS = 3.0  # the shortest pause that ends a set by default; a slow cycle raises it

Cycles = list[tuple[float, CycleEntry]]


def split(events: Iterable[Timed], gap: float | None) -> Iterator[Cycles]:
    """A set ends at a pause, when the recording ends, or when the clock goes back."""
    current: Cycles = []
    for step in _steps(events):
        if current and not (step and _follows(current[-1][1], step, gap)):
            yield current
            current = []
        current += step
    if current:
        yield current


def summary(cycles: Cycles) -> Item:
    """A `CycleSet`."""
    (first_at, first), (last_at, last) = cycles[0], cycles[-1]
    before = _length(next(_steps(cycles)))
    durations = [cycle.duration for _, cycle in cycles if cycle.duration]
    period = _mean(durations)
    return {
        "start": first.seconds - before,
        "end": last.seconds,
        # A wild stamp must not leave the calendar.
        "started_at": date_of(max(0.0, first_at - first.wait / 1e6 - before)),
        "ended_at": date_of(max(0.0, last_at - last.wait / 1e6)),
        "first_cycle": first.cycle,
        "count": len(cycles),
        "period": period,
        "rate": period and 60 / period,
        "variability": float(np.std(durations, ddof=1)) / period
        if period and durations[1:]
        else None,
        "match": _mean(cycle.match for _, cycle in cycles),
        "fit": _mean(cycle.fit for _, cycle in cycles),
    }


def _steps(events: Iterable[Timed]) -> Iterator[Cycles]:
    """Cycles that were counted together, as those before a lock are. Empty for an end."""
    step: Cycles = []
    for at, entry in events:
        if isinstance(entry, CycleEntry):
            if step and not 0 <= entry.seconds - step[-1][1].seconds <= (entry.duration or 0) / 4:
                yield step
                step = []
            step.append((at, entry))
        elif isinstance(entry, ConnectionEntry) and entry.state == "ended":
            yield from (step, [])
            step = []
    yield step


def _follows(before: CycleEntry, step: Cycles, gap: float | None) -> bool:
    elapsed = step[0][1].seconds - before.seconds
    longest = max(GAP_SECONDS, before.duration or 0.0) if gap is None else gap
    return 0 <= elapsed <= _length(step) + longest


def _length(step: Cycles) -> float:
    return sum(cycle.duration or 0.0 for _, cycle in step)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
