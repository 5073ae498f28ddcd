"""Many rows in one statement.

Python lets go of the interpreter for each statement and each fetched row, and beside a busy event
loop it waits up to half a millisecond to get it back.

A long statement costs more to prepare than to run. Rows are therefore padded to one of a few
counts, whose statements the connection keeps.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from sqlite3 import Connection
from typing import Any

MAX_VALUES, MAX_ROWS = 990, 450  # in a statement, within the limits of SQLite 3.8
STEP = 32  # rows; shorter lists are padded to a power of two, and longer ones to a multiple of this

Rows = Sequence[Sequence[Any]]


def execute(db: Connection, sql: str, rows: Rows, *before: Any) -> None:
    """Run `sql`, in which `{rows}` stands for a SELECT of the rows, after other parameters."""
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
    size, marks = min(MAX_ROWS, MAX_VALUES // width) // STEP * STEP, f"({','.join('?' * width)})"
    for start in range(0, len(rows), size):
        count = len(part := rows[start : start + size])
        padded = count + -count % min(STEP, 1 << (count - 1).bit_length())
        values = [*chain.from_iterable(part), *[0] * (width * (padded - count)), count]
        # A bare parameter as the limit would have later releases of SQLite prepare it again.
        yield f"SELECT * FROM (VALUES {','.join([marks] * padded)}) LIMIT 0 + ?", values
