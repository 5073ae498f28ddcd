"""Turning what callers pass into arrays of numbers, or into an error that says what is wrong."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rope_engine.errors import InputError
from rope_engine.limits import MAX_CHANNELS, MAX_MAGNITUDE

_FLOAT = np.dtype(np.float64)


def as_floats(values: ArrayLike, field: str) -> NDArray[np.float64]:
    """Return `values` as floats, with NaN for None and masked entries. May share their memory."""
    if type(values) is np.ndarray and values.dtype is _FLOAT:
        return values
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


def as_block(
    times: ArrayLike, samples: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return times of shape (samples,) and values of shape (samples, channels), for kernels."""
    t, x = as_floats(times, "t"), as_floats(samples, "x")
    if t.ndim != 1 or x.ndim not in (1, 2) or len(t) != len(x):
        raise InputError(
            f"t must have shape (samples,) and x (samples, channels), not {t.shape} and {x.shape}.",
            field="x",
            code="wrong_shape",
        )
    return plain(t), plain(x if x.ndim == 2 else x[:, None])


def as_finite(values: ArrayLike, field: str) -> NDArray[np.float64]:
    """Return a read-only copy of `values`, none of which may be missing."""
    array = np.array(as_floats(values, field), order="C")
    if not (np.abs(array) <= MAX_MAGNITUDE).all():
        raise InputError(
            f"{field} must have no missing values, and none beyond ±{MAX_MAGNITUDE:g}.", field=field
        )
    array.flags.writeable = False
    return array


def as_number(value: Any, field: str, low: float, high: float, unit: str) -> float:
    """Return a real number from `low` to `high` as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(
            f"{field} must be a number from {low:g} to {high:g} {unit}, not {value!r:.40}.",
            field=field,
        )
    return float(value)


def plain(array: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the one kind of array that the kernels are compiled for."""
    return array if array.flags.carray else np.array(array, order="C")


def one_time(t: float) -> float:
    """Return a single stamp of any numeric type as a float."""
    if isinstance(t, float):
        return t
    stamp = as_floats(t, "t")
    if stamp.ndim:
        raise InputError("t must be one time; pass a block to process().", field="t")
    return float(stamp)


def check_channels(channels: int, expected: int | None) -> None:
    """Refuse a number of channels that is not the stream's, or that no stream may have."""
    if expected not in (None, channels):
        message = f"x has {channels} channels, but this stream has {expected}."
    elif not 1 <= channels <= MAX_CHANNELS:
        message = f"x has {channels} channels; it must have 1 to {MAX_CHANNELS}."
    else:
        return
    raise InputError(message, field="x", code="wrong_channels")


def out_of_range(index: int, stamps: NDArray[np.float64], x: NDArray[np.float64]) -> InputError:
    """Return the error for a sample whose stamp or values are too large."""
    limit = f"within ±{MAX_MAGNITUDE:g}"
    if not abs(stamps[index]) <= MAX_MAGNITUDE:
        return InputError(f"t of sample {index} must be a number {limit}.", field="t")
    channel = int(np.argmax(np.abs(x[index]) > MAX_MAGNITUDE))
    return InputError(
        f"x of sample {index}, channel {channel}, must be {limit}, or missing (NaN or null).",
        field="x",
    )
