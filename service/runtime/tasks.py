"""Background work that is neither forgotten nor silent when it fails."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from service.errors import Refusal

logger = logging.getLogger(__name__)
T = TypeVar("T")


class Tasks:
    """A `Refusal` ends a job quietly: the store was away or the session gone, as both may be."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, job: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(job)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    def every(
        self, seconds: float, job: Callable[[], Awaitable[None] | None]
    ) -> asyncio.Task[None]:
        return self.spawn(_repeat(seconds, job))

    async def stop(self) -> None:
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _report(error)


async def _repeat(seconds: float, job: Callable[[], Awaitable[None] | None]) -> None:
    while True:
        await asyncio.sleep(seconds)
        try:
            if pending := job():
                await pending
        except Exception as error:
            _report(error)


def _report(error: BaseException) -> None:
    if not isinstance(error, Refusal):
        logger.error("a background job failed", exc_info=error)
