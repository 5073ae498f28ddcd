"""Read one cell of text as a number, however it is spelled."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from rope_engine.recording.text.dates import is_date

Shape = Literal["blank", "number", "quantity", "date", "word"]

_MISSING = re.compile(
    r"|-*|\.|\?|[-+]?nan(\(\w*\))?|n/?a|n\.a\.|<na>|nat|nil|null|none|missing|#[^\s#]+[!?]|#n/a|#nv"
    r"|#{2,}|[-+]?(inf(inity)?|∞)|-?1\.#\w+",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>\d[\d.,']*(?: \d{3}[\d.,]*)*|[.,]\d+)(?<!,)"
    r"(?:[eE](?P<power>[-+]?\d+))?"
    r"(?P<minus>-?) ?(?P<unit>(?:[^\W\d_]|[°%])[^\d\s]{0,9}[23]?)?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'"})
MAX_NUMBER_LENGTH = 64


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    return cell.strip(" \t\n\0\x1a\ufeff;'\"[]")


def shape(cell: str) -> Shape:
    """What a cell looks like. A quantity is a number with a unit."""
    cell = tidy(cell)
    if _MISSING.fullmatch(cell):
        return "blank"
    match = _match(cell)
    if match and number(cell, decimal_comma=False) is not None:
        return "quantity" if match["unit"] else "number"
    return "date" if is_date(cell) else "word"


def unit_of(cell: str) -> str:
    match = _match(tidy(cell))
    return (match["unit"] or "") if match else ""


def number(cell: str, decimal_comma: bool) -> float | None:
    """The cell's value: NaN if it marks a missing one, None if it is no number.

    `decimal_comma` settles only what can be read both ways, such as 1,234.
    """
    cell = tidy(cell)
    match = _match(cell)
    if not match:
        return math.nan if _MISSING.fullmatch(cell) else None
    digits = match["digits"].replace("'", "").replace(" ", "")
    point = _decimal_mark(digits) or ("," if decimal_comma else ".")
    digits = digits.replace("." if point == "," else ",", "").replace(",", ".")
    try:
        value = float(f"{digits}e{match['power'] or 0}")
    except ValueError:
        return None
    return -value if match["sign"] == "-" or match["minus"] or cell[0] == "(" else value


def uses_decimal_comma(cells: Iterable[str]) -> bool | None:
    """Whether these numbers have a decimal comma, or None when none of them tells."""
    matches = filter(None, (_match(tidy(cell)) for cell in cells))
    marks = [_decimal_mark(match["digits"]) for match in matches]
    commas, points = marks.count(","), marks.count(".")
    return commas > points if commas or points else None


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > MAX_NUMBER_LENGTH:
        return None
    return _NUMBER.fullmatch(cell[1:-1] if cell[:1] == "(" and cell[-1] == ")" else cell)


def _decimal_mark(digits: str) -> str:
    """The decimal mark these digits must have, or "" if either would do."""
    if grouped := _GROUPED.fullmatch(digits):
        return "" if not grouped[2] else "." if grouped[1] == "," else ","
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0:
        return ""
    return digits[last]
