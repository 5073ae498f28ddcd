"""From a file's tables to a recording: one clock and the signals, with notes on the choices."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rope_engine.errors import InputError
from rope_engine.recording.choice import default_signals
from rope_engine.recording.clocks.merging import Stream, merge
from rope_engine.recording.clocks.stamps import usual_step
from rope_engine.recording.clocks.timing import TimedTable, add_times
from rope_engine.recording.columns.roles import SECONDS_IN
from rope_engine.recording.columns.selection import Selection, select
from rope_engine.recording.formats.detect import read_contents
from rope_engine.recording.notes import column_notes, joined_notes
from rope_engine.recording.table import (
    SHOWN_NAMES,
    Column,
    Contents,
    Floats,
    Progress,
    distinct,
    listed,
    quoted,
    refusal,
)

UNREADABLE = 0.05  # share of a signal's cells that may be unreadable before the file is refused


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
    """Read text, JSON, arrays, a workbook, a lab's format, or a zip or folder of sensors.

    `columns` picks signals by name, pattern or number (from 1); the default is every signal.
    `rate`, in Hz, supplies a missing clock or replaces the file's. `time_column` and `time_unit`
    (s, ms, us, ns, min or h) overrule what is found. Raises `InputError`, naming the cause.
    """
    return _read(path, [columns], rate, time_column, time_unit, progress)[0]


def read_members(
    path: str | os.PathLike[str],
    members: Mapping[str, Selection | None],
    rate: float | None = None,
    *,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Recording]:
    """Split a file that holds several people. `members` maps each name to its `columns`."""
    recordings = _read(path, members.values(), rate, time_column, time_unit, progress)
    return dict(zip(members, recordings, strict=True))


def _read(
    path: str | os.PathLike[str],
    selections: Iterable[Selection | None],
    rate: float | None,
    time_column: str | int | None,
    time_unit: str | None,
    progress: Progress | None,
) -> list[Recording]:
    if rate is not None and not (isinstance(rate, int | float | np.number) and 0 < rate < math.inf):
        raise refusal(f"--rate must be a positive number of Hz, not {rate!r}", "rate")
    if time_unit is not None and time_unit not in SECONDS_IN:
        raise refusal(f"--time-unit must be one of {', '.join(SECONDS_IN)}", "time_unit")
    try:
        with np.errstate(all="ignore"):  # a file's numbers can be large enough to overflow
            contents = read_contents(Path(path), progress)
            tables = _usable_tables(contents, rate, time_column, time_unit)
            return [_recording(contents, tables, wanted, rate) for wanted in selections]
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
    # A hidden sheet is no stand-in for a visible one that only lacks its rate.
    untimed = [t for t in contents.tables if t.name in errors and errors[t.name].field == "rate"]
    if all(timed.table.hidden for timed in tables) and any(not t.hidden for t in untimed):
        tables = []
    if not tables:
        failed = [table for table in contents.tables if table.name in errors]
        largest = max(failed, key=lambda t: sum(len(c.values) for c in t.columns))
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
    notes = contents.notes.copy()
    chosen = default_signals(tables, contents.together, notes if wanted is None else [])
    if wanted is not None:
        columns = sorted((c for timed in tables for c in timed.roles), key=lambda c: c.number)
        chosen = select(wanted, columns, [c for timed in tables for c in timed.signals], chosen)
    _check(chosen, tables)
    used = {t: t.table.notes.copy() for t in tables if any(c in t.roles for c in chosen)}
    signals = {column: replace(column) for column in chosen}  # merging changes them
    streams: dict[int, Stream] = {}
    for timed, table_notes in used.items():
        for column in filter(timed.roles.__contains__, chosen):
            # One stated rate can't be meant for sensors that each have their own times.
            own = column.t is not (timed.clock or column).t
            stream = Stream(
                [], column.times, None if own or rate else timed.table.rate, table_notes
            )
            streams.setdefault(id(column.t), stream).columns.append(signals[column])
            if len(used) > 1 and not contents.together and column.stream not in column.title:
                signals[column].title = f"{column.stream} {column.name}"
    last_notes = [f"Time: {rate:g} Hz, as given."] if rate else []
    t = merge(list(streams.values()), rate, last_notes)
    if not 0 < usual_step(t) < math.inf:
        raise refusal("its times don't advance; give the sampling rate with --rate HZ", "rate")
    origin = tables[0].origin
    if origin and t[0] < 0:  # the first burst was measured before it arrived
        origin, t = origin + float(t[0]), t - t[0]
    x = np.column_stack([signal.values for signal in signals.values()])
    notes += joined_notes(used) + last_notes + column_notes(chosen, list(used))
    names = distinct([signal.name for signal in signals.values()])
    units = [column.stated_unit for column in chosen]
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
