"""Summarising cycles as sets: runs of cycles with no pause between them."""

import math
from collections.abc import Iterable, Iterator
from statistics import fmean
from typing import NamedTuple

import numpy as np

from service.history.reader import Item, Timed, date_of
from service.session.events.entries import ConnectionEntry, CycleEntry, Entry

GAP_SECONDS = 3.0  # the shortest pause that ends a set by default; a slow cycle raises it
TOGETHER = 0.25  # cycles; one that is counted sooner than this after another was counted late

Cycles = list[tuple[float, CycleEntry]]


class _Step(NamedTuple):
    """Cycles that were counted together, as those before a lock are."""

    cycles: Cycles
    since_last: list[Entry]  # the other events since the step before

    @property
    def length(self) -> float:
        return sum(cycle.duration or 0.0 for _, cycle in self.cycles)


def split(events: Iterable[Timed], gap: float | None) -> Iterator[Cycles]:
    current: Cycles = []
    for step in _steps(events):
        if current and not _follows(current[-1][1], step, gap):
            yield current
            current = []
        current += step.cycles
    if current:
        yield current


def summary(cycles: Cycles) -> Item:
    """A `CycleSet`."""
    (first_at, first), (last_at, last) = cycles[0], cycles[-1]
    before = next(_steps(cycles)).length
    durations = [cycle.duration for _, cycle in cycles if cycle.duration]
    period = _mean(durations)
    spread = float(np.std(durations, ddof=1)) if len(durations) > 1 else None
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
        "variability": period and spread and spread / period,
        "match": _mean(cycle.match for _, cycle in cycles),
        "fit": _mean(cycle.fit for _, cycle in cycles),
    }


def _steps(events: Iterable[Timed]) -> Iterator[_Step]:
    step, others = _Step([], []), list[Entry]()
    for at, entry in events:
        if not isinstance(entry, CycleEntry):
            others.append(entry)
            continue
        elapsed = entry.seconds - step.cycles[-1][1].seconds if step.cycles else math.inf
        if not 0 <= elapsed <= TOGETHER * (entry.duration or 0) or _has_end(others):
            if step.cycles:
                yield step
            step = _Step([], others)
        step.cycles.append((at, entry))
        others = []
    if step.cycles:
        yield step


def _follows(before: CycleEntry, step: _Step, gap: float | None) -> bool:
    elapsed = step.cycles[0][1].seconds - before.seconds
    if elapsed < 0:  # a clock that wraps interrupts nothing; a new recording does
        return not step.since_last
    longest = max(GAP_SECONDS, before.duration or 0.0) if gap is None else gap
    return elapsed <= step.length + longest and not _has_end(step.since_last)


def _has_end(entries: list[Entry]) -> bool:
    return any(isinstance(entry, ConnectionEntry) and entry.state == "ended" for entry in entries)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
