"""Read the .acq files of Biopac's AcqKnowledge."""

from typing import Any, BinaryIO

import numpy as np

from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import Column, Contents, Floats, Table

REVISIONS = range(30, 256)  # of the format; AcqKnowledge 2.0 wrote the first


def is_acq(head: bytes) -> bool:
    """It has no signature: two spare bytes, its revision and its header's length."""
    return any(
        int.from_bytes(head[2:6], order) in REVISIONS
        and 0 < int.from_bytes(head[6:10], order) < 1 << 20
        for order in ("big", "little")
    )


def read_acq(stream: BinaryIO) -> Contents:
    table = Table([], notes=["AcqKnowledge, with a sampling rate for each signal."])
    with library("bioread", "AcqKnowledge", table.notes) as bioread:
        file = bioread.read(stream)
        rate = file.samples_per_second
        firsts, shifts, table.origin = _segments(file.event_markers or [], rate)
        if shifts.any():
            table.notes.append(f"It holds {len(firsts):,} segments; placed each at its own time.")
        times: dict[tuple[int, int], Floats] = {}
        for number, channel in enumerate(file.channels, 1):
            values = np.asarray(channel.data, np.float64)
            ticks = np.arange(len(values)) * channel.frequency_divider
            t = ticks / rate + shifts[np.searchsorted(firsts, ticks, side="right") - 1]
            t = times.setdefault((len(values), channel.frequency_divider), t)
            table.columns.append(Column(number, channel.name, values, unit=channel.units, t=t))
    return Contents([table])


def _segments(markers: list[Any], rate: float) -> tuple[Floats, Floats, float]:
    """Each appended segment's first sample and the pauses before it, and the first one's time."""
    dated = sorted(
        (marker.sample_index, marker.date_created_utc.timestamp())
        for marker in markers
        if marker.type_code == "apnd" and marker.date_created_utc
    )
    if not dated or dated[0][0]:
        return np.zeros(1), np.zeros(1), 0.0
    firsts, starts = np.array(dated).T
    return firsts, np.maximum.accumulate(starts - starts[0] - firsts / rate), float(starts[0])
