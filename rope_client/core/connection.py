"""What every socket's protocol shares: the greeting, and when to connect again."""

import logging
import math
import random
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from httpx import QueryParams
from pydantic_core import from_json
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from rope_client.core.samples import Message
from rope_client.errors import ClientError, Refused, Unreachable
from rope_client.models import Model

logger = logging.getLogger("rope_client")

FIRST_PAUSE, LONGEST_PAUSE = 0.05, 2.0  # seconds between attempts, doubling
BREAKS = (OSError, WebSocketException)  # what a transport passes to `Connection.broken`


@dataclass(frozen=True)
class Options:
    """A client's settings, as its sockets need them."""

    url: str  # up to and including /v1/
    timeout: float
    retry_for: float
    parse: Callable[[type[Model], Message], Any]


class Backoff:
    """Growing pauses, for a limited time after the first."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.reset()

    def reset(self) -> None:
        self._pause, self._deadline = FIRST_PAUSE, math.inf

    def pause(self, now: float, *, limited: bool = True) -> float | None:
        """Return how long to wait, or None once the time is up."""
        self._deadline = min(self._deadline, now + self._seconds) if limited else math.inf
        pause, self._pause = self._pause, min(2 * self._pause, LONGEST_PAUSE)
        # Senders that one restart cut off must not all come back at the same moment.
        return pause * random.uniform(0.5, 1) if now + pause <= self._deadline else None


class Connection:
    """One conversation with the service, over as many sockets as it takes.

    A transport opens `url`, passes each message to `receive`, and sends what `outgoing` returns.
    When the socket breaks it calls `broken`, waits, and opens `url` again.
    """

    subprotocol: str | None = None
    max_queue: int | None = 16  # messages that the transport may read ahead

    def __init__(self, options: Options, path: str, /, **query: Any) -> None:
        self.options, self._path, self._query = options, path, query
        self.ready = False
        self.connections = 0
        self._backoff = Backoff(options.retry_for)
        self._last_error: Message | None = None
        self._heard_at = 0.0

    @property
    def url(self) -> str:
        given = {name: value for name, value in self._query.items() if value is not None}
        return f"{self.options.url}{self._path}?{QueryParams(given)}".removesuffix("?")

    @property
    def awaited(self) -> bool:
        """Whether a caller waits on it. Only then does an outage count against `retry_for`."""
        return True

    def outgoing(self, now: float) -> list[str | bytes]:
        return []

    def patience(self, now: float) -> float | None:
        """Seconds until `outgoing` must be called again, if no message comes."""
        return None

    def receive(self, data: str | bytes, now: float) -> None:
        try:
            message = self._read(data)
            kind = message["type"]
        except (ValueError, LookupError, TypeError, struct.error):
            raise ClientError(f"{self.url} did not answer as ROPE would.") from None
        if kind != "heartbeat":
            self._heard_at = now
        if kind == "ready":
            self.ready, self._last_error = True, None
            self.connections += 1
            self._greeted(message, now)
        elif kind == "error" and message.get("seq") is None:
            self._last_error = message  # the socket is about to be closed, and this is why
        elif self.ready:
            self._handle(message, now)

    def broken(self, error: Exception, now: float) -> float:
        """Return the seconds to wait before connecting again, or raise if that cannot help."""
        self.ready = False
        cause = str(error) or type(error).__name__
        code = error.rcvd.code if isinstance(error, ConnectionClosed) and error.rcvd else None
        status = error.response.status_code if isinstance(error, InvalidStatus) else None
        if code is not None and (code in (1000, 1009) or 4400 <= code < 4500):
            if self._last_error:
                raise Refused(self._last_error) from None
            raise ClientError(f"The service closed the socket: {cause}") from None
        if status is not None and status < 500 and status not in (408, 429):
            raise ClientError(f"{self.url} is no ROPE socket: HTTP {status}.") from None
        if self._last_error and code is not None:
            cause = self._last_error["detail"]
        pause = self._backoff.pause(now, limited=self.awaited)
        # A service that never answered is more likely a wrong address than a restart.
        if pause is None or not (self.connections or self._last_error):
            raise Unreachable(f"No answer from {self.url}: {cause}")
        logger.info("reconnecting to %s: %s", self.url, cause)
        return pause

    def _read(self, data: str | bytes) -> Message:
        message: Message = from_json(data)
        return message

    def _greeted(self, ready: Message, now: float) -> None:
        pass

    def _handle(self, message: Message, now: float) -> None:
        raise NotImplementedError
