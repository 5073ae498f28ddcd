"""The one way in which a message reaches a session, from a socket of either kind or over HTTP.

`submit` takes any message. `at_once` and `many_at_once` are its first case, a small message for a
free session, for callers that cannot afford a coroutine.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from service.metrics import Metrics
from service.runtime.sessions.live import Live, Writer
from service.runtime.sessions.ownership import Ownership, Presence, moved, taken_over
from service.runtime.sessions.saver import Saver
from service.runtime.tasks import Tasks
from service.session.incoming.decode import Message
from service.session.incoming.packets import Ordinary
from service.session.many import feed_many
from service.session.outgoing.encode import FULL, Shape
from service.session.outgoing.replies import Answer
from service.session.sensor_logger.readings import Push
from service.session.session import Input, Steps, finished
from service.wire.stream import End, Mark

T = TypeVar("T")

INLINE_BYTES = 32_768  # up to here a message is decoded in place; a thread would take longer
THREADS = 2  # more would only compete with the event loop for the interpreter


def is_from_a_sender(message: Input) -> bool:
    """Anybody may end or mark a recording, but only its sender numbers the messages."""
    if isinstance(message, End | Mark):
        return bool(message.seq)
    return isinstance(message, Message | Push)


class Intake:
    """Every method either returns its result, or raises `Refusal` and changes nothing."""

    def __init__(self, ownership: Ownership, saver: Saver, metrics: Metrics, tasks: Tasks) -> None:
        self._ownership, self._admission, self._saver = ownership, ownership.admission, saver
        self._metrics, self._tasks = metrics, tasks
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="intake")
        self._stopping = False

    async def submit(
        self, live: Live, message: Input, shape: Shape = FULL, writer: Writer | None = None
    ) -> Answer:
        """Answer a message, once the session is free. Other sessions carry on meanwhile.

        One that does not come from the session's `writer` is saved before it is answered, as
        nobody would resend it. If it comes from a sender, that sender takes over.
        """
        is_writer = writer and writer is live.writer
        if is_writer and (answer := self.at_once(live, message, shape, time.monotonic())):
            return answer

        async def job() -> Answer:
            if writer and writer is not live.writer:
                raise moved()
            session, start = live.session, time.monotonic()
            if writer and session.is_quick(message):
                return self._in_place(live, message, shape, start)
            before, steps = session.samples, session.feed_in_steps(message, start, shape)
            answer = await self.change(live, steps, session.is_quick(message), durable=not writer)
            self._account_for([live], session.samples - before, start)
            if live.writer and not writer:
                if is_from_a_sender(message):
                    self._ownership.displace(live, taken_over())
                else:
                    live.writer.tell(answer[1:])
            return answer

        return await self.in_turn(live, job)

    def at_once(self, live: Live, message: Input, shape: Shape, start: float) -> Answer | None:
        """Answer a few samples. If they are many, or the session is in use, return None."""
        if live.is_free and live.session.is_quick(message):
            return self._in_place(live, message, shape, start)
        return None

    def many_at_once(
        self, lives: list[Live], packets: list[Ordinary], shape: Shape, start: float
    ) -> tuple[list[Answer | None], int]:
        """Answer one small packet for each of many free sessions, all of one tenant.

        A packet that needs any special treatment gets None, and is not applied. Also return how
        many came in real time.
        """
        answers, samples = feed_many([live.session for live in lives], packets, shape, start)
        fed = [live for live, answer in zip(lives, answers, strict=True) if answer]
        return answers, self._account_for(fed, samples, start) if fed else 0

    async def post(
        self, owner: str, id: str, message: Input, present: Presence
    ) -> tuple[Answer, int]:
        """`submit` for a sender with no socket. Also return the `durable_seq`."""
        live = await self._ownership.take_to_post(owner, id, present)
        answer = await self.submit(live, message)
        self._ownership.posted(live)
        return answer, live.session.durable_seq

    async def in_turn(self, live: Live, job: Callable[[], Awaitable[T]]) -> T:
        """Run `job` with the session to itself."""

        async def run() -> T:
            async with live.turn:
                if not live.is_held:
                    raise moved()
                return await job()

        # Shielded: the turn must outlast the change, even if the caller is cancelled.
        return await asyncio.shield(self._tasks.spawn(run()))

    async def change(self, live: Live, steps: Steps[T], quick: bool, durable: bool) -> T:
        """Make a change whole or not at all. It must be the caller's turn."""
        live.begin()
        try:
            result = await self.work_through(steps, quick)
        except Exception:
            live.undo()
            raise
        live.active_at = time.time()
        if durable:
            live.commit()
            await self._ownership.commit(live)
        else:
            live.keep()
            self._saver.touch(live)
        return result

    async def work_through(self, steps: Steps[T], quick: bool) -> T:
        """Unless the work is quick, each step queues for a thread anew, so that all take turns."""

        def step() -> list[T]:
            if self._stopping:
                raise moved()
            try:
                next(steps)
            except StopIteration as done:
                return [done.value]
            return []

        if quick:
            return finished(steps)
        while not (result := await self.in_thread(step)):
            pass
        return result[0]

    async def read(self, decode: Callable[[], T], size: int) -> T:
        """Decode a message of this many bytes."""
        return decode() if size <= INLINE_BYTES else await self.in_thread(decode)

    async def in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._threads.submit(work))

    def stop(self) -> None:
        """Long batches are undone at their next pause, and their senders told to reconnect."""
        self._stopping = True

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _in_place(self, live: Live, message: Input, shape: Shape, start: float) -> Answer:
        before = live.session.samples
        answer = live.session.feed(message, start, shape)
        paced = self._account_for([live], live.session.samples - before, start)
        self._admission.spent(time.monotonic() - start, paced and before > 0)  # the first sets up
        return answer

    def _account_for(self, lives: list[Live], samples: int, now: float) -> int:
        """Note that each of these sessions got a message. Return how many came in real time."""
        tenant, wall, paced = lives[0].tenant, time.time(), 0
        self._metrics.samples += samples
        tenant.samples += samples
        tenant.charge(samples, now)
        for live in lives:
            live.active_at = wall
            paced += self._admission.is_paced(live, now)
            if live.writer:  # any other message has been saved
                self._saver.touch(live)
        return paced
