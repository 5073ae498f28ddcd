"""Read a table written as text: CSV, TSV, TRC and the like."""

import csv
from itertools import chain
from typing import TextIO

import numpy as np

from rope_engine.recording.body import Body, filled
from rope_engine.recording.clock import UNIX_TIMES
from rope_engine.recording.header import declared_rate, json_names, names_and_units
from rope_engine.recording.layout import Layout, find_layout
from rope_engine.recording.lines import head_and_rest
from rope_engine.recording.printouts import printout
from rope_engine.recording.table import Column, Table, refusal

WIDE = 10  # times more columns than rows, at which the rows must be the channels


def read_delimited(text: TextIO) -> Table:
    head, lines = head_and_rest(text)
    labels: list[str] = []
    if found := printout(head):
        labels, with_tabs = found
        head, lines = list(map(with_tabs, head)), map(with_tabs, lines)
    try:
        layout = find_layout(head)
        names, units = names_and_units(layout.above, layout.width)
        names = json_names(head[: layout.start], layout.width) or names
        if len(labels) == layout.width and any(labels):
            names = labels
        elif head[layout.start].startswith('"1"') and names[0] and not names[-1]:
            names = ["", *names[:-1]]  # R names no column of row numbers
        body = Body(layout)
        body.read(chain(head[layout.start :], lines))
    except csv.Error as error:
        raise refusal(f"it is not a table ({error})") from error
    columns = [builder.finish(i + 1, names[i], units[i]) for i, builder in enumerate(body.builders)]
    table = Table(columns, declared_rate(layout.above), body.notes())
    _check_width(layout)
    if not any(names) and table.rate is None:
        _take_start_and_rate(table)
        _turn_if_wide(table)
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


def _take_start_and_rate(table: Table) -> None:
    """Some files begin with a row of the start time and a row of the rate, in every column."""
    if any(len(column.values) < 4 or column.kind != "number" for column in table.columns):
        return
    start, rate, first = np.array([column.values[:3] for column in table.columns]).T
    dated = UNIX_TIMES[0] < start[0] < UNIX_TIMES[1] and np.abs(first).max() < UNIX_TIMES[0] / 2
    if dated and np.ptp(start) == 0 == np.ptp(rate) and rate[0] > 0:
        table.rate = float(rate[0])
        table.notes.append("Took the first two rows as the start time and the sampling rate.")
        for column in table.columns:
            column.values = column.values[2:]


def _turn_if_wide(table: Table) -> None:
    numbers = [column for column in table.columns if column.kind == "number"]
    if len(numbers) > WIDE * len(table.columns[0].values):
        rows = np.column_stack([column.values + float(column.origin) for column in numbers])
        table.columns = [Column(number, "", row) for number, row in enumerate(rows, 1)]
        table.notes.append("It is far wider than it is long, so took each row as a channel.")
