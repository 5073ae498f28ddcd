"""Marks: the instants of a recording at which phase zero belongs."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.analysis.pauses import in_pause
from rope_engine.arrays import as_floats
from rope_engine.errors import InputError
from rope_engine.recording import Recording
from rope_engine.recording.formats.detect import read_contents
from rope_engine.recording.table import Floats, listed

_TIME = re.compile(r"\b(t|times?|timestamp|onset|seconds?|marks?)(\b|_)", re.IGNORECASE)


def read_marks(path: str | os.PathLike[str]) -> Floats:
    """Read seconds from a table's only column of numbers, or from the one named like a time."""
    try:
        tables = read_contents(Path(path), None).tables
    except InputError as error:
        raise InputError(f"{path}: {error}", field="marks") from error
    numbers = [column for table in tables for column in table.columns if column.kind == "number"]
    times = [column for column in numbers if _TIME.match(column.title)] or numbers
    if len(times) > 2 and len(times[0].values) == 1 and not times[0].title:  # a list on one line
        return np.concatenate([column.values for column in times])
    if len(times) != 1:
        found = f"it has {listed(times)}" if times else "it has no numbers"
        raise InputError(
            f'{path}: marks need one column of seconds, or one named "time"; {found}.',
            field="marks",
        )
    values: Floats = times[0].values
    return values[~np.isnan(values)]


def checked_marks(marks: ArrayLike | None, recording: Recording, tau_max: float) -> Floats:
    """Return the marks in order, on the recording's `t`, without those in its pauses.

    They may also be on its wall clock.
    """
    times = np.sort(as_floats([] if marks is None else marks, "marks").reshape(-1))
    first, last = recording.t.min(), recording.t.max()
    if recording.origin and (times >= recording.origin).all():
        times = times - recording.origin
    if len(outside := times[~((times >= first) & (times <= last))]):
        raise InputError(
            f"The mark at {outside[0]:g} lies outside the recording, which is from {first:g} to "
            f"{last:g} seconds.",
            field="marks",
        )
    return times[~in_pause(times, times, recording.t, tau_max)]
