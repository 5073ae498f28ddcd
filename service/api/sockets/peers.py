"""What all websockets have in common: being let in, kept alive, and told why they are closed."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from http import HTTPStatus
from typing import Any, TypeVar

from fastapi import WebSocket, WebSocketDisconnect
from pydantic import BaseModel, ValidationError
from starlette.types import Message

from service.api.access.callers import identify
from service.api.access.keys import Caller, token_expired
from service.api.access.passes import Pass, Passes
from service.api.http.problems import invalid
from service.bounds import MAX_SENDER_SOCKETS
from service.errors import OverLimit, Refusal, Unavailable
from service.runtime import Runtime
from service.session.outgoing import encode
from service.wire.closing import CloseCode
from service.wire.stream import Heartbeat

logger = logging.getLogger(__name__)
Options = TypeVar("Options", bound=BaseModel)

CATCH_UP_SECONDS = 1.0  # a socket that is never idle for this long has a live client
READ_ONLY_PAUSE_SECONDS = 0.1  # after each message to a socket that takes none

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
        self.sending = False
        self.closing: asyncio.Task[None] | None = None
        self._handler = asyncio.current_task()
        self._reading, self._reads = False, 0
        self._read_ahead: asyncio.Task[Message] | None = None
        self._presence: asyncio.Task[None] | None = None

    def options(self, model: type[Options], **given: Any) -> Options:
        """The query string's parameters."""
        try:
            return model.model_validate({**self.socket.query_params, **given})
        except ValidationError as error:
            raise invalid(error) from None

    async def receive(self) -> str | bytes | None:
        """The next message, or None if the socket has closed or is being closed."""
        self._reading = True
        if ahead := self._read_ahead:
            event, self._read_ahead = await ahead, None
        else:
            event = await self.socket.receive()
        self._reading, self._reads = False, self._reads + 1
        if event["type"] != "websocket.receive":
            self.dismissed = True
        if self.dismissed:
            return None
        data: str | bytes = event["bytes"] if event.get("text") is None else event["text"]
        return data

    async def is_present(self) -> bool:
        """Whether the client is still there, once everything that has arrived has been read.

        A process that was stalled finds connections waiting whose clients have long given up.
        """
        if self._presence is None or self._presence.done():
            self._presence = self.runtime.tasks.spawn(self._catch_up())
        await asyncio.shield(self._presence)
        return not self.dismissed

    async def send(self, data: str | bytes) -> None:
        self.spoke = self.sending = True
        try:
            kind = "text" if isinstance(data, str) else "bytes"
            await self.socket.send({"type": "websocket.send", kind: data})
        except _GONE:
            pass
        self.sending = False

    async def speak(self, speech: Coroutine[Any, Any, None]) -> None:
        """Send from a task, and read here: only reading notices that the client has left."""
        speaking = self.runtime.tasks.spawn(speech)
        try:
            while await self.receive() is not None:
                await self.refuse(Refusal("read_only", "This socket only watches; use stream_url."))
                await asyncio.sleep(READ_ONLY_PAUSE_SECONDS)
        finally:
            speaking.cancel()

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
            self.closing = self.runtime.tasks.spawn(self.close(why))

    def fail(self) -> None:
        """`dismiss`, after a bug."""
        if not self.dismissed:
            self.dismissed = True
            closing = self.close(_internal_error(), CloseCode.INTERNAL_ERROR)
            self.closing = self.runtime.tasks.spawn(closing)

    def abandon(self) -> None:
        """End the handler of a client that does not read, and so cannot be told."""
        self.dismissed = True
        if self._handler:
            self._handler.cancel()
            self._handler = None

    @property
    def abandoned(self) -> bool:
        return self._handler is None

    async def _catch_up(self) -> None:
        if not (self._reading or self._reads or self._read_ahead):
            self._read_ahead = asyncio.ensure_future(self.socket.receive())
        deadline = time.monotonic() + CATCH_UP_SECONDS
        while not self.dismissed and time.monotonic() < deadline:
            reads = self._reads
            await poll_sockets()
            if ahead := self._read_ahead:
                if ahead.done() and ahead.result()["type"] != "websocket.receive":
                    self.dismissed = True
                return
            if self._reading and self._reads == reads:
                return


async def poll_sockets() -> None:
    """Let the event loop read its sockets, and deliver what it finds."""
    for _ in range(2):  # a timer that was due when the process woke fires before any read
        await asyncio.sleep(0.001)


def _internal_error() -> Refusal:
    detail = "Something failed in the service; its log says where. Connect again."
    return Refusal("internal_error", detail, status=HTTPStatus.INTERNAL_SERVER_ERROR)


class Peers:
    """The process's open sockets. They are capped here, as uvicorn's own cap misses them."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._open: set[Peer] = set()
        self._passes = Passes(runtime)
        self._senders: Counter[object] = Counter()  # sockets, by token and path
        runtime.tasks.every(min(1.0, runtime.settings.heartbeat_seconds / 4), self._look_after)

    async def serve(
        self,
        socket: WebSocket,
        kind: str,
        handler: Callable[[Peer, Pass], Awaitable[None]],
        subprotocol: str | None = None,
        sends: bool = False,
    ) -> None:
        """Accept first: a refusal before that reaches the client as a bare 403."""
        await socket.accept(subprotocol)
        peer, limit = Peer(socket, self._runtime), self._runtime.settings.max_sockets
        about: Mapping[str, str] = {"path": socket.scope["path"][:200]}
        self._runtime.metrics.sockets[kind] += 1
        try:
            caller = await identify(socket)
            if len(self._open) >= limit:
                detail = f"This server is at its limit of {limit} sockets. Try again later."
                raise Unavailable("too_many_sockets", detail)
            peer.expires_at = caller.grant.expires_at if caller.grant else math.inf
            self._open.add(peer)
            logger.info("socket opened", extra=about)
            counted = self._count_sender(caller, about["path"]) if sends else nullcontext()
            with counted, self._passes.issue(caller, peer.dismiss) as access:
                await handler(peer, access)
                if peer.closing:  # returning first would drop the connection with no close code
                    await peer.closing
            logger.info("socket closed", extra=about)
        except Refusal as refusal:
            logger.info("socket refused", extra={**about, "code": refusal.code})
            await peer.close(refusal)
        except Exception:
            logger.exception("socket failed", extra=about)
            await peer.close(_internal_error(), CloseCode.INTERNAL_ERROR)
        except asyncio.CancelledError:
            if not peer.abandoned:
                raise
            logger.info("socket dropped, as its client had stopped reading", extra=about)
        finally:
            self._open.discard(peer)
            self._runtime.metrics.sockets[kind] -= 1

    @contextmanager
    def _count_sender(self, caller: Caller, path: str) -> Iterator[None]:
        key = (caller.credential, path)
        if caller.grant and self._senders[key] >= MAX_SENDER_SOCKETS:
            detail = f"This token has {MAX_SENDER_SOCKETS} sockets here. Close the older ones."
            raise OverLimit("too_many_sockets", detail)
        self._senders[key] += 1
        try:
            yield
        finally:
            self._senders[key] -= 1
            if not self._senders[key]:
                del self._senders[key]

    def _look_after(self) -> None:
        now, settings = time.time(), self._runtime.settings
        for peer in self._open:
            if now >= peer.expires_at:
                peer.dismiss(token_expired())
            elif peer.spoke:
                peer.spoke, peer.quiet_since = False, now
            elif peer.sending:
                if now - peer.quiet_since > settings.send_timeout_seconds:
                    peer.abandon()
            elif now - peer.quiet_since >= settings.heartbeat_seconds:
                peer.quiet_since = now
                self._runtime.tasks.spawn(peer.send(_HEARTBEAT))
