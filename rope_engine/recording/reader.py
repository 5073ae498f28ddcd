"""From a file's table to a recording: one clock and the signals, with an account of the choices."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rope_engine.errors import InputError
from rope_engine.recording import timing
from rope_engine.recording.clock import Clock, usual_step
from rope_engine.recording.formats import read_table
from rope_engine.recording.roles import SECONDS_IN, Role, role_of
from rope_engine.recording.selection import Selection, select
from rope_engine.recording.table import Column, Floats, Progress, Table, listed, refusal

UNREADABLE = 0.05  # share of a signal's cells that may be no numbers before the file is refused
LEFT_OUT: dict[Role, str] = {
    "clock": "other clocks",
    "counter": "counters",
    "status": "status",
    "text": "text",
    "empty": "empty",
}


@dataclass(frozen=True, eq=False)
class Recording:
    """`t` in seconds, and `x` as (samples, channels) with NaN for a missing value.

    `columns` and `units` have one entry a channel. `notes` says how the file was understood.
    """

    t: Floats
    x: Floats
    columns: list[str]
    units: list[str]
    notes: list[str]

    @property
    def rate(self) -> float:
        """Samples a second, not counting pauses."""
        return 1 / usual_step(self.t)


def read_recording(
    path: str | os.PathLike[str],
    columns: Selection | None = None,
    rate: float | None = None,
    *,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Read delimited text, JSON Lines, JSON, .npy or EDF, gzipped or not.

    `columns` picks signals by name, pattern or number (from 1); the default is every signal.
    `rate`, in Hz, supplies a missing clock or replaces the file's. `time_column` and `time_unit`
    (s, ms, us, ns, min or h) overrule what is found. Raises `InputError`, naming the cause.
    """
    if rate is not None and not (isinstance(rate, int | float | np.number) and 0 < rate < math.inf):
        raise refusal(f"--rate must be a positive number of Hz, not {rate!r}", "rate")
    if time_unit is not None and time_unit not in SECONDS_IN:
        raise refusal(f"--time-unit must be one of {', '.join(SECONDS_IN)}", "time_unit")
    try:
        table = read_table(Path(path), progress)
        with np.errstate(all="ignore"):  # a file's numbers can be large enough to overflow
            return _interpret(table, columns, rate, time_column, time_unit)
    except InputError as error:
        raise InputError(f"{path}: {error}", field=error.field, code=error.code) from error


def _interpret(
    table: Table,
    wanted: Selection | None,
    rate: float | None,
    time_column: str | int | None,
    time_unit: str | None,
) -> Recording:
    if not table.columns or max(len(column.values) for column in table.columns) < 2:
        raise refusal("it holds fewer than two samples")
    infinite = {column: _blank_infinities(column) for column in table.columns}
    roles = {column: role_of(column) for column in table.columns}
    clock = None if rate else timing.choose_clock(table, roles, time_column, time_unit)
    t = _row_times(table, roles, clock, rate)
    signals = [column for column in table.columns if roles[column] == "signal"]
    parts = timing.split_sources(table, signals, t) if clock else signals
    if wanted is None:
        chosen = parts
    else:
        others = [column for column in table.columns if roles[column] != "signal"]
        chosen = select(wanted, sorted(parts + others, key=lambda column: column.number), parts)
    _check(chosen, table, roles, clock)
    if rate:
        t = np.arange(max(len(column.values) for column in chosen)) / rate if not len(t) else t
        for column in chosen:
            column.t = None if len(column.values) == len(t) else column.t
    t, rows = timing.mend(timing.resample(chosen, t, table.notes), chosen, table.notes)
    if len(t) < 2 or not 0 < usual_step(t) < math.inf:
        raise refusal("its times don't advance; give the sampling rate with --rate HZ", "rate")
    x = np.empty((len(t), len(chosen)))
    for channel, column in enumerate(chosen):
        x[:, channel] = column.values[rows]
    notes = table.notes + _account(chosen, roles, clock)
    if count := sum(infinite.get(column, 0) for column in chosen):
        notes.append(f"Infinite values, taken as missing: {count:,}.")
    names = _distinct([column.name for column in chosen])
    return Recording(np.ascontiguousarray(t), x, names, [c.stated_unit for c in chosen], notes)


def _blank_infinities(column: Column) -> int:
    infinite = np.isinf(column.values)
    if count := int(np.count_nonzero(infinite)):
        column.values = np.where(infinite, np.nan, column.values)
    return count


def _row_times(
    table: Table, roles: dict[Column, Role], clock: Clock | None, rate: float | None
) -> Floats:
    """The time of each row. Empty for a format whose signals carry their own."""
    if clock:
        t = clock.seconds()
        table.notes.append(f"Time: {clock.describe()}.")
        return t
    if rate:
        table.notes.append(f"Time: {rate:g} Hz, as given.")
    if all(column.t is not None for column in table.columns):
        return np.empty(0)
    if not rate and table.rate:
        table.notes.append(f"Time: {table.rate:g} Hz, as the file states; --rate overrides.")
    if rate := rate or table.rate:
        return timing.times_from_rate(table, roles, rate)
    stuck = [column for column in table.columns if roles[column] == "clock"]
    cause = f"column {listed(stuck)} does not advance" if stuck else "it has no time column"
    raise refusal(
        f"{cause} and no sampling rate is stated; give --rate HZ, or name the clock with "
        f"--time-column (the columns are {listed(table.columns)})",
        "rate",
    )


def _check(
    chosen: list[Column], table: Table, roles: dict[Column, Role], clock: Clock | None
) -> None:
    if not chosen:
        found = ", ".join(
            f"{listed([column])} ({role})" for column, role in list(roles.items())[:8]
        )
        raise refusal(f"no column looks like a signal: {found}; name one with --columns", "columns")
    for column in chosen:
        if clock and column is clock.column:
            raise refusal(
                f"column {listed([column])} is the clock; leave it out of --columns, "
                "or give --rate HZ to read it as a signal",
                "columns",
            )
        if column.kind != "number":
            raise refusal(f"column {listed([column])} holds no numbers", "columns")
        if column.unreadable > max(1, UNREADABLE * len(column.values)):
            raise refusal(
                f"column {listed([column])} has {column.unreadable:,} cells that are no numbers, "
                f"such as {column.first_unreadable}; mend them, or leave it out with --columns",
                "columns",
            )


def _account(chosen: list[Column], roles: dict[Column, Role], clock: Clock | None) -> list[str]:
    notes = [f"Signals: {listed(chosen)}."]
    unused = [c for c in roles if c not in chosen and not (clock and c is clock.column)]
    groups = {
        label: [c for c in unused if roles[c] == role and (c.title or role != "empty")]
        for role, label in LEFT_OUT.items()
    }
    if left_out := [f"{listed(group)} ({label})" for label, group in groups.items() if group]:
        notes.append(f"Not signals: {'; '.join(left_out)}.")
    if damaged := [column for column in chosen if column.unreadable]:
        notes.append(
            f"Cells that are no numbers, taken as missing: {sum(c.unreadable for c in damaged):,} "
            f"(first, {damaged[0].first_unreadable})."
        )
    return notes


def _distinct(names: list[str]) -> list[str]:
    seen: dict[str, int] = {}
    result = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        result.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return result
