"""Splitting a message of `/v1/streams` into its packets.

Only a message that cannot be split is refused here. A bad packet is refused when it is read, so
that it costs its neighbours nothing.
"""

import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from http import HTTPStatus
from typing import Annotated, Any

import msgspec
from pydantic import ValidationError
from pydantic_core import to_json

from service.errors import Refusal
from service.session.incoming.decode import (
    JsonCount,
    JsonStamp,
    Message,
    Numbered,
    decode,
    parse_json,
)
from service.wire import packed
from service.wire.binary import FLOAT64_VALUES, HEADER, INTEGER_STAMPS, ONE_STAMP
from service.wire.stream import MAX_SEQ, End, Flush, Mark, Stamp
from service.wire.streams import MAX_ID_LENGTH, MAX_PACKETS, SessionsRequest

# A longer message is split before its numbers are read, and a longer packet is read in a thread.
WHOLE_BYTES, PACKET_BYTES = 2**20, 32_768

MAX_SAMPLES = 256  # in a packet that is answered in place

_NUMBERS = b"0123456789+-.eE \t\r\n"
_Id = Annotated[str, msgspec.Meta(max_length=MAX_ID_LENGTH)]
_FRAME_FLAGS = FLOAT64_VALUES | INTEGER_STAMPS | ONE_STAMP
_MARKS = {packed.MARK | ONE_STAMP: "<d", packed.MARK | ONE_STAMP | INTEGER_STAMPS: "<q"}
_EXAMPLE = '{"packets": [{"session": "ses_...", "t": [12.3, 12.4], "x": [[0.1], [0.2]]}]}'

# A batch's stamps, its values' bytes, and the bytes of one value.
Buffers = tuple[Sequence[Stamp], bytes | memoryview, int]


class JsonPacket(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """`x` stays text until it is needed: its rows cost more to make than its numbers."""

    session: _Id
    t: JsonStamp | list[JsonStamp]
    x: msgspec.Raw
    seq: JsonCount = None
    ack: JsonCount = None

    @property
    def size(self) -> int:
        """Roughly its bytes."""
        return len(self.x) + (8 * len(self.t) if isinstance(self.t, list) else 0)

    def read(self) -> Numbered:
        fields = {"t": self.t, "x": self.x, "seq": self.seq, "ack": self.ack}
        return _no_flush(decode(msgspec.json.encode(fields), packed=False))

    def alone(self) -> "JsonPacket":
        """A copy that does not keep the whole message in memory."""
        return msgspec.structs.replace(self, x=self.x.copy())

    def buffers(self, channels: int) -> Buffers | None:
        """None unless it is a short batch of this many channels, with no null."""
        t, x = self.t, bytes(self.x)
        if not isinstance(t, list) or not 0 < len(t) <= MAX_SAMPLES:
            return None
        if x.translate(None, _NUMBERS) not in _outlines(len(t), channels):
            return None
        try:
            values = _read_numbers(b"[%b]" % x.translate(None, b"[]"))
            return t, doubles(len(t) * channels)(*values), 8
        except (msgspec.DecodeError, struct.error):
            return None


class BinaryPacket(msgspec.Struct, gc=False):
    session: str
    seq: int | None
    ack: int | None
    flags: int
    channels: int
    size: int
    message: memoryview
    start: int  # of its stamps in `message`
    values_at: int

    def read(self) -> Numbered:
        frame = self.message[self.start - HEADER.size : self.start + self.size]
        if self.flags <= _FRAME_FLAGS:
            return _no_flush(decode(bytes(frame), packed=True))
        with suppress(ValidationError, struct.error):
            if self.flags != packed.END:
                (t,) = struct.unpack(_MARKS[self.flags], frame[HEADER.size :])
                return Mark(t=t, seq=self.seq, ack=self.ack)
            if not self.size:
                return End(seq=self.seq, ack=self.ack)
        detail = (
            f"An end or a mark has no samples, and a seq and an ack of {MAX_SEQ} at most. "
            "A mark's stamp is finite."
        )
        raise Refusal("invalid_frame", detail, seq=self.seq if (self.seq or 0) <= MAX_SEQ else None)

    def alone(self) -> "BinaryPacket":
        skipped = self.start - HEADER.size
        own = memoryview(bytes(self.message[skipped : self.start + self.size]))
        places = {"start": HEADER.size, "values_at": self.values_at - skipped}
        return msgspec.structs.replace(self, message=own, **places)

    def buffers(self, channels: int) -> Buffers | None:
        """None unless it is a batch of this many channels."""
        flags, message, values_at = self.flags, self.message, self.values_at
        if flags >= ONE_STAMP or channels != self.channels or not self.size:
            return None
        raw = message[self.start : values_at]
        stamps = raw.cast("q") if flags & INTEGER_STAMPS else raw.cast("d")
        values = message[values_at : self.start + self.size]
        return stamps, values, 8 if flags & FLOAT64_VALUES else 4


class UnreadPacket(msgspec.Struct, gc=False):
    """A long or unusual packet, still as JSON. One that names no session has None."""

    session: str | None
    seq: int | None
    data: bytes

    @property
    def size(self) -> int:
        return len(self.data)

    def alone(self) -> "UnreadPacket":
        return self

    def read(self) -> Numbered:
        message = _no_flush(decode(self.data, packed=False))
        if isinstance(message, Message):
            message.unknown = tuple(name for name in message.unknown if name != "session")
        return message


Ordinary = JsonPacket | BinaryPacket
Packet = Ordinary | UnreadPacket


class _Usual(msgspec.Struct):
    packets: list[JsonPacket]


class _Unread(msgspec.Struct):
    packets: list[msgspec.Raw]


class _Address(msgspec.Struct):
    session: Any = None
    seq: Any = None


_read_usual = msgspec.json.Decoder(_Usual).decode
_read_unread = msgspec.json.Decoder(_Unread).decode
_read_packet = msgspec.json.Decoder(JsonPacket).decode
_read_address = msgspec.json.Decoder(_Address).decode
_read_numbers = msgspec.json.Decoder(list[float]).decode
_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)


def split(data: str | bytes) -> Sequence[Packet] | SessionsRequest:
    """Text is JSON, and bytes are a packed message."""
    if isinstance(data, bytes):
        return _split_binary(data)
    try:
        if len(data) <= WHOLE_BYTES:
            return _counted(_read_usual(data).packets)
    except _UNREADABLE:
        pass
    try:
        return [_json_packet(bytes(raw)) for raw in _counted(_read_unread(data).packets)]
    except _UNREADABLE:  # not packets, or NaN among them
        document = parse_json(data)
    if isinstance(document, dict) and isinstance(document.get("packets"), list):
        return [_parsed_packet(packet) for packet in _counted(document["packets"])]
    return _request(document)


@lru_cache(maxsize=1024)
def doubles(count: int) -> Callable[..., bytes]:
    return struct.Struct(f"{count}d").pack


@lru_cache(maxsize=256)
def _outlines(samples: int, channels: int) -> tuple[bytes, ...]:
    """What is left of a batch's `x` without its numbers."""
    rows = b"[%b]" % b",".join([b"[%b]" % (b"," * (channels - 1))] * samples)
    return (rows, b"[%b]" % (b"," * (samples - 1))) if channels == 1 else (rows,)


def _split_binary(data: bytes) -> list[BinaryPacket]:
    view, at, total = memoryview(data), 0, len(data)
    unpack, header = packed.PACKET.unpack_from, packed.PACKET.size
    packets: list[BinaryPacket] = []
    for _ in range(MAX_PACKETS + 1):
        if at + header > total:
            break
        id, flags, channels, samples, seq, ack = unpack(data, at)
        if flags > _FRAME_FLAGS and flags != packed.END and flags not in _MARKS:
            raise _malformed(f"packet {len(packets)} has the unknown flags {flags:#x}")
        start = at + header
        values_at = start + (8 if flags & ONE_STAMP else 8 * samples)
        at = values_at + samples * channels * (8 if flags & FLOAT64_VALUES else 4)
        name = id.decode("latin-1")
        packets.append(
            BinaryPacket(
                name, seq or None, ack or None, flags, channels, at - start, view, start, values_at
            )
        )
    if len(packets) <= MAX_PACKETS and at != total:
        raise _malformed(f"packet {len(packets) - (at > total)} is cut short")
    return _counted(packets)


def _json_packet(data: bytes) -> Packet:
    try:
        if len(data) <= PACKET_BYTES:
            return _read_packet(data)
    except _UNREADABLE:
        pass
    address = _read_address(data) if data.startswith(b"{") else _Address()
    return _unread(address.session, address.seq, data)


def _parsed_packet(document: Any) -> Packet:
    fields, data = document if isinstance(document, dict) else {}, to_json(document)
    try:
        return _json_packet(data)
    except _UNREADABLE:
        return _unread(fields.get("session"), fields.get("seq"), data)


def _unread(session: Any, seq: Any, data: bytes) -> UnreadPacket:
    named = isinstance(session, str) and len(session) <= MAX_ID_LENGTH
    numbered = type(seq) is int and 0 <= seq <= MAX_SEQ
    return UnreadPacket(session if named else None, seq if numbered else None, data)


def _request(document: Any) -> SessionsRequest:
    if not isinstance(document, dict) or "type" not in document:
        raise Refusal("invalid_message", f"A message holds a list of packets, such as {_EXAMPLE}.")
    try:
        return SessionsRequest.model_validate(document)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        field = str(first["loc"][0])
        raise Refusal("invalid_message", f"{field}: {first['msg']}.", field=field) from None


def _no_flush(message: Numbered | Flush) -> Numbered:
    if isinstance(message, Flush):
        detail = 'Send a flush as a message of its own: {"type": "flush", "sessions": [...]}.'
        raise Refusal("invalid_message", detail, field="type")
    return message


def _counted(packets: list[Any]) -> list[Any]:
    if len(packets) > MAX_PACKETS:
        detail = f"A message holds {MAX_PACKETS} packets at most. Split it."
        status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        raise Refusal("too_many_packets", detail, field="packets", status=status)
    return packets


def _malformed(cause: str) -> Refusal:
    return Refusal("invalid_frame", f"The binary message is malformed: {cause}.")
