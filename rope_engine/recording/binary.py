"""Read NumPy's .npy, and EDF with its 24-bit sibling BDF."""

import re
import warnings
from collections.abc import Sequence
from tokenize import TokenError
from typing import Any, BinaryIO

import edfio
import numpy as np
from numpy.typing import NDArray

from rope_engine.recording.table import MAX_COLUMNS, Column, Floats, Table, refusal

NPY_START = b"\x93NUMPY"
EDF_START = re.compile(rb"(0 {7}|\xffBIOSEMI).{160}\d\d.\d\d.\w\w\d\d.\d\d.\d\d", re.DOTALL)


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


def read_edf(stream: BinaryIO) -> Table:
    data = stream.read()
    read = edfio.read_bdf if data[0] == 0xFF else edfio.read_edf
    times: dict[tuple[int, float], Floats] = {}
    columns = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            edf = read(data, header_encoding="latin-1")
            signals: Sequence[edfio.EdfSignal | edfio.BdfSignal] = edf.signals
            for number, signal in enumerate(signals, 1):
                values, rate = np.array(signal.data), signal.sampling_frequency
                t = times.setdefault((len(values), rate), np.arange(len(values)) / rate)
                unit = signal.physical_dimension
                columns.append(Column(number, signal.label.strip(), values, unit=unit, t=t))
            joined = not edf.is_continuous
        except (ValueError, LookupError, ArithmeticError, TypeError, UnboundLocalError) as error:
            raise refusal(f"it is a damaged EDF file ({error})") from error
    notes = ["EDF, with a sampling rate for each signal."]
    notes += dict.fromkeys(str(warning.message) for warning in caught)
    if joined:
        notes.append("The recording has pauses; joined its parts end to end.")
    return Table(columns, notes=notes)
