"""Open a file as bytes or as text, whatever its compression and encoding."""

import codecs
import gzip
import io
import re
from typing import BinaryIO, cast

from charset_normalizer import from_bytes

from rope_engine.recording.table import refusal

SNIFFED_BYTES = 1 << 16
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GZIP_START = b"\x1f\x8b"

_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def unpacked(raw: BinaryIO) -> BinaryIO:
    return cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if peek(raw, 2) == GZIP_START else raw


def peek(stream: BinaryIO, count: int = SNIFFED_BYTES) -> bytes:
    head = stream.read(count)
    stream.seek(0)
    return head


def as_text(stream: BinaryIO, notes: list[str]) -> io.TextIOWrapper:
    # A wrong guess can only spoil a name: digits and separators are ASCII in every code page.
    return io.TextIOWrapper(stream, encoding=_encoding(peek(stream), notes), errors="replace")


def _encoding(head: bytes, notes: list[str]) -> str:
    for mark, name in MARKS:
        if head.startswith(mark):
            return name
    body = head.rstrip(b"\0")  # a logger that loses power leaves zeros at the end
    if b"\0" in body:
        for name, high_bytes in (("utf-16-le", body[1::2]), ("utf-16-be", body[::2])):
            if high_bytes.count(0) > 0.8 * len(high_bytes):
                return name
        # Zeros alone are padding, as in the fixed-width fields of a header.
        if len(_CONTROL.findall(body)) > len(body) / 1000:
            raise refusal("it is binary, in a format that ROPE doesn't read; export it as CSV")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        name = _code_page(b"\n".join(line for line in head.splitlines() if not line.isascii()))
        notes.append(f"The file is not UTF-8; read its names as {name}.")
        return name
    return "utf-8-sig"


def _code_page(sample: bytes) -> str:
    # A lone °, µ or é among ASCII is too little for detection, and nearly always Western.
    if not any(min(sample[i : i + 3]) > 127 for i in range(len(sample) - 2)):
        return "cp1252"
    best = from_bytes(sample, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    return best.encoding if best else "cp1252"
