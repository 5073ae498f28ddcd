"""The shared store: hashes for records, sorted sets for lists and expiry, pub/sub for messages."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as Disconnected
from redis.exceptions import RedisError

from service.errors import StartupError, StoreUnavailable
from service.store import redis_scripts as lua
from service.store.base import (
    FORMAT_VERSION,
    Checkpoint,
    Kind,
    Outcome,
    Record,
    Store,
    check_format,
)

logger = logging.getLogger(__name__)
T = TypeVar("T")

TIMEOUT_SECONDS = 3.0  # Redis answers in well under a millisecond; this long means it is gone
RESUBSCRIBE_SECONDS = 0.25
MAX_CONNECTIONS = 32
TOMBSTONE_SECONDS = 86_400  # outlasts any replica that has not heard of the deletion

_ACTIVITY = "rope:activity"
_FAILURES = (RedisError, OSError)


class RedisStore(Store):
    def __init__(self, url: str) -> None:
        try:
            pool = BlockingConnectionPool.from_url(
                url,
                max_connections=MAX_CONNECTIONS,
                timeout=TIMEOUT_SECONDS,
                socket_timeout=TIMEOUT_SECONDS,
                socket_connect_timeout=TIMEOUT_SECONDS,
                # Once, at once: a pooled connection may date from before a restart.
                retry=Retry(NoBackoff(), 1, (Disconnected,)),
            )
        except ValueError:
            raise StartupError("ROPE_REDIS_URL must look like redis://host:6379/0.") from None
        self._redis: Any = Redis.from_pool(pool)
        # Channels, unlike keys, are shared by all of a server's databases.
        self._channels = f"rope:{pool.connection_kwargs.get('db', 0)}:"
        self._listener: asyncio.Task[None] | None = None
        self._subscribed = asyncio.Event()

    async def open(self) -> None:
        try:
            check_format(int(await self.keep("format", str(FORMAT_VERSION))), "The data in Redis")
        except StoreUnavailable as error:
            await self.close()
            raise StartupError(f"Cannot use ROPE_REDIS_URL: {error.__cause__}") from None
        except StartupError:
            await self.close()
            raise

    async def close(self) -> None:
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener])
        with suppress(*_FAILURES):
            await self._redis.aclose()

    async def ping(self) -> None:
        await _guarded(self._redis.ping())
        if self._listener and not self._subscribed.is_set():
            raise StoreUnavailable

    async def keep(self, name: str, value: str) -> str:
        key = f"rope:meta:{name}"
        _, kept = await _guarded(self._redis.pipeline().setnx(key, value).get(key).execute())
        return str(kept.decode())

    async def create(
        self, kind: Kind, record: Record, state: bytes, limit: int, now: float
    ) -> bool:
        values = (*record[:3], state, limit, now if kind == "session" else "")
        return bool(await _guarded(self._redis.eval(lua.CREATE, 4, *_keys(kind, record), *values)))

    async def get(self, kind: Kind, ids: Sequence[str]) -> list[Record | None]:
        pipeline = self._redis.pipeline(transaction=False)
        for id in ids:
            pipeline.hmget(_key(kind, id), "owner", "doc", "holder", "fence")
        rows = await _guarded(pipeline.execute())
        return [
            Record(id, owner.decode(), doc, holder.decode(), int(fence)) if owner else None
            for id, (owner, doc, holder, fence) in zip(ids, rows, strict=True)
        ]

    async def state(self, kind: Kind, id: str) -> bytes | None:
        state: bytes | None = await _guarded(self._redis.hget(_key(kind, id), "state"))
        return state

    async def page(self, kind: Kind, owner: str, before: str | None, limit: int) -> list[Record]:
        top = f"({before}" if before else "+"
        ids = await _guarded(self._redis.zrevrangebylex(_index(kind, owner), top, "-", 0, limit))
        return [record for record in await self.get(kind, [id.decode() for id in ids]) if record]

    async def replace(self, kind: Kind, record: Record, doc: bytes) -> bool:
        key = _key(kind, record.id)
        return bool(await _guarded(self._redis.eval(lua.REPLACE, 1, key, record.doc, doc)))

    async def delete(self, kind: Kind, record: Record) -> None:
        await self._delete(kind, record, "")

    async def acquire(self, record: Record, holder: str) -> tuple[Record, bytes] | None:
        key = _key("session", record.id)
        row = await _guarded(self._redis.eval(lua.ACQUIRE, 1, key, record.fence, holder))
        if row is None:
            return None
        return record._replace(doc=row[0], holder=holder, fence=record.fence + 1), row[1] or b""

    async def save(self, checkpoints: Sequence[Checkpoint]) -> list[Outcome]:
        pipeline = self._redis.pipeline(transaction=False)
        for record, state, revision, active_at, release in checkpoints:
            values = (*record[:3], state, record.holder, record.fence, revision, active_at)
            holder = "" if release else record.holder
            pipeline.eval(lua.SAVE, 4, *_keys("session", record), *values, holder)
        return [Outcome(code) for code in await _guarded(pipeline.execute())]

    async def expire(self, before: float, limit: int) -> list[str]:
        found = await _guarded(self._redis.zrangebyscore(_ACTIVITY, "-inf", f"({before}", 0, limit))
        ids = [id.decode() for id in found]
        return [
            id
            for id, record in zip(ids, await self.get("session", ids), strict=True)
            if await self._delete("session", record or Record(id, "", b""), before)
        ]

    async def listen(self, replica: str, deliver: Callable[[bytes | None], None]) -> None:
        self._listener = asyncio.create_task(self._listen(replica, deliver))
        with suppress(TimeoutError):  # /readyz says so, and the listener keeps trying
            await asyncio.wait_for(self._subscribed.wait(), TIMEOUT_SECONDS)

    async def send(self, replica: str | None, message: bytes) -> bool:
        channel = self._channels + (replica or "all")
        return bool(await _guarded(self._redis.publish(channel, message)))

    async def listening(self, replicas: Collection[str]) -> set[str]:
        counts = await _guarded(self._redis.pubsub_numsub(*(self._channels + r for r in replicas)))
        return {replica for replica, (_, count) in zip(replicas, counts, strict=True) if count}

    async def _delete(self, kind: Kind, record: Record, idle_since: float | str) -> bool:
        values = (record.id, TOMBSTONE_SECONDS, idle_since)
        return bool(await _guarded(self._redis.eval(lua.DELETE, 4, *_keys(kind, record), *values)))

    async def _listen(self, replica: str, deliver: Callable[[bytes | None], None]) -> None:
        while True:
            try:
                async with self._redis.pubsub() as channels:
                    await channels.subscribe(self._channels + "all", self._channels + replica)
                    await self._pass_on(channels, deliver)
            except _FAILURES as error:
                if self._subscribed.is_set():
                    logger.warning("Redis is away", extra={"cause": str(error)})
            self._subscribed.clear()
            await asyncio.sleep(RESUBSCRIBE_SECONDS)

    async def _pass_on(self, channels: Any, deliver: Callable[[bytes | None], None]) -> None:
        pinged = False
        while True:
            message = await channels.get_message(timeout=TIMEOUT_SECONDS)
            if message is None:
                if pinged:
                    raise TimeoutError("no answer to a ping")
                await channels.ping()
            elif message["type"] == "message":
                deliver(message["data"])
            elif message["type"] == "subscribe" and message["data"] == 2:
                self._subscribed.set()
                deliver(None)
            pinged = message is None


async def _guarded(command: Awaitable[T]) -> T:
    try:
        return await command
    except _FAILURES as error:
        raise StoreUnavailable from error


def _key(kind: Kind, id: str) -> str:
    return f"rope:{kind}:{id}"


def _index(kind: Kind, owner: str) -> str:
    return f"rope:index:{kind}:{owner}"


def _keys(kind: Kind, record: Record) -> tuple[str, str, str, str]:
    return _key(kind, record.id), _index(kind, record.owner), _ACTIVITY, f"rope:gone:{record.id}"
