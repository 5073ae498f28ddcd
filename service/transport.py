"""uvicorn's websocket protocol, with two things that ASGI has no word for."""

import asyncio
import struct
from collections.abc import Callable
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Opcode
from websockets.http11 import Request
from websockets.protocol import State

from service.settings import Settings

SHUTDOWN_SHARE = 0.15  # of `shutdown_seconds`, for a client to take its last replies

# The head of a server's frame, by the length of its text (RFC 6455, section 5.2).
_FINAL_TEXT = 0x81
_SHORT, _MEDIUM, _LONG = struct.Struct("!BB"), struct.Struct("!BBH"), struct.Struct("!BBQ")


class Shortcut:
    """An ASGI extension. While a handler waits for a message, it may leave `answer` here.

    `answer` returns the replies to a message, or None to have it delivered as usual. That saves
    the queue, the task switch and the middleware, which together cost more than the estimate.
    """

    NAME = "rope.shortcut"
    answer: Callable[[str | bytes], list[str] | None] | None = None


class _ShortcutProtocol(WebSocketsSansIOProtocol):
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._shortcut = Shortcut()

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if not self.close_sent:
            self.scope["extensions"][Shortcut.NAME] = {"slot": self._shortcut}

    def handle_events(self) -> None:
        """Only a message that comes alone takes the shortcut, so a flood still waits its turn."""
        events, answer = self.conn.events, self._shortcut.answer
        if answer and len(events) == 1 and self.queue.empty() and self.writable.is_set():
            data = _whole_message(events[0]) if self.conn.state is State.OPEN else None
            if data is not None and (replies := answer(data)) is not None:
                events.clear()
                for reply in replies:
                    self.transport.write(_text_frame(reply))
                return
        super().handle_events()


def _whole_message(frame: Any) -> str | bytes | None:
    if frame.fin and frame.opcode is Opcode.TEXT:
        try:
            return str(frame.data, "utf-8")
        except UnicodeDecodeError:
            return None
    return bytes(frame.data) if frame.fin and frame.opcode is Opcode.BINARY else None


def _text_frame(text: str) -> bytes:
    data = text.encode()
    if len(data) < 126:
        return _SHORT.pack(_FINAL_TEXT, len(data)) + data
    if len(data) < 2**16:
        return _MEDIUM.pack(_FINAL_TEXT, 126, len(data)) + data
    return _LONG.pack(_FINAL_TEXT, 127, len(data)) + data


class Protocol(_ShortcutProtocol):
    """Adds deadlines for a client that has stopped reading.

    Closing a transport waits for its buffer to drain, so such a client would hold its task, its
    socket and the server's shutdown for ever. Only aborting ends that.
    """

    def __init__(self, settings: Settings, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._settings = settings
        self._deadline: asyncio.TimerHandle | None = None
        self._ending = False

    def pause_writing(self) -> None:
        super().pause_writing()
        self._abort_in(self._settings.send_timeout_seconds)

    def resume_writing(self) -> None:
        super().resume_writing()
        if not self._ending:
            self._abort_in(None)

    def on_task_complete(self, task: asyncio.Task[None]) -> None:
        super().on_task_complete(task)
        if not self._ending:
            self._ending = True
            self._abort_in(self._settings.send_timeout_seconds)

    def shutdown(self) -> None:
        super().shutdown()
        self._ending = True
        self._abort_in(SHUTDOWN_SHARE * self._settings.shutdown_seconds)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._abort_in(None)

    def _abort_in(self, seconds: float | None) -> None:
        if self._deadline:
            self._deadline.cancel()
        if seconds is not None and not self.disconnected:
            self._deadline = self.loop.call_later(seconds, self.transport.abort)
