"""Open a file and hand it to the reader for its format, which its content decides."""

import io
import re
import zlib
from pathlib import Path
from typing import Any, BinaryIO

from rope_engine.recording.binary import EDF_START, NPY_START, read_edf, read_npy
from rope_engine.recording.delimited import read_delimited
from rope_engine.recording.encoding import as_text, peek, unpacked
from rope_engine.recording.records import read_records
from rope_engine.recording.table import Progress, Table, refusal

READ_BYTES = 1 << 18
_JSON_START = re.compile(r"\s*((```|#|//).*\n\s*)*(\{\s*\"|\[\s*([\[{\"n]|[-+\d.eE]+\s*[,\]]))")


class _WatchedFile(io.FileIO):
    """Reports how much of the file has been read."""

    def __init__(self, path: Path, progress: Progress | None) -> None:
        super().__init__(path)
        self._size = max(1, path.stat().st_size)
        self._progress = progress

    def readinto(self, buffer: Any) -> int | None:
        if self._progress and self.seekable():
            self._progress(self.tell() / self._size)
        return super().readinto(buffer)


def read_table(path: Path, progress: Progress | None) -> Table:
    try:
        with io.BufferedReader(_WatchedFile(path, progress), READ_BYTES) as file:
            raw: BinaryIO = file if file.seekable() else io.BytesIO(file.read())
            with unpacked(raw) as stream:
                return _read(stream)
    except IsADirectoryError as error:
        raise refusal("it is a folder; name one of the files in it") from error
    except FileNotFoundError as error:
        raise refusal("there is no such file") from error
    except (OSError, EOFError, zlib.error) as error:
        raise refusal(f"it can't be read ({getattr(error, 'strerror', None) or error})") from error


def _read(stream: BinaryIO) -> Table:
    head = peek(stream)
    if not head.strip():
        raise refusal("the file is empty")
    if head.startswith(NPY_START):
        return read_npy(stream)
    if EDF_START.match(head):
        return read_edf(stream)
    notes: list[str] = []
    with as_text(stream, notes) as text:
        is_json = _JSON_START.match(head.decode(text.encoding, errors="replace"))
        table = read_records(text) if is_json else read_delimited(text)
    table.notes += notes
    return table
