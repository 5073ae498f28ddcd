"""The receiving half of watching: asking for sessions, and passing on what their owners publish."""

from collections.abc import Callable, Iterable
from typing import Literal

from service.runtime.bus import Body, Bus

Key = tuple[str, Literal["signal", "phase"]]
Sink = Callable[[str, Body], None]


class Subscriptions:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._sinks: dict[Key, set[Sink]] = {}
        bus.on("feed", self._pass_on)
        bus.on("deleted", self._deleted)

    def subscribe(self, keys: list[Key], sink: Sink) -> None:
        for key in keys:
            self._sinks.setdefault(key, set()).add(sink)
        self._want(keys)

    def unsubscribe(self, keys: Iterable[Key], sink: Sink) -> None:
        for key in keys:
            self._sinks[key].discard(sink)
            if not self._sinks[key]:
                del self._sinks[key]

    def renew(self) -> None:
        self._want(list(self._sinks))

    def _want(self, keys: list[Key]) -> None:
        if keys:
            self._bus.tell(None, "want", {"replica": self._bus.replica, "items": keys})

    def _pass_on(self, notice: Body) -> None:
        for id, kind, update in notice["items"]:
            for sink in self._sinks.get((id, kind), ()):
                sink(id, update)

    def _deleted(self, notice: Body) -> None:
        self._pass_on({"items": [(id, "signal", {"deleted": True}) for id in notice["ids"]]})
