"""Read NumPy's .npy."""

from tokenize import TokenError
from typing import BinaryIO

import numpy as np

from rope_engine.recording.formats.arrays import columns_of
from rope_engine.recording.table import Table, refusal

NPY_START = b"\x93NUMPY"


def read_npy(stream: BinaryIO) -> Table:
    try:
        array = np.load(stream, allow_pickle=False)
    except (ValueError, TypeError, ArithmeticError, MemoryError, SyntaxError, TokenError) as error:
        raise refusal(f"it is not a plain, whole NumPy array ({error})") from error
    if not array.size or not array.ndim:
        raise refusal("it holds no samples")
    notes = [f"NumPy array of shape {array.shape}."]
    return Table(columns_of(array, notes), notes=notes)
