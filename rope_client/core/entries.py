"""Reading the packed replies of `/v1/streams` (the subprotocol `rope.binary.v2`)."""

import struct
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from pydantic_core import from_json

from rope_client.core.samples import FIELDS, INTEGER_STAMPS, Message

ID_BYTES = 32

_HEADER = struct.Struct(f"<{ID_BYTES}sHHIQQI")  # id, flags, fields, rows, seq, durable_seq, stale
_JSON_BODY = 16
_STATUSES = np.array(["listening", "tracking", "lost"])


def unpack(data: bytes) -> Iterator[Message]:
    """Yield each entry as it would stand in a JSON message, but with arrays for lists."""
    at = 0
    while at < len(data):
        id, flags, fields, count, seq, durable_seq, stale = _HEADER.unpack_from(data, at)
        at += _HEADER.size
        if flags & _JSON_BODY:
            yield from_json(data[at : at + count])
            at += count
            continue
        rows = np.frombuffer(data, _row(fields, bool(flags & INTEGER_STAMPS)), count, at)
        at += rows.nbytes
        columns: Message = {name: rows[name] for name in rows.dtype.names or ()}
        if "status" in columns:
            columns["status"] = _STATUSES[columns["status"]]
        numbers = {"seq": seq, "durable_seq": durable_seq, "stale": stale}
        yield {"session": id.decode(), "type": "phase", **numbers, **columns}


@cache
def _row(fields: int, whole_stamps: bool) -> np.dtype[Any]:
    kinds = {"t": "<i8" if whole_stamps else "<f8", "cycle": "<i8", "status": "u1"}
    names = [name for bit, name in enumerate(FIELDS) if fields >> bit & 1]
    return np.dtype([(name, kinds.get(name, "<f8")) for name in names])
