"""Structured arrays laid out so that vector loads never straddle a cache line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

LINE = 64  # bytes


def layout(
    fields: list[tuple[Any, ...]], derived: Sequence[tuple[Any, ...]] = ()
) -> np.dtype[np.void]:
    """Return a record with these fields in order, each long array starting on a line.

    The `derived` ones can be worked out again or are working space, and no part of a snapshot.
    """
    fields = [*fields, *derived]
    formats = [np.dtype(field[1:] if len(field) > 2 else field[1]) for field in fields]
    offsets, size = [], 0
    for kind in formats:
        size += -size % (LINE if kind.itemsize >= LINE else kind.alignment)
        offsets.append(size)
        size += kind.itemsize
    names = [field[0] for field in fields]
    return np.dtype(
        {"names": names, "formats": formats, "offsets": offsets, "itemsize": size + -size % LINE},
        align=True,
        metadata={"derived": [field[0] for field in derived]},
    )


def zeros(count: int, record: np.dtype[np.void]) -> NDArray[np.void]:
    """Return `count` zeroed records that start on a line."""
    space = np.zeros(count * record.itemsize + LINE, np.uint8)
    start = -space.ctypes.data % LINE
    return space[start : start + count * record.itemsize].view(record)
