"""Logs in SQLite. Each function runs inside the caller's transaction.

In `entries` each long log has pages of its own, so one entry for each of many logs would rewrite
as many pages. New entries therefore wait in the small table `recent`, until their log is settled.
"""

from collections.abc import Mapping, Sequence
from sqlite3 import Connection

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


def ends(db: Connection, names: Sequence[str]) -> list[int]:
    found = _numbers(db, "last", names)
    return [found.get(name, 0) for name in names]


def append(db: Connection, parts: Mapping[str, tuple[int, Sequence[bytes]]]) -> None:
    """Add entries to each of these logs, from the given number on."""
    if not parts:
        return
    bulk.execute(db, "INSERT OR IGNORE INTO logs (name, last) {rows}", [(n, 0) for n in parts])
    keys = _numbers(db, "key", list(parts))
    rows = [
        (keys[name], number, data)
        for name, (first, entries) in parts.items()
        for number, data in enumerate(entries, first)
    ]
    bulk.execute(db, "INSERT INTO recent {rows}", rows)
    sql = """
        UPDATE logs SET oldest = coalesce(oldest, ?),
        last = (SELECT max(number) FROM recent WHERE log = key) WHERE key IN ({rows})"""
    oldest = min(time_of(entries[0]) for _, entries in parts.values())
    bulk.execute(db, sql, [(key,) for key in keys.values()], oldest)


def settle(db: Connection, log: str, cap: int) -> None:
    """Move a log's recent entries to their lasting place, and keep only the last `cap`."""
    if db.execute(f"INSERT INTO entries SELECT * FROM recent WHERE log = {_KEY}", (log,)).rowcount:
        db.execute(f"DELETE FROM recent WHERE log = {_KEY}", (log,))
        sql = f"""
            DELETE FROM entries WHERE log = {_KEY}
            AND number <= (SELECT last FROM logs WHERE name = ?) - ?"""
        db.execute(sql, (log, log, cap))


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


def _numbers(db: Connection, column: str, names: Sequence[str]) -> dict[str, int]:
    query = f"SELECT place || ' ' || {column} AS line FROM given CROSS JOIN logs USING (name)"
    found = bulk.select(db, "name", query, [(name,) for name in names])
    return {names[int(place)]: int(value) for place, value in found}
