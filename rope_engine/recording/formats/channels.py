"""What the readers of formats with their own times share."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.recording.table import MAX_COLUMNS, Column, Floats, Table, refusal


def timed_table(
    name: str, channels: Iterable[tuple[str, str, ArrayLike]], t: Floats, note: str
) -> Table:
    """A table of (name, unit, values) that were all sampled at `t`."""
    columns = [
        Column(number, title, np.asarray(values, np.float64), unit=unit, t=t)
        for number, (title, unit, values) in enumerate(channels, 1)
    ]
    if len(columns) > MAX_COLUMNS:
        raise refusal(f"it has over {MAX_COLUMNS:,} channels")
    return Table(columns, notes=[note], name=name)


def wall_clock(day: date | None, when: time | None) -> float:
    """A stated start in seconds, read as UTC like a table's dates. With no day, since midnight."""
    return datetime.combine(day or date(1970, 1, 1), when or time(), UTC).timestamp()


def cut_short(found: int, stated: int) -> str:
    return f"The file is cut short: it holds {found:,} of its {stated:,} frames."
