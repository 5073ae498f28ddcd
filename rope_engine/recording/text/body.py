"""Read the rows of a text table into columns, a block at a time."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat

from rope_engine.recording.table import Block, printable
from rope_engine.recording.text import cells
from rope_engine.recording.text.builder import ColumnBuilder
from rope_engine.recording.text.dates import DateReader
from rope_engine.recording.text.header import stated_start
from rope_engine.recording.text.layout import SEPARATORS, Layout, Row, split

BLOCK_CELLS = 8192  # converted at a time: quick, and small beside the values themselves
HEADER_LINES = 50  # the most lines between two tables that are kept as the second one's header

_STAMP_START = re.compile(r"\W*\d.*:|\w+\.? \d")


class Body:
    """Sorts the rows of a table from whatever else stands between and below them."""

    def __init__(self, layout: Layout, lines_before: int) -> None:
        self._layout = layout
        found = cells.uses_decimal_comma(chain.from_iterable(layout.samples))
        self._decimal_comma = _commas_everywhere(layout) if found is None else found
        self.builders = [ColumnBuilder(sample, self._decimal_comma) for sample in layout.samples]
        self._headers = [filled(row) for row in layout.above]
        self._header_starts = {row[0] for row in self._headers if row}
        self._dates = DateReader()
        self.blocks = [Block(0, stated_start(layout.above, self._dates))]
        self._line = self._start = lines_before + layout.start
        self._skipped = 0
        self._first_skipped = ""
        self._new_header = False  # a row of other names came, which may begin another table
        self._long_rows = 0
        self._below: deque[str] = deque(maxlen=HEADER_LINES)  # the lines since the last data
        self._ended = False

    def read(self, lines: Iterator[str]) -> list[str]:
        """Read to the table's end. If another table follows, return the lines taken from it."""
        count = max(1, BLOCK_CELLS // self._layout.width)
        while block := list(islice(lines, count)):
            if not self._below and self._add_clean(block):
                continue
            kept: list[Row] = []
            rest = []
            for i, found in enumerate(split(block, self._layout.separator)):
                if row := self._sift(found):
                    if self._below:
                        self._resume(len(self.builders[0]) + len(kept))
                    kept.append(row)
                elif self._ended:
                    rest = [*self._below, *block[i:]]
                    break
                elif self._below or filled(found):
                    self._below.append(block[i])
            for builder, column in zip(self.builders, zip(*kept, strict=True), strict=False):
                builder.add(column)
            if rest:
                return rest
        return []

    @property
    def lines(self) -> int:
        """How many of the file's lines come before the next table."""
        return self._line - (len(self._below) + 1 if self._ended else 0)

    def notes(self) -> list[str]:
        layout = self._layout
        columns = f"columns separated by {SEPARATORS[layout.separator]}"
        notes = [
            f"Text, {columns if layout.width > 1 else 'one column'}"
            f"{', decimal commas' if self._decimal_comma else ''}; "
            f"data from line {self._start + 1:,}."
        ]
        if self._skipped and not self._ended:
            notes.append(f"Lines that are not data, left out: {self._skipped:,} "
                         f"(first, {self._first_skipped}).")  # fmt: skip
        if self._long_rows:
            notes.append(f"Rows with values past the last column, which were ignored: "
                         f"{self._long_rows:,}.")  # fmt: skip
        return notes

    def _resume(self, row: int) -> None:
        """Data follows other lines. If they repeat the table's header, a new block begins."""
        between = list(filter(None, map(filled, split(self._below, self._layout.separator))))
        if row and any(line[0] in self._header_starts for line in between):
            self.blocks.append(Block(row, stated_start(between, self._dates)))
        self._below.clear()

    def _names_other_columns(self, row: Row) -> bool:
        """Not if it is a line of this table's header again, perhaps with other figures."""
        figures = row[0] in self._header_starts and any(cells.shape(c) == "number" for c in row)
        return len(row) > 2 and row not in self._headers and not figures

    def _add_clean(self, block: list[str]) -> bool:
        """Add a block at once if its rows are whole and its first column is all values."""
        columns = _columns(list(filter(None, block)), self._layout)
        if not columns:
            return False
        first = self._layout.valued[0]
        plain = self.builders[first].plain(columns[first])
        dated = self.builders[first].kind == "date" and all(map(_STAMP_START.match, columns[first]))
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
        if not filled(row):
            return None
        if self._layout.separator == "\t" and len(row) < width:
            spaced = " ".join(row).split()  # some tabs may have been saved as spaces
            if len(spaced) == width and all(cells.shape(cell) == "number" for cell in spaced):
                row = spaced
        usual = len(row) > 1 and self._layout.valued[0] == 0 and self.builders[0].plain(row[:1])
        role = "data" if usual else self._layout.role(row)
        if self._below and len(filled(row)) == 1 < len(self._layout.valued):
            role = "other"  # such as the rate under the next table's title
        if self._below and filled(row) in self._headers:
            role = "other"  # a repeated header may hold a row of figures
        if role == "data" and self._new_header:
            self._ended = True
        elif role == "data":
            self._long_rows += any(cells.shape(cell) == "number" for cell in row[width:])
            return [*row, *[""] * (width - len(row))][:width]
        else:
            if role == "header" and self._names_other_columns(filled(row)):
                self._new_header = True
            self._skipped += 1
            shown = printable(" ".join(filled(row)))
            self._first_skipped = self._first_skipped or f'line {self._line:,}: "{shown}"'
        return None


def _columns(lines: list[str], layout: Layout) -> Sequence[Sequence[str]]:
    """The lines' cells by column, or nothing if some row is not the table's width."""
    separator, width = layout.separator, layout.width
    text = separator.join(lines)
    if separator == " " or '"' in text:
        rows = list(split(lines, separator))
        return list(zip(*rows, strict=True)) if set(map(len, rows)) == {width} else []
    if set(map(str.count, lines, repeat(separator))) != {width - 1}:
        return []
    flat = text.split(separator)
    return [flat[i::width] for i in range(width)]


def filled(row: Row) -> Row:
    return [cell.strip() for cell in row if cell.strip(" \t\0\x1a")]


def _commas_everywhere(layout: Layout) -> bool:
    """Settle 1,234: a comma that groups thousands is absent from small numbers."""
    marked = [
        sample for i in layout.valued if "," in "".join(sample := layout.samples[i])
    ]  # fmt: skip
    return bool(marked) and all("," in cell for sample in marked for cell in sample if cell)
