"""Read NumPy's .npy."""

from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from rope_engine.recording.table import MAX_COLUMNS, Column, Table, refusal

NPY_START = b"\x93NUMPY"


def read_npy(stream: BinaryIO) -> Table:
    try:
        array = np.load(stream, allow_pickle=False)
    except (ValueError, TypeError, ArithmeticError, MemoryError, SyntaxError, TokenError) as error:
        raise refusal(f"it is not a plain, whole NumPy array ({error})") from error
    notes = [f"NumPy array of shape {array.shape}."]
    if not array.size or not array.ndim:
        raise refusal("it holds no samples")
    if array.dtype.names:
        parts = [(name, array[name].reshape(len(array), -1)) for name in array.dtype.names]
    else:
        if array.ndim == 2 and array.shape[0] < array.shape[1]:
            array = array.T
            notes.append("It is wider than it is long, so took each row as a channel.")
        parts = [("", array.reshape(len(array), -1))]
    if sum(block.shape[1] for _, block in parts) > MAX_COLUMNS:
        raise refusal(f"it has over {MAX_COLUMNS:,} columns")
    columns: list[Column] = []
    for name, block in parts:
        for i, values in enumerate(block.T, 1):
            title = f"{name}.{i}" if name and block.shape[1] > 1 else name
            columns.append(_column(len(columns) + 1, title, values))
    return Table(columns, notes=notes)


def _column(number: int, title: str, values: NDArray[Any]) -> Column:
    if values.dtype.kind in "mM":
        start = values[0].astype(f"{values.dtype.kind}8[s]")
        seconds = (values - start) / np.timedelta64(1, "s")
        return Column(number, title, seconds, "date", origin=int(start.astype(np.int64)))
    if values.dtype.kind not in "biuf":
        return Column(number, title, np.zeros(len(values)), "text")
    if values.dtype.kind in "iu" and (origin := int(values[0])) > 2**52:
        exact = (values - values[0]).astype(np.int64)
        return Column(number, title, exact.astype(np.float64), origin=origin)
    return Column(number, title, values.astype(np.float64, copy=False))
