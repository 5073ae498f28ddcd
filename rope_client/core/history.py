"""The methods of both clients that read stored results."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

from rope_client import models
from rope_client.core.base import Base, path_of
from rope_client.core.calls import Call, Pages, route
from rope_client.core.samples import Message
from rope_client.core.watching import Watch

StoredEvent = models.CycleEvent | models.StatusEvent | models.ConnectionEvent
EventTypes = Sequence[Literal["cycle", "status", "connection"]]
Time = datetime | float | None  # the server's time; a number is Unix seconds

PAGE = 1000  # events a request
_STORED: dict[str, type[StoredEvent]] = {
    "cycle": models.CycleEvent,
    "status": models.StatusEvent,
    "connection": models.ConnectionEvent,
}


class HistoryRoutes(Base):
    @route
    def session_events(
        self,
        id: str,
        *,
        since: Time = None,
        until: Time = None,
        types: EventTypes = (),
        newest_first: bool = False,
    ) -> Pages[StoredEvent]:
        """Yield a session's stored cycles, status changes and connections."""

        def parse(item: Message) -> StoredEvent:
            return self._parse(_STORED[item["type"]], item)

        known = list(types or _STORED)  # a newer service may have more
        query = {"type": known, "order": "desc" if newest_first else "asc"}
        path = path_of("session", id, "events")
        return Pages(path, parse, {"limit": PAGE, **query, **_span(since, until)})

    @route
    def session_sets(
        self, id: str, *, since: Time = None, until: Time = None, gap: float | None = None
    ) -> Call[list[models.CycleSet]]:
        """Return a session's cycles grouped into sets. A pause of `gap` seconds ends a set."""

        def parse(body: Message) -> list[models.CycleSet]:
            return [self._parse(models.CycleSet, item) for item in body["items"]]

        query = {"gap": gap, **_span(since, until)}
        return Call("GET", path_of("session", id, "sets"), parse, query=query)

    @route
    def cycles_csv(self, id: str, *, since: Time = None, until: Time = None) -> Call[str]:
        """Return a session's cycles as CSV text."""
        return _table(path_of("session", id, "cycles.csv"), _span(since, until))

    @route
    def group_history(
        self,
        id: str,
        *,
        since: Time = None,
        until: Time = None,
        step: float | None = None,
        pairs: bool | None = None,
        rows: int | None = None,
    ) -> Call[models.GroupHistory]:
        """Return a group's phases, order, locking and lags over time, in at most `rows` rows."""
        query = {"step": step, "pairs": pairs, "rows": rows, **_span(since, until)}
        return self._get(models.GroupHistory, path_of("group", id, "history"), **query)

    @route
    def group_history_csv(
        self,
        id: str,
        *,
        since: Time = None,
        until: Time = None,
        step: float | None = None,
        pairs: bool | None = None,
        labels: Literal["name", "id"] | None = None,
    ) -> Call[str]:
        """Return a group's history as CSV text. `labels` is what names a member's columns."""
        query = {"step": step, "pairs": pairs, "labels": labels, **_span(since, until)}
        return _table(path_of("group", id, "history.csv"), query)

    @route
    def watch_events(
        self, *, cursor: str | None = None, types: EventTypes = ()
    ) -> Watch[StoredEvent | models.Dropped]:
        """Yield the events of all the key's sessions, each once, without end.

        `cursor` is an earlier event's, or "oldest". Without it, only events after the start of
        the iteration come.
        """
        kinds = *_STORED.values(), models.Dropped
        return Watch(self._options, "events", *kinds, cursor=cursor, type=types)


def _span(since: Time, until: Time) -> dict[str, Any]:
    return {
        name: time.astimezone().isoformat() if isinstance(time, datetime) else time
        for name, time in {"since": since, "until": until}.items()
    }


def _table(path: str, query: dict[str, Any]) -> Call[str]:
    return Call("GET", path, str, query=query, accept="text/csv")
