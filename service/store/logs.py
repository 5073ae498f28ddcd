"""Logs: numbered entries that are added at one end and trimmed at the other.

A session's log has its events, and is named by its id. An owner's log has one `Saved` for each
write of a session's events, which puts the events of all the owner's sessions in one order.
Every entry starts with the server's time, as a little-endian double.
"""

import struct
from typing import NamedTuple

_TIME = struct.Struct("<d")
_SAVED = struct.Struct("<ddI")  # Lua writes it too, and has only doubles


class Caps(NamedTuple):
    """The most entries in each kind of log."""

    session: int
    owner: int


class Span(NamedTuple):
    """The first `limit` entries of a log whose numbers are above `after`."""

    log: str
    after: int
    limit: int


class Line(NamedTuple):
    number: int
    data: bytes

    @property
    def at(self) -> float:
        return time_of(self.data)


class Saved(NamedTuple):
    """`size` events of a session were stored, from the number `first` on."""

    at: float
    first: int
    size: int
    session: str

    def pack(self) -> bytes:
        return _SAVED.pack(self.at, self.first, self.size) + self.session.encode()

    @classmethod
    def unpack(cls, data: bytes) -> "Saved":
        at, first, size = _SAVED.unpack_from(data)
        return cls(at, int(first), size, data[_SAVED.size :].decode())


def owner_log(owner: str) -> str:
    return f"owner:{owner}"


def time_of(entry: bytes) -> float:
    return float(_TIME.unpack_from(entry)[0])
