"""Read EDF, and its 24-bit sibling BDF."""

import re
import warnings
from collections.abc import Sequence
from typing import BinaryIO

import edfio
import numpy as np

from rope_engine.recording.table import Column, Floats, Table, refusal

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
            for number, signal in enumerate(signals, 1):
                values, rate = np.array(signal.data), signal.sampling_frequency
                t = times.setdefault((len(values), rate), np.arange(len(values)) / rate)
                unit = signal.physical_dimension
                columns.append(Column(number, signal.label.strip(), values, unit=unit, t=t))
            joined = not edf.is_continuous
        except (ValueError, LookupError, ArithmeticError, TypeError, UnboundLocalError) as error:
            raise refusal(f"it is a damaged EDF file ({error})") from error
    notes = ["EDF, with a sampling rate for each signal."]
    notes += dict.fromkeys(str(warning.message) for warning in caught)
    if joined:
        notes.append("The recording has pauses; joined its parts end to end.")
    return Table(columns, notes=notes)
