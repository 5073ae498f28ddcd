"""Packed messages of `/v1/streams`. Little-endian throughout, and nothing is padded.

A sender's message is a series of packets: a session's id in 32 bytes, then a frame as in
`rope.binary.v1`. The flag 8 makes it an `end`, with no channels and no samples. The flags 32 and
4 (one stamp) make it a `mark`: the same, followed by its stamp.

The server's message is a series of entries: a session's id in 32 bytes, this header, and a body.

    u16 flags | u16 fields | u32 rows | u64 seq (0: none) | u64 durable_seq | u32 stale

Flags: 2, `t` is int64; 4, the one row is the latest sample's; 16, the body is `rows` bytes of JSON.
Fields, in a row's order: 1 t, 2 phase, 4 cycle (int64), 8 period, 16 confidence, 32 uncertainty,
64 status (a byte: 0 listening, 1 tracking, 2 lost). The others are float64.
"""

import struct
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.wire.stream import FIELDS

SUBPROTOCOL = "rope.binary.v2"

ID_BYTES = 32
PACKET = struct.Struct(f"<{ID_BYTES}sHHIQQ")
REPLY = struct.Struct("<HHIQQI")
INTEGER_STAMPS, LATEST, END, JSON_BODY, MARK = 2, 4, 8, 16, 32

Numbers = tuple[int, int, int]  # seq, durable_seq, stale


@cache
def mask(fields: tuple[str, ...]) -> int:
    return sum(1 << FIELDS.index(name) for name in fields)


def rows(columns: Mapping[str, NDArray[Any]]) -> NDArray[np.void]:
    """Interleave columns. `t` is given as int64, which carries a float's bytes just as well."""
    table = np.empty(len(next(iter(columns.values()))), _row(mask(tuple(columns)), True))
    for name, values in columns.items():
        table[name] = values
    return table


def json_entry(id: str, entry: str) -> bytes:
    body = entry.encode()
    name = id.encode(errors="replace")[:ID_BYTES].ljust(ID_BYTES, b"\0")
    return name + REPLY.pack(JSON_BODY, 0, len(body), 0, 0, 0) + body


def unpack_reply(entry: bytes) -> tuple[NDArray[np.void], bool, Numbers]:
    """An entry's rows, whether it is the latest sample's, and its numbers. It comes with no id."""
    flags, fields, count, seq, durable_seq, stale = REPLY.unpack_from(entry)
    table = np.frombuffer(entry, _row(fields, bool(flags & INTEGER_STAMPS)), count, REPLY.size)
    return table, bool(flags & LATEST), (seq, durable_seq, stale)


@cache
def _row(fields: int, integer_stamps: bool) -> np.dtype[np.void]:
    types = {"t": "<i8" if integer_stamps else "<f8", "cycle": "<i8", "status": "u1"}
    names = [name for bit, name in enumerate(FIELDS) if fields >> bit & 1]
    return np.dtype([(name, types.get(name, "<f8")) for name in names])
