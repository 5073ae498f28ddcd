"""uvicorn's websocket protocol, with deadlines for a client that has stopped reading.

Closing a transport waits for its buffer to drain, so such a client would hold its task, its
socket and the server's shutdown for ever. Only aborting ends that, and ASGI has no word for it.
"""

import asyncio
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from service.settings import Settings

SHUTDOWN_SHARE = 0.25  # of `shutdown_seconds`, for a client to take its last replies


class ImpatientProtocol(WebSocketsSansIOProtocol):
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
