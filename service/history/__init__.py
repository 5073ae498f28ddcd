"""Stored results: reading, summarising, following and expiring sessions' events.

`service.session.events.journal` makes the events, and the runtime saves them.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from service.history.follow import POLL_SECONDS, Followers
from service.history.idle import IdleWatch
from service.history.reader import Reader
from service.runtime import Runtime

T = TypeVar("T")

MAX_DOWNLOADS = 2  # read at once by one process; others wait, which bounds their memory
MAX_SWEEP_SECONDS = 10.0
MAX_SLACK_SECONDS = 3600.0  # past retention, so that a busy log is trimmed in batches


class History:
    def __init__(self, runtime: Runtime) -> None:
        self.reader = Reader(runtime.store)
        self.followers = Followers(runtime.store, self.reader)
        self.downloads = asyncio.Semaphore(MAX_DOWNLOADS)
        self.store, self._retention = runtime.store, runtime.settings.history_seconds
        self._slack = min(MAX_SLACK_SECONDS, self._retention / 8)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="history")
        idle, tasks = IdleWatch(runtime), runtime.tasks
        tasks.every(idle.interval, idle.check_memory)
        tasks.every(idle.interval, idle.check_store)
        tasks.every(POLL_SECONDS, self.followers.poll)
        tasks.every(min(MAX_SWEEP_SECONDS, self._slack), self._expire)

    async def compute(self, work: Callable[[], T]) -> T:
        """Run slow work beside the event loop."""
        return await asyncio.wrap_future(self._thread.submit(work))

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _expire(self) -> None:
        before = time.time() - self._retention
        while await self.store.trim_logs(before - self._slack, before):
            pass
