"""The path of a message, from its bytes to its reply."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

from service.metrics import Metrics
from service.runtime.holding import moved
from service.runtime.live import Live
from service.runtime.saver import Saver
from service.runtime.tasks import Tasks
from service.session.decode import Message, decode_binary, decode_json

# Under this, a message takes well under a millisecond, and a thread would only add to that.
INLINE_BYTES = 32_768
THREADS = 2  # more would only compete with the event loop for the interpreter


class Intake:
    """Both methods return the reply and its announcements, or None for a request to flush."""

    def __init__(self, saver: Saver, metrics: Metrics, tasks: Tasks) -> None:
        self._saver, self._metrics, self._tasks = saver, metrics, tasks
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="intake")

    def at_once(self, live: Live, data: str | bytes, packed: bool, now: float) -> list[str] | None:
        """For a small message, while the session's lock is free."""
        before = live.session.samples
        texts = _feed(live, data, packed, now)
        self._account(live, before)
        return texts

    async def in_turn(self, live: Live, data: str | bytes, packed: bool) -> list[str] | None:
        """For any message. A large one is worked on in a thread, so other streams carry on."""
        # Shielded: the lock must outlast the thread, even if the caller is cancelled.
        return await asyncio.shield(self._tasks.spawn(self._locked(live, data, packed)))

    def close(self) -> None:
        self._threads.shutdown()

    async def _locked(self, live: Live, data: str | bytes, packed: bool) -> list[str] | None:
        async with live.lock:
            if not live.held:
                raise moved()
            now, before = time.monotonic(), live.session.samples
            if len(data) <= INLINE_BYTES:
                return self.at_once(live, data, packed, now)
            texts = await asyncio.wrap_future(self._threads.submit(_feed, live, data, packed, now))
            self._account(live, before)
            return texts

    def _account(self, live: Live, samples_before: int) -> None:
        self._metrics.samples += live.session.samples - samples_before
        live.active_at = time.time()
        if not live.dirty:
            self._saver.touch(live)


def _feed(live: Live, data: str | bytes, packed: bool, now: float) -> list[str] | None:
    message = decode_binary(data) if packed and isinstance(data, bytes) else decode_json(data)
    return live.session.feed(message, now) if isinstance(message, Message) else None
