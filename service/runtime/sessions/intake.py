"""The path of a message, from its bytes to its reply."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

from service.metrics import Metrics
from service.runtime.sessions.live import Live
from service.runtime.sessions.ownership import moved
from service.runtime.sessions.saver import Saver
from service.runtime.tasks import Tasks
from service.session.decode import Message, decode

# Within both, a message takes under a millisecond, and a thread would only add to that.
INLINE_BYTES = 32_768
INLINE_SAMPLES = 256
THREADS = 2  # more would only compete with the event loop for the interpreter


class Intake:
    """Both methods return a message's reply and its announcements, or raise `Refusal`."""

    def __init__(self, saver: Saver, metrics: Metrics, tasks: Tasks) -> None:
        self._saver, self._metrics, self._tasks = saver, metrics, tasks
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="intake")

    def at_once(self, live: Live, data: str | bytes, packed: bool, now: float) -> list[str] | None:
        """Answer a few samples. For anything else, change nothing and return None."""
        if len(data) > INLINE_BYTES or live.lock.locked() or not live.held:
            return None
        message = decode(data, packed)
        if type(message) is not Message or (message.x.ndim and len(message.x) > INLINE_SAMPLES):
            return None
        before = live.session.samples
        texts = live.session.feed(message, now)
        self._account(live, before)
        return texts

    async def in_turn(self, live: Live, data: str | bytes, packed: bool) -> list[str] | None:
        """Answer from a thread, so that other streams carry on. None is a request to flush."""
        # Shielded: the lock must outlast the thread, even if the caller is cancelled.
        return await asyncio.shield(self._tasks.spawn(self._locked(live, data, packed)))

    def close(self) -> None:
        self._threads.shutdown()

    async def _locked(self, live: Live, data: str | bytes, packed: bool) -> list[str] | None:
        def work() -> list[str] | None:
            message = decode(data, packed)
            return (
                live.session.feed(message, time.monotonic()) if type(message) is Message else None
            )

        async with live.lock:
            if not live.held:
                raise moved()
            before = live.session.samples
            texts = await asyncio.wrap_future(self._threads.submit(work))
            self._account(live, before)
            return texts

    def _account(self, live: Live, samples_before: int) -> None:
        self._metrics.samples += live.session.samples - samples_before
        live.active_at = time.time()
        if not live.dirty:
            self._saver.touch(live)
