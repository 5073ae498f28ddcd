"""Build a column from blocks of text cells, holding eight bytes a value."""

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rope_engine.recording.table import MAX_LABELS, Column, Kind, printable
from rope_engine.recording.text import cells
from rope_engine.recording.text.dates import DateReader

SAMPLED_CELLS = 24  # enough to tell a column's kind
EXACT_DIGITS = 15  # a float holds any whole number this long


def kind_of(sample: Sequence[str]) -> Kind:
    shapes = Counter(map(cells.shape, sample))
    numbers = shapes["number"] + shapes["quantity"]
    if numbers >= max(shapes["date"], shapes["word"]):
        return "number"
    return "date" if shapes["date"] >= shapes["word"] else "text"


class ColumnBuilder:
    """`sample` is some of the column's cells, from which its kind and spelling are taken."""

    def __init__(self, sample: Sequence[str], decimal_comma: bool = False) -> None:
        self.kind = kind_of(sample)
        own = cells.uses_decimal_comma(sample)
        self._decimal_comma = decimal_comma if own is None else own
        self._values = array("d")
        self._dates = DateReader()
        self._labels: dict[str, int] = {}
        self._unreadable = 0
        self._first_unreadable = ""
        first = cells.tidy(sample[0]) if sample else ""
        self._unit = cells.unit_of(first)
        long = first.isdecimal() and EXACT_DIGITS < len(first) < cells.MAX_NUMBER_LENGTH
        self._origin = int(first) if long else 0

    def __len__(self) -> int:
        return len(self._values)

    def plain(self, block: Sequence[str]) -> list[float] | None:
        """The block's values if every cell is a plain number, which is the quick way."""
        if self.kind != "number":
            return None
        with suppress(ValueError, OverflowError):
            if self._origin:
                return [float(int(cell) - self._origin) for cell in block]
            if not self._decimal_comma:
                return list(map(float, block))
            if "." not in "".join(block):
                return [float(cell.replace(",", ".")) for cell in block]
        return None

    def add(self, block: Sequence[str], plain: list[float] | None = None) -> None:
        self._values.extend(plain or self.plain(block) or map(self._read, block))

    def finish(self, number: int, title: str, unit: str = "") -> Column:
        return Column(
            number,
            title,
            np.frombuffer(self._values),
            self.kind,
            unit or self._unit,
            self._origin or self._dates.midnight,
            tuple(self._labels) if len(self._labels) <= MAX_LABELS else (),
            unreadable=self._unreadable,
            first_unreadable=self._first_unreadable,
        )

    def _read(self, cell: str) -> float:
        if not cell:
            return math.nan
        if self.kind == "text":
            if len(self._labels) > MAX_LABELS:
                return math.nan
            return self._labels.setdefault(cell.strip(), len(self._labels))
        if plain := self.plain([cell]):
            return plain[0]
        if self.kind == "date":
            value = self._dates(cells.tidy(cell))
        else:
            value = cells.number(cell, self._decimal_comma)
        if value is not None:
            return value - self._origin
        if cells.shape(cell) != "blank":
            self._unreadable += 1
            self._first_unreadable = self._first_unreadable or (
                f'"{printable(cell.strip())}" in data row {len(self._values) + 1:,}'
            )
        return math.nan
