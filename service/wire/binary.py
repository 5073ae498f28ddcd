"""The packed frame for dense senders. Replies to it are the usual JSON.

Little-endian throughout: a 24-byte header, the stamps, then the values row by row.

    u16 flags | u16 channels | u32 samples | u64 seq (0: none) | u64 ack (0: none)
"""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

SUBPROTOCOL = "rope.binary.v1"

HEADER = struct.Struct("<HHIQQ")
FLOAT64_VALUES = 1  # else float32
INTEGER_STAMPS = 2  # int64; else float64
ONE_STAMP = 4  # one stamp for the packet; else one for each sample


class Unpacked(NamedTuple):
    t: NDArray[Any]
    x: NDArray[Any]
    seq: int | None
    ack: int | None


def pack(t: ArrayLike, x: ArrayLike, seq: int | None = None, ack: int | None = None) -> bytes:
    """One frame. Values go as float32 if they are float32, else as float64.

    `x` has shape (samples, channels) or (samples,); `t` is one stamp a sample, or a scalar.
    """
    stamps, values = np.asarray(t), np.asarray(x)
    if values.ndim == 1:
        values = values[:, np.newaxis]
    if values.ndim != 2 or stamps.shape not in ((), values.shape[:1]):
        raise ValueError(f"t of shape {stamps.shape} does not fit x of shape {values.shape}")
    wide, whole = values.dtype != np.float32, stamps.dtype.kind in "iu"
    flags = wide * FLOAT64_VALUES | whole * INTEGER_STAMPS | (stamps.ndim == 0) * ONE_STAMP
    return (
        HEADER.pack(flags, values.shape[1], len(values), seq or 0, ack or 0)
        + stamps.astype("<i8" if whole else "<f8").tobytes()
        + values.astype("<f8" if wide else "<f4").tobytes()
    )


def unpack(frame: bytes) -> Unpacked:
    """Views into `frame`. Raises ValueError if it is not what its header says."""
    if len(frame) < HEADER.size:
        raise ValueError(f"a frame starts with a {HEADER.size}-byte header; got {len(frame)} bytes")
    flags, channels, samples, seq, ack = HEADER.unpack_from(frame)
    if flags & ~(FLOAT64_VALUES | INTEGER_STAMPS | ONE_STAMP):
        raise ValueError(f"unknown flags {flags:#x}")
    if not samples or not channels:
        raise ValueError("a frame holds at least one sample of at least one channel")
    stamps = 1 if flags & ONE_STAMP else samples
    width = 8 if flags & FLOAT64_VALUES else 4
    values_at = HEADER.size + 8 * stamps
    size = values_at + width * samples * channels
    if len(frame) != size:
        raise ValueError(
            f"{samples} samples × {channels} channels take {size} bytes, not {len(frame)}"
        )
    t = np.frombuffer(frame, "<i8" if flags & INTEGER_STAMPS else "<f8", stamps, HEADER.size)
    x = np.frombuffer(frame, "<f8" if width == 8 else "<f4", samples * channels, values_at)
    return Unpacked(t, x.reshape(samples, channels), seq or None, ack or None)
