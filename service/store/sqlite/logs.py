"""Logs in SQLite. Each function runs inside the caller's transaction.

In `entries` each long log has pages of its own, so one entry for each of many logs would rewrite
as many pages. New entries therefore wait in the small table `recent`, until their log is settled.
"""

from collections.abc import Mapping, Sequence
from sqlite3 import Connection
from typing import Literal, NamedTuple

from service.store.logs import Line, Span, time_of
from service.store.sqlite import bulk

TRIM_LOGS = 20  # in one transaction, which checkpoints wait for
TRIM_ENTRIES = 500  # of each

_TABLES = ("entries", "recent")
_KEY = "(SELECT key FROM logs WHERE name = ?)"
_READ = " UNION ALL ".join(
    f"""SELECT place || ' ' || number || ' ' || hex(data) AS line
        FROM given CROSS JOIN logs USING (name) CROSS JOIN {table}
        WHERE log = key AND number > start
        AND number < size + (SELECT min(number) FROM {table} WHERE log = key AND number > start)"""
    for table in _TABLES
)


class Head(NamedTuple):
    """A log's row."""

    key: int
    last: int
    has_oldest: int


def ends(db: Connection, names: Sequence[str]) -> list[int]:
    found = _heads(db, names)
    return [found[name].last if name in found else 0 for name in names]


def opened(db: Connection, names: Sequence[str]) -> dict[str, Head]:
    """The heads of these logs, which are made if need be."""
    heads = _heads(db, names)
    if new := [name for name in names if name not in heads]:
        bulk.execute(db, "INSERT OR IGNORE INTO logs (name, last) {rows}", [(n, 0) for n in new])
        heads |= _heads(db, new)
    return heads


def append(
    db: Connection,
    table: Literal["entries", "recent"],
    parts: Mapping[Head, tuple[int, Sequence[bytes]]],
) -> None:
    """Add entries to each of these logs, from the given number on."""
    rows = [
        (head.key, number, data)
        for head, (first, entries) in parts.items()
        for number, data in enumerate(entries, first)
    ]
    bulk.execute(db, f"INSERT OR FAIL INTO {table} {{rows}}", rows)
    sql = f"""
        UPDATE OR FAIL logs SET last = (SELECT max(number) FROM {table} WHERE log = key)
        WHERE key IN ({{rows}})"""
    bulk.execute(db, sql, [(head.key,) for head in parts])
    # Apart, because to set `oldest` rewrites its index even if it stays the same.
    if empty := [(head.key,) for head in parts if not head.has_oldest]:
        oldest = min(time_of(entries[0]) for _, entries in parts.values())
        bulk.execute(db, "UPDATE logs SET oldest = ? WHERE key IN ({rows})", empty, oldest)


def settle(db: Connection, names: Sequence[str], cap: int) -> None:
    """Move these logs' recent entries to their lasting place, and keep only the last `cap`."""
    heads = _heads(db, names, "EXISTS (SELECT 1 FROM recent WHERE log = key)").values()
    keys = [(head.key,) for head in heads]
    sql = "INSERT OR FAIL INTO entries SELECT * FROM recent WHERE log IN ({rows})"
    bulk.execute(db, sql, keys)
    bulk.execute(db, "DELETE FROM recent WHERE log IN ({rows})", keys)
    for head in heads:
        drop_to(db, head, head.last - cap)


def drop_to(db: Connection, head: Head, number: int) -> None:
    """Delete a settled log's entries up to this number."""
    if number > 0:
        db.execute("DELETE FROM entries WHERE log = ? AND number <= ?", (head.key, number))


def read(db: Connection, spans: Sequence[Span]) -> list[list[Line]]:
    found: list[list[Line]] = [[] for _ in spans]
    for place, number, data in bulk.select(db, "name, start, size", _READ, spans):
        found[int(place)].append(Line(int(number), bytes.fromhex(data)))
    return [sorted(lines)[: span.limit] for lines, span in zip(found, spans, strict=True)]


def delete(db: Connection, log: str) -> None:
    for table in _TABLES:
        db.execute(f"DELETE FROM {table} WHERE log = {_KEY}", (log,))
    db.execute("DELETE FROM logs WHERE name = ?", (log,))


def trim(db: Connection, due: float, before: float) -> bool:
    sql = "SELECT key, name FROM logs WHERE oldest < ? LIMIT ?"
    found = db.execute(sql, (due, TRIM_LOGS)).fetchall()
    for key, log in found:
        (lines,) = read(db, [Span(log, 0, TRIM_ENTRIES + 1)])
        old = next((i for i, line in enumerate(lines) if line.at >= before), len(lines))
        if old := min(old, TRIM_ENTRIES):
            for table in _TABLES:
                sql = f"DELETE FROM {table} WHERE log = ? AND number <= ?"
                db.execute(sql, (key, lines[old - 1].number))
        oldest = lines[old].at if old < len(lines) else None
        db.execute("UPDATE logs SET oldest = ? WHERE key = ?", (oldest, key))
    return bool(found)


def _heads(db: Connection, names: Sequence[str], condition: str = "1") -> dict[str, Head]:
    query = f"""
        SELECT place || ' ' || key || ' ' || last || ' ' || (oldest NOTNULL) AS line
        FROM given CROSS JOIN logs USING (name) WHERE {condition}"""
    found = bulk.select(db, "name", query, [(name,) for name in names])
    return {names[int(at)]: Head(int(key), int(last), int(has)) for at, key, last, has in found}
