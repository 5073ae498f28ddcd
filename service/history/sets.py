"""A session's stored cycles as sets, which `rope_engine.summary` finds and summarises."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rope_engine import Event
from rope_engine.summary import split_sets, summarize
from service.history.reader import Item, Timed, date_of
from service.session.events.entries import ConnectionEntry, CycleEntry

TOGETHER = 0.25  # cycles; one that is counted sooner than this after another was counted late

Cycles = list[tuple[float, CycleEntry]]


class StoredSet(NamedTuple):
    cycles: Cycles
    events: list[Event]  # the same, as the engine gave them


def split(events: Iterable[Timed], gap: float | None) -> Iterator[StoredSet]:
    for cycles in _recordings(events):
        found = _events(cycles)
        for part in split_sets(found, gap):
            yield StoredSet(cycles[part], found[part])


def summaries(events: Iterable[Timed], gap: float | None) -> list[Item]:
    """The `CycleSet`s, oldest first."""
    items: list[Item] = []
    next_started = next_start = math.inf
    for cycles, found in reversed([*split(events, gap)]):
        figures = summarize(found)
        started, ended = _dated(*cycles[0], figures.start), _dated(*cycles[-1], figures.end)
        if ended > next_started:  # uploaded faster than it happened, so date it from the next set
            ended = next_started - max(0.0, next_start - figures.end)
        next_started = min(started, ended - max(0.0, figures.end - figures.start))
        next_start = figures.start
        # A wild stamp must not leave the calendar.
        dates = {
            "started_at": date_of(max(0.0, next_started)),
            "ended_at": date_of(max(0.0, ended)),
        }
        items.append(figures._asdict() | dates | {"channels": cycles[-1][1].channels})
    return items[::-1]


def _dated(at: float, cycle: CycleEntry, seconds: float) -> float:
    """The server's time of a moment in a cycle that was stored `at`, for a sender in real time."""
    return at - cycle.wait / 1e6 - max(0.0, cycle.seconds - seconds)


def _recordings(events: Iterable[Timed]) -> Iterator[Cycles]:
    """Runs of cycles of one recording, which measure the same channels."""
    run: Cycles = []
    interrupted = False
    for at, entry in events:
        if isinstance(entry, CycleEntry):
            before = run[-1][1] if run else entry
            # A clock that wraps interrupts nothing; a new recording does.
            restarted = interrupted and entry.seconds < before.seconds
            if restarted or entry.channels != before.channels:
                yield run
                run = []
            run.append((at, entry))
        elif isinstance(entry, ConnectionEntry) and entry.state == "ended":
            yield run
            run = []
        interrupted = not isinstance(entry, CycleEntry)
    yield run


def _events(cycles: Cycles) -> list[Event]:
    """A cycle stored with no record ended when it was counted, unless that was with the next."""
    events: list[Event] = []
    counted_next = math.inf
    for _, entry in reversed(cycles):
        figures = {name: value for name, value in entry.figures().items() if value is not None}
        if not math.isfinite(figures.get("end", math.nan)):
            duration = entry.duration or 0.0
            late = 0 <= counted_next - entry.seconds <= TOGETHER * duration
            end = events[-1].start if late else entry.seconds
            figures |= {"start": end - duration, "end": end}
        counted_next = entry.seconds
        events.append(Event(0, "cycle", entry.cycle, **figures))
    return events[::-1]
