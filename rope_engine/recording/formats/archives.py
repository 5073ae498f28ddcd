"""Read a folder or a zip that holds one recording, with a file for each sensor."""

import lzma
import os
import re
import tempfile
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path, PurePath
from typing import BinaryIO

from rope_engine.errors import InputError
from rope_engine.recording.formats.bids import described_table
from rope_engine.recording.formats.wfdb import wfdb_header
from rope_engine.recording.table import Contents, Progress, printable, quoted, refusal

ReadFile = Callable[[Path, Progress | None], Contents]

ZIP_START = b"PK\x03\x04"
MAX_FILES = 100
MAX_UNPACKED = 1 << 30  # bytes
MAX_EXPANSION = 200  # times its packed size, past SMALL; recordings pack 3 to 20 times
SMALL = 1 << 26  # bytes
_MEDIA = re.compile(r"\.(jpe?g|png|heic|svg|pdf|mp[34]|mov|m4a|caf|3gp)", re.IGNORECASE)


@contextmanager
def open_zip(stream: BinaryIO) -> Iterator[zipfile.ZipFile]:
    """Open a zip that is within the limits. `zipfile` never unpacks past a declared size."""
    try:
        with zipfile.ZipFile(stream) as archive:
            members = _members(archive)
            size = sum(member.file_size for member in members)
            packed = sum(member.compress_size for member in members)
            if size > (limit := min(MAX_UNPACKED, max(SMALL, MAX_EXPANSION * packed))):
                raise refusal(
                    f"it unpacks to {size >> 20:,} MiB, over the limit of {limit >> 20:,} MiB for "
                    "a zip of its size; unpack it yourself, and give the folder or a file"
                )
            yield archive
    except (zipfile.BadZipFile, lzma.LZMAError, NotImplementedError, UnicodeError) as error:
        raise refusal(f"it is a zip that can't be unpacked ({printable(str(error))})") from error


def read_zip(archive: zipfile.ZipFile, read: ReadFile, progress: Progress | None) -> Contents:
    members = _members(archive)
    _check_count(len(members))
    if any(member.flag_bits & 1 for member in members):
        raise refusal("it is a zip with a password; unpack it first")
    with tempfile.TemporaryDirectory() as folder:
        archive.extractall(folder, members)  # keeps every name inside the folder
        return read_folder(Path(folder), read, progress)


def read_folder(folder: Path, read: ReadFile, progress: Progress | None) -> Contents:
    paths = _files(folder)
    stems = Counter(path.stem for path in paths)
    contents, errors = Contents([], together=True), {}
    for done, path in enumerate(paths):
        if progress:
            progress(done / len(paths))
        try:
            found = read(path, None)
        except InputError as error:
            if error.code == "missing_extra":
                raise
            errors[path.name] = error
            continue
        if len(paths) == 1:
            found.notes.insert(0, f"It holds one file: {quoted([path.name])}.")
            return found
        name = path.stem if stems[path.stem] == 1 else path.name
        for table in found.tables:
            table.name = f"{name} {table.name}" if len(found.tables) > 1 else name
            table.notes += found.notes
        contents.tables += found.tables
    if not contents.tables:
        causes = [f"{quoted([name])}: {error}" for name, error in islice(errors.items(), 3)]
        raise refusal(f"it holds no recording ({'; '.join(causes) or 'there are no files in it'})")
    names = [path.name for path in paths if path.name not in errors]
    contents.notes.append(f"Read as the sensors of one recording: {quoted(names)}.")
    contents.notes += [f"Left out {quoted([name])}: {error}." for name, error in errors.items()]
    return contents


def _files(folder: Path) -> list[Path]:
    """The folder's own files, or those of the only folder in it."""
    with os.scandir(folder) as entries:
        found = (Path(entry) for entry in entries if _is_data(PurePath(entry.name)))
        paths = sorted(islice(found, MAX_FILES + 1))
    _check_count(len(paths))
    files = [path for path in paths if path.is_file() and wfdb_header(path) in (None, path)]
    files = [path for path in files if not described_table(path)]
    folders = [path for path in paths if path.is_dir() and not path.is_symlink()]
    if not files and len(folders) > 1:
        raise refusal(f"it holds several folders, {quoted(p.name for p in folders)}; give one")
    return _files(folders[0]) if folders and not files else files


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    members = [member for member in archive.infolist() if not member.is_dir()]
    return [member for member in members if _is_data(PurePath(member.filename))]


def _is_data(path: PurePath) -> bool:
    hidden = path.name.startswith((".", "~$")) or "__MACOSX" in path.parts
    return not hidden and not _MEDIA.fullmatch(path.suffix)


def _check_count(count: int) -> None:
    if count > MAX_FILES:
        raise refusal(f"it holds over {MAX_FILES} files; give one recording's")
