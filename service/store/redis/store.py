"""The store's operations on Redis. `scripts` lists the keys."""

import logging
import struct
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any, get_args

from service.errors import StartupError, StoreRefused, StoreUnavailable
from service.store.base import (
    FORMAT_VERSION,
    Acquired,
    Checkpoint,
    Events,
    Kind,
    Outcome,
    Record,
    Store,
    check_format,
)
from service.store.logs import Caps, Line, Span, owner_log
from service.store.redis import scripts
from service.store.redis.channels import Channels
from service.store.redis.connection import Connections
from service.store.tags import EVERYTHING, Filter, tags_of

logger = logging.getLogger(__name__)
Command = Sequence[Any]

TOMBSTONE_SECONDS = 86_400  # outlasts any replica that has not heard of the deletion
SCAN_BATCH = 500  # ids
TRIM_LOGS = 10  # in one script, during which Redis serves nobody else
TRIM_ENTRIES = 500  # of each

_FORMAT = "rope:meta:format"
_LINE = struct.Struct("<dI")


class RedisStore(Store):
    def __init__(self, url: str, caps: Caps) -> None:
        super().__init__()
        self._caps = caps
        self._connections = Connections(url)
        self._channels = Channels(self._connections, self._probe)
        self._format = FORMAT_VERSION

    async def open(self) -> None:
        try:
            await self._open()
        except StoreUnavailable as error:
            await self.close()
            raise StartupError(f"Cannot use ROPE_REDIS_URL: {error.__cause__}") from None
        except StartupError:
            await self.close()
            raise
        self._connections.on_failure = self._failed  # until now, the StartupError said it

    async def close(self) -> None:
        await self._channels.close()
        await self._connections.close()

    async def ping(self) -> None:
        await self._probe()
        if failure := self._channels.failure:
            raise StoreUnavailable(failure.detail)

    async def keep(self, name: str, value: str) -> str:
        key = f"rope:meta:{name}"
        if (kept := await self._call("GET", key)) is None:  # a full Redis still allows reads
            _, kept = await self._call_all([("SETNX", key, value), ("GET", key)])
        return str(kept.decode())

    async def create(
        self, kind: Kind, record: Record, state: bytes, limit: int, now: float
    ) -> bool:
        values = (*_described(kind, record), state, limit, now if kind == "session" else "")
        return bool(await self._call("EVAL", scripts.CREATE, 2, *_keys(kind, record), *values))

    async def get(self, kind: Kind, ids: Sequence[str]) -> list[Record | None]:
        fields = "owner", "doc", "holder", "fence"
        rows = await self._call_all(("HMGET", _key(kind, id), *fields) for id in ids)
        return [
            Record(id, owner.decode(), doc, holder.decode(), int(fence)) if owner else None
            for id, (owner, doc, holder, fence) in zip(ids, rows, strict=True)
        ]

    async def state(self, kind: Kind, id: str) -> bytes | None:
        state: bytes | None = await self._call("HGET", _key(kind, id), "state")
        return state

    async def page(
        self, kind: Kind, owner: str, before: str | None, limit: int, where: Filter = EVERYTHING
    ) -> list[Record]:
        indices = [f"rope:tag:{tag}" for tag in where.tags(kind, owner)] or [_index(kind, owner)]
        if len(indices) > 1:
            sizes = await self._call_all(("ZCARD", index) for index in indices)
            indices = [index for _, index in sorted(zip(sizes, indices, strict=True))]
        ids: list[str] = []
        batch = limit if len(indices) == 1 else SCAN_BATCH
        while len(ids) < limit:
            top = f"({before}" if before else "+"
            found = await self._ids("ZREVRANGEBYLEX", indices[0], top, "-", "LIMIT", 0, batch)
            ids += await self._in_all(found, indices[1:])
            if len(found) < batch:
                break
            before = found[-1]
        return [r for r in await self.get(kind, ids[:limit]) if r and r.owner == owner]

    async def replace(self, kind: Kind, record: Record, doc: bytes) -> bool:
        return bool(await self._call(*_replacing(kind, record, doc)))

    async def delete(self, kind: Kind, record: Record) -> None:
        await self._delete(kind, record, "")

    async def acquire_all(self, records: Sequence[Record], holder: str) -> list[Acquired | None]:
        rows = await self._call_all(
            ("EVAL", scripts.ACQUIRE, 1, _key("session", each.id), each.id, each.fence, holder)
            for each in records
        )
        return [
            row and (Record(id, owner, row[0], holder, fence + 1, int(row[2] or 0)), row[1] or b"")
            for (id, owner, _, _, fence, _), row in zip(records, rows, strict=True)
        ]

    async def save(self, checkpoints: Sequence[Checkpoint]) -> list[Outcome]:
        # In a transaction, so that a Redis that fills up takes all of them or none.
        codes = await self._call_all(map(self._saving, checkpoints), transaction=True)
        return [Outcome(code) for code in codes]

    async def append(self, batch: Sequence[Events]) -> list[Outcome]:
        values: list[Any] = [time.time(), *self._caps]
        for (id, owner, _, holder, fence, _), first, entries in batch:
            values += (id, owner_log(owner), holder, fence, first, len(entries), *entries)
        digits = await self._call("EVAL", scripts.APPEND, 0, *values)
        return [Outcome(int(digit)) for digit in digits.decode()]

    async def expire(self, before: float, limit: int) -> list[str]:
        old = "-inf", f"({before}", "LIMIT", 0, limit
        ids = await self._ids("ZRANGEBYSCORE", "rope:activity", *old)
        return [
            id
            for id, record in zip(ids, await self.get("session", ids), strict=True)
            if await self._delete("session", record or Record(id, "", b""), before)
        ]

    async def claim_overdue(self, before: float, until: float, limit: int) -> list[str]:
        return await self._ids("EVAL", scripts.CLAIM_OVERDUE, 0, before, until, limit)

    async def read_logs(self, spans: Sequence[Span]) -> list[list[Line]]:
        values = (value for log, after, limit in spans for value in (log, after + 1, limit))
        return [_lines(packed) for packed in await self._call("EVAL", scripts.READ, 0, *values)]

    async def log_ends(self, names: Sequence[str]) -> list[int]:
        return [int(end or 0) for end in await self._call("HMGET", "rope:log-ends", *names)]

    async def trim_logs(self, due: float, before: float) -> bool:
        return bool(await self._call("EVAL", scripts.TRIM, 0, due, before, TRIM_LOGS, TRIM_ENTRIES))

    async def listen(self, replica: str, deliver: Callable[[bytes | None], None]) -> None:
        await self._channels.listen(replica, deliver)

    async def send(self, replica: str | None, message: bytes) -> bool:
        return await self._channels.send(replica, message)

    async def listening(self, replicas: Collection[str]) -> set[str]:
        return await self._channels.listening(replicas)

    async def _open(self) -> None:
        await self._check_server()
        self._format = int(await self._call("GET", _FORMAT) or 1)
        check_format(self._format, "The data in Redis")
        if older := await self._channels.count_older():
            raise StartupError(
                f"{older} process(es) of an earlier release are using this Redis, and cannot read "
                "what this one writes. Nothing was changed. Stop them all, then start this one."
            )
        try:
            await self._probe()
        except StoreRefused:
            return  # reads and deletions work, /readyz names the cause, and the probe is repeated

    async def _check_server(self) -> None:
        """Each question may be one that this user, or this kind of server, cannot be asked."""
        with suppress(StoreUnavailable):
            await self._call("CLUSTER", "KEYSLOT", "rope")
            raise StartupError(
                "ROPE_REDIS_URL leads to a Redis Cluster, which is not supported. Use one primary."
            )
        with suppress(StoreUnavailable):
            policy = (await self._call("INFO", "memory")).get("maxmemory_policy", "noeviction")
            if policy != "noeviction":
                logger.warning(
                    f"Redis's maxmemory-policy is {policy}, so it will drop ROPE's data when it "
                    "is full. Set it to noeviction"
                )

    async def _probe(self) -> None:
        """Try a write that changes nothing, or else upgrade the data."""
        await self._call("SETNX", _FORMAT, self._format)
        if self._format < FORMAT_VERSION:
            for kind in get_args(Kind) if self._format < 2 else ():
                await self._index_names(kind)
            await self._call("SET", _FORMAT, FORMAT_VERSION)
            self._format = FORMAT_VERSION

    async def _index_names(self, kind: Kind) -> None:
        """Tag the records of version 1. Safe to interrupt, and beside other replicas."""
        cursor, prefix = None, _key(kind, "")
        while cursor != 0:
            scan = "SCAN", cursor or 0, "MATCH", f"{prefix}*", "COUNT", SCAN_BATCH
            cursor, keys = await self._call(*scan)
            found = await self.get(kind, [key.decode().removeprefix(prefix) for key in keys])
            await self._call_all(_replacing(kind, each, each.doc) for each in found if each)

    def _saving(self, checkpoint: Checkpoint) -> Command:
        record, state, revision, active_at, release, first_event, events, idle_at = checkpoint
        return (
            *("EVAL", scripts.SAVE, 2, *_keys("session", record), *_described("session", record)),
            *(state, record.holder, record.fence, revision, active_at),
            *("" if release else record.holder, "" if idle_at is None else idle_at),
            *(owner_log(record.owner), time.time(), *self._caps, first_event, *events),
        )

    async def _delete(self, kind: Kind, record: Record, unused_since: float | str) -> bool:
        values = (record.id, TOMBSTONE_SECONDS, unused_since)
        return bool(await self._call("EVAL", scripts.DELETE, 2, *_keys(kind, record), *values))

    async def _in_all(self, ids: list[str], indices: list[str]) -> list[str]:
        for index in indices:
            scores = await self._call_all(("ZSCORE", index, id) for id in ids)
            ids = [id for id, score in zip(ids, scores, strict=True) if score is not None]
        return ids

    async def _ids(self, *command: Any) -> list[str]:
        return [id.decode() for id in await self._call(*command)]

    async def _call(self, *command: Any) -> Any:
        return await self._connections.run(lambda redis: redis.execute_command(*command))

    async def _call_all(self, commands: Iterable[Command], transaction: bool = False) -> list[Any]:
        listed = list(commands)

        async def run(redis: Any) -> list[Any]:
            pipeline = redis.pipeline(transaction)
            for command in listed:
                pipeline.execute_command(*command)
            return list(await pipeline.execute())

        return await self._connections.run(run)


def _lines(packed: bytes) -> list[Line]:
    lines, end = [], 0
    while end < len(packed):
        number, size = _LINE.unpack_from(packed, end)
        end += _LINE.size + size
        lines.append(Line(int(number), packed[end - size : end]))
    return lines


def _key(kind: Kind, id: str) -> str:
    return f"rope:{kind}:{id}"


def _index(kind: Kind, owner: str) -> str:
    return f"rope:index:{kind}:{owner}"


def _keys(kind: Kind, record: Record) -> tuple[str, str]:
    return _key(kind, record.id), _index(kind, record.owner)


def _described(kind: Kind, record: Record) -> tuple[str, str, bytes, str]:
    return record.id, record.owner, record.doc, " ".join(tags_of(kind, record.owner, record.doc))


def _replacing(kind: Kind, record: Record, doc: bytes) -> Command:
    tags = " ".join(tags_of(kind, record.owner, doc))
    return "EVAL", scripts.REPLACE, 1, _key(kind, record.id), record.id, record.doc, doc, tags
