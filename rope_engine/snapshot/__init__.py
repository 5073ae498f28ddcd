"""The snapshot format: a checksum, a JSON header, the blocks' types, and the blocks.

    "ROPE"  version (u16)  CRC-32 of the rest (u32)  header length (u32)  header  types  blocks

All numbers are little-endian. The header lists the name and length in bytes of all that follows it.
"types" is compressed JSON, with the type or the named fields (see `fields`) of each block. A field
can therefore be added or dropped without a new version, if its starting value suits an old state.
"""

import functools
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
from rope_engine.snapshot.fields import TYPES, describe, fill, packed, parse
from rope_engine.snapshot.older import DESCRIPTIONS

__all__ = ["VERSION", "Blocks", "fill", "from_settings", "pack", "packed", "to_keywords", "unpack"]

Blocks = dict[str, NDArray[Any]]

VERSION = 3
_MAGIC = b"ROPE"
_PREFIX = struct.Struct("<4sHII")
_MAX_TYPES = 1 << 16  # bytes, uncompressed
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def pack(header: dict[str, Any], arrays: Blocks) -> bytes:
    """Return the snapshot of a header and named blocks: plain arrays, or what `packed` gave."""
    types = _write_types(tuple(arrays), tuple([array.dtype for array in arrays.values()]))
    sizes = {"types": len(types)} | {name: array.nbytes for name, array in arrays.items()}
    text = _to_json({**header, "arrays": sizes}).encode()
    body = b"".join([text, types, *[array.tobytes() for array in arrays.values()]])
    checksum = zlib.crc32(body, _seed(VERSION, len(text)))
    return _PREFIX.pack(_MAGIC, VERSION, checksum, len(text)) + body


def unpack(snapshot: bytes) -> tuple[dict[str, Any], Blocks]:
    """Return a snapshot's header, with its "version", and each block as a flat array."""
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
    raw = {name: body[length : (length := length + n)] for name, n in header.pop("arrays").items()}
    try:
        types = DESCRIPTIONS.get(version) or _read_types(bytes(raw.pop("types")))
        kinds = {name: types.get(name, "f8") for name in raw}
        return header, {
            name: np.frombuffer(raw[name], f"<{kind}" if kind in TYPES else parse(kind))
            for name, kind in kinds.items()
        }
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise SnapshotError(f"The snapshot is damaged: {error}") from error


@functools.lru_cache(maxsize=64)
def _write_types(names: tuple[str, ...], dtypes: tuple[np.dtype[Any], ...]) -> bytes:
    types = dict(zip(names, map(describe, dtypes), strict=True))
    return zlib.compress(json.dumps(types).encode(), 9)


@functools.lru_cache(maxsize=64)
def _read_types(data: bytes) -> dict[str, str]:
    return dict(json.loads(zlib.decompressobj().decompress(data, _MAX_TYPES)))


def _seed(version: int, length: int) -> int:
    """Start the checksum from the version and the header's length, so that it covers them too."""
    return length ^ ((version - 1) & 0xFF) << 24


def from_settings(settings: Settings) -> tuple[dict[str, Any], Blocks]:
    """Split settings into what goes in the header and the arrays of baselines and frames."""
    keywords = vars(settings) | {"baseline": None, "baselines": None, "frame": None}
    arrays: Blocks = {"frame": settings.frame.axes} if settings.frame else {}
    if settings.baseline:
        keywords["baseline"] = settings.baseline.channels
        arrays |= _from_baseline("baseline", settings.baseline)
    if settings.baselines:
        keywords["baselines"] = {name: each.channels for name, each in settings.baselines.items()}
        for number, each in enumerate(settings.baselines.values()):
            arrays |= _from_baseline(f"baseline{number}", each)
    return keywords, arrays


def to_keywords(keywords: dict[str, Any], blocks: Blocks) -> dict[str, Any]:
    """Undo `from_settings`."""
    named = enumerate((keywords.get("baselines") or {}).items())
    return keywords | {
        "baseline": keywords["baseline"] and _to_baseline("baseline", keywords["baseline"], blocks),
        "baselines": {name: _to_baseline(f"baseline{i}", n, blocks) for i, (name, n) in named},
        "frame": _frame(blocks.get("frame")),
    }


def _from_baseline(name: str, baseline: Baseline) -> Blocks:
    arrays: Blocks = {name: baseline.positions}
    if baseline.period:
        arrays[f"{name}.period"] = np.array([baseline.period])
    if baseline.frame:
        arrays[f"{name}.frame"] = baseline.frame.axes
    return arrays


def _to_baseline(name: str, channels: int, blocks: Blocks) -> Baseline:
    period = blocks[f"{name}.period"][0] if f"{name}.period" in blocks else None
    return Baseline(blocks[name].reshape(-1, channels), _frame(blocks.get(f"{name}.frame")), period)


def _frame(axes: NDArray[Any] | None) -> Frame | None:
    return None if axes is None else Frame(axes.reshape(math.isqrt(len(axes)), -1))
