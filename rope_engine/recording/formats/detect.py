"""Open a file and hand it to the reader for its format, which its content decides."""

import io
import re
import zlib
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from rope_engine.recording.formats import (
    acq,
    archives,
    bids,
    bvh,
    c3d,
    hdf5,
    matlab,
    parquet,
    wfdb,
    xdf,
)
from rope_engine.recording.formats.edf import EDF_START, read_edf
from rope_engine.recording.formats.npy import NPY_START, read_npy
from rope_engine.recording.formats.records import read_records
from rope_engine.recording.formats.workbook import XLS_START, is_workbook, read_workbook
from rope_engine.recording.table import Contents, Progress, refusal
from rope_engine.recording.text.delimited import read_delimited
from rope_engine.recording.text.encoding import GZIP_START, as_text, peek, unpacked
from rope_engine.recording.text.lines import lines_of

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


def read_contents(path: Path, progress: Progress | None, inside: str = "") -> Contents:
    """`inside` is "folder" or "zip" for a file that was found in one."""
    try:
        if path.is_dir():
            return archives.read_folder(path, partial(read_contents, inside="folder"), progress)
        if header := wfdb.wfdb_header(path):
            return wfdb.read_wfdb(header)
        path = bids.described_table(path) or path
        with io.BufferedReader(_WatchedFile(path, progress), READ_BYTES) as file:
            raw: BinaryIO = file if file.seekable() else io.BytesIO(file.read())
            # Compressing twice would get round the limit on what a zip unpacks to.
            if inside == "zip" and peek(raw).startswith((GZIP_START, archives.ZIP_START)):
                raise refusal("it is compressed again; unpack the zip first")
            with unpacked(raw) as stream:
                if not peek(stream).startswith(archives.ZIP_START):
                    return _read(stream, path)
                with archives.open_zip(stream) as archive:
                    if is_workbook(archive):
                        return read_workbook(stream)
                    if inside:
                        raise refusal("it is a zip; read it by itself")
                    read = partial(read_contents, inside="zip")
                    return archives.read_zip(archive, read, progress)
    except FileNotFoundError as error:
        raise refusal("there is no such file") from error
    except (OSError, EOFError, zlib.error) as error:
        raise refusal(f"it can't be read ({getattr(error, 'strerror', None) or error})") from error


def _read(stream: BinaryIO, path: Path) -> Contents:
    head = peek(stream)
    if not head.strip():
        raise refusal("the file is empty")
    if head.startswith(NPY_START):
        return Contents([read_npy(stream)])
    if EDF_START.match(head):
        return Contents([read_edf(stream)])
    if head.startswith(XLS_START):
        return read_workbook(stream)
    if head.startswith(xdf.XDF_START):
        return xdf.read_xdf(stream)
    if hdf5.is_hdf5(head):
        return hdf5.read_hdf5(stream, "MATLAB" if matlab.is_matlab(head) else "HDF5")
    if matlab.is_matlab(head):
        return matlab.read_matlab(stream)
    if head.startswith(parquet.PARQUET_START):
        return parquet.read_parquet(stream)
    if c3d.is_c3d(head):
        return c3d.read_c3d(stream)
    if acq.is_acq(head):
        return acq.read_acq(stream)
    notes: list[str] = []
    with as_text(stream, notes) as text:
        start = head.decode(text.encoding, errors="replace")
        if _JSON_START.match(start):
            tables = [read_records(text)]
        elif bvh.BVH_START.match(start):
            tables = [bvh.read_bvh(lines_of(text))]
        else:
            tables = read_delimited(lines_of(text))
            bids.apply_sidecar(path, tables[0])
    return Contents(tables, notes)
