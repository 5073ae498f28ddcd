"""Turning what callers pass into arrays of numbers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rope_engine.errors import InputError
from rope_engine.limits import MAX_MAGNITUDE


def as_floats(values: ArrayLike, field: str) -> NDArray[np.float64]:
    """Return `values` as floats, with NaN for None and masked entries. May share their memory."""
    try:
        array = np.asarray(values)
        kind = array.dtype.kind
        if kind in "fiub" or (kind == "O" and not any(isinstance(v, str) for v in array.flat)):
            array = array.astype(np.float64, copy=False)
            if isinstance(values, np.ma.MaskedArray):
                return np.where(values.mask, np.nan, array)
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{field} must hold only real numbers, in rows of equal length.", field=field)


def as_finite(values: ArrayLike, field: str) -> NDArray[np.float64]:
    """Return a read-only copy of `values`, none of which may be missing."""
    array = np.array(as_floats(values, field), order="C")
    if not (np.abs(array) <= MAX_MAGNITUDE).all():
        raise InputError(
            f"{field} must have no missing values, and none beyond ±{MAX_MAGNITUDE:g}.", field=field
        )
    array.flags.writeable = False
    return array
