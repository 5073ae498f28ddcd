"""Read HDF5, in which MATLAB also saves from version 7.3."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from rope_engine.recording.formats.arrays import MAX_DEPTH, Array, Place, check_size, tables_of
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import Contents, quoted, refusal

HDF5_START = b"\x89HDF\r\n\x1a\n"
USER_BLOCKS = (0, 512, 1024, 2048, 4096)  # bytes that may come before it


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(HDF5_START, start) for start in USER_BLOCKS)


def read_hdf5(stream: BinaryIO, kind: str) -> Contents:
    contents = Contents([])
    with library("h5py", kind, contents.notes) as h5py, h5py.File(stream, "r") as file:
        arrays = dict(_Walk(h5py).arrays(file, ()))
    contents.tables = tables_of(arrays, kind)
    return contents


class _Walk:
    """Loads data sets and attributes within the limits, and nothing from another file."""

    def __init__(self, h5py: Any) -> None:
        self._h5py = h5py
        self._nodes = self._values = 0

    def arrays(self, node: Any, place: Place) -> Iterator[tuple[Place, Array]]:
        self._nodes += 1
        self._values += _size(node) if isinstance(node, self._h5py.Dataset) else 0
        check_size(self._nodes, self._values)
        if len(place) > MAX_DEPTH or "MATLAB_object_decode" in node.attrs:
            return
        if node.attrs.get("pandas_type") in (b"frame_table", "frame_table"):
            raise refusal(
                f"{quoted(place[-1:])} is a pandas table, whose column names are pickled; save it "
                "as CSV or Parquet"
            )
        # What a lone number's attributes say, such as NWB's rate, is about its group.
        owner = place[:-1] if getattr(node, "shape", None) == () else place
        for name in node.attrs:
            with suppress(OSError, TypeError):  # a type that NumPy has no match for
                yield (*owner, name), _decoded(node.attrs[name])
        if isinstance(node, self._h5py.Group):
            for name in node:
                own = isinstance(node.get(name, getlink=True), self._h5py.HardLink)
                if own and not name.startswith("#"):  # MATLAB's store of cells
                    yield from self.arrays(node[name], (*place, name))
        elif getattr(node, "size", 0) and not node.external and not node.is_virtual:
            yield from self._data_set(node, place)

    def _data_set(self, node: Any, place: Place) -> Iterator[tuple[Place, Array]]:
        values, kind = node[()], node.attrs.get("MATLAB_class")
        if kind == b"cell" and values.dtype == object:
            cells = [
                pair
                for i, cell in enumerate(values.flat, 1)
                for pair in self.arrays(node.file[cell], (*place, str(i)))
                if not pair[0][-1].startswith(("MATLAB_", "H5"))
            ]
            if all(array.dtype.kind == "U" and array.size == 1 for _, array in cells):
                yield place, np.array([array.item() for _, array in cells], str)
            else:
                yield from cells
        elif kind == b"char":
            yield place, np.array(["".join(map(chr, row)) for row in np.atleast_2d(values.T)])
        else:
            yield place, _decoded(values.T if kind else values)


def _size(node: Any) -> int:
    """In values of eight bytes, as a record may hold many."""
    return int((node.size or 0) * max(1, node.dtype.itemsize // 8))


def _decoded(value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "SO":
        return array
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in array.flat]
    return np.array(texts, str).reshape(array.shape)
