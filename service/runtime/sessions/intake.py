"""Applying messages to sessions: small ones in place, and large ones in a thread."""

import asyncio
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from service.errors import StoreRefused, StoreUnavailable
from service.metrics import Metrics
from service.runtime.sessions.live import Copy, Live, Writer
from service.runtime.sessions.ownership import Ownership, Presence, moved, taken_over
from service.runtime.sessions.saver import Saver
from service.runtime.tasks import Tasks
from service.session.incoming.decode import Message
from service.session.incoming.packets import MAX_SAMPLES, Ordinary
from service.session.many import feed_many
from service.session.outgoing.encode import FULL, Shape
from service.session.outgoing.replies import Answer
from service.session.session import Observation, Session
from service.settings import Settings
from service.wire.stream import End

T = TypeVar("T")
Steps = Generator[None, None, T]

INLINE_BYTES = 32_768  # up to here a message is decoded in place; a thread would take longer
THREADS = 2  # more would only compete with the event loop for the interpreter


class Intake:
    """Every method either returns its result, or raises `Refusal` and changes nothing."""

    def __init__(
        self, ownership: Ownership, saver: Saver, metrics: Metrics, tasks: Tasks, settings: Settings
    ) -> None:
        self._ownership, self._admission, self._saver = ownership, ownership.admission, saver
        self._metrics, self._tasks, self._settings = metrics, tasks, settings
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="intake")
        self._stopping = False

    async def in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._threads.submit(work))

    async def read(self, decode: Callable[[], T], size: int) -> T:
        """Decode a message of this many bytes."""
        return decode() if size <= INLINE_BYTES else await self.in_thread(decode)

    def at_once(
        self, live: Live, message: Message | End, shape: Shape, start: float
    ) -> Answer | None:
        """Answer a few samples. If they are many, or the session is in use, return None."""
        if live.lock.locked() or not _is_small(message):
            return None
        return self._feed(live, message, shape, start)

    def many_at_once(
        self, lives: list[Live], packets: list[Ordinary], shape: Shape, start: float
    ) -> tuple[list[Answer | None], int]:
        """Answer one small packet for each of many sessions, none of which is in use.

        A packet that needs any special treatment gets None, and is not applied. Also return how
        many came in real time.
        """
        sessions = [live.session for live in lives]
        answers, samples = feed_many(sessions, packets, shape, start)
        self._metrics.samples += samples
        wall, is_paced, paced = time.time(), self._admission.is_paced, 0
        for live, answer in zip(lives, answers, strict=True):
            if answer:
                live.active_at = wall
                paced += is_paced(live, start)
                if not live.dirty:
                    self._saver.touch(live)
        return answers, paced

    async def in_turn(
        self, live: Live, writer: Writer, message: Message | End, shape: Shape
    ) -> Answer:
        """Answer any message, once the session is free. Other sessions carry on meanwhile."""

        async def job() -> Answer:
            async with live.lock:
                if live.writer is not writer:
                    raise moved()
                if _is_small(message):
                    return self._feed(live, message, shape, time.monotonic())
                steps = live.session.feed_in_steps(message, time.monotonic(), shape)
                before = live.copy()
                answer = await self._work_through(live, steps, before)
                self._account(live, before.view["samples"])
                return answer

        # Shielded: the lock must outlast the thread, even if the caller is cancelled.
        return await asyncio.shield(self._tasks.spawn(job()))

    async def post(
        self, owner: str, id: str, message: Message | End, present: Presence
    ) -> tuple[Answer, int]:
        """Apply a message durably, as the session's writer. Also return the `durable_seq`."""

        def steps(session: Session) -> Steps[tuple[Answer, int]]:
            answer = yield from session.feed_in_steps(message, time.monotonic(), FULL)
            return answer, session.last_seq

        return await self._write(owner, id, steps, present)

    async def transact(
        self, owner: str, id: str, work: Callable[[Session], T], present: Presence | None = None
    ) -> T:
        """Run `work` in a thread, durably, as the session's writer."""

        def steps(session: Session) -> Steps[T]:
            yield from ()
            return work(session)

        return await self._write(owner, id, steps, present)

    async def save_or_undo(self, live: Live, before: Copy) -> None:
        """Make a change durable, or take it back. The caller holds the session's lock."""
        try:
            await self._ownership.commit(live)
        except StoreUnavailable as error:
            live.go_back(before, self._settings, maybe_saved=not isinstance(error, StoreRefused))
            raise

    def stop(self) -> None:
        """Long batches are undone at their next pause, and their senders told to reconnect."""
        self._stopping = True

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    async def _write(
        self, owner: str, id: str, work: Callable[[Session], Steps[T]], present: Presence | None
    ) -> T:
        async def job(live: Live) -> T:
            async with live.lock:
                if not live.held:
                    raise moved()
                before, seen = live.copy(), list[Observation]()
                observer, live.session.observer = live.session.observer, seen.append
                try:
                    result = await self._work_through(live, work(live.session), before)
                    await self.save_or_undo(live, before)
                finally:
                    if live.session.observer == seen.append:
                        live.session.observer = observer
                if observer:  # watchers see only what was kept
                    for observation in seen:
                        observer(observation)
                self._metrics.samples += live.session.samples - before.view["samples"]
                self._admission.is_paced(live, time.monotonic())
                if live.writer:
                    live.dismiss_writer(taken_over())
                    self._saver.touch(live)
                return result

        live = await self._ownership.take_to_write(owner, id, present)
        live.active_at = time.time()
        return await asyncio.shield(self._tasks.spawn(job(live)))

    async def _work_through(self, live: Live, steps: Steps[T], before: Copy) -> T:
        """Each step queues for a thread anew, so that long batches take turns."""

        def step() -> list[T]:
            if self._stopping:
                raise moved()
            try:
                next(steps)
            except StopIteration as done:
                return [done.value]
            return []

        live.stable = before
        try:
            while not (result := await self.in_thread(step)):
                pass
        except Exception:
            live.go_back(before, self._settings, maybe_saved=False)
            raise
        finally:
            live.stable = None
            self._saver.touch(live)
        return result[0]

    def _feed(self, live: Live, message: Message | End, shape: Shape, start: float) -> Answer:
        before = live.session.samples
        answer = live.session.feed(message, start, shape)
        self._account(live, before)
        paced = self._admission.is_paced(live, start) and before > 0  # the first also sets it up
        self._admission.spent(time.monotonic() - start, paced)
        return answer

    def _account(self, live: Live, samples_before: int) -> None:
        self._metrics.samples += live.session.samples - samples_before
        live.active_at = time.time()
        if not live.dirty:
            self._saver.touch(live)


def _is_small(message: Message | End) -> bool:
    return not (isinstance(message, Message) and message.x.ndim and len(message.x) > MAX_SAMPLES)
