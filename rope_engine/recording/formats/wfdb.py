"""Read PhysioNet's WFDB records."""

from bisect import bisect_left
from pathlib import Path

import numpy as np

from rope_engine.recording.formats.channels import cut_short, wall_clock
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import Column, Contents, Floats, Table, refusal


def wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that this file, or this name without a suffix, is part of."""
    if path.suffix == ".hea":
        return path
    if path.suffix not in ("", ".dat", ".mat", ".atr") or not path.name:
        return None
    header = path.with_suffix(".hea")
    return header if header.is_file() else None


def read_wfdb(header: Path) -> Contents:
    header.stat()  # a missing file is reported as one
    contents = Contents([])
    with library("wfdb", "WFDB", contents.notes) as wfdb:
        name = str(header.absolute().with_suffix(""))

        def fails_at(frame: int) -> bool:
            try:
                wfdb.rdrecord(name, frame, frame + 1, smooth_frames=False)
            except FileNotFoundError as error:
                missing = Path(error.filename or str(error)).name
                raise refusal(f"its signal file {missing} is missing") from error
            except (ValueError, IndexError):
                return True
            return False

        length = stated = wfdb.rdheader(name).sig_len
        if stated and fails_at(stated - 1):
            length = bisect_left(range(stated), True, key=fails_at)
            contents.notes.append(cut_short(length, stated))
        record = wfdb.rdrecord(name, sampto=length or None, smooth_frames=False)
        table = Table([], notes=[f"WFDB, at {record.fs:g} frames a second."])
        if record.base_time:
            table.origin = wall_clock(record.base_date, record.base_time)
        times: dict[int, Floats] = {}
        for i, values in enumerate(record.e_p_signal):
            per_frame = record.samps_per_frame[i]
            t = times.setdefault(per_frame, np.arange(len(values)) / (record.fs * per_frame))
            title, unit = record.sig_name[i] or "", record.units[i] or ""
            table.columns.append(Column(i + 1, title, values, unit=unit, t=t))
    contents.tables.append(table)
    return contents
