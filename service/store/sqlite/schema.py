"""The tables, and the upgrade from earlier versions. Nothing here needs SQLite above 3.8."""

import logging
import sqlite3

from service.store.base import FORMAT_VERSION, check_format
from service.store.sqlite import bulk
from service.store.tags import tags_of

logger = logging.getLogger(__name__)

_LAYOUT = """
PRAGMA page_size = 16384;
PRAGMA auto_vacuum = FULL;  -- the file shrinks when records are deleted
"""
_PRAGMAS = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;  -- on macOS a plain fsync stops at the disk's cache
PRAGMA wal_autocheckpoint = 64;  -- pages; often and briefly, so it never hogs the core
PRAGMA journal_size_limit = 4194304;
PRAGMA cache_size = -16384;  -- KiB; holds the table `recent`
PRAGMA secure_delete = OFF;
"""
# Each version only adds tables, so the same statements make a new file and upgrade an old one.
_TABLES = """
BEGIN;
CREATE TABLE IF NOT EXISTS meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS records (
    id TEXT PRIMARY KEY, kind TEXT NOT NULL, owner TEXT NOT NULL,
    holder TEXT NOT NULL DEFAULT '', fence INTEGER NOT NULL DEFAULT 0,
    revision INTEGER NOT NULL DEFAULT 0, active_at REAL NOT NULL,
    doc BLOB NOT NULL, state BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS by_owner ON records (kind, owner, id);
CREATE INDEX IF NOT EXISTS by_activity ON records (kind, active_at);

CREATE TABLE IF NOT EXISTS tags (id TEXT, tag TEXT, PRIMARY KEY (id, tag)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_tag ON tags (tag, id);
CREATE TABLE IF NOT EXISTS deadlines (id TEXT PRIMARY KEY, idle_at REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS logs (
    key INTEGER PRIMARY KEY, name TEXT UNIQUE, last INTEGER NOT NULL, oldest REAL);
CREATE INDEX IF NOT EXISTS by_age ON logs (oldest);
CREATE TABLE IF NOT EXISTS entries (
    log INTEGER, number INTEGER, data BLOB NOT NULL, PRIMARY KEY (log, number)) WITHOUT ROWID;

CREATE TABLE IF NOT EXISTS recent (
    log INTEGER, number INTEGER, data BLOB NOT NULL, PRIMARY KEY (log, number)) WITHOUT ROWID;
"""


def prepare(db: sqlite3.Connection, where: str) -> None:
    """Make or upgrade the tables, in one transaction."""
    (found,) = db.execute("PRAGMA user_version").fetchone()
    check_format(found, where)
    if db.execute("PRAGMA auto_vacuum").fetchone() == (0,):  # setting it is a write
        db.executescript(_LAYOUT)
    db.executescript(_PRAGMAS)
    if found < FORMAT_VERSION:
        with db:
            db.executescript(_TABLES)
            if found < 2:
                for id, kind, owner, doc in db.execute("SELECT id, kind, owner, doc FROM records"):
                    retag(db, {id: tags_of(kind, owner, doc)})
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    if db.execute("PRAGMA auto_vacuum").fetchone() == (0,):
        try:
            db.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")
        except sqlite3.OperationalError as error:  # it needs room for a copy
            message = "the SQLite file cannot shrink until it is rewritten; the next start retries"
            logger.warning(message, extra={"cause": str(error)})


def retag(db: sqlite3.Connection, tags: dict[str, list[str]]) -> None:
    """Give these records their sorted tags. Most have them already."""
    query = "SELECT place || ' ' || tag AS line FROM given CROSS JOIN tags USING (id)"
    stored: list[list[str]] = [[] for _ in tags]
    for place, tag in bulk.select(db, "id", query, [(id,) for id in tags]):
        stored[int(place)].append(tag)
    for (id, new), old in zip(tags.items(), stored, strict=True):
        if sorted(old) != new:
            db.execute("DELETE FROM tags WHERE id = ?", (id,))
            db.executemany("INSERT INTO tags VALUES (?, ?)", [(id, tag) for tag in new])
