"""Many rows in one statement.

Python lets go of the interpreter for each statement and each fetched row, and beside a busy event
loop it waits up to half a millisecond to get it back.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from sqlite3 import Connection
from typing import Any

MAX_VALUES, MAX_ROWS = 990, 450  # in a statement, within the limits of SQLite 3.8

Rows = Sequence[Sequence[Any]]


def execute(db: Connection, sql: str, rows: Rows, *before: Any) -> None:
    """Run `sql`, in which `{rows}` stands for a VALUES clause that follows the other parameters."""
    for clause, values in _clauses(rows):
        db.execute(sql.format(rows=clause), [*before, *values])


def select(db: Connection, columns: str, query: str, rows: Rows) -> list[list[str]]:
    """Run `query` on the table `given(place, columns)`.

    It selects one column, `line`, of words with no comma. Return each line's words, in any order.
    """
    lines: list[list[str]] = []
    for clause, values in _clauses([(place, *row) for place, row in enumerate(rows)]):
        sql = f"WITH given(place, {columns}) AS ({clause}) SELECT group_concat(line) FROM ({query})"
        if text := db.execute(sql, values).fetchone()[0]:
            lines += (line.split() for line in text.split(","))
    return lines


def _clauses(rows: Rows) -> Iterator[tuple[str, list[Any]]]:
    width = len(rows[0]) if rows else 1
    size, marks = min(MAX_ROWS, MAX_VALUES // width), f"({','.join('?' * width)})"
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        yield f"VALUES {','.join([marks] * len(part))}", list(chain.from_iterable(part))
