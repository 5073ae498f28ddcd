"""A websocket that can be dialled again, and that knows when to stop trying."""

import logging
import random
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

from pydantic_core import from_json
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect
from websockets.typing import Subprotocol

from service.client.errors import ClientError, Refused, Unreachable
from service.wire.closing import should_reconnect

logger = logging.getLogger("service.client")
Result = TypeVar("Result")
Message = dict[str, Any]

FIRST_PAUSE, LONGEST_PAUSE = 0.05, 2.0  # seconds between attempts, doubling
CLOSE_SECONDS = 1.0  # to wait for the closing handshake; nothing rests on it
MAX_MESSAGE_BYTES = 16 * 2**20  # several times the largest reply or group report


class Link:
    """The connection behind a stream or a watcher."""

    def __init__(
        self,
        url: str,
        headers: dict[str, str],
        *,
        timeout: float,
        retry_for: float,
        direct: bool,
        subprotocol: str | None = None,
    ) -> None:
        self._url, self.timeout, self.retry_for = url, timeout, retry_for
        self._options: dict[str, Any] = {
            "additional_headers": headers,
            "subprotocols": [Subprotocol(subprotocol)] if subprotocol else None,
            "proxy": None if direct else True,
            "compression": None,
            "open_timeout": timeout,
            "close_timeout": CLOSE_SECONDS,
            "max_size": MAX_MESSAGE_BYTES,
        }
        self._open = ExitStack()
        self._socket: ClientConnection | None = None
        self._last_error: Message | None = None
        self.connections = 0

    def persist(
        self, step: Callable[[], Result], on_ready: Callable[[Message], None] | None = None
    ) -> Result:
        """Run `step`. If the connection breaks, dial again and run it again."""
        deadline, pause = None, FIRST_PAUSE
        while True:
            try:
                if self._socket is None:
                    ready = self._dial()
                    if on_ready:
                        on_ready(ready)
                return step()
            except (OSError, WebSocketException) as error:
                self.close()
                cause = self._judge(error)
                deadline = deadline or time.monotonic() + self.retry_for
                # A service that never answered is more likely a wrong address than a restart.
                never = not (self.connections or self._last_error)
                if never or time.monotonic() + pause > deadline:
                    raise Unreachable(f"No answer from {self._url}: {cause}") from error
                logger.info("reconnecting to %s: %s", self._url, cause)
            # Senders that one restart cut off must not all come back at the same moment.
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE)

    def send(self, data: str | bytes) -> None:
        try:
            self._connection.send(data)
        except ConnectionClosed:
            while True:  # what is still unread says why, and ends in the same exception
                self.receive()

    def receive(self, timeout: float | None = None) -> Message:
        message: Message = from_json(
            self._connection.recv(self.timeout if timeout is None else timeout)
        )
        if message["type"] == "error" and message.get("seq") is None:
            self._last_error = message
        return message

    def close(self) -> None:
        self._socket = None
        self._open.close()

    @property
    def _connection(self) -> ClientConnection:
        if self._socket is None:
            raise ConnectionError("the socket is closed")
        return self._socket

    def _dial(self) -> Message:
        self._socket = self._open.enter_context(connect(self._url, **self._options))
        while (ready := self.receive())["type"] != "ready":
            pass
        self.connections += 1
        self._last_error = None
        return ready

    def _judge(self, error: Exception) -> str:
        """Raise if trying again cannot help. Otherwise say what went wrong."""
        if isinstance(error, ConnectionClosed):
            if not should_reconnect(error.rcvd.code if error.rcvd else None):
                if self._last_error:
                    raise Refused(self._last_error) from None
                raise ClientError(f"The service closed the socket: {error}") from None
            if self._last_error:
                return str(self._last_error["detail"])
        elif isinstance(error, InvalidStatus):
            status = error.response.status_code
            if status < 500 and status not in (408, 429):
                raise ClientError(f"{self._url} is no ROPE socket: HTTP {status}.") from None
        return str(error) or type(error).__name__
