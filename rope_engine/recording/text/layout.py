"""Find, from a text file's first lines, its separator and where its table begins."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Literal

from rope_engine.recording.table import MAX_COLUMNS, refusal
from rope_engine.recording.text.builder import kind_of
from rope_engine.recording.text.cells import Shape, shape

Row = list[str]
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
VALUES = ("number", "quantity", "date")
PROBED_LINES = 24  # spread through the file's head; enough to outvote a block of notes
PROBED_CELLS = 40  # of each line; the rest of a wide row tells nothing new
STEADY_ROWS = 3  # this many alike in a row are a table, not a coincidence among notes

_SPACED = re.compile(r'"[^"]*"|\S+')


def split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """One row for each line. A stray quote never swallows the lines after it."""
    for line in lines:
        if '"' not in line:
            yield line.split(None if separator == " " else separator)
        elif separator == " ":
            yield [cell.strip('"') for cell in _SPACED.findall(line)]
        else:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))


@dataclass
class Layout:
    separator: str
    start: int  # index of the first line of data
    above: list[Row]
    samples: list[Sequence[str]]  # some cells of each column
    valued: list[int]  # the columns that hold numbers or dates

    @property
    def width(self) -> int:
        return len(self.samples)

    def role(self, row: Row) -> Literal["data", "header", "other"]:
        """Tell data from a row of names, and both from comments, totals and empty rows."""
        if not "".join(row).strip() or (len(row) == 1 < len(self.valued)):
            return "other"
        if row[0].lstrip().startswith(("#", "%", "//")) and shape(row[0]) == "word":
            return "other"
        shapes = [shape(row[i]) for i in self.valued[:PROBED_CELLS] if i < len(row)]
        labels = shapes.count("word")
        if labels > sum(found in VALUES for found in shapes):
            return "header" if labels > 1 or len(self.valued) == 1 else "other"
        if shapes[:1] == ["word"] and not any(map(str.isdigit, row[self.valued[0]])):
            return "other"
        return "data" if shapes else "other"


def find_layout(lines: list[str]) -> Layout:
    filled = [i for i, line in enumerate(lines) if any(map(str.isdigit, line))]
    probes = filled[:: max(1, len(filled) // PROBED_LINES)]
    separator = _separator([lines[i] for i in probes], lines)
    rows = list(split(lines, separator))
    weights: Counter[tuple[Shape, ...]] = Counter()
    for i in probes:
        weights[_signature(rows[i])] += sum(shape(c) in VALUES for c in rows[i][:PROBED_CELLS])
    if not weights or not max(weights.values()):
        raise refusal("it holds no rows of numbers")
    usual = max(reversed(weights), key=weights.__getitem__)
    typical = [rows[i] for i in probes if _signature(rows[i]) == usual]
    if "word" in usual:  # in a log of several sensors, some may have more values than most
        longer = [row for row in rows[probes[0] :] if len(row) > len(usual)][:PROBED_LINES]
        typical += [row for row in longer if _signature(row[: len(usual)]) == usual]
    if (width := max(map(len, typical))) > MAX_COLUMNS:
        raise refusal(f"it has {width:,} columns, over the limit of {MAX_COLUMNS:,}; "
                      "write one sample a row")  # fmt: skip
    samples: list[Sequence[str]] = list(zip_longest(*typical, fillvalue=""))
    valued = [i for i, sample in enumerate(samples) if kind_of(sample) != "text"]
    layout = Layout(separator, 0, [], samples, valued)
    layout.start = _first_row(rows, layout, usual)
    if end := _end_of_earlier_table(rows[: layout.start]):
        return find_layout(lines[:end])
    layout.above = rows[: layout.start]
    if separator == " ":
        layout.above = [_spaced_names(line, width) for line in lines[: layout.start]]
    elif width > 1:
        # Rows may end early for as long as their last values are missing.
        names = next((row for row in reversed(layout.above) if "".join(row).strip()), [])
        if len(names) <= MAX_COLUMNS and layout.role(names) == "header" and names[0][:1] != ";":
            samples += [()] * (max(i for i, name in enumerate(names, 1) if name.strip()) - width)
    return layout


def _spaced_names(line: str, width: int) -> Row:
    """Names may hold spaces themselves, or be set apart otherwise than the numbers below."""
    text = line.strip().lstrip("#% ")
    for between in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[])"):
        if len(names := re.split(between, text)) == width and '"' not in text:
            return names
    cells = next(split([line], " "))
    return cells if len(cells) <= width else [text]


def _separator(probes: list[str], lines: list[str]) -> str:
    """The separator that leaves the most of the text as numbers and dates."""

    def score(separator: str) -> float:
        rows = [row[:PROBED_CELLS] for row in split(probes, separator)]
        read = sum(len(cell) + 1 for row in rows for cell in row if shape(cell) in VALUES)
        share = read / max(1, sum(len(cell) + 1 for row in rows for cell in row))
        cut = sum(sum(bool(cell.strip()) for cell in row) > 1 for row in rows) > len(rows) / 2
        # Spaces also stand inside dates and labels, so they win only by a clear margin.
        return share * (1 if cut else 0.5) * (0.6 if separator == " " else 1)

    best = max(SEPARATORS, key=score)
    return ";" if best == "," and _one_column_of_decimal_commas(probes, lines) else best


def _one_column_of_decimal_commas(probes: list[str], lines: list[str]) -> bool:
    numbers = [line.strip() for line in probes[1:]]
    if not all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in numbers):
        return False
    names = [line for line in lines if re.match(r"\W*[^\W\d]", line)]
    if names and "," not in names[-1]:
        return True
    return any(re.search(r"^-0,|,0\d", line) for line in numbers)  # no whole number is written so


def _signature(row: Row) -> tuple[Shape, ...]:
    """What rows of one table share, whichever of their values are missing."""
    shapes = map(shape, row[:PROBED_CELLS])
    return tuple("number" if found == "blank" else found for found in shapes)


def _end_of_earlier_table(above: list[Row]) -> int:
    """Where a shorter table ends that stands above the one found, or 0."""
    run = 0
    for i, row in enumerate(above):
        shapes = [shape(cell) for cell in row[:PROBED_CELLS]]
        if shapes.count("number") > 2 and "word" not in shapes:
            run += 1
        elif run >= PROBED_LINES and "word" in shapes:
            return i
        elif "word" in shapes:
            run = 0
    return 0


def _first_row(rows: list[Row], layout: Layout, usual: tuple[Shape, ...]) -> int:
    """Find the first steady run of usual rows, then go up for as long as rows are data."""
    run: list[int] = []
    longest: list[int] = []
    for i, row in enumerate(rows):
        if "".join(row).strip():
            run = [*run, i] if _signature(row) == usual and layout.role(row) == "data" else []
            longest = run if len(run) >= len(longest) else longest
            if len(run) == STEADY_ROWS:
                break
    if not longest:
        raise refusal("it holds no rows of numbers")
    start = longest[0]
    for i in range(start - 1, -1, -1):
        role = layout.role(rows[i])
        if role == "header":
            break
        if role == "data":
            if "quantity" in _signature(rows[i]) and "quantity" not in usual:
                break  # a row of rates or ranges
            start = i
    return start + _numbered_names(rows[start : start + PROBED_LINES])


def _numbered_names(rows: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2, ...: the names that pandas gives to unnamed columns."""
    first = [cell.strip() for cell in rows[0]]
    names = first if first[0] else first[1:]
    if len(names) < 2 or names[0] != "0" or not all(map(str.isdecimal, names)):
        return False
    counting = all(int(b) - int(a) == 1 for a, b in pairwise(names) if len(b) < 6)
    return counting and len(rows) > 1 and all("." in "".join(row) for row in rows[1:3])
