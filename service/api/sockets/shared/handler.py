"""Reading the socket's messages, and answering each with `replies`."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from fastapi import APIRouter, WebSocket

from service.api.access.passes import Pass
from service.api.sockets.peers import Peer
from service.api.sockets.senders import Gate, limits
from service.api.sockets.shared import outbox
from service.api.sockets.shared.members import Members, Request
from service.api.sockets.shared.outbox import Outbox, size_of
from service.bounds import MAX_UNSENT_BYTES
from service.errors import Refusal
from service.session.incoming.packets import WHOLE_BYTES, Packet, UnreadPacket, split
from service.session.outgoing.encode import Shape
from service.session.outgoing.replies import Answer
from service.wire import packed
from service.wire.stream import ReplyOptions
from service.wire.streams import MAX_PACKETS, SessionsRequest, StreamsLimits, StreamsReady

router = APIRouter()

TURN_SECONDS = 0.005
TURN_BYTES = 2**17  # of samples answered together: about 5 ms of work, and 200 ms at the worst
MIN_TOGETHER = 4  # packets; fewer cost less one by one
# A message waits for its new sessions to load, so that its replies keep the order of its packets.
# The wait is short if other sessions are streaming, and takes at most a tenth of the time.
FIRST_WAIT_SECONDS, WAIT_SECONDS, WAIT_SHARE = 1.0, 0.05, 0.1
WAIT_LOAD = 0.4  # above this load there is no wait, as catching up after it would take too long
SWEEP_SECONDS = 5.0

_UNNAMED = Refusal(
    "invalid_message", 'A packet is an object with a "session": the session\'s id.', field="session"
)


@router.websocket("/v1/streams")
async def streams(socket: WebSocket) -> None:
    offered = packed.SUBPROTOCOL in socket.scope.get("subprotocols", ())
    subprotocol = packed.SUBPROTOCOL if offered else None
    await socket.app.state.peers.serve(
        socket, "streams", partial(_serve, offered), subprotocol, sends=True
    )


async def _serve(binary: bool, peer: Peer, access: Pass) -> None:
    runtime, options = peer.runtime, peer.options(ReplyOptions)
    box = Outbox(peer, options.events)
    members = Members(peer, access, box)
    tenant = runtime.tenants.by_owner[access.caller.owner]
    gate = Gate(peer, tenant, packed.SUBPROTOCOL, binary, TURN_SECONDS)
    handler = _Handler(peer, gate, members, box, Shape.of(options))
    ready = StreamsReady(limits=StreamsLimits(**limits(runtime.settings), max_packets=MAX_PACKETS))
    await peer.send(ready.model_dump_json())
    sweeper = runtime.tasks.every(min(SWEEP_SECONDS, runtime.settings.idle_seconds), members.sweep)
    try:
        while (data := await peer.receive()) is not None:
            start = await gate.wait()
            if peer.dismissed:
                return
            try:
                gate.check(data)
                await handler.answer(data)
            except Refusal as refusal:
                await peer.refuse(refusal)
            gate.count(start)
            await gate.share()
            await members.wait_for_room()
    finally:
        sweeper.cancel()
        members.close()


class _Handler:
    def __init__(self, peer: Peer, gate: Gate, members: Members, box: Outbox, shape: Shape) -> None:
        self._peer, self._members, self._outbox, self._shape = peer, members, box, shape
        self._gate = gate
        self._intake, self._admission = peer.runtime.intake, peer.runtime.ownership.admission
        self._patience, self._patience_at = FIRST_WAIT_SECONDS, time.monotonic()

    async def answer(self, data: str | bytes) -> None:
        start, reading = time.monotonic(), 0.0
        if len(data) <= WHOLE_BYTES:
            message, reading = split(data), time.monotonic() - start
        else:
            message = await self._intake.read(partial(split, data), len(data))
        if isinstance(message, SessionsRequest):
            await self._answer_request(message)
        else:
            shape = self._shape._replace(packed=isinstance(data, bytes))
            await self._answer_packets(message, shape, reading)

    async def _answer_request(self, request: SessionsRequest) -> None:
        members, ids = self._members, request.sessions
        if request.type == "resume":
            await self._wait_for([members.open(id, None, asked=True) for id in ids])
        async with self._outbox.turn:
            await self._outbox.send_late()
            jobs = [(id, Request(request.type, request.received.get(id))) for id in ids]
            entries = [(id, a) for id, job in jobs if (a := members.answer(id, job, self._shape))]
            if entries or not ids:
                await self._outbox.send(entries, binary=False)

    async def _answer_packets(self, packets: Sequence[Packet], shape: Shape, spent: float) -> None:
        members, ready = self._members, self._members.ready
        new = [p for p in packets if p.session not in ready]
        await self._wait_for(
            [members.open(p.session, p.seq, asked=False) for p in new if p.session is not None]
        )
        ids = [packet.session for packet in packets]
        async with self._outbox.turn:
            await self._outbox.send_late()
            together = paced = size = 0
            answers: dict[int, Answer] = {}

            async def send() -> None:
                nonlocal size
                entries = [(ids[place], answers.pop(place)) for place in sorted(answers)]
                size = 0
                await self._outbox.send(entries, shape.packed)

            for places in _turns(ids, packets):
                await self._gate.share()
                start = time.monotonic()
                done, in_time = self._answer_together(packets, places, shape, start)
                together, paced = together + len(done), paced + in_time
                spent += time.monotonic() - start
                answers |= done
                size += sum([len(answer[0]) for answer in done.values()])
                for place in places if len(done) < len(places) else ():
                    if place not in done:
                        if size > MAX_UNSENT_BYTES:
                            await send()
                        if answer := self._answer_alone(packets[place], shape):
                            answers[place] = answer
                            size += size_of(answer)
                        await self._gate.share()
                if size > MAX_UNSENT_BYTES:
                    await send()
            self._admission.spent(spent, paced / together if together else 0.0)
            if answers or not packets:
                await send()

    def _answer_together(
        self,
        packets: Sequence[Any],
        places: Sequence[int],
        shape: Shape,
        start: float,
    ) -> tuple[dict[int, Answer], int]:
        """Answer the ordinary packets, by their places. Also return how many came in real time."""
        if len(places) < MIN_TOGETHER:
            return {}, 0
        ready, chosen, lives, ordinary = self._members.ready, [], [], []
        for place in places:
            packet = packets[place]
            live = ready.get(packet.session)
            if live and type(packet) is not UnreadPacket and live.is_free:
                chosen.append(place)
                lives.append(live)
                ordinary.append(packet)
        results, paced = self._intake.many_at_once(lives, ordinary, shape, start)
        return {p: answer for p, answer in zip(chosen, results, strict=True) if answer}, paced

    def _answer_alone(self, packet: Packet, shape: Shape) -> Answer | None:
        if packet.session is None:
            self._peer.runtime.metrics.refusals[_UNNAMED.code] += 1
            return outbox.error(_UNNAMED, packet.seq)
        return self._members.answer(packet.session, packet, shape)

    async def _wait_for(self, openings: list[asyncio.Future[None] | None]) -> None:
        if not (pending := [each for each in openings if each]) or self._admission.load > WAIT_LOAD:
            return
        start = time.monotonic()
        earned = WAIT_SHARE * (start - self._patience_at)
        self._patience = min(FIRST_WAIT_SECONDS, self._patience + earned)
        longest = WAIT_SECONDS if self._members.ready else FIRST_WAIT_SECONDS
        await asyncio.wait(pending, timeout=max(0.0, min(longest, self._patience)))
        self._patience_at = time.monotonic()
        self._patience -= self._patience_at - start


def _turns(ids: list[str | None], packets: Sequence[Packet]) -> Iterator[Sequence[int]]:
    """The packets' places, in groups that hold no session twice and keep each session's order."""
    rounds: list[Any] = [range(len(ids))]
    if len(set(ids)) < len(ids):
        rounds, seen = [], Counter[str | None]()
        for place, id in enumerate(ids):
            if seen[id] == len(rounds):
                rounds.append([])
            rounds[seen[id]].append(place)
            seen[id] += 1
    for places in rounds:
        start = size = 0
        for end, place in enumerate(places, 1):
            size += packets[place].size
            if size >= TURN_BYTES or end == len(places):
                yield places[start:end]
                start, size = end, 0
