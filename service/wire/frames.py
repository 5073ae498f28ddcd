"""The plainest websocket frames (RFC 6455, section 5.2). All others are the library's to parse."""

import struct

from websockets.frames import apply_mask  # type: ignore[attr-defined]

_FINAL_TEXT, _FINAL_BINARY, _MASKED = 0x81, 0x82, 0x80
_SHORT, _MEDIUM, _LONG = struct.Struct("!BB"), struct.Struct("!BBH"), struct.Struct("!BBQ")


def lone_message(data: bytes) -> str | bytes | None:
    """The message, if `data` is exactly one valid, whole frame from a client, under 64 KB."""
    if len(data) < 6 or data[0] not in (_FINAL_TEXT, _FINAL_BINARY):
        return None
    length, start = data[1] - _MASKED, 6
    if length == 126:
        length, start = data[2] << 8 | data[3], 8
    elif length == 127:
        return None
    if start + length != len(data):
        return None
    payload = apply_mask(data[start:], data[start - 4 : start])
    try:
        return payload.decode() if data[0] == _FINAL_TEXT else bytes(payload)
    except UnicodeDecodeError:
        return None


def client_frame_size(length: int) -> int:
    """The fewest bytes in which a client can send a payload of this length."""
    return length + (6 if length < 126 else 8 if length < 2**16 else 14)


def text_frame(text: str) -> bytes:
    """A server's frame."""
    data = text.encode()
    if len(data) < 126:
        return _SHORT.pack(_FINAL_TEXT, len(data)) + data
    if len(data) < 2**16:
        return _MEDIUM.pack(_FINAL_TEXT, 126, len(data)) + data
    return _LONG.pack(_FINAL_TEXT, 127, len(data)) + data
