"""Read a table written as text: CSV, TSV, TRC and the like."""

import csv
from collections.abc import Iterator
from itertools import chain

import numpy as np

from rope_engine.errors import InputError
from rope_engine.recording.clocks.clock import UNIX_TIMES
from rope_engine.recording.table import Column, Table, refusal
from rope_engine.recording.text.body import Body, filled
from rope_engine.recording.text.codes import check_for_codes
from rope_engine.recording.text.header import (
    declared_rate,
    json_names,
    listed_names,
    names_and_units,
    stated_origin,
)
from rope_engine.recording.text.layout import Layout, find_layout
from rope_engine.recording.text.lines import take_head
from rope_engine.recording.text.printouts import printout

MAX_TABLES = 16
FEWEST_COUNTED = 50  # values; in a smaller table, the first may equal the length by chance
WIDE = 10  # times more columns than rows, at which the rows must be the channels


def read_delimited(lines: Iterator[str]) -> list[Table]:
    """The tables in the lines, each under its own header."""
    head = take_head(lines)
    check_for_codes(head)
    labels: list[str] = []
    if found := printout(head):
        labels, with_tabs = found
        head, lines = list(map(with_tabs, head)), map(with_tabs, lines)
    tables: list[Table] = []
    done = 0
    while head and len(tables) < MAX_TABLES:
        try:
            layout = find_layout(head)
            body = Body(layout, done)
            lines = chain(head[layout.start :], lines)
            rest = body.read(lines)
            table = _table(head, layout, body, labels)
        except (csv.Error, InputError) as error:
            if tables:
                tables[-1].notes.append(f"Left out all after line {done:,}: {error}.")
                break
            if isinstance(error, InputError):
                raise
            raise refusal(f"it is not a table ({error})") from error
        title = next(filter(None, map(filled, layout.above)), [])
        table.name = title[0] if len(title) == 1 else f"table {len(tables) + 1}"
        tables.append(table)
        done, lines = body.lines, chain(rest, lines)
        head = take_head(lines)
    else:
        if head:
            tables[0].notes.append(f"Read only the first {MAX_TABLES} tables.")
    return tables


def _table(head: list[str], layout: Layout, body: Body, labels: list[str]) -> Table:
    _check_width(layout)
    names, units = names_and_units(layout.above, layout.width)
    names = json_names(head[: layout.start], layout.width) or names
    if not all(names) or any(mark in names[0] for mark in ":="):
        names = listed_names(layout.above, layout.width) or names
    if len(labels) == layout.width and any(labels):
        names = labels
    elif head[layout.start].startswith('"1"') and names[0] and not names[-1]:
        names = ["", *names[:-1]]  # R names no column of row numbers
    columns = [builder.finish(i + 1, names[i], units[i]) for i, builder in enumerate(body.builders)]
    table = Table(columns, declared_rate(layout.above), body.notes())
    table.origin = stated_origin(layout.above)
    if any(names):
        _drop_sample_counts(table)
    elif table.rate is None:
        _take_start_and_rate(table)
        _turn_if_wide(table)
    if len(body.blocks) > 1 and len(table.columns[0].values) == len(body.builders[0]):
        table.blocks = body.blocks
    return table


def _check_width(layout: Layout) -> None:
    """Refuse commas that stand both between the columns and inside the numbers."""
    names = next((row for row in reversed(layout.above) if filled(row)), [])
    whole = all(cell.strip().lstrip("-").isdecimal() for s in layout.samples for cell in s)
    doubled = len(names) > 1 and 2 * len(names) - 1 <= layout.width <= 2 * len(names)
    if layout.separator == "," and whole and doubled and layout.role(names) == "header":
        raise refusal(
            f"line {layout.start + 1} has {layout.width} values under {len(names)} names, so its "
            "commas are both separators and decimal marks; export it with semicolons or points"
        )


def _drop_sample_counts(table: Table) -> None:
    """Some files give each channel's length under its name. It is too high in a file cut short."""
    numbers = [column for column in table.columns if column.kind == "number"]
    filled_in = [column for column in numbers if len(column.known) > 2 and column.values[0] > 1]
    rest = [column for column in numbers if column not in filled_in]
    if not filled_in or not all(np.isnan(column.values[0]) for column in rest):
        return
    counts = np.array([column.values[0] for column in filled_in])
    lengths = np.array([len(column.known) - 1 for column in filled_in])
    if (counts % 1).any() or (counts < lengths).any():
        return
    stands_out = [np.ptp(column.known) > 2 * np.ptp(column.known[1:]) for column in filled_in]
    exact = (counts == lengths).all()
    alike = len(counts) > 1 and not np.ptp(counts)
    if all(stands_out) or (exact and lengths.sum() > FEWEST_COUNTED) or (alike and any(stands_out)):
        table.notes.append("The row under the names holds sample counts; left it out.")
        for column in table.columns:
            column.values = column.values[1:]


def _take_start_and_rate(table: Table) -> None:
    """Some files begin with a row of the start time and a row of the rate, in every column."""
    if any(len(column.values) < 4 or column.kind != "number" for column in table.columns):
        return
    start, rate, first = np.array([column.values[:3] for column in table.columns]).T
    dated = UNIX_TIMES[0] < start[0] < UNIX_TIMES[1] and np.abs(first).max() < UNIX_TIMES[0] / 2
    if dated and np.ptp(start) == 0 == np.ptp(rate) and rate[0] > 0:
        table.origin, table.rate = float(start[0]), float(rate[0])
        table.notes.append("Took the first two rows as the start time and the sampling rate.")
        for column in table.columns:
            column.values = column.values[2:]


def _turn_if_wide(table: Table) -> None:
    numbers = [column for column in table.columns if column.kind == "number"]
    if len(numbers) > WIDE * len(table.columns[0].values):
        rows = np.column_stack([column.values + float(column.origin) for column in numbers])
        table.columns = [Column(number, "", row) for number, row in enumerate(rows, 1)]
        table.notes.append("It is far wider than it is long, so took each row as a channel.")
