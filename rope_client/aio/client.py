"""The asyncio client's REST calls, and the way to its sockets."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import Self

import httpx

from rope_client.aio.link import Link
from rope_client.aio.streams import AsyncStream
from rope_client.core.calls import Call, Pages, Result
from rope_client.core.routes import BUFFER_BYTES, Routes
from rope_client.core.sending import Event
from rope_client.core.watching import Watch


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
        buffer_bytes: int = BUFFER_BYTES,
    ) -> AsyncStream:
        """The socket that feeds a session; open it with `async with` or `await`.

        `on_event`, a function or a coroutine function, gets status changes and cycles.
        """
        sender = self._session_sender(session_id, buffer_bytes, on_event is not None)
        announce = (lambda _, event: on_event(event)) if on_event else None
        return AsyncStream(sender, Link(sender, self._socket_options(sender)), announce)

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
