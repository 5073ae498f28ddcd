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
from service.runtime.holding import taken_over
from service.runtime.intake import INLINE_BYTES
from service.runtime.live import Live
from service.session.decode import too_large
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
    live = await runtime.holding.take(await permit(runtime, caller, id, "stream"), id)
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
            runtime.tasks.spawn(runtime.holding.commit(live))


def _note_connection(peer: Peer, live: Live) -> None:
    live.active_at, live.used_at = time.time(), time.monotonic()
    peer.runtime.saver.touch(live)
    peer.runtime.taps.changed(live)


class _Sender:
    def __init__(self, peer: Peer, live: Live, packed: bool, events: bool) -> None:
        self._peer, self._live, self._packed = peer, live, packed
        self._runtime, self._settings = peer.runtime, peer.runtime.settings
        self._shown = slice(None if events else 1)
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
            for text in texts[self._shown]:
                await self._peer.send(text)

    async def listen(self) -> None:
        """Answer each message in turn. Everything in this loop is paid for every message."""
        peer, live, packed, shown = self._peer, self._live, self._packed, self._shown
        intake, observe = self._runtime.intake, self._runtime.metrics.latency.observe
        inline = min(INLINE_BYTES, self._settings.max_message_bytes)
        spacing = 1 / self._settings.max_messages_per_second
        paid_until = busy = 0.0
        while True:
            event = await peer.socket.receive()
            if event["type"] != "websocket.receive" or peer.dismissed:
                return
            start, data = time.monotonic(), event.get("text")
            try:
                if data is None:
                    data = self._binary(event["bytes"])
                if len(data) <= inline and not live.lock.locked():
                    texts = intake.at_once(live, data, packed, start)
                elif len(data) <= self._settings.max_message_bytes:
                    texts = await intake.in_turn(live, data, packed)
                else:
                    raise too_large(self._settings.max_message_bytes)
            except Refusal as refusal:
                await peer.refuse(refusal)
            else:
                if texts is None:
                    self._flush()
                else:
                    for text in texts[shown]:
                        await peer.send(text)
            elapsed = time.monotonic() - start
            observe(elapsed)

            busy += elapsed
            paid_until = (paid_until if paid_until > start else start) + spacing
            if paid_until - start > BURST_SECONDS:
                await self._slow_down(paid_until - start - BURST_SECONDS)
            elif busy > TURN_SECONDS:
                busy = 0.0
                await asyncio.sleep(0)  # receiving does not yield while messages are queued

    def _binary(self, data: bytes) -> bytes:
        if self._packed:
            return data
        detail = f"Send JSON as text, or connect with the subprotocol {binary.SUBPROTOCOL}."
        raise Refusal("binary_not_negotiated", detail, status=HTTPStatus.BAD_REQUEST)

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
                await self._runtime.holding.commit(self._live)
            durable = Durable(durable_seq=self._live.session.durable_seq)
            await self._peer.send(durable.model_dump_json())
            self._flushes -= asked
