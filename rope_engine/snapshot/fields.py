"""Records as named, typed fields, whatever their layout in memory.

A description lists the fields in order, as `name:type:shape`. The type is f8 if it is left out.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.errors import SnapshotError

TYPES = ("f8", "f4", "i8", "i4", "i2", "u1")
GAP = "_"  # the name of bytes that belong to no field


class _Plan(NamedTuple):
    stored: np.dtype[np.void]
    raw: np.dtype[np.void]  # NumPy would copy the records themselves slowly, field by field
    words: NDArray[np.intp]  # a record's four-byte words, in the stored order
    places: dict[str, tuple[np.dtype[Any], int]]  # each field's type and offset in memory


@functools.lru_cache(maxsize=64)
def parse(description: str) -> np.dtype[np.void]:
    """Return the packed record that a description stands for."""
    fields: dict[str, tuple[np.dtype[Any], int]] = {}
    size = 0
    for field in description.split():
        name, kind, *shape = field.split(":") if ":" in field else (field, "f8")
        if kind not in TYPES:
            raise SnapshotError(f"The snapshot is damaged: {name!r} has the type {kind!r}.")
        dtype = np.dtype((f"<{kind}", tuple(map(int, shape[0].split("x"))) if shape else ()))
        if name != GAP:
            fields[name] = dtype, size
        size += dtype.itemsize
    return _record(fields, size, description=description)


def _record(
    fields: dict[str, tuple[np.dtype[Any], int]], size: int, **more: str
) -> np.dtype[np.void]:
    formats, offsets = zip(*fields.values(), strict=True)
    spec: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    record: np.dtype[np.void] = np.dtype(spec, metadata=more)
    return record


def describe(dtype: np.dtype[Any]) -> str:
    """Return the description of what `packed` gave, or the type of a plain array."""
    return str(dtype.metadata["description"]) if dtype.metadata else dtype.str[1:]


def _leaves(record: Any, prefix: str = "", at: int = 0) -> Iterator[tuple[str, Any, int]]:
    for name in record.names:
        kind, offset = record.fields[name][:2]
        if name in (record.metadata or {}).get("derived", ()):
            continue
        if kind.names:
            yield from _leaves(kind, f"{prefix}{name}.", at + offset)
        elif not kind.base.names:  # an array of records is stored on its own
            yield prefix + name, kind, at + offset


@functools.cache
def _plan(record: np.dtype[np.void]) -> _Plan:
    places = {name: (kind, offset) for name, kind, offset in _leaves(record)}
    names, words = [], []
    for name, (kind, offset) in places.items():
        named = ":".join([name, kind.base.str[1:], "x".join(map(str, kind.shape))])
        names.append(named.removesuffix(":").removesuffix(":f8"))
        words.append(np.arange(offset // 4, (offset + kind.itemsize) // 4))
    raw = np.dtype(f"V{record.itemsize}")
    return _Plan(parse(" ".join(names)), raw, np.concatenate(words), places)


def _words(records: NDArray[Any], rows: Any, plan: _Plan) -> NDArray[np.uint32]:
    # Here and in `packed`, `frombuffer` spares the checks that a record's `view` makes in Python.
    if rows is not ... or not records.flags.c_contiguous:
        records = np.ascontiguousarray(records.view(plan.raw)[rows])
    return np.frombuffer(records, np.uint32).reshape(-1, records.itemsize // 4)


def packed(records: NDArray[Any], rows: Any = ...) -> NDArray[Any]:
    """Return the stored fields of `records[rows]`, as a flat array."""
    plan = _plan(records.dtype)
    return np.frombuffer(_words(records, rows, plan).take(plan.words, 1), plan.stored)


def fill(target: NDArray[Any], blocks: dict[str, NDArray[Any]], name: str, rows: Any = ...) -> None:
    """Overwrite `target[rows]` with a block. A field that only one of them has is passed over."""
    raw = target.view(f"V{target.itemsize}")
    shape = raw[rows].shape
    block = blocks.get(name, np.empty(0, target.dtype))
    if block.size != np.prod(shape) or bool(block.dtype.names) != bool(target.dtype.names):
        raise SnapshotError(f"The snapshot is damaged: {name!r} is missing or the wrong size.")
    if not block.dtype.names:
        target[rows] = block.reshape(shape)
        return
    plan = _plan(target.dtype)
    data = _words(target, rows, plan)
    if describe(block.dtype) == describe(plan.stored):
        data[:, plan.words] = np.frombuffer(block, np.uint32).reshape(-1, len(plan.words))
    else:
        named = data.reshape(-1).view(_record(plan.places, target.itemsize))
        for field in plan.places.keys() & set(block.dtype.names):
            named[field] = block[field]
    raw[rows] = data.reshape(-1).view(raw.dtype).reshape(shape)
