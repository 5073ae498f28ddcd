"""Carries a connection's messages over an asyncio websocket."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

from rope_client.core.connection import BREAKS, Connection


class Link:
    """The caller of `run` reads, and a task for each socket writes."""

    def __init__(self, connection: Connection, options: dict[str, Any], linger: float = 0) -> None:
        self._connection, self._options, self._linger = connection, options, linger
        self._socket: ClientConnection | None = None
        self._writer: asyncio.Task[None] | None = None
        self._woken = asyncio.Event()

    def wake(self) -> None:
        """Say that there may be something to send."""
        self._woken.set()

    async def run(self, until: Callable[[], object]) -> None:
        """Receive until the condition holds, connecting again as often as it takes."""
        while not until():
            try:
                if self._socket is None:
                    await self._dial()
                else:
                    self._connection.receive(await self._socket.recv(), time.monotonic())
                    self.wake()
            except BREAKS as error:
                cause = await self.close()
                await asyncio.sleep(self._connection.broken(cause or error, time.monotonic()))

    async def close(self) -> Exception | None:
        """Return what had stopped the writer, if anything had."""
        socket, writer, self._socket, self._writer = self._socket, self._writer, None, None
        failure = writer.exception() if writer and not writer.cancel() else None
        if socket:
            try:
                async with asyncio.timeout(self._options["close_timeout"]):
                    await socket.close()
            except TimeoutError:
                pass
            finally:
                socket.transport.abort()
        return failure if isinstance(failure, Exception) else None

    async def _dial(self) -> None:
        connection = self._connection
        self._socket = await connect(connection.url, **self._options)
        async with asyncio.timeout(connection.options.timeout):
            while not connection.ready:
                connection.receive(await self._socket.recv(), time.monotonic())
        self._writer = asyncio.create_task(self._write(self._socket))

    async def _write(self, socket: ClientConnection) -> None:
        connection = self._connection
        try:
            while True:
                self._woken.clear()
                for data in connection.outgoing(time.monotonic()):
                    async with asyncio.timeout(connection.options.timeout):
                        await socket.send(data)
                with suppress(TimeoutError):
                    async with asyncio.timeout(connection.patience(time.monotonic())):
                        await self._woken.wait()
                if self._linger:
                    await asyncio.sleep(self._linger)
        except ConnectionClosed:
            pass  # the reader learns why
        except Exception:
            socket.transport.abort()  # which ends the reader's wait
            raise
