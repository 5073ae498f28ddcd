"""A session's events as they are stored: the server's time in 8 bytes, then a MessagePack map.

A new field needs only a default, and a place at the end. Fields at their defaults are left out, and
unknown ones are skipped. Format 2 stored an array of the tag and the fields, in their order here.
"""

import math
import struct
from itertools import chain, repeat
from typing import Any, Literal, get_args

import msgspec

from service.wire.stream import RECORD, Stamp

ConnectionState = Literal["opened", "closed", "idle", "resumed", "ended"]

PHASE_STEPS = 2**16  # in a cycle

_END, _LOW = RECORD.index("end"), RECORD.index("low")
_TIME = struct.Struct("<d")
_SHORT_ARRAYS = range(0x90, 0xA0)  # their first byte


class _Entry(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="kind"):
    pass


class CycleEntry(_Entry, frozen=True, tag=0):
    t: Stamp
    cycle: int
    duration: float | None
    match: float | None
    fit: float | None
    # The rest places the cycle on a clock that a group's members share.
    exponent: int  # t counts 10**-exponent seconds
    phase: int | None  # at t, without the session's lead, in PHASE_STEPS
    wait: int  # microseconds from t to the newest sample of its message
    baseline: int  # a hash of the baseline that phase zero is aligned to; 0 if none
    oriented: bool = False  # phase zero does not depend on which way the body faces
    record: tuple[Any, ...] = ()  # the values of RECORD, with NaN for a number that is not known
    measure: tuple[int, ...] | None = None  # None if every channel was measured, or none

    @property
    def seconds(self) -> float:
        return float(self.t / 10**self.exponent)

    @property
    def end(self) -> float:
        """When it ended or, if that is not known, when it was counted."""
        return (
            self.record[_END] if self.record and math.isfinite(self.record[_END]) else self.seconds
        )

    @property
    def channels(self) -> tuple[int, ...]:
        """Those of `low` and `high`."""
        return self.measure or tuple(range(len((self.record and self.record[_LOW]) or ())))

    def figures(self) -> dict[str, Any]:
        """The fields of its `cycle` message from `duration` on."""
        record = zip(RECORD, chain(self.record, repeat(None)), strict=False)
        return {"duration": self.duration, "match": self.match, "fit": self.fit, **dict(record)}


class StatusEntry(_Entry, frozen=True, tag=1):
    t: Stamp
    status: str
    reason: str | None
    detail: str | None  # None if it is the reason's usual explanation
    zero_moved: bool


class ConnectionEntry(_Entry, frozen=True, tag=2):
    state: ConnectionState
    reason: str | None
    cycle: int
    heard_at: float | None


Entry = CycleEntry | StatusEntry | ConnectionEntry

_encode = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode
_decode = msgspec.msgpack.Decoder(Entry).decode


def pack(at: float, entry: Entry) -> bytes:
    return _TIME.pack(at) + _encode(entry)


def unpack(data: bytes) -> tuple[float, Entry]:
    at, body = _TIME.unpack_from(data)[0], data[_TIME.size :]
    if body[0] in _SHORT_ARRAYS:
        tag, *fields = msgspec.msgpack.decode(body)
        return at, get_args(Entry)[tag](*fields)
    return at, _decode(body)
