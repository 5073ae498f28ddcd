"""Decide when each row was sampled: from a clock column, a frame counter or a rate."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rope_engine.recording.clock import Clock, make_clock, spread, usual_step
from rope_engine.recording.roles import RISING, Role, named_as_clock, time_unit
from rope_engine.recording.selection import find_exactly, no_such_column
from rope_engine.recording.table import Column, Floats, Table, listed, printable, refusal, words

_SOURCE = re.compile(r"\b(sensor|type|device|source|stream|tag|channel)( (name|type|id))?$")


def choose_clock(
    table: Table, roles: dict[Column, Role], wanted: str | int | None, unit: str | None
) -> Clock | None:
    """The column that the caller named, or the file's best clock. Corrects `roles` to suit."""
    if wanted is not None:
        found = find_exactly(str(wanted), table.columns)
        if not found:
            raise no_such_column(str(wanted), table.columns, "time_column")
        clock = make_clock(found[0], unit, table.rate) if found[0].kind != "text" else None
        if clock is None:
            raise refusal(f"column {listed(found[:1])} holds no times that advance", "time_column")
        roles[clock.column] = "clock"
        return clock
    _join_parts(table, roles)
    columns = [column for column in table.columns if roles[column] == "clock"]
    columns = [column for column in columns if named_as_clock(column)] or columns
    if unit and not columns:
        columns = [column for column in table.columns if roles[column] == "counter"][:1]
    clocks = [clock for column in columns if (clock := make_clock(column, unit, table.rate))]
    best = min(clocks, key=Clock.rank, default=None)
    if best:
        _follow_own_clocks(table, roles, clocks, best)
    return best


def times_from_rate(table: Table, roles: dict[Column, Role], rate: float) -> Floats:
    """Even times. A frame counter that skips shows where rows were dropped."""
    for column in table.columns:
        steps = np.diff(column.values)
        if roles[column] == "counter" and (steps >= 1).all() and np.mean(steps == 1) > RISING:
            return (column.values - float(column.values[0])) / rate
    return np.arange(len(table.columns[0].values)) / rate


def mend(t: Floats, signals: list[Column], notes: list[str]) -> tuple[Floats, slice]:
    """A time for every row worth keeping, and those rows, oldest first."""
    stamped = np.flatnonzero(~np.isnan(t))
    first = int(stamped[0])
    if (
        first == 1
        and len(stamped) > 1
        and _is_sample([signal.values[0] for signal in signals], len(t))
    ):
        first = 0
        t = np.append(t[1] - (t[stamped[1]] - t[1]) / (stamped[1] - 1), t[1:])
    rows = slice(first, int(stamped[-1]) + 1)
    if outside := len(t) - (rows.stop - rows.start):
        notes.append(f"Rows with no time at the start or end, left out: {outside:,}.")
    if inside := rows.stop - rows.start - len(stamped):
        notes.append(f"Rows with no time, placed by their neighbours: {inside:,}.")
        t = np.where(np.isnan(t), np.interp(np.arange(len(t)), stamped, t[stamped]), t)
    steps = np.diff(t[rows])
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        notes.append("The newest row comes first; reversed the order.")
        rows = slice(rows.stop - 1, rows.start - 1 if rows.start else None, -1)
    return spread(t[rows], notes), rows


def split_sources(table: Table, signals: list[Column], t: Floats) -> list[Column]:
    """Where a column names the sensor that each row came from, give each sensor its own columns."""
    for source in table.columns:
        if len(source.labels) < 2 or not _SOURCE.search(" ".join(words(source.title))):
            continue
        changes = np.flatnonzero(np.diff(source.values))
        if len(changes) < len(t) / 100 and not (t[changes + 1] < t[changes]).any():
            continue  # one follows another in time, like the activities of a session
        parts = []
        for code, label in enumerate(source.labels):
            rows = np.flatnonzero((source.values == code) & ~np.isnan(t))
            own = spread(t[rows], [])
            parts += [
                replace(signal, title=f"{label} {signal.name}", values=values, t=own)
                for signal in signals
                if np.count_nonzero(~np.isnan(values := signal.values[rows])) > 1
            ]
        labels = ", ".join(map(printable, source.labels))
        table.notes.append(f"Column {listed([source])} sorts the rows into: {labels}.")
        return parts
    return signals


def resample(columns: list[Column], t: Floats, notes: list[str]) -> Floats:
    """Put columns that have times of their own on those of the fastest. Returns those times."""
    clocks = {id(own): own for column in columns if len(own := _times(column, t)) > 1}
    if not clocks:
        raise refusal("it holds fewer than two samples")
    fastest = min(clocks.values(), key=lambda own: usual_step(own[~np.isnan(own)]) or np.inf)
    moved = [column for column in columns if not np.array_equal(_times(column, t), fastest, True)]
    for column in moved:
        own = _times(column, t)
        order = np.argsort(own, kind="stable")[: np.count_nonzero(~np.isnan(own))]
        column.values = np.interp(fastest, own[order], column.values[order], right=np.nan)
    if moved:
        notes.append(f"Resampled to the fastest signal's times: {listed(moved)}.")
    return fastest


def _is_sample(row: list[float], count: int) -> bool:
    """Whether a first row with no time holds values, and not each channel's length."""
    return not all(np.isnan(value) or value == count - 1 for value in row)


def _times(column: Column, t: Floats) -> Floats:
    return t if column.t is None else column.t


def _join_parts(table: Table, roles: dict[Column, Role]) -> None:
    """Add up a time that is spread over columns, such as seconds and the nanoseconds past them."""
    parts = [(unit, column) for column in table.columns if (unit := time_unit(column))]
    parts = [(unit, column) for unit, column in parts if roles[column] not in ("text", "empty")]
    parts.sort(key=lambda part: -part[0])
    if len(parts) < 2 or not all(
        (coarse.known % 1 == 0).all() and unit < limit and (fine.known * unit < limit).all()
        for (limit, coarse), (unit, fine) in pairwise(parts)
    ):
        return
    whole = parts[0][1]
    whole.values = sum((unit * column.values for unit, column in parts), np.zeros(1))
    whole.title, whole.unit = " + ".join(column.name for _, column in parts), "s"
    for _, column in parts:
        roles[column] = "clock" if column is whole else "counter"


def _follow_own_clocks(
    table: Table, roles: dict[Column, Role], clocks: list[Clock], best: Clock
) -> None:
    """In a file laid out as clock, signal, clock, signal, each signal follows the one before it."""
    by_column = {clock.column: clock for clock in clocks if clock.scale}
    owners: dict[Column, Clock] = {}
    current = None
    for column in table.columns:
        current = by_column.get(column, current)
        if roles[column] == "signal" and current:
            owners[column] = current
    used = {owner.column: owner for owner in owners.values()}
    if len(used) > 1 and any(abs(clock.step / best.step - 1) > 0.01 for clock in used.values()):
        seconds = {column: clock.seconds() for column, clock in used.items()}
        for column, owner in owners.items():
            column.t = seconds[owner.column]
