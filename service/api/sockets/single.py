"""The socket that feeds a session."""

import time
from functools import partial

from fastapi import APIRouter, WebSocket

from service.api.access.passes import Pass
from service.api.sockets.peers import Peer
from service.api.sockets.senders import Flusher, Gate, limits
from service.errors import Refusal
from service.runtime.sessions.intake import INLINE_BYTES
from service.runtime.sessions.live import Live
from service.session.incoming.decode import decode
from service.session.outgoing.encode import Shape
from service.session.outgoing.replies import Answer
from service.transport import Shortcut
from service.wire import binary
from service.wire.stream import Flush, Limits, Ready, StreamOptions

router = APIRouter()

TURN_SECONDS = 0.001


@router.websocket("/v1/sessions/{id}/stream")
async def stream(socket: WebSocket, id: str) -> None:
    packed = binary.SUBPROTOCOL in socket.scope.get("subprotocols", ())
    subprotocol = binary.SUBPROTOCOL if packed else None
    await socket.app.state.peers.serve(
        socket, "stream", partial(_serve, id, packed), subprotocol, sends=True
    )


async def _serve(id: str, packed: bool, peer: Peer, access: Pass) -> None:
    runtime, options = peer.runtime, peer.options(StreamOptions)
    owner = await access.permit(id, "stream")
    writer = _Writer(peer, options.events)
    live = await runtime.ownership.attach(owner, id, writer, peer.is_present)
    try:
        sender = _Sender(writer, live, packed, options)
        await sender.greet(options.received)
        await sender.listen()
    finally:
        runtime.ownership.detach(live, writer)


class _Writer:
    def __init__(self, peer: Peer, events: bool) -> None:
        self.peer, self.events = peer, events

    def dismiss(self, why: Refusal) -> None:
        self.peer.dismiss(why)

    def tell(self, events: list[str]) -> None:
        if self.events:
            self.peer.runtime.tasks.spawn(self.send(events))

    async def send(self, answer: Answer) -> None:
        for text in answer if self.events else answer[:1]:
            await self.peer.send(text)


class _Sender:
    def __init__(self, writer: _Writer, live: Live, packed: bool, options: StreamOptions) -> None:
        self._writer, self._live, self._packed = writer, live, packed
        self._peer = peer = writer.peer
        self._runtime, self._intake = peer.runtime, peer.runtime.intake
        self._shape = Shape.of(options)
        self._gate = Gate(peer, live.tenant, binary.SUBPROTOCOL, packed, TURN_SECONDS)
        self._flusher = Flusher(peer.runtime, live, peer.send)

    async def greet(self, received: int | None) -> None:
        async with self._live.turn:  # the writer before may have left a message in a thread
            position = self._live.session.position()
            missed = () if received is None else self._live.session.replay(received)
        allowed = Limits(**limits(self._runtime.settings))
        ready = Ready(session_id=self._live.record.id, **position, limits=allowed)
        await self._peer.send(ready.model_dump_json())
        for answer in missed:
            if self._peer.dismissed:
                return
            await self._writer.send(answer)

    async def listen(self) -> None:
        shortcut = Shortcut.of(self._peer.socket.scope)
        while (data := await shortcut.receive(self._peer.receive, self._by_shortcut)) is not None:
            start = await self._gate.wait()
            try:
                await self._answer(data)
            except Refusal as refusal:
                if refusal.status >= 500:  # not the message's fault: the sender has to reconnect
                    self._peer.dismiss(refusal)
                else:
                    await self._peer.refuse(refusal)
            self._gate.count(start)
            await self._gate.share()

    async def _answer(self, data: str | bytes) -> None:
        self._gate.check(data)
        message = await self._intake.read(partial(decode, data, self._packed), len(data))
        if self._peer.dismissed:
            return
        if isinstance(message, Flush):
            return self._flusher.ask()
        answer = await self._intake.submit(self._live, message, self._shape, self._writer)
        await self._writer.send(answer)

    def _by_shortcut(self, data: str | bytes) -> Answer | None:
        """`_answer` for an ordinary message. For any other, change nothing and return None."""
        start = time.monotonic()
        if self._peer.dismissed or len(data) > INLINE_BYTES or not self._gate.is_open(start):
            return None
        try:
            self._gate.check(data)
            message = decode(data, self._packed)
            if isinstance(message, Flush):
                return None
            answer = self._intake.at_once(self._live, message, self._shape, start)
        except Refusal:
            return None
        if answer:
            self._peer.spoke = True
            self._gate.count(start)
        return answer if self._writer.events or not answer else answer[:1]
