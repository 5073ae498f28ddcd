"""Kernels' state, declared once as classes: mypy checks their fields, and NumPy lays them out."""

from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar, get_args, overload

import numpy as np
from numpy.typing import NDArray

LINE = 64  # bytes; a long array starts on one, so that vector loads never straddle two
_SCALARS = {float: "f8", int: "i8", bool: "i8"}
_R = TypeVar("_R")


class _Field(NamedTuple):
    shape: tuple[int, ...] = ()
    derived: bool = False


def array(*shape: int) -> Any:
    """Declare the shape of a field."""
    return _Field(shape)


def derived(*shape: int) -> Any:
    """Declare a field that can be worked out again or is working space: no snapshot holds it."""
    return _Field(shape, True)


class Record:
    """One element of a structured array of `dtype`, whose fields kernels reach as attributes."""

    dtype: ClassVar[np.dtype[np.void]]
    _alignment: ClassVar[int]

    def __init_subclass__(cls) -> None:
        fields = {name: vars(cls).get(name, _Field()) for name in cls.__annotations__}
        formats, offsets, size, cls._alignment = [], [], 0, 8
        for name, kind in cls.__annotations__.items():
            element = _element(kind)
            formats.append(np.dtype((element, fields[name].shape)))
            alignment = LINE if formats[-1].itemsize >= LINE else formats[-1].alignment
            alignment = getattr(element, "_alignment", alignment)
            offsets.append(size + -size % alignment)
            size = offsets[-1] + formats[-1].itemsize
            cls._alignment = max(cls._alignment, alignment)
        size += -size % cls._alignment
        cls.dtype = np.dtype(
            {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size},
            align=True,
            metadata={"derived": [name for name, field in fields.items() if field.derived]},
        )


def _element(kind: Any) -> Any:
    """Return the type of one value in a field, which may be an NDArray or Rows."""
    while get_args(kind):
        kind = get_args(kind)[-1]
    return _SCALARS.get(kind, kind)


class Rows(Protocol[_R]):
    """An array of records."""

    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, at: int, /) -> _R: ...
    @overload
    def __getitem__(self, at: slice, /) -> "Rows[_R]": ...
    @overload
    def __getitem__(self, field: str, /) -> NDArray[Any]: ...
    def __setitem__(self, at: int, record: _R, /) -> None: ...


class Grid(Protocol[_R]):
    """Records in two dimensions, from which a kernel takes a row or a column."""

    def __getitem__(self, at: int | tuple[slice, int], /) -> Rows[_R]: ...


def zeros(count: int, record: type[Record]) -> NDArray[Any]:
    """Return `count` zeroed records that start on a line."""
    space = np.zeros(count * record.dtype.itemsize + LINE, np.uint8)
    start = -space.ctypes.data % LINE
    return space[start : start + count * record.dtype.itemsize].view(record.dtype)
