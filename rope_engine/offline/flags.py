"""Operations on a series of booleans."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

Flags = NDArray[np.bool_]


def stretches(flags: Flags) -> list[slice]:
    """Return each unbroken stretch of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [slice(first, last) for first, last in edges.tolist()]


def widened(flags: Flags, steps: int) -> Flags:
    """Return whether there is a True within that many steps."""
    return maximum_filter1d(flags, 2 * steps + 1)


def nearest(flags: Flags) -> NDArray[np.int64]:
    """Return the index of the True that is nearest to each. There must be one."""
    at = np.flatnonzero(flags)
    return at[np.rint(np.interp(np.arange(len(flags)), at, np.arange(len(at)))).astype(np.int64)]
