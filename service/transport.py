"""Two additions to uvicorn's websocket protocol: a shortcut, and deadlines.

Both override only the methods of `asyncio.Protocol`, and `shutdown`. What they need of uvicorn is
checked at start. Without them the service gives the same answers, at up to twice the cost.
"""

import asyncio
import inspect
import logging
from collections.abc import Awaitable, Callable, Mapping
from functools import cache, partial
from importlib import import_module
from typing import Any

from service.settings import Settings
from service.wire.frames import FrameCounter, lone_message, text_frame

logger = logging.getLogger(__name__)

SHUTDOWN_SHARE = 0.15  # of `shutdown_seconds`, for a client to take its last replies
_MODULE, _CLASS = "uvicorn.protocols.websockets.websockets_sansio_impl", "WebSocketsSansIOProtocol"

Answerer = Callable[[str | bytes], list[str] | None]


class Shortcut:
    """Lets the protocol answer a message while the handler is waiting for one.

    That saves the parser, the queue, the task switch and the middleware.
    """

    KEY = "rope.shortcut"

    def __init__(self) -> None:
        self.answer: Answerer | None = None
        self.received = 0  # messages that have reached the handler the usual way

    @classmethod
    def of(cls, scope: Mapping[str, Any]) -> "Shortcut":
        """A socket's shortcut. Under another server, one that is never taken."""
        return scope.get("state", {}).get(cls.KEY) or cls()

    async def receive(
        self, receive: Callable[[], Awaitable[str | bytes | None]], answer: Answerer
    ) -> str | bytes | None:
        """Wait for a message that `answer` was not offered, or for which it returned None."""
        self.answer = answer
        try:
            return await receive()
        finally:
            self.answer = None
            self.received += 1


def websocket_protocol(settings: Settings) -> Any:
    """The `ws` argument of `uvicorn.Config`."""
    try:
        _extended()
    except (ImportError, AttributeError, TypeError, KeyError) as error:
        extra = {"cause": repr(error)}
        logger.warning("this uvicorn is not known, so sockets cost more CPU time", extra=extra)
        return "auto"
    return partial(_protocol, settings)


def _protocol(settings: Settings, **arguments: Any) -> asyncio.Protocol:
    protocol: asyncio.Protocol = _extended()(settings, **arguments)
    return protocol


@cache
def _extended() -> type:
    base = getattr(import_module(_MODULE), _CLASS)
    inspect.signature(base).parameters["app_state"]
    if not issubclass(base, asyncio.Protocol) or not callable(base.shutdown):
        raise TypeError(f"{_CLASS} has changed")
    return type("Protocol", (_Deadlines, _TakingShortcuts, base), {})


class _TakingShortcuts(asyncio.Protocol):
    """Only a message that comes alone takes the shortcut, so a flood still waits its turn."""

    def __init__(self, app_state: dict[str, Any], **arguments: Any) -> None:
        self.__shortcut, self.__passed_on, self.__paused = Shortcut(), FrameCounter(), False
        arguments["app_state"] = app_state | {Shortcut.KEY: self.__shortcut}
        super().__init__(**arguments)

    def connection_made(self, transport: Any) -> None:
        self.__transport: asyncio.Transport = transport
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        shortcut, passed_on = self.__shortcut, self.__passed_on
        caught_up = passed_on.between_messages and passed_on.messages == shortcut.received
        if shortcut.answer and caught_up and not self.__paused:
            message = lone_message(data)
            if message is not None and (replies := shortcut.answer(message)) is not None:
                self.__transport.write(b"".join(map(text_frame, replies)))
                return
        passed_on.add(data)
        super().data_received(data)

    def pause_writing(self) -> None:
        self.__paused = True
        super().pause_writing()

    def resume_writing(self) -> None:
        self.__paused = False
        super().resume_writing()


class _Deadlines(asyncio.Protocol):
    """Drops a client that has stopped reading.

    Closing a transport waits for its buffer to drain, so such a client would hold its socket and
    the server's shutdown for as long as the system keeps the connection. Only aborting ends that.
    """

    def __init__(self, settings: Settings, **arguments: Any) -> None:
        self.__settings, self.__stopping = settings, False
        self.__deadline: asyncio.TimerHandle | None = None
        self.__transport: asyncio.Transport | None = None
        super().__init__(**arguments)

    def connection_made(self, transport: Any) -> None:
        self.__transport = transport
        transport.set_write_buffer_limits(high=1, low=0)  # so that all unsent data has a deadline
        super().connection_made(transport)

    def pause_writing(self) -> None:
        super().pause_writing()
        if not self.__stopping:
            self.__abort_in(self.__settings.send_timeout_seconds)

    def resume_writing(self) -> None:
        super().resume_writing()
        if not self.__stopping:
            self.__abort_in(None)

    def shutdown(self) -> None:
        # uvicorn fails on a socket that the client has closed, and skips the rest of the shutdown.
        if self.__transport and not self.__transport.is_closing():
            super().shutdown()  # type: ignore[misc]
        self.__stopping = True
        self.__abort_in(SHUTDOWN_SHARE * self.__settings.shutdown_seconds)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self.__abort_in(None)
        self.__transport = None

    def __abort_in(self, seconds: float | None) -> None:
        if self.__deadline:
            self.__deadline.cancel()
        if seconds is not None and self.__transport:
            self.__deadline = asyncio.get_running_loop().call_later(seconds, self.__transport.abort)
