"""Merging calls that are made at the same time into one call to the store."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from service.runtime.tasks import Tasks

Item = TypeVar("Item")
Result = TypeVar("Result")


class Batched(Generic[Item, Result]):
    """One call at a time; what is asked for meanwhile goes into the next."""

    def __init__(
        self, call: Callable[[list[Item]], Awaitable[Sequence[Result]]], size: int, tasks: Tasks
    ) -> None:
        self._call, self._size, self._tasks = call, size, tasks
        self._waiting: list[tuple[Item, asyncio.Future[Result]]] = []
        self._running = False

    async def __call__(self, item: Item) -> Result:
        done: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, done))
        if not self._running:
            self._running = True
            self._tasks.spawn(self._run())
        return await done

    async def _run(self) -> None:
        while batch := self._waiting[: self._size]:
            del self._waiting[: self._size]
            try:
                results = await self._call([item for item, _ in batch])
            except Exception as error:
                # The rest fail with it: each batch would otherwise wait out its own timeout.
                failed, self._waiting = batch + self._waiting, []
                for _, done in failed:
                    if not done.done():
                        done.set_exception(error)
            else:
                for (_, done), result in zip(batch, results, strict=True):
                    if not done.done():
                        done.set_result(result)
        self._running = False
