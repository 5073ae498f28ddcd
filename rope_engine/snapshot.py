"""The snapshot format: a checksum, a JSON header, and the bytes of the state's arrays.

    "ROPE"  version (u16)  CRC-32 of the rest (u32)  header length (u32)  header  arrays

All numbers are little-endian. The header lists each array's name and length in bytes.
"""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.errors import SnapshotError
from rope_engine.geometry import Baseline, Frame
from rope_engine.settings import Settings

VERSION = 2
_MAGIC = b"ROPE"
_PREFIX = struct.Struct("<4sHII")


def pack(header: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> bytes:
    """Return the snapshot of a header and named arrays."""
    sizes = {name: array.nbytes for name, array in arrays.items()}
    text = json.dumps({**header, "arrays": sizes}, separators=(",", ":")).encode()
    parts = [
        memoryview(text),
        *(memoryview(array.tobytes()) for array in arrays.values()),
    ]
    checksum = _seed(VERSION, len(text))
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_PREFIX.pack(_MAGIC, VERSION, checksum, len(text)), *parts])


def unpack(snapshot: bytes) -> tuple[dict[str, Any], dict[str, memoryview]]:
    """Return a snapshot's header, with its "version", and the bytes of each array."""
    if (
        not isinstance(snapshot, bytes | bytearray | memoryview)
        or len(snapshot) < _PREFIX.size
        or snapshot[:4] != _MAGIC
    ):
        raise SnapshotError("This is not a ROPE snapshot.")
    _, version, checksum, length = _PREFIX.unpack_from(snapshot)
    if version > VERSION:
        raise SnapshotError(
            f"The snapshot has format version {version}, and this release reads version "
            f"{VERSION}. It was written by a newer release: upgrade rope-phase."
        )
    body = memoryview(snapshot)[_PREFIX.size :]
    if zlib.crc32(body, _seed(version, length)) != checksum or version < 1:
        raise SnapshotError("The snapshot is damaged: its checksum does not match.")
    header = json.loads(bytes(body[:length])) | {"version": version}
    blocks = {}
    for name, size in header.pop("arrays").items():
        blocks[name] = body[length : length + size]
        length += size
    return header, blocks


def _seed(version: int, length: int) -> int:
    """Start the checksum from the version and the header's length, so that it covers them too."""
    return length ^ ((version - 1) & 0xFF) << 24


def fill(arrays: dict[str, NDArray[Any]], blocks: dict[str, memoryview]) -> None:
    """Overwrite each array with the block of its name."""
    for name, array in arrays.items():
        if name not in blocks or len(blocks[name]) != array.nbytes:
            raise SnapshotError(f"The snapshot is damaged: {name!r} is missing or the wrong size.")
        if array.flags.c_contiguous:  # NumPy would copy records slowly, field by field
            np.frombuffer(array, np.uint8)[:] = blocks[name]
        else:
            array[...] = np.frombuffer(blocks[name], array.dtype).reshape(array.shape)


def from_settings(settings: Settings) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Split settings into what goes in the header and the arrays of the baseline and frames."""
    keywords = vars(settings) | {"baseline": None, "frame": None}
    arrays = {}
    if baseline := settings.baseline:
        keywords["baseline"] = baseline.channels
        arrays["baseline"] = baseline.positions
        if baseline.period:
            arrays["baseline.period"] = np.array([baseline.period])
        if baseline.frame:
            arrays["baseline.frame"] = baseline.frame.axes
    if settings.frame:
        arrays["frame"] = settings.frame.axes
    return keywords, arrays


def to_keywords(keywords: dict[str, Any], blocks: dict[str, memoryview]) -> dict[str, Any]:
    """Undo `from_settings`."""
    baseline = None
    if channels := keywords["baseline"]:
        positions = np.frombuffer(blocks["baseline"]).reshape(-1, channels)
        period = (
            np.frombuffer(blocks["baseline.period"])[0] if "baseline.period" in blocks else None
        )
        baseline = Baseline(positions, _frame(blocks.get("baseline.frame")), period)
    return keywords | {"baseline": baseline, "frame": _frame(blocks.get("frame"))}


def _frame(block: memoryview | None) -> Frame | None:
    if block is None:
        return None
    axes = np.frombuffer(block)
    return Frame(axes.reshape(math.isqrt(len(axes)), -1))
