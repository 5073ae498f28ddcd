"""Messages between replicas, over Redis's publish and subscribe."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from typing import Any

from service.errors import StoreUnavailable
from service.store.base import FORMAT_VERSION
from service.store.redis.connection import FAILURES, TIMEOUT_SECONDS, Connections, close

logger = logging.getLogger(__name__)
Deliver = Callable[[bytes | None], None]

RESUBSCRIBE_SECONDS = 0.25
CHECK_SECONDS = 1.0

# Every replica listens to "all". Nothing is sent on the other, which only counts its listeners.
_COMMON = ("all", f"format-{FORMAT_VERSION}")


class Channels:
    """`probe` tries a write, which moves the other connections off a demoted primary."""

    def __init__(self, connections: Connections, probe: Callable[[], Awaitable[None]]) -> None:
        self.failure: StoreUnavailable | None = None  # why there is no subscription
        self._connections, self._probe = connections, probe
        # Channels, unlike keys, are shared by all of a server's databases.
        self._prefix = f"rope:{connections.database}:"
        self._tasks: list[asyncio.Task[None]] = []
        self._tried = asyncio.Event()
        self._misplaced = False

    async def listen(self, replica: str, deliver: Deliver) -> None:
        self.failure = StoreUnavailable("Not yet subscribed to Redis. Try again shortly.")
        jobs = self._listen(replica, deliver), self._check(replica)
        self._tasks = [asyncio.create_task(job) for job in jobs]
        with suppress(TimeoutError):  # /readyz says so, and the listener keeps trying
            await asyncio.wait_for(self._tried.wait(), TIMEOUT_SECONDS)

    async def close(self) -> None:
        while running := [task for task in self._tasks if task.cancel()]:
            await asyncio.wait(running, timeout=RESUBSCRIBE_SECONDS)

    async def send(self, replica: str | None, message: bytes) -> bool:
        channel = self._prefix + (replica or "all")
        return bool(await self._connections.run(lambda redis: redis.publish(channel, message)))

    async def listening(self, replicas: Collection[str]) -> set[str]:
        counts = await self._listeners(replicas)
        return {replica for replica, count in zip(replicas, counts, strict=True) if count}

    async def count_older(self) -> int:
        """How many running replicas use an earlier format."""
        everyone, current = await self._listeners(_COMMON)
        return everyone - current

    async def _listeners(self, channels: Collection[str]) -> list[int]:
        names = [self._prefix + channel for channel in channels]
        return [n for _, n in await self._connections.run(lambda r: r.pubsub_numsub(*names))]

    async def _listen(self, replica: str, deliver: Deliver) -> None:
        while True:
            client = self._connections.new_client()
            try:
                async with client.pubsub() as channels:
                    await channels.subscribe(*(self._prefix + each for each in (*_COMMON, replica)))
                    await self._pass_on(channels, deliver)
            except FAILURES as error:
                self.failure = self._connections.report(error)
            finally:
                await close(client)
            self._tried.set()
            await asyncio.sleep(RESUBSCRIBE_SECONDS)

    async def _pass_on(self, channels: Any, deliver: Deliver) -> None:
        heard_at, pinged, self._misplaced = time.monotonic(), False, False
        while not self._misplaced:
            message = await channels.get_message(timeout=RESUBSCRIBE_SECONDS)
            if message is not None:
                heard_at, pinged = time.monotonic(), False
                if message["type"] == "message":
                    deliver(message["data"])
                elif message["type"] == "subscribe" and message["data"] > len(_COMMON):
                    self.failure = None
                    self._tried.set()
                    deliver(None)
            elif time.monotonic() > heard_at + TIMEOUT_SECONDS:
                if pinged:
                    raise TimeoutError("no answer to a ping")
                await channels.ping()
                heard_at, pinged = time.monotonic(), True
        self._connections.replace_client()  # some may have been made before the address moved
        self.failure = StoreUnavailable("Redis has failed over. Try again shortly.")
        logger.warning("Redis has failed over; subscribing on the new primary")

    async def _check(self, replica: str) -> None:
        """A demoted primary keeps its subscribers, but the new one does not count them."""
        while True:
            await asyncio.sleep(CHECK_SECONDS)
            with suppress(StoreUnavailable):
                await self._probe()
                self._misplaced = self.failure is None and not await self.listening([replica])
