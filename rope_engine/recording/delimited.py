"""Read a table written as text: CSV, TSV, TRC and the like."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import TextIO

import numpy as np

from rope_engine.recording import cells
from rope_engine.recording.builder import ColumnBuilder
from rope_engine.recording.clock import UNIX_TIMES
from rope_engine.recording.header import declared_rate, json_names, names_and_units
from rope_engine.recording.layout import SEPARATORS, Layout, Row, find_layout, split
from rope_engine.recording.table import Table, printable, refusal

MAX_LINE = 1 << 20  # characters
HEAD_LINES = 3000  # the table has to begin within these
HEAD_CHARACTERS = 1 << 21
BLOCK_CELLS = 8192  # converted at a time: quick, and small beside the values themselves
CELL_LINES = 4  # the most line breaks in one quoted cell

_OPENS_QUOTE = re.compile(r'(^|[,;\t|]) *"[^",;\t|\n][^"]*$')


def read_delimited(text: TextIO) -> Table:
    lines = _joined(_lines(text))
    head: list[str] = []
    size = 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) == HEAD_LINES or size > HEAD_CHARACTERS:
            break
    try:
        layout = find_layout(head)
        names, units = names_and_units(layout.above, layout.width)
        names = json_names(head[: layout.start], layout.width) or names
        body = _Body(layout)
        body.read(chain(head[layout.start :], lines))
    except csv.Error as error:
        raise refusal(f"it is not a table ({error})") from error
    columns = [builder.finish(i + 1, names[i], units[i]) for i, builder in enumerate(body.builders)]
    table = Table(columns, declared_rate(layout.above), body.notes())
    _check_width(layout)
    if not any(names) and table.rate is None:
        _take_start_and_rate(table)
    return table


def _lines(text: TextIO) -> Iterator[str]:
    while line := text.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise refusal(f"a line is over {MAX_LINE:,} characters long; write one sample a row")
        yield line


def _joined(lines: Iterator[str]) -> Iterator[str]:
    """Join the lines of a quoted cell that holds a line break. An unclosed quote joins nothing."""
    held: list[str] = []
    for line in lines:
        odd = line.count('"') % 2
        if held and odd and not _OPENS_QUOTE.search(line):
            yield " ".join([*map(str.rstrip, held), line])
            held = []
        elif (held and not odd and len(held) < CELL_LINES) or (odd and not held):
            held.append(line)
            if not _OPENS_QUOTE.search(held[0]):
                yield held.pop()
        else:
            yield from held
            held = []
            yield line
    yield from held


class _Body:
    """Sorts the rows of a table from whatever else stands between and below them."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        found = cells.uses_decimal_comma(chain.from_iterable(layout.samples))
        self._decimal_comma = _commas_everywhere(layout) if found is None else found
        self.builders = [ColumnBuilder(sample, self._decimal_comma) for sample in layout.samples]
        self._headers = [_filled(row) for row in layout.above]
        self._line = layout.start
        self._skipped = 0
        self._first_skipped = ""
        self._new_header = 0  # the line of names that may begin another table
        self._ended = False

    def read(self, lines: Iterator[str]) -> None:
        rows = split(lines, self._layout.separator)
        count = max(1, BLOCK_CELLS // self._layout.width)
        while not self._ended and (block := list(islice(rows, count))):
            if self._new_header or not self._add_clean(block):
                kept = [row for row in map(self._sift, block) if row]
                for builder, column in zip(self.builders, zip(*kept, strict=True), strict=False):
                    builder.add(column)

    def notes(self) -> list[str]:
        layout = self._layout
        columns = f"columns set apart by {SEPARATORS[layout.separator]}"
        notes = [
            f"Text, {columns if layout.width > 1 else 'one column'}"
            f"{', decimal commas' if self._decimal_comma else ''}; "
            f"data from line {layout.start + 1}."
        ]
        if self._ended:
            notes.append(f"Another table begins at line {self._new_header:,}; read only the first.")
        elif self._skipped:
            notes.append(f"Lines that are not data, left out: {self._skipped:,} "
                         f"(first, {self._first_skipped}).")  # fmt: skip
        return notes

    def _add_clean(self, block: list[Row]) -> bool:
        """Add a block at once if its rows are whole and its first column is all values."""
        if set(map(len, block)) != {self._layout.width}:
            return False
        columns = list(zip(*block, strict=True))
        first = self._layout.valued[0]
        plain = self.builders[first].plain(columns[first])
        dated = self.builders[first].kind == "date" and all(":" in c for c in columns[first])
        if plain is None and not dated:
            return False
        for i, builder in enumerate(self.builders):
            builder.add(columns[i], plain if i == first else None)
        self._line += len(block)
        return True

    def _sift(self, row: Row) -> Row | None:
        """The row at the table's width, or None if it is not data."""
        self._line += 1
        width = self._layout.width
        if self._ended or not _filled(row):
            return None
        if self._layout.separator == "\t" and len(row) < width == len(" ".join(row).split()):
            row = " ".join(row).split()  # some tabs were saved as spaces
        role = self._layout.role(row)
        if role == "data" and self._new_header:
            self._ended = True
        elif role == "data" and all(cells.shape(cell) != "number" for cell in row[width:]):
            return [*row, *[""] * (width - len(row))][:width]
        else:
            if role == "header" and len(_filled(row)) > 2 and _filled(row) not in self._headers:
                self._new_header = self._new_header or self._line
            self._skipped += 1
            shown = printable(" ".join(_filled(row)))
            self._first_skipped = self._first_skipped or f'line {self._line:,}: "{shown}"'
        return None


def _filled(row: Row) -> Row:
    return [cell.strip() for cell in row if cell.strip(" \t\0\x1a")]


def _commas_everywhere(layout: Layout) -> bool:
    """Settle 1,234: a comma that groups thousands is absent from small numbers."""
    marked = [
        sample for i in layout.valued if "," in "".join(sample := layout.samples[i])
    ]  # fmt: skip
    return bool(marked) and all("," in cell for sample in marked for cell in sample if cell)


def _check_width(layout: Layout) -> None:
    """Refuse commas that stand both between the columns and inside the numbers."""
    names = next((row for row in reversed(layout.above) if _filled(row)), [])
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
