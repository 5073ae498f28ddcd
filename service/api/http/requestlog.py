"""Counting and logging HTTP requests, without their query strings."""

import logging
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.metrics import Metrics

logger = logging.getLogger(__name__)

_SENDING = ("/samples", "/sensor-logger")


class RequestLog:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        start, status = time.monotonic(), 500

        async def noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noting_status)
        finally:
            self._metrics.responses[str(int(status))] += 1
            method, path = scope["method"], scope["path"][:200]
            # Probes, polling and samples would drown everything else.
            routine = status < 400 and (method in ("GET", "HEAD") or path.endswith(_SENDING))
            took = round(1000 * (time.monotonic() - start), 1)
            fields = {"method": method, "path": path, "status": int(status), "ms": took}
            logger.log(logging.DEBUG if routine else logging.INFO, "request", extra=fields)
