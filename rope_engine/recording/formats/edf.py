"""Read EDF, and its 24-bit sibling BDF."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import BinaryIO

import edfio
import numpy as np

from rope_engine.recording.formats.channels import wall_clock
from rope_engine.recording.table import Column, Floats, Table, refusal

NO_DATE = date(1985, 1, 1)  # the format's first day, which stands for none
EDF_START = re.compile(rb"(0 {7}|\xffBIOSEMI).{160}\d\d.\d\d.\w\w\d\d.\d\d.\d\d", re.DOTALL)


def read_edf(stream: BinaryIO) -> Table:
    data = stream.read()
    read = edfio.read_bdf if data[0] == 0xFF else edfio.read_edf
    times: dict[tuple[int, float], Floats] = {}
    columns = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            edf = read(data, header_encoding="latin-1")
            signals: Sequence[edfio.EdfSignal | edfio.BdfSignal] = edf.signals
            pauses = np.zeros(1) if edf.is_continuous else _pauses(data, edf.data_record_duration)
            for number, signal in enumerate(signals, 1):
                values, rate = np.array(signal.data), signal.sampling_frequency
                rows = np.arange(len(values))
                t = rows / rate + pauses[rows * len(pauses) // len(rows)]
                t = times.setdefault((len(values), rate), t)
                unit = signal.physical_dimension
                columns.append(Column(number, signal.label.strip(), values, unit=unit, t=t))
        except (ValueError, LookupError, ArithmeticError, TypeError, UnboundLocalError) as error:
            raise refusal(f"it is a damaged EDF file ({error})") from error
    notes = ["EDF, with a sampling rate for each signal."]
    notes += dict.fromkeys(str(warning.message) for warning in caught)
    if pauses.any():
        notes.append("The recording has pauses; kept them.")
    return Table(columns, notes=notes, origin=_origin(edf))


def _origin(edf: edfio.Edf | edfio.Bdf) -> float:
    """When it began. A date that was removed, or is not valid, leaves the time of day."""
    day = when = None
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, LookupError, OverflowError):
        when = edf.starttime
        day = edf.startdate
    return wall_clock(None if day == NO_DATE else day, when)


def _pauses(data: bytes, duration: float) -> Floats:
    """The seconds of pause before each record, from the onset that its annotations begin with.

    edfio checks these onsets, but doesn't offer them.
    """
    count, width = int(data[252:256]), 3 if data[0] == 0xFF else 2
    labels = [data[256 + 16 * i : 272 + 16 * i] for i in range(count)]
    sizes = [width * int(data[(at := 256 + 216 * count + 8 * i) : at + 8]) for i in range(count)]
    place = [label[1:15] for label in labels].index(b"DF Annotations")
    records = range(256 * (count + 1), len(data) - sum(sizes) + 1, sum(sizes))
    starts = (record + sum(sizes[:place]) for record in records)
    onsets = np.array([float(data[at : data.index(b"\x14", at)]) for at in starts])
    return np.asarray(onsets - onsets[0] - duration * np.arange(len(onsets))).round(9)
