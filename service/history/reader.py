"""Reading a log by number and by time."""

import math
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from datetime import UTC, datetime
from typing import Any, NamedTuple

from rope_engine import Reason
from service.session.events import entries
from service.session.events.entries import CycleEntry, Entry, StatusEntry
from service.store.base import Store
from service.store.logs import Line, Span

CHUNK = 250  # entries in one read; Redis's answer is parsed on the event loop

Item = dict[str, Any]
Timed = tuple[float, Entry]

_EXPLANATIONS = {reason.value: reason.explanation for reason in Reason}


class Period(NamedTuple):
    """The server's times from `since` up to, but not including, `until`."""

    since: float = -math.inf
    until: float = math.inf


class Reader:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def numbers(self, log: str, period: Period) -> range:
        """The numbers of the entries in this period."""
        (end,) = await self._store.log_ends([log])
        oldest = await self._read(log, 0, 1)
        kept = range(oldest[0].number if oldest else end + 1, end + 1)
        start, stop = [await self._first_from(log, moment, kept) for moment in period]
        return range(start, stop)

    async def chunks(
        self, log: str, numbers: range, newest_first: bool = False
    ) -> AsyncGenerator[list[Line], None]:
        starts = numbers[::CHUNK]
        for start in reversed(starts) if newest_first else starts:
            stop = min(start + CHUNK, numbers.stop)
            found = await self._read(log, start - 1, stop - start)
            lines = [line for line in found if line.number < stop]
            yield lines[::-1] if newest_first else lines

    async def entries(self, id: str, numbers: range) -> list[Timed]:
        chunks = self.chunks(id, numbers)
        return [entries.unpack(line.data) async for lines in chunks for line in lines]

    async def page(
        self, id: str, numbers: range, types: Collection[str], limit: int, newest_first: bool
    ) -> Item:
        """An `EventPage`."""
        items: list[Item] = []
        async with aclosing(self.chunks(id, numbers, newest_first)) as chunks:
            async for lines in chunks:
                found = (item_of(id, line) for line in lines)
                items += (item for item in found if not types or item["type"] in types)
                if len(items) > limit:
                    return {"items": items[:limit], "next": str(items[limit - 1]["number"])}
        return {"items": items, "next": None}

    async def _first_from(self, log: str, moment: float, numbers: range) -> int:
        """Bisect for the first number whose entry is not before `moment`."""
        low, high = numbers.start, numbers.stop
        while low < high and math.isfinite(moment):
            middle = (low + high) // 2
            found = await self._read(log, middle - 1, 1)
            # To the microsecond, as callers see it.
            if found and round(found[0].at, 6) < moment:
                low = middle + 1
            else:
                high = middle
        return low if moment < math.inf else high

    async def _read(self, log: str, after: int, limit: int) -> list[Line]:
        return (await self._store.read_logs([Span(log, after, limit)]))[0]


def item_of(session: str, line: Line) -> Item:
    """A stored event as callers get it. The tests hold it to `service.wire.history`."""
    at, entry = entries.unpack(line.data)
    stored = {"session": session, "number": line.number, "at": date_of(at)}
    if isinstance(entry, CycleEntry):
        return {"type": "cycle", **stored, "t": entry.t, "cycle": entry.cycle, **entry.figures()}
    if isinstance(entry, StatusEntry):
        return {
            "type": "status",
            **stored,
            "t": entry.t,
            "status": entry.status,
            "reason": entry.reason,
            "detail": entry.detail or _EXPLANATIONS.get(entry.reason or ""),
            "zero_moved": entry.zero_moved,
        }
    return {
        "type": "connection",
        **stored,
        "state": entry.state,
        "reason": entry.reason,
        "cycle": entry.cycle,
        "heard_at": entry.heard_at and date_of(entry.heard_at),
    }


def date_of(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
