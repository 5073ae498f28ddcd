"""Carries a connection's messages over a blocking websocket, in the caller's thread."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection, connect

from rope_client.core.connection import BREAKS, Connection


class Link:
    def __init__(self, connection: Connection, options: dict[str, Any]) -> None:
        self._connection, self._options = connection, options
        self._open = ExitStack()
        self._socket: ClientConnection | None = None

    def run(self, until: Callable[[], object]) -> None:
        """Send and receive until the condition holds, connecting again as often as it takes."""
        connection = self._connection
        while not until():
            try:
                socket = self._socket or self._dial()
                with suppress(ConnectionClosed):  # what is still unread says why
                    for data in connection.outgoing(time.monotonic()):
                        socket.send(data)
                if not until():
                    self._read(socket, connection.patience(time.monotonic()))
            except BREAKS as error:
                self.close()
                time.sleep(connection.broken(error, time.monotonic()))

    def poll(self) -> None:
        """Read what has already come. The next `run` meets a break again."""
        with suppress(*BREAKS):
            while self._socket and self._read(self._socket, 0):
                pass

    def close(self) -> None:
        self._socket = None
        self._open.close()

    def _dial(self) -> ClientConnection:
        connection = self._connection
        socket: ClientConnection = self._open.enter_context(
            connect(connection.url, **self._options)
        )
        self._socket = socket
        while not connection.ready:
            connection.receive(socket.recv(connection.options.timeout), time.monotonic())
        return socket

    def _read(self, socket: ClientConnection, timeout: float | None) -> bool:
        try:
            data = socket.recv(timeout)
        except TimeoutError:
            return False
        self._connection.receive(data, time.monotonic())
        return True
