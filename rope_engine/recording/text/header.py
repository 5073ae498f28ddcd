"""Read the rows above a table: the columns' names and units, and a declared sampling rate."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from rope_engine.recording.text import cells
from rope_engine.recording.text.dates import DAY, DateReader
from rope_engine.recording.text.layout import Row

SHEET_EPOCH = 25_569  # 1 January 1970, as a spreadsheet counts days
HEADER_ROWS = 6  # the most rows that names are spread over
MAX_NAME = 200  # characters of a cell that count as its name
MAX_NOTE = 4000  # characters of a line that are searched for a rate

_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμunkc]?(?:s|secs?|seconds?|m|v|volts?|g|[mµμun]t|pa|n|nm|hz|ohms?|w)|(?:milli|micro)\w+"
    r"|min|deg(?:rees?)?|rad(?:ians?)?|dps|bpm|°.?|%|-+|a\.?u\.?|adc|lsb|counts?|ticks|gauss|mmhg"
    r"|no_units|units?|[^\s/]{1,4}/\(?\w{1,3}\^?[-\d²]*\)?(?:/s)?",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"^\s*(?:#(?=.*\w)|%|;|//)+\s*")
_IDENTIFIER = re.compile(r"[\dA-F:-]{8,}")
_JSON_NAMES = re.compile(r'"col\w*"\s*:\s*(\[[^\[\]]*\])', re.IGNORECASE)
_NAMING = re.compile(
    r"\W*(?:labels?|sensor type|channel ?(?:name|title))(?::?=|:|\t)\s*(.*\S)", re.IGNORECASE
)
_AMOUNT = r"(?<!\d)(\d{1,9}(?:[.,]\d{1,20})?(?:e[-+]?0?\d\d?)?)"
_BETWEEN = r"[\s\"':=\[(]*(?:(?:in )?hz[\])]?[\s\"':=\[]*)?"
_RATES = [  # the most specific first
    re.compile(rf"{key}{_BETWEEN}{_AMOUNT}\s*(khz)?", re.IGNORECASE)
    for key in (
        r"(?:sampl\w*?|export|output|data|update)[ _]?(?:frame[ _]?)?(?:rate|freq(?:uency)?)_?",
        r"(?:^\W*|frame[ _]?|[\"'])(?:rate|freq(?:uency)?|fs|fps|srate|abtastrate)_?",
        r"(?:^\W*|\bat |@ ?|rate\b)(?=[\s:=\"]*[\d.,]{1,30}\s*(?:k?hz|hertz|samples/s))",
    )
]
_INTERVALS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:^\W*|sampl\w*[ _])(?:interval|period)[\s:=]*{_AMOUNT}\s*(ms|s)",
        rf"{_AMOUNT}\s*(ms|s)(?:ec)?/sample",
    )
]


def names_and_units(above: list[Row], width: int) -> tuple[list[str], list[str]]:
    """One name and one unit for each column; empty where the file gives none."""
    rows = [
        [" ".join(cell[:MAX_NAME].split()).strip("'") for cell in row]
        for row in above
        if "".join(row).strip()
    ]
    rows = [_fitted(row, width) for row in rows[-HEADER_ROWS if width > 1 else -2 :]]
    numbered = [row for row in rows[-1:] if all(row) and _distinct(row) and row[0][-1].isalpha()]
    rows = [row for row in rows if _names_something(row)] or numbered  # as in time, 730, 850
    if keyed := [row for row in rows if row[0].endswith(("=", ":")) and width > 1]:
        titles = [row for row in keyed if re.search("title|name|label", row[0], re.IGNORECASE)]
        if keyed[-1] is rows[-1]:
            return ["", *titles[0][1:]] if titles else [""] * width, [""] * width
    units = [""] * width
    if len(rows) > 1 and _is_units(rows[-1]) and (_is_full(rows[-2]) or not _is_full(rows[-1])):
        units = [cell.strip("()[]") for cell in rows.pop()]
    if len(rows) > 1 and all(rows[-2]) and len(set(rows[-1])) == 1 < width:
        rows.pop()  # one word under every name
    names = [""] * width
    for row in reversed(rows):
        if any(names) and _distinct(names) and not any(map(_is_bare_axis, names)):
            break
        if not any(names):
            names = row if _is_full(row) else names
        elif _is_grouping(row) or _is_full(row):
            names = _qualified(names, row)
    return names, units


def listed_names(above: list[Row], width: int) -> list[str] | None:
    """Names that the notes give, on one line or on a line each. A clock in front may have none."""
    found = [match[1] for row in above if (match := _NAMING.match("\t".join(row)[:MAX_NOTE]))]
    names = [
        " ".join(name[:MAX_NAME].split())
        for name in (found[0].split("\t") if len(found) == 1 else found)
    ]
    fits = names and all(names) and width - 1 <= len(names) <= width
    return ["", *names][-width:] if fits else None


def declared_rate(above: list[Row]) -> float | None:
    """The sampling rate in Hz, if the notes above the table state one."""
    lines = [line[:MAX_NOTE] for line in _statements(above)]
    for pattern in _RATES:
        for match in filter(None, map(pattern.search, lines)):
            if rate := float(match[1].replace(",", ".")):
                return rate * 1000 if match[2] else rate
    for pattern in _INTERVALS:
        for match in filter(None, map(pattern.search, lines)):
            if interval := float(match[1].replace(",", ".")):
                return (1000 if match[2].lower() == "ms" else 1) / interval
    lone = [line.strip() for line in lines if re.fullmatch(r"\s*\d{1,5}([.,]\d+)?\s*", line)]
    return (float(lone[0].replace(",", ".")) or None) if lone else None


def stated_start(above: list[Row], dates: DateReader) -> float:
    """When the rows below began, in seconds, or NaN. `dates` has read the earlier headers."""
    if start := _labchart_start(above):
        return start
    texts = (re.sub(r"^\D*[:=]\s*", "", cells.tidy(cell)) for row in above for cell in row[:3])
    return next((when for when in map(dates, texts) if when is not None), math.nan)


def stated_origin(above: list[Row]) -> float:
    """The wall clock when the table's own clock read zero, or 0. Most dates in notes aren't it."""
    from_block = any("StartOfBlock" in row for row in above)
    return _labchart_start(above) if from_block else 0.0


def _labchart_start(above: list[Row]) -> float:
    for row in above:
        if len(row) > 1 and row[0].strip() == "ExcelDateTime=":
            days = cells.number(row[1], decimal_comma=True) or 0
            return (days - SHEET_EPOCH) * DAY if days > SHEET_EPOCH else 0.0
    return 0.0


def _statements(rows: list[Row]) -> Iterator[str]:
    """Each line, and each key that stands above its value."""
    yield from (re.sub(r"(?<=\D)[,;]", " ", " ".join(row)) for row in rows)
    for keys, values in pairwise(rows):
        if values and cells.shape(values[0]) == "number":
            yield from (f"{key}: {value}" for key, value in zip(keys, values, strict=False))


def json_names(lines: list[str], width: int) -> list[str] | None:
    """A list of one name a column, inside a comment written as JSON."""
    for line in lines:
        for found in _JSON_NAMES.findall(line.replace('""', '"')):
            with suppress(ValueError):
                names = [str(name) for name in json.loads(found)]
                if width - 2 <= len(names) <= width:  # rows may end in separators
                    return [*names, "", ""][:width]
    return None


def _fitted(row: Row, width: int) -> Row:
    """The row without its comment mark, cut or padded to the table's width. Empty if too long."""
    first = _COMMENT.sub("", row[0])
    if len(row) == width + 1 and row[-1] and (first != row[0] or first in ("", "#")):
        return row[1:]  # the comment's own label, or its mark, took a cell
    row = [first, *row[1:]]
    if any(row[width:]) and all(row) and (width == 1 or len(row) > 2 * width):
        return [""] * width  # a sentence, or a key and its value
    return [*row, *[""] * width][:width]


def _names_something(row: Row) -> bool:
    """False for a row of serial numbers, rates or sample counts among the names."""
    filled = [cell for cell in row[1:] or row if cell]
    if filled and filled in ([str(i + first) for i in range(len(filled))] for first in (0, 1)):
        return True
    if sum(bool(_IDENTIFIER.fullmatch(cell)) for cell in filled) > len(filled) / 2:
        return False
    return any(cells.shape(cell) == "word" for cell in filled)


def _is_units(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled) / 2


def _is_full(row: Row) -> bool:
    return sum(map(bool, row)) > len(row) / 2


def _is_grouping(row: Row) -> bool:
    """Whether names stand apart, each over a group of columns, unlike a title or `key, value`."""
    places = [i for i, cell in enumerate(row) if cell]
    return bool(places) and places != list(range(len(places)))


def _distinct(names: list[str]) -> bool:
    filled = [name for name in names if name]
    return len(set(filled)) == len(filled)


def _is_bare_axis(name: str) -> bool:
    return bool(re.fullmatch(r"[XYZ]\d+", name))


def _qualified(names: list[str], groups: Row) -> list[str]:
    """Put each group's name before those of its columns, unless it tells none of them apart."""
    counts = Counter(names)
    joined, group, reached = [], "", False
    for name, above in zip(names, groups, strict=True):
        group = above or group
        # The frame and time columns on the left stand under the row's own label.
        reached = reached or counts[name] > 1 or _is_bare_axis(name)
        joined.append(f"{group} {name}".strip() if reached and name else name or above)
    filled = [name or above for name, above in zip(names, groups, strict=True)]
    return joined if len(set(joined)) > len(set(filled)) or _distinct(names) else filled
