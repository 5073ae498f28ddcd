"""The blocking client's REST calls, and the way to its sockets."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import Self

import httpx

from rope_client.blocking.link import Link
from rope_client.blocking.streams import Stream, Streams
from rope_client.core.base import path_of
from rope_client.core.calls import Call, Pages, Result
from rope_client.core.cues import Clock
from rope_client.core.multiplexing import SESSION_BUFFER_BYTES, StreamsSender
from rope_client.core.routes import Routes
from rope_client.core.samples import Field
from rope_client.core.sending import BUFFER_BYTES, Event, Listeners, SessionSender
from rope_client.core.watching import Watch
from rope_client.models import Cue


class Client(Routes):
    """A client whose calls block. Threads may share it."""

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def stream(
        self,
        session_id: str,
        *,
        on_event: Callable[[Event], object] | None = None,
        on_cue: Callable[[Cue], object] | None = None,
        clock: Clock | None = None,
        buffer_bytes: int = BUFFER_BYTES,
        fields: Sequence[Field] | None = None,
        latest: bool = False,
    ) -> Stream:
        """Open the socket that feeds a session. `on_event` gets status changes and cycles.

        `on_cue` is called, in a thread of its own, at the moment when each of the session's `cues`
        is due. `clock` returns the present in seconds on the clock that stamps the samples, such
        as `time.time`. Without it, packets are taken to be sent as soon as their last sample came.
        """
        path, listeners = (
            path_of("session", session_id, "stream"),
            Listeners.of_one(on_event, on_cue, clock),
        )
        sender = SessionSender(self._options, path, buffer_bytes, listeners, fields, latest)
        return Stream(sender, self._socket_options(sender))

    def streams(
        self,
        *,
        on_event: Callable[[str, Event], object] | None = None,
        on_cue: Callable[[str, Cue], object] | None = None,
        clock: Clock | None = None,
        buffer_bytes: int = SESSION_BUFFER_BYTES,
        fields: Sequence[Field] | None = None,
        latest: bool = False,
    ) -> Streams:
        """Open one socket that feeds many sessions. Callbacks get a session's id first.

        `buffer_bytes` is for each session.
        """
        listeners = Listeners(on_event, on_cue, clock)
        sender = StreamsSender(self._options, "streams", buffer_bytes, listeners, fields, latest)
        return Streams(sender, self._socket_options(sender))

    def _connect(self) -> None:
        self._http = httpx.Client(**self._http_options)

    def _call(self, call: Call[Result]) -> Result:
        try:
            return call.read(self._http.send(call.request(self._http)))
        except httpx.TransportError as error:
            raise self._unreachable(error) from error

    def _list(self, pages: Pages[Result]) -> Iterator[Result]:
        while pages.call:
            yield from pages.read(self._call(pages.call))

    def _watch(self, watch: Watch[Result]) -> Generator[Result, None, None]:
        with closing(Link(watch, self._socket_options(watch))) as link:
            while True:
                link.run(lambda: watch.updates)
                yield watch.updates.popleft()
