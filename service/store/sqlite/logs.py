"""Logs in SQLite. Each function runs inside the caller's transaction."""

from collections.abc import Sequence
from sqlite3 import Connection

from service.store.logs import Line, Span, time_of

TRIM_LOGS = 20  # in one transaction, which checkpoints wait for
TRIM_ENTRIES = 500  # of each

_KEY = "(SELECT key FROM logs WHERE name = ?)"


def end(db: Connection, log: str) -> int:
    row = db.execute("SELECT last FROM logs WHERE name = ?", (log,)).fetchone()
    return int(row[0]) if row else 0


def append(db: Connection, log: str, first: int, entries: Sequence[bytes], cap: int) -> None:
    last = first + len(entries) - 1
    db.execute("INSERT OR IGNORE INTO logs (name, last) VALUES (?, 0)", (log,))
    key, oldest = db.execute("SELECT key, oldest FROM logs WHERE name = ?", (log,)).fetchone()
    db.execute("UPDATE logs SET last = ? WHERE key = ?", (last, key))
    if oldest is None:
        db.execute("UPDATE logs SET oldest = ? WHERE key = ?", (time_of(entries[0]), key))
    rows = [(key, number, data) for number, data in enumerate(entries, first)]
    db.executemany("INSERT INTO entries VALUES (?, ?, ?)", rows)
    if last > cap:
        db.execute("DELETE FROM entries WHERE log = ? AND number <= ?", (key, last - cap))


def read(db: Connection, span: Span) -> list[Line]:
    sql = f"SELECT number, data FROM entries WHERE log = {_KEY} AND number > ? ORDER BY 1 LIMIT ?"
    return list(map(Line._make, db.execute(sql, span)))


def delete(db: Connection, log: str) -> None:
    db.execute(f"DELETE FROM entries WHERE log = {_KEY}", (log,))
    db.execute("DELETE FROM logs WHERE name = ?", (log,))


def trim(db: Connection, due: float, before: float) -> bool:
    sql = "SELECT key, name FROM logs WHERE oldest < ? LIMIT ?"
    found = db.execute(sql, (due, TRIM_LOGS)).fetchall()
    for key, log in found:
        lines = read(db, Span(log, 0, TRIM_ENTRIES + 1))
        old = next((i for i, line in enumerate(lines) if line.at >= before), len(lines))
        if old := min(old, TRIM_ENTRIES):
            sql = "DELETE FROM entries WHERE log = ? AND number <= ?"
            db.execute(sql, (key, lines[old - 1].number))
        oldest = lines[old].at if old < len(lines) else None
        db.execute("UPDATE logs SET oldest = ? WHERE key = ?", (oldest, key))
    return bool(found)
