"""The socket that feeds a session."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from http import HTTPStatus

from fastapi import APIRouter, WebSocket

from rope_engine.limits import MAX_CHANNELS
from service.api.access import permit
from service.api.keys import Caller
from service.api.peers import Peer
from service.errors import Refusal
from service.runtime.sessions.live import Live
from service.runtime.sessions.ownership import taken_over
from service.session.decode import too_large
from service.transport import Shortcut
from service.wire import binary
from service.wire.stream import Durable, Limits, Ready, StreamOptions, Throttled

router = APIRouter()

TURN_SECONDS = 0.001  # of work, after which a busy socket lets the others have their turn
BURST_SECONDS = 10.0  # of the message rate may come at once, as a backlog does after a reconnect
THROTTLE_SECONDS = 0.02  # the least that a throttled socket waits; timers are no finer


@router.websocket("/v1/sessions/{id}/stream")
async def stream(socket: WebSocket, id: str) -> None:
    packed = binary.SUBPROTOCOL in socket.scope.get("subprotocols", ())
    subprotocol = binary.SUBPROTOCOL if packed else None
    await socket.app.state.peers.serve(socket, "stream", partial(_serve, id, packed), subprotocol)


async def _serve(id: str, packed: bool, peer: Peer, caller: Caller) -> None:
    runtime, options = peer.runtime, peer.options(StreamOptions)
    live = await runtime.ownership.take(await permit(runtime, caller, id, "stream"), id)
    live.dismiss_writer(taken_over())
    live.writer = peer
    _note_connection(peer, live)
    try:
        sender = _Sender(peer, live, packed, options.events)
        await sender.greet(options.received)
        await sender.listen()
    finally:
        if live.writer is peer:
            live.writer = None
            _note_connection(peer, live)
            runtime.tasks.spawn(runtime.ownership.commit(live))


def _note_connection(peer: Peer, live: Live) -> None:
    live.active_at, live.used_at = time.time(), time.monotonic()
    peer.runtime.saver.touch(live)
    peer.runtime.publisher.changed(live)


class _Sender:
    def __init__(self, peer: Peer, live: Live, packed: bool, events: bool) -> None:
        self._peer, self._live, self._packed = peer, live, packed
        self._runtime, self._settings = peer.runtime, peer.runtime.settings
        self._events = events
        self._spacing = 1 / self._settings.max_messages_per_second
        self._paid_until = 0.0
        self._flushes = 0
        self._throttled = False

    async def greet(self, received: int | None) -> None:
        limits = self._settings.model_dump(include=set(Limits.model_fields))
        async with self._live.lock:  # the writer before may have left a message in a thread
            session = self._live.session
            ready = Ready(
                session_id=self._live.record.id,
                last_seq=session.last_seq,
                durable_seq=session.durable_seq,
                replay_from=session.replies.oldest,
                limits=Limits(**limits, max_channels=MAX_CHANNELS),
            )
            missed = [] if received is None else session.replay(received)
        await self._peer.send(ready.model_dump_json())
        for texts in missed:
            for text in texts if self._events else texts[:1]:
                await self._peer.send(text)

    async def listen(self) -> None:
        peer, busy = self._peer, 0.0
        offered = (peer.socket.scope.get("extensions") or {}).get(Shortcut.NAME)
        shortcut: Shortcut = offered["slot"] if offered else Shortcut()
        while True:
            shortcut.answer = self._at_once
            try:
                event = await peer.socket.receive()
            finally:
                shortcut.answer = None
            if event["type"] != "websocket.receive" or peer.dismissed:
                return
            start, text = time.monotonic(), event.get("text")
            data = event["bytes"] if text is None else text
            for reply in self._at_once(data) or await self._in_turn(data):
                await peer.send(reply)
            busy += time.monotonic() - start
            if busy > TURN_SECONDS:
                busy = 0.0
                await asyncio.sleep(0)  # receiving does not yield while messages are queued

    def _at_once(self, data: str | bytes) -> list[str] | None:
        """Answer an ordinary message. For any other, change nothing and return None."""
        peer, live, start = self._peer, self._live, time.monotonic()
        if peer.dismissed or len(data) > self._settings.max_message_bytes:
            return None
        if self._paid_until - start > BURST_SECONDS or not (self._packed or type(data) is str):
            return None
        try:
            texts = self._runtime.intake.at_once(live, data, self._packed, start)
        except Refusal:
            return None
        if texts is None:
            return None
        peer.spoke = True
        self._count(start)
        return texts if self._events else texts[:1]

    async def _in_turn(self, data: str | bytes) -> list[str]:
        if (ahead := self._paid_until - time.monotonic() - BURST_SECONDS) > 0:
            await self._slow_down(ahead)
        start = time.monotonic()
        try:
            if self._peer.dismissed:
                return []
            if len(data) > self._settings.max_message_bytes:
                raise too_large(self._settings.max_message_bytes)
            if isinstance(data, bytes) and not self._packed:
                detail = f"Send JSON as text, or connect with the subprotocol {binary.SUBPROTOCOL}."
                raise Refusal("binary_not_negotiated", detail, status=HTTPStatus.BAD_REQUEST)
            if (
                texts := await self._runtime.intake.in_turn(self._live, data, self._packed)
            ) is None:
                self._flush()
                return []
            return texts if self._events else texts[:1]
        except Refusal as refusal:
            await self._peer.refuse(refusal)
            return []
        finally:
            self._count(start)

    def _count(self, start: float) -> None:
        """Note a message's latency, and charge it to the socket's rate."""
        self._runtime.metrics.latency.observe(time.monotonic() - start)
        self._paid_until = (self._paid_until if self._paid_until > start else start) + self._spacing

    async def _slow_down(self, seconds: float) -> None:
        self._runtime.metrics.refusals["throttled"] += 1
        if not self._throttled:
            self._throttled = True
            limit = self._settings.max_messages_per_second
            detail = f"The limit is {limit} messages a second. Put several samples in each."
            await self._peer.send(Throttled(detail=detail).model_dump_json())
        await asyncio.sleep(max(seconds, THROTTLE_SECONDS))

    def _flush(self) -> None:
        """Beside the stream, which must not wait for the store. Piled-up requests are merged."""
        self._flushes += 1
        if self._flushes == 1:
            self._runtime.tasks.spawn(self._commit())

    async def _commit(self) -> None:
        while asked := self._flushes:
            with suppress(Refusal):  # `durable_seq` then shows that nothing moved
                await self._runtime.ownership.commit(self._live)
            durable = Durable(durable_seq=self._live.session.durable_seq)
            await self._peer.send(durable.model_dump_json())
            self._flushes -= asked
