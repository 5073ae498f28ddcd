"""Samples on their way out, as packed parts, and their phases on the way back."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rope_client.errors import InputError

Message = dict[str, Any]

MAX_MAGNITUDE = 1e30  # the service refuses more
MAX_PART = 10_000  # samples a message: the reply stays near 1 MB, and other streams get a turn
MAX_CHANNELS = 2**16 - 1  # what a header can say; the service's own limit is lower

HEADER = struct.Struct("<HHIQQ")  # flags, channels, samples, seq, ack
FLOAT64_VALUES, INTEGER_STAMPS, ONE_STAMP, ENDS_RECORDING, MARK = 1, 2, 4, 8, 32

Field = Literal["t", "phase", "cycle", "period", "confidence", "uncertainty", "status"]
FIELDS = {  # in the order of a packed reply
    "t": None,
    "phase": float,
    "cycle": np.int64,
    "period": float,
    "confidence": float,
    "uncertainty": float,
    "status": str,
}


@dataclass(frozen=True, eq=False)
class Reply:
    """One element for each sample sent. A missing phase, period or uncertainty is NaN.

    With `latest`, there is one element in all. Arrays that `fields` leaves out are empty.
    """

    t: NDArray[Any]
    phase: NDArray[np.float64]
    cycle: NDArray[np.int64]
    period: NDArray[np.float64]
    confidence: NDArray[np.float64]
    status: NDArray[np.str_]
    stale: int  # samples that were too old to be used
    uncertainty: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))


class Part(NamedTuple):
    """As many samples as one message takes. It is a copy, so callers may reuse their arrays."""

    flags: int
    channels: int
    samples: int
    data: bytes

    @property
    def size(self) -> int:
        return HEADER.size + len(self.data)

    def packed(self, seq: int, ack: int) -> bytes:
        return HEADER.pack(self.flags, self.channels, self.samples, seq, ack) + self.data

    def request(self) -> Message | None:
        """An end or a mark as JSON, for a socket whose binary frames hold only samples."""
        if self.flags & MARK:
            (t,) = struct.unpack("<q" if self.flags & INTEGER_STAMPS else "<d", self.data)
            return {"type": "mark", "t": t}
        return {"type": "end"} if self.flags & ENDS_RECORDING else None


END = Part(ENDS_RECORDING, 0, 0, b"")


def mark(t: float) -> Part:
    stamp = _stamps(t)
    if stamp.ndim or not abs(stamp) <= MAX_MAGNITUDE:
        raise InputError(f"A mark is one stamp, within ±{MAX_MAGNITUDE:g}.", field="t")
    part = _part(stamp, np.empty((0, 0), np.float32))
    return part._replace(flags=part.flags | MARK)


def split(t: ArrayLike, x: ArrayLike, max_bytes: int, max_samples: int) -> list[Part]:
    stamps, values = _as_block(t, x)
    row = 8 + values.itemsize * values.shape[1]
    size = min(MAX_PART, max_samples, (max_bytes - HEADER.size) // row)
    if size < (1 if stamps.ndim else max(1, len(values))) or values.shape[1] > MAX_CHANNELS:
        raise InputError("One packet or sample does not fit in a message.", field="x")
    # If a later part were refused, the earlier ones would stay applied.
    if len(values) > size and (
        (np.abs(values) > MAX_MAGNITUDE).any() or not (abs(stamps) <= MAX_MAGNITUDE).all()
    ):
        raise InputError(f"t and x must be within ±{MAX_MAGNITUDE:g}; x may be NaN.")
    return [
        _part(stamps[at : at + size] if stamps.ndim else stamps, values[at : at + size])
        for at in range(0, len(values), size)
    ]


def join(replies: Sequence[Message], latest: bool) -> Reply:
    """Make one reply of those to a block's parts."""
    columns, used = {}, replies[-1:] if latest and replies else replies or [{}]
    for name, kind in FIELDS.items():
        pieces = [np.array(reply.get(name, ()), kind, ndmin=1) for reply in used]
        columns[name] = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    return Reply(**columns, stale=sum(reply.get("stale", 0) for reply in replies))


def numbers(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """Return `values` as floats, with NaN for None and for masked entries."""
    try:
        array = np.asanyarray(values)
        is_text = array.dtype == object and any(isinstance(each, str) for each in array.flat)
        if array.dtype.kind in "fiubO" and not is_text:
            return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold only real numbers, in rows of equal length.", field=name)


def _stamps(t: ArrayLike) -> NDArray[Any]:
    """Whole numbers are kept exact."""
    stamps, exact = numbers(t, "t"), np.asarray(t)
    return (
        exact.astype(np.int64) if exact.dtype.kind in "iu" and (stamps < 2.0**63).all() else stamps
    )


def _as_block(t: ArrayLike, x: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the stamps, and the values as (samples, channels)."""
    stamps = _stamps(t)
    values: NDArray[Any] = numbers(x, "x")
    if getattr(x, "dtype", None) == np.float32:
        values = values.astype(np.float32)
    if stamps.ndim == 0 and values.ndim < 2:
        stamps, values = stamps.reshape(1), values.reshape(1, values.size)
    elif values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or stamps.shape not in ((), values.shape[:1]) or not values.shape[1]:
        shapes = f"{np.shape(t)} and {np.shape(x)}"
        message = f"t must have shape (samples,) and x (samples, channels), not {shapes}."
        raise InputError(message, field="x", code="wrong_shape")
    return stamps, values


def _part(t: NDArray[Any], x: NDArray[Any]) -> Part:
    wide, whole = x.itemsize == 8, t.dtype.kind == "i"
    flags = wide * FLOAT64_VALUES | whole * INTEGER_STAMPS | (t.ndim == 0) * ONE_STAMP
    data = (each.astype(each.dtype.newbyteorder("<"), copy=False).tobytes() for each in (t, x))
    return Part(flags, x.shape[1], len(x), b"".join(data))
