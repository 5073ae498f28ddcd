"""Pick the columns that a user asks for by name, pattern or number."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import chain

import numpy as np

from rope_engine.recording.table import Column, listed, printable, refusal, words

Selection = str | int | Sequence[str | int]

LISTED_ON_ERROR = 40


def select(
    wanted: Selection, columns: list[Column], signals: list[Column], default: list[Column]
) -> list[Column]:
    """The columns in the order asked for. Patterns match `default`, or else any of `signals`."""
    chosen: list[Column] = []
    for item in [wanted] if isinstance(wanted, str | int) else wanted:
        whole = str(item).strip()
        exact = find_exactly(whole, columns)
        for term in [whole] if exact else filter(None, map(str.strip, whole.split(","))):
            stream = [column for column in signals if column.stream.casefold() == term.casefold()]
            matches = zip(_matches(term, default), _matches(term, signals), strict=True)
            readings = chain([stream], chain.from_iterable(matches))
            found = find_exactly(term, columns) or next(filter(None, readings), [])
            if len({column.name for column in found}) == 1:  # one name, in several streams
                found = [column for column in found if column in default] or found
            if not found:
                raise no_such_column(term, columns, "columns")
            chosen += found
    if not chosen:
        raise refusal("--columns names no column; leave it out to take every signal", "columns")
    return list(dict.fromkeys(chosen))


def channels_named(term: str, names: list[str]) -> list[int]:
    """Where in a recording's `columns` the channels are that a name or a pattern picks."""
    columns = [Column(number, name, np.empty(0)) for number, name in enumerate(names)]
    found = find_exactly(term, columns) or next(filter(None, _matches(term, columns)), [])
    return [column.number for column in found]


def find_exactly(term: str, columns: list[Column]) -> list[Column]:
    """The columns with this name, or else this number or range of numbers."""
    for found in (
        [column for column in columns if column.name == term],
        [column for column in columns if column.name.casefold() == term.casefold()],
        [column for column in columns if column.bare_name.casefold() == term.casefold()],
    ):
        if found:
            return found
    if numbers := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", term):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if first >= 1 and last <= max(column.number for column in columns):
            return [column for column in columns if first <= column.number <= last]
    return []


def no_such_column(term: str, columns: list[Column], option: str) -> Exception:
    return refusal(
        f'--{option.replace("_", "-")} "{printable(term)}" matches no column; '
        f"the columns are {listed(columns, LISTED_ON_ERROR)}",
        option,
    )


def _matches(term: str, columns: list[Column]) -> Iterator[list[Column]]:
    """Ever looser readings of `term`: wildcards, whole words, then a regular expression."""
    if re.fullmatch(r"[\d-]+", term):
        return
    pattern = term.casefold()
    if any(mark in term for mark in "*?["):
        for form in (pattern, f"*{pattern}", f"*{pattern}*"):
            yield [column for column in columns if fnmatchcase(column.bare_name.casefold(), form)]
    elif wanted := set(words(term)):
        yield [c for c in columns if wanted <= set(words(f"{c.stream} {c.name}"))]
    with suppress(re.error):
        yield [column for column in columns if re.search(term, column.name, re.IGNORECASE)]
