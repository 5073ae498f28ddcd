"""The asyncio client's REST calls, and the way to its sockets."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable, Sequence
from typing import Self

import httpx

from rope_client.aio.link import Link
from rope_client.aio.streams import AsyncStream, AsyncStreams
from rope_client.core.base import path_of
from rope_client.core.calls import Call, Pages, Result
from rope_client.core.cues import Clock
from rope_client.core.multiplexing import SESSION_BUFFER_BYTES, StreamsSender
from rope_client.core.routes import Routes
from rope_client.core.samples import Field
from rope_client.core.sending import BUFFER_BYTES, Event, Listeners, SessionSender
from rope_client.core.watching import Watch
from rope_client.models import Cue


class AsyncClient(Routes):
    """A client for asyncio, with the methods of `Client`. The tasks of one loop may share it."""

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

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
    ) -> AsyncStream:
        """The socket that feeds a session; open it with `async with` or `await`.

        The arguments are those of `Client.stream`. A callback may be a coroutine function.
        """
        path, listeners = (
            path_of("session", session_id, "stream"),
            Listeners.of_one(on_event, on_cue, clock),
        )
        sender = SessionSender(self._options, path, buffer_bytes, listeners, fields, latest)
        return AsyncStream(sender, Link(sender, self._socket_options(sender)))

    def streams(
        self,
        *,
        on_event: Callable[[str, Event], object] | None = None,
        on_cue: Callable[[str, Cue], object] | None = None,
        clock: Clock | None = None,
        buffer_bytes: int = SESSION_BUFFER_BYTES,
        fields: Sequence[Field] | None = None,
        latest: bool = False,
        linger: float = 0.005,
    ) -> AsyncStreams:
        """One socket that feeds many sessions. Callbacks get a session's id first.

        `buffer_bytes` is for each session. Packets wait `linger` seconds to share a message.
        """
        listeners = Listeners(on_event, on_cue, clock)
        sender = StreamsSender(self._options, "streams", buffer_bytes, listeners, fields, latest)
        return AsyncStreams(sender, Link(sender, self._socket_options(sender), linger))

    def _connect(self) -> None:
        self._http = httpx.AsyncClient(**self._http_options)

    async def _call(self, call: Call[Result]) -> Result:
        try:
            return call.read(await self._http.send(call.request(self._http)))
        except httpx.TransportError as error:
            raise self._unreachable(error) from error

    async def _list(self, pages: Pages[Result]) -> AsyncIterator[Result]:
        while pages.call:
            for item in pages.read(await self._call(pages.call)):
                yield item

    async def _watch(self, watch: Watch[Result]) -> AsyncGenerator[Result, None]:
        link = Link(watch, self._socket_options(watch))
        try:
            while True:
                await link.run(lambda: watch.updates)
                yield watch.updates.popleft()
        finally:
            await link.close()
