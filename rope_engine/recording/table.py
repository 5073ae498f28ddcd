"""What every file format is read into, before any column is given a meaning."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.errors import InputError

Floats = NDArray[np.float64]
Kind = Literal["number", "date", "text"]
Progress = Callable[[float], None]  # called with the share of the work done, 0 to 1

MAX_COLUMNS = 10_000
MAX_LABELS = 32  # a text column with more distinct values than this names no sensors
SHOWN_NAMES = 8  # a longer list of columns is cut short in messages
SHOWN_CHARACTERS = 60  # and so is a longer name or cell

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*(?:\([^()]*\))?)[)\]]\s*$")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")


@dataclass(eq=False)
class Column:
    """One column of a file. Dates are held as seconds, and text as indices into `labels`."""

    number: int  # its place in the file, from 1
    title: str  # empty when the file gives none
    values: Floats
    kind: Kind = "number"
    unit: str = ""
    origin: int = 0  # taken off the values, so that nanosecond stamps keep every digit
    labels: tuple[str, ...] = ()
    t: Floats | None = None  # its times in seconds; None until the table's clock is known
    stream: str = ""  # the name of the sensor, sheet or stream that it belongs to
    unreadable: int = 0
    first_unreadable: str = ""
    infinite: int = 0

    @property
    def name(self) -> str:
        return self.title or f"column {self.number}"

    @property
    def bare_name(self) -> str:
        """The name without a unit in brackets."""
        return _BRACKETED.sub("", unicodedata.normalize("NFKC", self.name)) or self.name

    @property
    def stated_unit(self) -> str:
        bracketed = _BRACKETED.search(unicodedata.normalize("NFKC", self.title))
        return self.unit or (bracketed[1] if bracketed else "")

    @property
    def known(self) -> Floats:
        """The values that are not missing."""
        missing = np.isnan(self.values)
        return self.values[~missing] if missing.any() else self.values

    @property
    def times(self) -> Floats:
        """`t`, once it is set."""
        return np.empty(0) if self.t is None else self.t

    def blank_infinities(self) -> None:
        infinite = np.isinf(self.values)
        self.infinite = int(np.count_nonzero(infinite))
        if self.infinite:
            self.values = np.where(infinite, np.nan, self.values)


class Block(NamedTuple):
    """Rows that stand under a header of their own."""

    row: int  # the first
    start: float  # seconds, as its header states; NaN if it doesn't


@dataclass
class Table:
    columns: list[Column]
    rate: float | None = None  # Hz, as the file declares it
    notes: list[str] = field(default_factory=list)
    name: str = ""  # tells it from the file's other tables
    origin: float = (
        0.0  # the wall clock when its times are zero, in seconds, as the file declares it
    )
    category: str = ""  # what it measures, where the format says
    start: float = 0.0  # the first row's time, if times are counted from the rate
    blocks: list[Block] = field(default_factory=list)
    hidden: bool = False

    @property
    def content(self) -> str:
        return f"{self.name} {self.category}"


@dataclass
class Contents:
    """The tables of a file or a folder."""

    tables: list[Table]
    notes: list[str] = field(default_factory=list)
    together: bool = False  # they are one recording's sensors, not alternatives


def words(name: str) -> list[str]:
    """Split a name at punctuation, digits and capitals: `accX_2` gives acc, x, 2."""
    return [word.casefold() for word in _WORD.findall(unicodedata.normalize("NFKC", name))]


def distinct(names: list[str]) -> list[str]:
    """Number the names that repeat."""
    seen: dict[str, int] = {}
    result = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        result.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return result


def printable(text: str) -> str:
    """Text from a file, made safe and short enough for a terminal."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= SHOWN_CHARACTERS else text[: SHOWN_CHARACTERS - 3] + "..."


def quoted(names: Iterable[str], limit: int = SHOWN_NAMES) -> str:
    """Name files, sensors or streams for a message."""
    return _shortened([f'"{printable(name)}"' for name in names], limit)


def listed(columns: list[Column], limit: int = SHOWN_NAMES) -> str:
    """Name columns for a message, each with the number that selects it."""
    shown = [
        f'{column.number} "{printable(column.title)}"' if column.title else str(column.number)
        for column in columns
    ]
    return _shortened(shown, limit)


def _shortened(items: list[str], limit: int) -> str:
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def refusal(message: str, option: str = "path") -> InputError:
    """The error for a file that can't be read as asked. `option` is the argument to change."""
    return InputError(message, field=option, code="unreadable_file")
