"""The sessions of one `/v1/streams` socket: opening them, their queues, and closing them.

A session is `ready` when its packets can be answered in place. While it waits for anything, its
packets queue behind that, and a task of its own answers them, so no other session waits.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Coroutine, Iterable
from contextlib import nullcontext, suppress
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from service.api.access.passes import Pass
from service.api.sockets.peers import Peer
from service.api.sockets.senders import Flusher
from service.api.sockets.shared import outbox
from service.api.sockets.shared.outbox import Outbox
from service.api.sockets.shared.refused import Refused, not_open
from service.bounds import MAX_LONG_JOBS
from service.errors import Refusal, Unavailable
from service.runtime.sessions.admission import busy
from service.runtime.sessions.intake import INLINE_BYTES
from service.runtime.sessions.live import Live
from service.session.incoming.packets import Packet
from service.session.outgoing import encode
from service.session.outgoing.encode import Shape
from service.session.outgoing.replies import Answer
from service.wire.streams import Retry

QUEUE_MESSAGES = 4  # times `max_message_bytes` may be queued; the socket is then read no further
JOB_BYTES = 256  # that a queued job takes, beside its samples
# Sessions are opened a few at a time, so that a rush of them cannot crowd out those that are open.
# One whose packets keep coming while it waits this long for its turn is refused as `busy`.
SLOTS, SLOT_SECONDS = 128, 1.0


class Request(NamedTuple):
    """One session's part of a `resume`, `flush` or `release`."""

    type: str
    received: int | None = None
    size: int = 0  # these two as a packet has them
    seq: None = None


Job = Packet | Request


class Member:
    """A session that is open on this socket, or being opened. It is the session's `Writer`."""

    def __init__(self, members: "Members", box: Outbox, id: str) -> None:
        self.id, self._members, self._outbox = id, members, box
        self.live: Live | None = None
        self.lost: Refusal | None = None
        self.queue: deque[tuple[Job, Shape]] = deque()
        self.task: asyncio.Task[None] | None = None
        self.flusher: Flusher | None = None
        self.waiting_since: float | None = time.monotonic()  # for a slot to be opened in
        self.has_slot = False

    def dismiss(self, why: Refusal) -> None:
        self._members.lose(self, why)

    def tell(self, events: list[str]) -> None:
        self._outbox.tell(self.id, events)


class Members:
    def __init__(self, peer: Peer, access: Pass, box: Outbox) -> None:
        self.ready: dict[str | None, Live] = {}
        self._peer, self._runtime, self._access, self._outbox = peer, peer.runtime, access, box
        self._members: dict[str, Member] = {}
        self._refused = Refused()
        self._slots = asyncio.Semaphore(SLOTS)
        self._long_jobs = asyncio.Semaphore(MAX_LONG_JOBS)
        self._queued_bytes = 0
        self._max_queued = QUEUE_MESSAGES * peer.runtime.settings.max_message_bytes
        self._room = asyncio.Event()
        self._room.set()

    def open(self, id: str, seq: int | None, asked: bool) -> asyncio.Future[None] | None:
        """Start to open a session, unless it is open or barred. `asked` lifts any bar.

        The future ends when that has succeeded or failed, or has to wait for another writer.
        """
        if id in self._members or (not asked and self._refused.bars(id, seq)):
            return None
        ownership = self._runtime.ownership
        if not ownership.admission.has_room(ownership.live.get(id)):  # spares the store a look-up
            self._refused.add(id, busy(), seq)
            return None
        self._refused.forget(id)
        self._members[id] = member = Member(self, self._outbox, id)
        settled: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._start(member, self._open(member, seq, settled))
        return settled

    def answer(self, id: str, job: Job, shape: Shape) -> Answer | None:
        """Answer in place if that needs no waiting. Otherwise queue the job, and return None."""
        if (member := self._members.get(id)) is None:
            return self._refuse(job, self._refused.why(id))
        live = self.ready.get(id)
        if live and isinstance(job, Request) and job.type == "flush":
            self._flush(member, live)
            return None
        if live and live.is_free and (answer := self._at_once(member, live, job, shape)):
            return answer
        if self._is_piling_up(member):
            self._turn_away(member)
        self.ready.pop(id, None)
        member.queue.append((job if isinstance(job, Request) else job.alone(), shape))
        self._charge(job.size + JOB_BYTES)
        if member.task is None:
            self._start(member, self._work(member))
        return None

    async def wait_for_room(self) -> None:
        await self._room.wait()

    def lose(self, member: Member, why: Refusal) -> None:
        """The session was taken away, or could not be opened."""
        member.lost = why
        self.ready.pop(member.id, None)
        if member.live:
            self._refused.add(member.id, why, member.live.session.durable_seq + 1)
        if member.task is None:
            del self._members[member.id]
            self._outbox.send_soon(member.id, outbox.closed(why))

    def sweep(self) -> None:
        """Let go of idle sessions, and forget old refusals."""
        self._refused.forget_lapsed()
        since = time.time() - self._runtime.settings.idle_seconds
        for id, live in list(self.ready.items()):
            if id and live.active_at < since and not self._runtime.saver.is_behind(live):
                del self.ready[id]
                self._runtime.ownership.detach(live, self._members.pop(id), "idle")

    def close(self) -> None:
        for member in self._members.values():
            member.lost = member.lost or not_open()
            member.queue.clear()
            if member.live:
                self._runtime.ownership.detach(member.live, member)

    def _expel(self, id: str, why: Refusal) -> None:
        """The socket's token no longer covers the session."""
        if (member := self._members.get(id)) and not member.lost:
            if member.live:
                self._runtime.ownership.detach(member.live, member, why.code)
            self.lose(member, why)

    def _start(self, member: Member, work: Coroutine[Any, Any, None]) -> None:
        member.task = self._runtime.tasks.spawn(work)
        member.task.add_done_callback(self._check)

    def _check(self, task: asyncio.Task[None]) -> None:
        """After a bug, a session's packets would wait for ever."""
        if not task.cancelled() and task.exception():
            self._peer.fail()
            self._room.set()

    async def _open(self, member: Member, seq: int | None, settled: asyncio.Future[None]) -> None:
        """A session keeps its slot until it has caught up, or has to wait for something slow."""

        def settle() -> None:
            if not settled.done():
                settled.set_result(None)

        def step_aside() -> None:
            settle()
            self._free_slot(member)

        await self._slots.acquire()
        member.waiting_since, member.has_slot = None, True
        try:
            if not member.lost:
                await self._attach(member, seq, step_aside)
            settle()
            await self._work(member)
        finally:
            step_aside()

    def _free_slot(self, member: Member) -> None:
        if member.has_slot:
            member.has_slot = False
            self._slots.release()

    def _is_piling_up(self, member: Member) -> bool:
        if member.waiting_since is None or member.lost or not member.queue:
            return False
        long = time.monotonic() - member.waiting_since > SLOT_SECONDS
        return long or self._queued_bytes > self._max_queued / 2

    def _turn_away(self, member: Member) -> None:
        """Stop waiting for a slot, and refuse what is queued."""
        member.lost = busy()
        self._refused.add(member.id, member.lost, member.queue[0][0].seq)
        if member.task:
            member.task.cancel()
        self._start(member, self._work(member))

    async def _attach(self, member: Member, seq: int | None, on_wait: Callable[[], None]) -> None:
        async def present() -> bool:
            on_wait()
            return await self._peer.is_present()

        try:
            owner = await self._access.permit(member.id, "stream", partial(self._expel, member.id))
            member.live = await self._runtime.ownership.attach(owner, member.id, member, present)
        except Refusal as why:
            member.lost = why
            self._refused.add(member.id, why, seq)
        else:
            if member.lost:  # the socket closed meanwhile
                self._runtime.ownership.detach(member.live, member)

    async def _work(self, member: Member) -> None:
        """Answer a session's queue. It is `ready` again only once those answers have been sent."""
        while member.queue:
            job, shape = member.queue.popleft()
            if job.size > INLINE_BYTES:
                self._free_slot(member)
            try:
                sending = None
                await self._outbox.wait_for_room()
                for answer in await self._in_turn(member, job, shape):
                    sending = self._outbox.send_soon(member.id, answer, shape.packed)
                    await self._outbox.wait_for_room()
            finally:
                self._charge(-job.size - JOB_BYTES)
            if sending and not member.queue:
                await asyncio.shield(sending)
            elif not member.lost:
                await asyncio.sleep(0)
        member.task = None
        if member.live and not member.lost:
            self.ready[member.id] = member.live
            return
        del self._members[member.id]
        if member.live and member.lost:
            self._outbox.send_soon(member.id, outbox.closed(member.lost))

    def _at_once(self, member: Member, live: Live, job: Job, shape: Shape) -> Answer | None:
        if isinstance(job, Request):
            return _position(live) if job == Request("resume") else None
        if job.size > INLINE_BYTES:
            return None
        try:
            return self._runtime.intake.at_once(live, job.read(), shape, time.monotonic())
        except Refusal as why:
            return self._error(why, job.seq)

    async def _in_turn(self, member: Member, job: Job, shape: Shape) -> Iterable[Answer]:
        opens = not isinstance(job, Request) or job.type == "resume"
        if opens and not (member.live or member.lost):  # it follows a release
            await self._attach(member, job.seq, lambda: None)
        if member.lost or (live := member.live) is None:
            return [self._refuse(job, member.lost or not_open())]
        if isinstance(job, Request):
            return await self._request(member, live, job)
        intake = self._runtime.intake
        try:
            message = await intake.read(job.read, job.size)
            async with nullcontext() if live.session.is_quick(message) else self._long_jobs:
                await self._outbox.wait_for_room()
                return [await intake.submit(live, message, shape, member)]
        except Refusal as why:
            if why.status >= 500 and not member.lost:  # the server is stopping
                live.dismiss_writer(why)
            return [self._refuse(job, member.lost) if member.lost else self._error(why, job.seq)]

    async def _request(self, member: Member, live: Live, request: Request) -> Iterable[Answer]:
        if request.type == "flush":
            self._flush(member, live)
            return []
        if request.type == "release":
            member.live = member.flusher = None
            self._runtime.ownership.detach(live, member, "released")
            with suppress(Refusal):  # `durable_seq` then shows that nothing moved
                await self._runtime.ownership.commit(live)
            why = Unavailable("released", "The session was released, as asked.")
            return [outbox.closed(why, durable_seq=live.session.durable_seq)]
        async with live.turn:
            missed = () if request.received is None else live.session.replay(request.received)
            return chain([_position(live)], missed)

    def _flush(self, member: Member, live: Live) -> None:
        async def tell(durable: str) -> None:
            self._outbox.send_soon(member.id, [durable])

        member.flusher = member.flusher or Flusher(self._runtime, live, tell)
        member.flusher.ask()

    def _refuse(self, job: Job, why: Refusal) -> Answer:
        if isinstance(job, Request):
            return outbox.closed(why)
        return self._error(why, job.seq, outbox.retry_of(why))

    def _error(self, why: Refusal, seq: int | None, retry: Retry | None = None) -> Answer:
        self._runtime.metrics.refusals[why.code] += 1
        return outbox.error(why, seq, retry)

    def _charge(self, size: int) -> None:
        self._queued_bytes += size
        if self._queued_bytes > self._max_queued:
            self._room.clear()
        else:
            self._room.set()


def _position(live: Live) -> Answer:
    return [encode.text({"type": "ready", **live.session.position()})]
