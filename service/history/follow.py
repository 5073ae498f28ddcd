"""Following all of an owner's events, from a cursor. Any replica can: it reads only the store."""

import asyncio
from collections.abc import AsyncIterator
from typing import NamedTuple

from service.history.reader import Item, Period, Reader, item_of
from service.store.base import Store
from service.store.logs import Line, Saved, Span, owner_log

POLL_SECONDS = 0.1  # one look at the store serves all of a process's followers
BATCH = 250  # events read at once

_TOO_OLD = "Events after this cursor are too old to follow. Each session's history may have them."
_GONE = "The session was deleted, or these events are past its history's cap or retention."
_REWOUND = "The store has lost recent writes, so events may be missing or come again."


class Cursor(NamedTuple):
    """A place in an owner's log: an entry, and how many of its events are still to come."""

    number: int
    left: int = 0
    check: int = 0  # the entry's time, in microseconds, to notice a number that was used again

    @classmethod
    def within(cls, line: Line, left: int) -> "Cursor":
        return cls(line.number, left, round(line.at * 1e6))

    def was_replaced_by(self, line: Line) -> bool:
        return line.number == self.number and self.check not in (0, self.within(line, 0).check)

    def __str__(self) -> str:
        return "-".join(map(str, self))


class Followers:
    def __init__(self, store: Store, reader: Reader) -> None:
        self._store, self._reader = store, reader
        self._waiting: dict[asyncio.Event, tuple[str, int]] = {}

    async def start(self, owner: str, given: str | None) -> Cursor:
        """Where a follower starts: at its cursor, at `oldest`, or after all that is stored."""
        if given and given != "oldest":
            return Cursor(*map(int, given.split("-")))
        log = owner_log(owner)
        numbers = await self._reader.numbers(log, Period())
        return await self._after(log, (numbers.start if given else numbers.stop) - 1)

    async def follow(self, owner: str, cursor: Cursor) -> AsyncIterator[Item]:
        """Yield events and `dropped` notices, each with the cursor that resumes after it."""
        log = owner_log(owner)
        while True:
            (end,) = await self._store.log_ends([log])
            (lines,) = await self._store.read_logs([Span(log, max(0, cursor.number - 1), BATCH)])
            first = lines[0].number if lines else end + 1
            if cursor.number > end or (lines and cursor.was_replaced_by(lines[0])):
                later = await self._reader.numbers(log, Period(since=(cursor.check + 1) / 1e6))
                cursor = await self._after(log, later.start - 1)
                yield _dropped(cursor, _REWOUND)
            elif first > cursor.number + (not cursor.left):
                cursor = Cursor(first - 1)
                yield _dropped(cursor, _TOO_OLD)
            elif moves := await self._read(lines, cursor):
                for cursor, item in moves:
                    yield item | {"cursor": str(cursor)}
            else:
                await self._wait(log, end)

    async def poll(self) -> None:
        if waiting := self._waiting.copy():
            logs = list({log for log, _ in waiting.values()})
            ends = dict(zip(logs, await self._store.log_ends(logs), strict=True))
            for wake, (log, end) in waiting.items():
                if ends[log] != end:
                    wake.set()

    async def _after(self, log: str, number: int) -> Cursor:
        (lines,) = await self._store.read_logs([Span(log, max(0, number - 1), 1)])
        return Cursor.within(lines[0], 0) if lines and lines[0].number == number else Cursor(number)

    async def _read(self, lines: list[Line], cursor: Cursor) -> list[tuple[Cursor, Item]]:
        """The next batch of events that these entries of the owner's log point to."""
        wanted, room = [], BATCH
        for line in lines:
            saved = Saved.unpack(line.data)
            last = saved.first + saved.size - 1
            left = min(cursor.left, saved.size) if line.number == cursor.number else saved.size
            if count := min(left, room):
                wanted.append((line, last, Span(saved.session, last - left, count)))
                room -= count
        found = await self._store.read_logs([span for _, _, span in wanted]) if wanted else []
        moves: list[tuple[Cursor, Item]] = []
        for (line, last, (session, number, _)), events in zip(wanted, found, strict=True):
            # Past a trimmed start, the read runs on into later events.
            for event in events or [Line(last + 1, b"")]:
                if (reached := min(event.number - 1, last)) > number:
                    _add_gap(moves, Cursor.within(line, last - reached), session, reached - number)
                if (number := event.number) <= last:
                    moves.append((Cursor.within(line, last - number), item_of(session, event)))
        return moves

    async def _wait(self, log: str, end: int) -> None:
        wake = asyncio.Event()
        self._waiting[wake] = log, end
        try:
            await wake.wait()
        finally:
            del self._waiting[wake]


def _add_gap(moves: list[tuple[Cursor, Item]], cursor: Cursor, session: str, count: int) -> None:
    if moves and (moves[-1][1]["type"], moves[-1][1]["session"]) == ("dropped", session):
        count += moves.pop()[1]["count"]
    moves.append((cursor, _dropped(cursor, _GONE) | {"session": session, "count": count}))


def _dropped(cursor: Cursor, detail: str) -> Item:
    unknown = {"session": None, "count": None}
    return {"type": "dropped", **unknown, "detail": detail, "cursor": str(cursor)}
