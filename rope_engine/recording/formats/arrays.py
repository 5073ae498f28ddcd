"""Make tables of arrays: one by itself, or the many that a MATLAB or HDF5 file may hold."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rope_engine.recording.columns.roles import named_as_rate, role_of
from rope_engine.recording.table import MAX_COLUMNS, Column, Table, quoted, refusal, words

Array = NDArray[Any]
Item = TypeVar("Item")
Place = tuple[str, ...]  # the names of the groups that hold an array, then its own

MAX_ARRAYS = 10_000
MAX_VALUES = 1 << 27  # in all of a file's arrays; they are loaded whole
MAX_DEPTH = 16
CLOCKS_TRIED = 3  # such as a counter and two clocks
FEWEST_ROWS = 20  # beside a longer array, a shorter one holds settings or a calibration

_NAMES = re.compile(r"\b(labels?|names?|col(umn)?s|chan(nel)?s?|items|titles?|headers?)\b")


def columns_of(array: Array, notes: list[str], title: str = "") -> list[Column]:
    """A column for each channel. Record arrays keep their names."""
    if array.dtype.names:
        parts = [(name, array[name].reshape(len(array), -1)) for name in array.dtype.names]
    else:
        if array.ndim == 2 and array.shape[0] < array.shape[1]:
            array = array.T
            notes.append("It is wider than it is long, so took each row as a channel.")
        parts = [(title, array.reshape(len(array), -1))]
    if sum(block.shape[1] for _, block in parts) > MAX_COLUMNS:
        raise refusal(f"it has over {MAX_COLUMNS:,} columns")
    columns: list[Column] = []
    for name, block in parts:
        for i, values in enumerate(block.T, 1):
            own = f"{name}.{i}" if name and block.shape[1] > 1 else name
            columns.append(_column(len(columns) + 1, own, values))
    return columns


def _column(number: int, title: str, values: Array) -> Column:
    if values.dtype.kind in "mM":
        start = values[np.isnat(values).argmin()].astype(f"{values.dtype.kind}8[s]")
        seconds = (values - start) / np.timedelta64(1, "s")
        return Column(number, title, seconds, "date", origin=int(start.astype(np.int64)))
    if values.dtype.kind not in "biuf":
        return Column(number, title, np.zeros(len(values)), "text")
    if values.dtype.kind in "iu" and (origin := int(values[0])) > 2**52:
        exact = (values - values[0]).astype(np.int64)
        return Column(number, title, exact.astype(np.float64), origin=origin)
    return Column(number, title, values.astype(np.float64, copy=False))


def check_size(arrays: int, values: int) -> None:
    if arrays > MAX_ARRAYS or values > MAX_VALUES:
        raise refusal(
            f"it holds over {MAX_ARRAYS:,} arrays or {MAX_VALUES:,} values; save the ones that "
            "you need in a file of their own"
        )


def tables_of(arrays: dict[Place, Array], kind: str) -> list[Table]:
    """A table for each matrix, and one for the vectors of a group that are equally long.

    Each gets the clock, the rate and the channel names that stand nearest to it.
    """
    arrays = {place: np.squeeze(array) for place, array in arrays.items()}
    series = {p: a for p, a in arrays.items() if a.size > 1 and a.dtype.kind in "biufmMV"}
    fewest = min(FEWEST_ROWS, max((max(array.shape) for array in series.values()), default=0))
    rates = {place: float(array) for place, array in arrays.items() if _is_rate(place[-1], array)}
    names = {place: array for place, array in arrays.items() if _is_names(place[-1], array)}
    clocks: dict[Place, Column] = {}
    tables: dict[Place, Table] = {}
    vectors: dict[tuple[Place, int], Place] = {}  # the first of each group and length
    for place, array in series.items():
        if max(array.shape) < fewest:
            continue
        name, vector = ".".join(place), array.ndim == 1 and not array.dtype.names
        notes = [f"{kind}, array {quoted([name])} of shape {array.shape}."]
        if array.ndim > 2:  # such as frames, markers and axes, in any order
            array = np.moveaxis(array, int(np.argmax(array.shape)), 0)
        if not array.dtype.names and array.size > MAX_COLUMNS * max(array.shape):
            continue  # a picture or a volume
        columns = columns_of(array, notes, place[-1] if vector else "")
        if vector and role_of(columns[0]) in ("clock", "counter"):
            clocks[place] = columns[0]
        elif vector and (first := vectors.setdefault((place[:-1], len(array)), place)) != place:
            table = tables[first]
            table.columns += columns
            titles = [column.title for column in table.columns]
            table.name = ".".join(place[:-1]) or " ".join(titles[:3])
            table.notes = [f"{kind}, arrays {quoted(titles)} of {len(array):,} values each."]
        else:
            _name_channels(columns, _near(names, place))
            tables[place] = Table(columns, next(_near(rates, place), None), notes, name)
    for place, table in tables.items():
        length = len(table.columns[0].values)
        fitting = {own: clock for own, clock in clocks.items() if len(clock.values) == length}
        own = [*table.columns, *islice(_near(fitting, place), CLOCKS_TRIED)]
        table.columns = [replace(column, number=i) for i, column in enumerate(own, 1)]
    if not tables:
        raise refusal("it holds no array of samples")
    return list(tables.values())


def _near(items: dict[Place, Item], place: Place) -> Iterator[Item]:
    """The items in an array's own attributes, then in each group around it.

    Within a group, those named most like the array come first, as `ecg_fs` is for `ecg`.
    """

    def likeness(other: Place) -> tuple[int, int]:
        shared = set(words(other[-1])) & set(words(place[-1]))
        return len(shared), len(os.path.commonprefix([other[-1], place[-1]]))  # noqa: RUF071

    for depth in range(len(place), -1, -1):
        group = [other for other in items if other[:-1] == place[:depth]]
        yield from (items[each] for each in sorted(group, key=likeness, reverse=True))


def _is_rate(name: str, value: Array) -> bool:
    """Whether it is a sampling rate. `ecg_fs` is one, but `heart_rate` is not."""
    named = named_as_rate(name) or "fs" in words(name)
    return named and value.ndim == 0 and value.dtype.kind in "iuf" and bool(0 < value < np.inf)


def _is_names(name: str, texts: Array) -> bool:
    return texts.dtype.kind == "U" and bool(_NAMES.search(" ".join(words(name))))


def _name_channels(columns: list[Column], lists: Iterable[Array]) -> None:
    texts = next((each for each in lists if each.shape == (len(columns),)), None)
    if texts is not None and not any(column.title for column in columns):
        for column, text in zip(columns, texts.tolist(), strict=True):
            column.title = text.strip()
