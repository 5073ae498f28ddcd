"""The store's operations on SQLite, run in one thread beside the event loop.

Frequent writes say OR FAIL. Any error undoes the whole transaction, so SQLite need not copy the
pages that each statement changes in order to undo that one alone.
"""

import asyncio
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from service.errors import StartupError, StoreRefused
from service.store.base import (
    FORMAT_VERSION,
    Acquired,
    Checkpoint,
    Events,
    Kind,
    Outcome,
    Record,
    Store,
)
from service.store.logs import Caps, Line, Saved, Span, owner_log
from service.store.sqlite import bulk, logs, room, schema
from service.store.tags import EVERYTHING, Filter, tags_of

T = TypeVar("T")

LOCK_WAIT_SECONDS = 2.0  # lets a process that is on its way out finish
KEPT_STATEMENTS = 256  # room for the usual lengths of each bulk statement

_FIELDS = "records.id, owner, doc, holder, fence"


class SqliteStore(Store):
    def __init__(self, directory: Path, caps: Caps) -> None:
        super().__init__()
        self._directory, self._caps = directory.expanduser(), caps
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="sqlite")
        self._connections: list[sqlite3.Connection] = []
        self._cannot_write = False

    async def open(self) -> None:
        try:
            await asyncio.wrap_future(self._thread.submit(self._open))
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        while self._connections:
            await asyncio.wrap_future(self._thread.submit(self._connections.pop().close))
        self._thread.shutdown()

    async def ping(self) -> None:
        def check() -> bool:
            if self._cannot_write:  # only a write shows that the fault has passed
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                self._cannot_write = False
            return self._room.is_low()

        if await self._transaction(check):
            self._failed(failure := StoreRefused(room.FULL), "no room")
            raise failure

    async def keep(self, name: str, value: str) -> str:
        await self._rows("INSERT OR IGNORE INTO meta VALUES (?, ?)", name, value)
        return str((await self._rows("SELECT value FROM meta WHERE name = ?", name))[0][0])

    async def create(
        self, kind: Kind, record: Record, state: bytes, limit: int, now: float
    ) -> bool:
        sql = """
            INSERT INTO records (id, kind, owner, doc, state, active_at) SELECT ?, ?, ?, ?, ?, ?
            WHERE (SELECT count(*) FROM records WHERE kind = ? AND owner = ?) < ?"""
        values = (record.id, kind, record.owner, record.doc, state, now, kind, record.owner, limit)
        return await self._transaction(lambda: self._write(kind, record, sql, values))

    async def get(self, kind: Kind, ids: Sequence[str]) -> list[Record | None]:
        def read() -> list[Record | None]:
            sql = f"SELECT {_FIELDS} FROM records WHERE kind = ? AND id = ?"
            rows = (self._db.execute(sql, (kind, id)).fetchone() for id in ids)
            return [Record(*row) if row else None for row in rows]

        return await self._transaction(read)

    async def state(self, kind: Kind, id: str) -> bytes | None:
        sql = "SELECT CAST(state AS BLOB) FROM records WHERE kind = ? AND id = ?"
        rows = await self._rows(sql, kind, id)
        return rows[0][0] if rows else None

    async def page(
        self, kind: Kind, owner: str, before: str | None, limit: int, where: Filter = EVERYTHING
    ) -> list[Record]:
        source, id, tagged = "records", "id", ""
        if tags := where.tags(kind, owner):
            source, id = "tags AS t CROSS JOIN records ON records.id = t.id", "t.id"
            also = "AND EXISTS (SELECT 1 FROM tags WHERE id = t.id AND tag = ?) "
            tagged = "AND t.tag = ? " + also * (len(tags) - 1)
        sql = f"""
            SELECT {_FIELDS} FROM {source} WHERE kind = ? AND owner = ? AND {id} < ? {tagged}
            ORDER BY {id} DESC LIMIT ?"""
        rows = await self._rows(sql, kind, owner, before or "~", *tags, limit)
        return [Record(*row) for row in rows]

    async def replace(self, kind: Kind, record: Record, doc: bytes) -> bool:
        sql = "UPDATE records SET doc = ? WHERE kind = ? AND id = ? AND doc = ?"
        new, values = record._replace(doc=doc), (doc, kind, record.id, record.doc)
        return await self._transaction(lambda: self._write(kind, new, sql, values))

    async def delete(self, kind: Kind, record: Record) -> None:
        sql = "SELECT id FROM records WHERE kind = ? AND id = ?"
        await self._transaction(lambda: self._delete(sql, kind, record.id))

    async def acquire_all(self, records: Sequence[Record], holder: str) -> list[Acquired | None]:
        def take(record: Record) -> Acquired | None:
            sql = """
                UPDATE records SET holder = ?, fence = fence + 1, revision = 0
                WHERE id = ? AND fence = ?"""
            if not self._db.execute(sql, (holder, record.id, record.fence)).rowcount:
                return None
            sql = f"SELECT {_FIELDS}, CAST(state AS BLOB) FROM records WHERE id = ?"
            *fields, state = self._db.execute(sql, (record.id,)).fetchone()
            return Record(*fields)._replace(events=logs.ends(self._db, [record.id])[0]), state

        return await self._transaction(lambda: [take(record) for record in records])

    async def save(self, checkpoints: Sequence[Checkpoint]) -> list[Outcome]:
        def write() -> list[Outcome]:
            db, saves = self._db, [self._save(each) for each in checkpoints]
            written = [each for each, (_, is_new) in zip(checkpoints, saves, strict=True) if is_new]
            latest = {each.record.id: each for each in written}
            tags = {
                id: tags_of("session", c.record.owner, c.record.doc) for id, c in latest.items()
            }
            schema.retag(db, tags)
            dated = [(id, c.idle_at) for id, c in latest.items() if c.idle_at is not None]
            undated = [(id,) for id, c in latest.items() if c.idle_at is None]
            bulk.execute(db, "REPLACE INTO deadlines {rows}", dated)
            bulk.execute(db, "DELETE FROM deadlines WHERE id IN ({rows})", undated)
            self._append([Events(each.record, each.first_event, each.events) for each in written])
            logs.settle(db, list(latest), self._caps.session)
            return [outcome for outcome, _ in saves]

        return await self._transaction(write)

    async def append(self, batch: Sequence[Events]) -> list[Outcome]:
        def write() -> list[Outcome]:
            query = """
                SELECT place || ' ' || (records.fence = given.fence) AS line
                FROM given CROSS JOIN records USING (id)"""
            leases = [(each.record.id, each.record.fence) for each in batch]
            outcomes = [Outcome.GONE] * len(batch)
            for place, holds in bulk.select(self._db, "id, fence", query, leases):
                outcomes[int(place)] = Outcome.SAVED if int(holds) else Outcome.FENCED
            self._append([e for e, o in zip(batch, outcomes, strict=True) if o is Outcome.SAVED])
            return outcomes

        return await self._transaction(write)

    async def expire(self, before: float, limit: int) -> list[str]:
        sql = "SELECT id FROM records WHERE kind = 'session' AND active_at < ? LIMIT ?"
        return await self._transaction(lambda: self._delete(sql, before, limit))

    async def claim_overdue(self, before: float, until: float, limit: int) -> list[str]:
        def claim() -> list[str]:
            sql = "SELECT id FROM deadlines WHERE idle_at < ? LIMIT ?"
            ids = [id for (id,) in self._db.execute(sql, (before, limit))]
            sql = "UPDATE deadlines SET idle_at = ? WHERE id = ?"
            self._db.executemany(sql, [(until, id) for id in ids])
            return ids

        return await self._transaction(claim)

    async def read_logs(self, spans: Sequence[Span]) -> list[list[Line]]:
        return await self._transaction(lambda: logs.read(self._db, spans))

    async def log_ends(self, names: Sequence[str]) -> list[int]:
        return await self._transaction(lambda: logs.ends(self._db, names))

    async def trim_logs(self, due: float, before: float) -> bool:
        return await self._transaction(lambda: logs.trim(self._db, due, before))

    def _open(self) -> None:
        path = self._directory / "rope.sqlite3"
        try:
            self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock()
            path.touch(mode=0o600)
            self._db = sqlite3.connect(path, cached_statements=KEPT_STATEMENTS)
            self._connections.append(self._db)
            schema.prepare(self._db, str(path))
            self._room = room.Room(self._db, path)
        except (OSError, sqlite3.Error) as error:
            fix = "Set ROPE_DATA_DIR to a folder that can be written and has room."
            raise StartupError(f"Cannot use {path}: {error}. {fix}") from None

    def _lock(self) -> None:
        """Hold a second, empty database open: a lock that works everywhere and dies with us."""
        lock = sqlite3.connect(self._directory / "lock", timeout=LOCK_WAIT_SECONDS)
        self._connections.append(lock)
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StartupError(
                f"Another ROPE process is using {self._directory}. Give this one its own "
                "ROPE_DATA_DIR, or let them share state through ROPE_REDIS_URL."
            ) from None

    def _write(self, kind: Kind, record: Record, sql: str, values: Sequence[Any]) -> bool:
        """Run a statement that may store the record's document, and index it if it did."""
        if written := bool(self._db.execute(sql, values).rowcount):
            schema.retag(self._db, {record.id: tags_of(kind, record.owner, record.doc)})
        return written

    def _save(self, checkpoint: Checkpoint) -> tuple[Outcome, bool]:
        """Also return whether it was written, and not overtaken by a later one."""
        db, record = self._db, checkpoint.record
        sql = """
            UPDATE OR FAIL records SET holder = ?, revision = ?2, active_at = ?, doc = ?, state = ?
            WHERE id = ? AND fence = ? AND revision < ?2"""
        holder = "" if checkpoint.release else record.holder
        values = (checkpoint.revision, checkpoint.active_at, record.doc, checkpoint.state)
        if db.execute(sql, (holder, *values, record.id, record.fence)).rowcount:
            return Outcome.SAVED, True
        stored = db.execute("SELECT fence FROM records WHERE id = ?", (record.id,)).fetchone()
        if stored is None:
            return Outcome.GONE, False
        return Outcome.SAVED if stored[0] == record.fence else Outcome.FENCED, False

    def _append(self, batch: list[Events]) -> None:
        db, now, batch = self._db, time.time(), [each for each in batch if each.entries]
        owners = {owner: owner_log(owner) for owner in {each.record.owner for each in batch}}
        heads = logs.opened(db, [*(each.record.id for each in batch), *owners.values()])
        new: dict[logs.Head, tuple[int, Sequence[bytes]]] = {}
        saves: defaultdict[str, list[bytes]] = defaultdict(list)
        for record, given, entries in batch:
            head = heads[record.id]
            first = max(given, head.last + 1)
            if entries := entries[first - given :]:
                new[head] = first, entries
                saves[record.owner].append(Saved(now, first, len(entries), record.id).pack())
        logs.append(db, "recent", new)
        # An owner's log gets many entries at a time, so they need not wait in `recent`.
        for owner, entries in saves.items():
            head = heads[owners[owner]]
            logs.append(db, "entries", {head: (head.last + 1, entries)})
            logs.drop_to(db, head, head.last + len(entries) - self._caps.owner)

    def _delete(self, select: str, *values: Any) -> list[str]:
        ids = [id for (id,) in self._db.execute(select, values)]
        if ids:
            self._room.limit_growth(deleting=True)
        for id in ids:
            for table in ("records", "tags", "deadlines"):
                self._db.execute(f"DELETE FROM {table} WHERE id = ?", (id,))
            logs.delete(self._db, id)
        if ids:
            self._db.commit()
            # The file only shrinks when the write-ahead log is copied into it.
            with suppress(sqlite3.OperationalError):
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        return ids

    async def _rows(self, sql: str, *values: Any) -> list[Any]:
        return await self._transaction(lambda: self._db.execute(sql, values).fetchall())

    async def _transaction(self, work: Callable[[], T]) -> T:
        def attempt() -> T:
            self._room.limit_growth()
            with self._db:
                return work()

        def run() -> T:
            try:
                return attempt()
            except sqlite3.OperationalError as error:
                if not _lacks_room(error):
                    raise
                # It may be the write-ahead log that cannot grow. Empty, it starts from the top.
                self._db.execute("PRAGMA wal_checkpoint(RESTART)")
                return attempt()

        try:
            return await asyncio.wrap_future(self._thread.submit(run))
        except (sqlite3.DatabaseError, OSError) as error:
            self._cannot_write = True
            failure = StoreRefused(room.FULL if _lacks_room(error) else f"SQLite failed: {error}.")
            self._failed(failure, repr(error))
            raise failure from error


def _lacks_room(error: Exception) -> bool:
    """A write past the file size limit is reported as an I/O error."""
    code = getattr(error, "sqlite_errorcode", None)
    return code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE)
