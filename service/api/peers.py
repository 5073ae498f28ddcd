"""What all websockets have in common: being let in, kept alive, and told why they are closed."""

import logging
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import Any, TypeVar

from fastapi import WebSocket, WebSocketDisconnect
from pydantic import BaseModel, ValidationError

from service.api.access import identify
from service.api.keys import Caller, token_expired
from service.api.problems import invalid
from service.errors import Refusal, Unavailable
from service.runtime import Runtime
from service.session import encode
from service.wire.closing import CloseCode
from service.wire.stream import Heartbeat

logger = logging.getLogger(__name__)
Options = TypeVar("Options", bound=BaseModel)

_HEARTBEAT = Heartbeat().model_dump_json()
# How Starlette and uvicorn say that the other end has gone; reading then ends the handler.
_GONE = (WebSocketDisconnect, RuntimeError, OSError)


class Peer:
    """An accepted socket."""

    def __init__(self, socket: WebSocket, runtime: Runtime) -> None:
        self.socket, self.runtime = socket, runtime
        self.dismissed = False
        self.expires_at = math.inf
        self.spoke = True
        self.quiet_since = 0.0

    def options(self, model: type[Options], **given: Any) -> Options:
        """The query string's parameters."""
        try:
            return model.model_validate({**self.socket.query_params, **given})
        except ValidationError as error:
            raise invalid(error) from None

    async def send(self, text: str) -> None:
        self.spoke = True
        try:  # noqa: SIM105 (a context manager costs too much here)
            await self.socket.send({"type": "websocket.send", "text": text})
        except _GONE:
            pass

    async def refuse(self, refusal: Refusal) -> None:
        self.runtime.metrics.refusals[refusal.code] += 1
        await self.send(encode.error(refusal))

    async def close(self, why: Refusal, code: CloseCode | None = None) -> None:
        self.dismissed = True
        await self.refuse(why)
        with suppress(*_GONE):
            await self.socket.close(code or why.close_code, why.code)

    def dismiss(self, why: Refusal) -> None:
        """Close from outside the socket's own task. It takes no further message."""
        if not self.dismissed:
            self.dismissed = True
            self.runtime.tasks.spawn(self.close(why))


class Peers:
    """The process's open sockets. They are capped here, as uvicorn's own cap misses them."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._open: set[Peer] = set()
        runtime.tasks.every(min(1.0, runtime.settings.heartbeat_seconds / 4), self._look_after)

    async def serve(
        self,
        socket: WebSocket,
        kind: str,
        handler: Callable[[Peer, Caller], Awaitable[None]],
        subprotocol: str | None = None,
    ) -> None:
        """Accept first: a refusal before that reaches the client as a bare 403."""
        await socket.accept(subprotocol)
        peer, limit = Peer(socket, self._runtime), self._runtime.settings.max_sockets
        about: Mapping[str, str] = {"path": socket.scope["path"][:200]}
        self._runtime.metrics.sockets[kind] += 1
        try:
            caller = identify(socket)
            if len(self._open) >= limit:
                detail = f"This server is at its limit of {limit} sockets. Try again later."
                raise Unavailable("too_many_sockets", detail)
            peer.expires_at = caller.grant.expires_at if caller.grant else math.inf
            self._open.add(peer)
            logger.info("socket opened", extra=about)
            await handler(peer, caller)
            logger.info("socket closed", extra=about)
        except Refusal as refusal:
            logger.info("socket refused", extra={**about, "code": refusal.code})
            await peer.close(refusal)
        except Exception:
            logger.exception("socket failed", extra=about)
            detail = "Something failed in the service; its log says where. Connect again."
            failure = Refusal("internal_error", detail, status=HTTPStatus.INTERNAL_SERVER_ERROR)
            await peer.close(failure, CloseCode.INTERNAL_ERROR)
        finally:
            self._open.discard(peer)
            self._runtime.metrics.sockets[kind] -= 1

    def _look_after(self) -> None:
        now = time.time()
        for peer in self._open:
            if now >= peer.expires_at:
                peer.dismiss(token_expired())
            elif peer.spoke:
                peer.spoke, peer.quiet_since = False, now
            elif now - peer.quiet_since >= self._runtime.settings.heartbeat_seconds:
                peer.quiet_since = now
                self._runtime.tasks.spawn(peer.send(_HEARTBEAT))
