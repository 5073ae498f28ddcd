"""The plainest websocket frames (RFC 6455, section 5.2). All others are the library's to parse."""

import struct

_FINAL, _CONTROL, _MASKED = 0x80, 0x08, 0x80
_FINAL_TEXT, _FINAL_BINARY, _CLOSE = 0x81, 0x82, 0x88
_MAX_HEADER = 14
_END_OF_REQUEST = b"\r\n\r\n"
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
    mask = (data[start - 4 : start] * (length // 4 + 1))[:length]
    payload = (int.from_bytes(data[start:]) ^ int.from_bytes(mask)).to_bytes(length)
    try:
        return payload.decode() if data[0] == _FINAL_TEXT else payload
    except UnicodeDecodeError:
        return None


class FrameCounter:
    """Follows a client's bytes from its request on, to know where its messages end."""

    def __init__(self) -> None:
        self.messages = 0
        self.between_messages = False
        self._in_request, self._fragmented, self._closed = True, False, False
        self._held = b""  # the start of a frame's header, or the tail of the request
        self._left = 0  # bytes of the current frame

    def add(self, data: bytes) -> None:
        data, at = self._held + data if self._held else data, self._left
        if self._in_request:
            if (at := data.find(_END_OF_REQUEST)) < 0:
                self._held = data[-3:]
                return
            self._in_request, at = False, at + len(_END_OF_REQUEST)
        while size := _frame_size(data[at : at + _MAX_HEADER]):
            self._closed |= data[at] == _CLOSE
            if not data[at] & _CONTROL:
                self._fragmented = not data[at] & _FINAL
                self.messages += not self._fragmented
            at += size
        self._held, self._left = data[at:], max(0, at - len(data))
        self.between_messages = at == len(data) and not (self._fragmented or self._closed)


def _frame_size(header: bytes) -> int:
    """Of a client's frame that starts with these bytes, or 0 if they are too few to tell."""
    if len(header) < 2:
        return 0
    length = header[1] & ~_MASKED
    extra = 2 if length == 126 else 8 if length == 127 else 0
    if len(header) < 2 + extra:
        return 0
    return 6 + extra + (int.from_bytes(header[2 : 2 + extra]) if extra else length)


def text_frame(text: str) -> bytes:
    """A server's frame."""
    data = text.encode()
    if len(data) < 126:
        return _SHORT.pack(_FINAL_TEXT, len(data)) + data
    if len(data) < 2**16:
        return _MEDIUM.pack(_FINAL_TEXT, 126, len(data)) + data
    return _LONG.pack(_FINAL_TEXT, 127, len(data)) + data
