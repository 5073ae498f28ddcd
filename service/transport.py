"""uvicorn's websocket protocol, with two things that ASGI has no word for."""

import asyncio
from collections.abc import Callable
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame
from websockets.http11 import Request

from service.settings import Settings
from service.wire import frames

SHUTDOWN_SHARE = 0.15  # of `shutdown_seconds`, for a client to take its last replies


class Shortcut:
    """An ASGI extension. While a handler waits for a message, it may leave `answer` here.

    `answer` returns the replies to a message, or None to have it delivered as usual. That saves
    the parser, the queue, the task switch and the middleware: several times the estimate's cost.
    """

    NAME = "rope.shortcut"
    answer: Callable[[str | bytes], list[str] | None] | None = None


class _ShortcutProtocol(WebSocketsSansIOProtocol):
    """Only a message that comes alone takes the shortcut, so a flood still waits its turn."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._shortcut = Shortcut()
        self._unparsed = 0  # bytes of a frame that the library's parser has begun

    def handle_connect(self, event: Request) -> None:
        super().handle_connect(event)
        if not self.close_sent:
            self.scope["extensions"][Shortcut.NAME] = {"slot": self._shortcut}

    def data_received(self, data: bytes) -> None:
        answer = self._shortcut.answer
        between_messages = not (self._unparsed or self.frames or self.close_sent)
        if answer and between_messages and self.queue.empty() and self.writable.is_set():
            message = frames.lone_message(data)
            if message is not None and (replies := answer(message)) is not None:
                self.transport.write(b"".join(map(frames.text_frame, replies)))
                return
        if self.handshake_initiated:
            self._unparsed += len(data)
        super().data_received(data)

    def handle_events(self) -> None:
        for event in self.conn.events:
            if isinstance(event, Frame):
                self._unparsed -= frames.client_frame_size(len(event.data))
        super().handle_events()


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
