"""The default store: one SQLite file, used from one thread beside the event loop."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from service.errors import StartupError, StoreUnavailable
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

LOCK_WAIT_SECONDS = 2.0  # lets a process that is on its way out finish

_SCHEMA = f"""
PRAGMA page_size = 16384;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA wal_autocheckpoint = 64;  -- pages; often and briefly, so it never hogs the core
PRAGMA secure_delete = OFF;
CREATE TABLE IF NOT EXISTS meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS records (
    id TEXT PRIMARY KEY, kind TEXT NOT NULL, owner TEXT NOT NULL,
    holder TEXT NOT NULL DEFAULT '', fence INTEGER NOT NULL DEFAULT 0,
    revision INTEGER NOT NULL DEFAULT 0, active_at REAL NOT NULL,
    doc BLOB NOT NULL, state BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS by_owner ON records (kind, owner, id);
CREATE INDEX IF NOT EXISTS by_activity ON records (kind, active_at);
PRAGMA user_version = {FORMAT_VERSION};
"""
_SELECT = "SELECT id, owner, doc, holder, fence FROM records WHERE kind = ?"


class SqliteStore(Store):
    def __init__(self, directory: Path) -> None:
        self._directory = directory.expanduser()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="sqlite")
        self._connections: list[sqlite3.Connection] = []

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
        await self._rows("SELECT 1 FROM meta LIMIT 1")

    async def keep(self, name: str, value: str) -> str:
        await self._rows("INSERT OR IGNORE INTO meta VALUES (?, ?)", name, value)
        return str((await self._rows("SELECT value FROM meta WHERE name = ?", name))[0][0])

    async def create(
        self, kind: Kind, record: Record, state: bytes, limit: int, now: float
    ) -> bool:
        sql = """
            INSERT INTO records (id, kind, owner, doc, state, active_at) SELECT ?, ?, ?, ?, ?, ?
            WHERE (SELECT count(*) FROM records WHERE kind = ? AND owner = ?) < ? RETURNING 1"""
        row = (record.id, kind, record.owner, record.doc, state, now)
        return bool(await self._rows(sql, *row, kind, record.owner, limit))

    async def get(self, kind: Kind, ids: Sequence[str]) -> list[Record | None]:
        def read() -> list[Record | None]:
            rows = (self._db.execute(f"{_SELECT} AND id = ?", (kind, id)).fetchone() for id in ids)
            return [Record(*row) if row else None for row in rows]

        return await self._transaction(read)

    async def state(self, kind: Kind, id: str) -> bytes | None:
        sql = "SELECT CAST(state AS BLOB) FROM records WHERE kind = ? AND id = ?"
        rows = await self._rows(sql, kind, id)
        return rows[0][0] if rows else None

    async def page(self, kind: Kind, owner: str, before: str | None, limit: int) -> list[Record]:
        sql = f"{_SELECT} AND owner = ? AND id < ? ORDER BY id DESC LIMIT ?"
        return [Record(*row) for row in await self._rows(sql, kind, owner, before or "~", limit)]

    async def replace(self, kind: Kind, record: Record, doc: bytes) -> bool:
        sql = "UPDATE records SET doc = ? WHERE kind = ? AND id = ? AND doc = ? RETURNING 1"
        return bool(await self._rows(sql, doc, kind, record.id, record.doc))

    async def delete(self, kind: Kind, record: Record) -> None:
        await self._rows("DELETE FROM records WHERE kind = ? AND id = ?", kind, record.id)

    async def acquire(self, record: Record, holder: str) -> tuple[Record, bytes] | None:
        sql = """
            UPDATE records SET holder = ?, fence = fence + 1, revision = 0
            WHERE id = ? AND fence = ?
            RETURNING id, owner, doc, holder, fence, CAST(state AS BLOB)"""
        rows = await self._rows(sql, holder, record.id, record.fence)
        return (Record(*rows[0][:-1]), rows[0][-1]) if rows else None

    async def save(self, checkpoints: Sequence[Checkpoint]) -> list[Outcome]:
        return await self._transaction(lambda: [self._save(each) for each in checkpoints])

    async def expire(self, before: float, limit: int) -> list[str]:
        sql = """
            DELETE FROM records WHERE id IN
            (SELECT id FROM records WHERE kind = 'session' AND active_at < ? LIMIT ?)
            RETURNING id"""
        return [id for (id,) in await self._rows(sql, before, limit)]

    def _open(self) -> None:
        path = self._directory / "rope.sqlite3"
        try:
            self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock()
            path.touch(mode=0o600)
            self._db = sqlite3.connect(path)
            self._connections.append(self._db)
            check_format(self._db.execute("PRAGMA user_version").fetchone()[0], str(path))
            self._db.executescript(_SCHEMA)
        except (OSError, sqlite3.Error) as error:
            mend = "Set ROPE_DATA_DIR to a folder that can be written."
            raise StartupError(f"Cannot use {path}: {error}. {mend}") from None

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

    def _save(self, checkpoint: Checkpoint) -> Outcome:
        record, state, revision, active_at, release = checkpoint
        sql = "SELECT fence, revision FROM records WHERE id = ?"
        stored = self._db.execute(sql, (record.id,)).fetchone()
        if stored is None:
            return Outcome.GONE
        if stored[0] != record.fence:
            return Outcome.FENCED
        if stored[1] < revision:
            self._db.execute(
                "UPDATE records SET holder = ?, revision = ?, active_at = ?, doc = ?, state = ? "
                "WHERE id = ?",
                (
                    "" if release else record.holder,
                    revision,
                    active_at,
                    record.doc,
                    state,
                    record.id,
                ),
            )
        return Outcome.SAVED

    async def _rows(self, sql: str, *values: Any) -> list[Any]:
        return await self._transaction(lambda: self._db.execute(sql, values).fetchall())

    async def _transaction(self, work: Callable[[], T]) -> T:
        def run() -> T:
            with self._db:
                return work()

        try:
            return await asyncio.wrap_future(self._thread.submit(run))
        except sqlite3.DatabaseError as error:
            logger.error("SQLite failed", extra={"cause": str(error)})
            raise StoreUnavailable from error
