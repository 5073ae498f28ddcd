"""From a file's tables to a recording: one clock and the signals, with notes on the choices."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rope_engine.errors import InputError
from rope_engine.recording.choice import default_signals
from rope_engine.recording.formats import read_contents
from rope_engine.recording.merging import Stream, merge
from rope_engine.recording.roles import SECONDS_IN, Role
from rope_engine.recording.selection import Selection, select
from rope_engine.recording.stamps import usual_step
from rope_engine.recording.table import (
    SHOWN_NAMES,
    Column,
    Contents,
    Floats,
    Progress,
    listed,
    printable,
    quoted,
    refusal,
)
from rope_engine.recording.timing import TimedTable, add_times

UNREADABLE = 0.05  # share of a signal's cells that may be unreadable before the file is refused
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
    `t + origin` is the time on the file's wall clock, such as Unix time; with none, `origin` is 0.
    """

    t: Floats
    x: Floats
    columns: list[str]
    units: list[str]
    notes: list[str]
    origin: float = 0.0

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
    """Read text, JSON, .npy, EDF, C3D, XDF, WFDB, BVH, a workbook, or a zip or folder of sensors.

    `columns` picks signals by name, pattern or number (from 1); the default is every signal.
    `rate`, in Hz, supplies a missing clock or replaces the file's. `time_column` and `time_unit`
    (s, ms, us, ns, min or h) overrule what is found. Raises `InputError`, naming the cause.
    """
    if rate is not None and not (isinstance(rate, int | float | np.number) and 0 < rate < math.inf):
        raise refusal(f"--rate must be a positive number of Hz, not {rate!r}", "rate")
    if time_unit is not None and time_unit not in SECONDS_IN:
        raise refusal(f"--time-unit must be one of {', '.join(SECONDS_IN)}", "time_unit")
    try:
        with np.errstate(all="ignore"):  # a file's numbers can be large enough to overflow
            contents = read_contents(Path(path), progress)
            tables = _usable_tables(contents, rate, time_column, time_unit)
            return _recording(contents, tables, columns, rate)
    except InputError as error:
        raise InputError(f"{path}: {error}", field=error.field, code=error.code) from error


def _usable_tables(
    contents: Contents, rate: float | None, time_column: str | int | None, time_unit: str | None
) -> list[TimedTable]:
    """The tables that hold signals, on one time axis and with distinct column numbers."""
    tables, errors = [], {}
    for table in contents.tables:
        try:
            timed = add_times(table, rate, time_column, time_unit)
            if len(contents.tables) > 1 and not timed.signals:
                raise refusal("no column looks like a signal", "columns")
            tables.append(timed)
        except InputError as error:
            errors[table.name] = error
    if not tables:
        largest = max(contents.tables, key=lambda t: sum(len(c.values) for c in t.columns))
        failure = errors[largest.name]
        where = f"{quoted([largest.name])}: " if len(errors) > 1 else ""
        raise refusal(f"{where}{failure}", failure.field)
    if errors:
        contents.notes.append(f"No signals with times in: {quoted(errors)}.")

    origin = min((timed.origin for timed in tables if timed.origin), default=0.0)
    count = 0
    for timed in tables:
        shift = round(timed.origin - origin, 6) if timed.origin else 0.0
        shifted = {id(c.t): c.times for c in timed.roles}
        shifted = {key: t + shift if shift else t for key, t in shifted.items()}
        timed.origin = origin
        for column in timed.roles:
            if len(tables) > 1 and contents.together:
                column.title = f"{timed.table.name} {column.title or column.number}"
            column.t, column.stream = shifted[id(column.t)], column.stream or timed.table.name
            column.number += count
        count += len(timed.table.columns)
    return tables


def _recording(
    contents: Contents, tables: list[TimedTable], wanted: Selection | None, rate: float | None
) -> Recording:
    notes = contents.notes
    chosen = default_signals(tables, contents.together, notes if wanted is None else [])
    if wanted is not None:
        columns = sorted((c for timed in tables for c in timed.roles), key=lambda c: c.number)
        chosen = select(wanted, columns, [c for timed in tables for c in timed.signals], chosen)
    _check(chosen, tables)
    used = [timed for timed in tables if any(column in timed.roles for column in chosen)]
    if len(used) > 1 and not contents.together:
        for column in chosen:
            column.title = f"{column.stream} {column.name.removeprefix(column.stream).strip()}"
    streams: dict[int, Stream] = {}
    for timed in used:
        for column in filter(timed.roles.__contains__, chosen):
            # One stated rate can't be meant for sensors that each have their own times.
            own = column.t is not (timed.clock or column).t
            stated = None if own or rate else timed.table.rate
            stream = Stream([], column.times, stated, timed.table.notes)
            streams.setdefault(id(column.t), stream).columns.append(column)
    last_notes = [f"Time: {rate:g} Hz, as given."] if rate else []
    t = merge(list(streams.values()), rate, last_notes)
    if not 0 < usual_step(t) < math.inf:
        raise refusal("its times don't advance; give the sampling rate with --rate HZ", "rate")
    origin = used[0].origin
    if origin and t[0] < 0:  # the first burst was measured before it arrived
        origin, t = origin + float(t[0]), t - t[0]
    x = np.empty((len(t), len(chosen)))
    for channel, column in enumerate(chosen):
        x[:, channel] = column.values
    notes += _table_notes(used) + last_notes + _column_notes(chosen, used)
    names, units = _distinct([c.name for c in chosen]), [c.stated_unit for c in chosen]
    return Recording(np.ascontiguousarray(t), x, names, units, notes, origin)


def _check(chosen: list[Column], tables: list[TimedTable]) -> None:
    if not chosen:
        roles = list(tables[0].roles.items())[:SHOWN_NAMES]
        found = ", ".join(f"{listed([column])} ({role})" for column, role in roles)
        raise refusal(f"no column looks like a signal: {found}; name one with --columns", "columns")
    for column in chosen:
        if any(column is timed.clock for timed in tables):
            raise refusal(
                f"column {listed([column])} is the clock; leave it out of --columns, "
                "or give --rate HZ to read it as a signal",
                "columns",
            )
        if column.kind != "number":
            raise refusal(f"column {listed([column])} holds no numbers", "columns")
        if column.unreadable > max(1, UNREADABLE * len(column.values)):
            raise refusal(
                f"column {listed([column])} has {column.unreadable:,} cells that are not numbers, "
                f"such as {column.first_unreadable}; correct them, or leave it out with --columns",
                "columns",
            )


def _table_notes(tables: list[TimedTable]) -> list[str]:
    """Notes that hold for every table once, and the others under their table's name."""
    first = tables[0].table.notes
    common = [note for note in first if all(note in timed.table.notes for timed in tables)]
    return list(dict.fromkeys(common)) + [
        f"{printable(timed.table.name)}: {note}"
        for timed in tables
        for note in timed.table.notes
        if note not in common
    ]


def _column_notes(chosen: list[Column], tables: list[TimedTable]) -> list[str]:
    notes = [f"Signals: {listed(chosen)}."]
    unused = [
        (column, role)
        for timed in tables
        for column, role in timed.roles.items()
        if column not in chosen and column is not timed.clock and (column.title or role != "empty")
    ]
    groups = {
        label: [column for column, own in unused if own == role] for role, label in LEFT_OUT.items()
    }
    if left_out := [f"{listed(group)} ({label})" for label, group in groups.items() if group]:
        notes.append(f"Not signals: {'; '.join(left_out)}.")
    if damaged := [column for column in chosen if column.unreadable]:
        notes.append(
            f"Cells that are not numbers, taken as missing: {sum(c.unreadable for c in damaged):,} "
            f"(first, {damaged[0].first_unreadable})."
        )
    if count := sum(column.infinite for column in chosen):
        notes.append(f"Infinite values, taken as missing: {count:,}.")
    return notes


def _distinct(names: list[str]) -> list[str]:
    seen: dict[str, int] = {}
    result = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        result.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return result
