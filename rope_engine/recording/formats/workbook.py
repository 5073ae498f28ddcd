"""Read a workbook. Each sheet is read as the text table that it would be saved as."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any, BinaryIO

from rope_engine.errors import InputError
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import Contents, quoted, refusal
from rope_engine.recording.text.delimited import read_delimited

XLS_START = b"\xd0\xcf\x11\xe0"
MAX_CELLS = 50_000_000  # in a sheet's used range, which is loaded whole, empty cells and all

_RANGE = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip is an Excel or OpenDocument workbook. Refuses one with too large a sheet."""
    names = archive.namelist()
    for name in names:
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as sheet:
                _check_range(sheet.read(4096))
    return any(name.startswith("xl/workbook.") or name == "content.xml" for name in names)


def _check_range(xml: bytes) -> None:
    if last := _RANGE.search(xml):
        width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last[1])))
        if width * int(last[2]) > MAX_CELLS:
            raise refusal(
                f"a sheet reaches to cell {(last[1] + last[2]).decode()}, over the limit of "
                f"{MAX_CELLS:,} cells; delete stray cells, or save the sheet as CSV"
            )


def read_workbook(stream: BinaryIO) -> Contents:
    contents, errors = Contents([]), {}
    stream.seek(0)
    with library("python_calamine", "Excel", contents.notes) as calamine:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        for sheet in book.sheets_metadata:
            name, hidden = sheet.name, sheet.visible != calamine.SheetVisibleEnum.Visible
            try:
                tables = read_delimited(_lines(book.get_sheet_by_name(name)))
            except InputError as error:
                errors[name] = error
                continue
            for table in tables:
                table.name = f"{name} {table.name}" if len(tables) > 1 else name
                table.notes[0] = f"Workbook, {'hidden ' * hidden}sheet {quoted([name])}."
                table.hidden = hidden
            contents.tables += tables
    if not contents.tables:
        causes = "; ".join(f"{quoted([name])}: {error}" for name, error in list(errors.items())[:3])
        raise refusal(f"no sheet holds a recording ({causes})")
    return contents


def _lines(sheet: Any) -> Iterator[str]:
    for row in sheet.iter_rows() if sheet.height else ():
        yield "\t".join(map(_text, row))


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f} s"
    return " ".join(str(value).split())
