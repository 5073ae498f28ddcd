"""Decide when each row of a table was sampled: from a clock column, a counter or a rate."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rope_engine.recording.clocks.blocks import block_shifts, find_restarting_clocks
from rope_engine.recording.clocks.clock import UNIX_TIMES, Clock, make_clock
from rope_engine.recording.clocks.counters import lost_before
from rope_engine.recording.clocks.stamps import RATE_TOLERANCE
from rope_engine.recording.columns.quality import blank_unseen_points
from rope_engine.recording.columns.roles import Role, named_as_clock, role_of, time_unit
from rope_engine.recording.columns.selection import find_exactly, no_such_column
from rope_engine.recording.columns.sensors import in_live_order, split_sensors
from rope_engine.recording.table import Column, Floats, Table, listed, refusal, words


@dataclass(eq=False)
class TimedTable:
    """A table whose columns have a role, and times."""

    table: Table
    roles: dict[Column, Role]
    clock: Column | None
    origin: float  # seconds to add to its times for the file's wall clock; 0 with none

    @property
    def signals(self) -> list[Column]:
        return [column for column, role in self.roles.items() if role == "signal"]


def add_times(
    table: Table, rate: float | None, time_column: str | int | None, unit: str | None
) -> TimedTable:
    """Set each column's `t`. The arguments after `table` are those of `read_recording`."""
    if not table.columns or max(len(column.values) for column in table.columns) < 2:
        raise refusal("it holds fewer than two samples")
    for column in table.columns:
        column.blank_infinities()
    roles = {column: role_of(column) for column in table.columns}
    if all(column.t is not None for column in table.columns):
        return TimedTable(table, roles, None, table.origin)
    blank_unseen_points(table)
    if table.blocks:
        find_restarting_clocks(table, roles)
    clocks = [] if rate else _find_clocks(table, roles, time_column, unit)
    best = min(clocks, key=Clock.rank, default=None)
    origin = table.origin
    if best:
        t, origin = best.seconds()
        table.notes.append(f"Time: {best.describe()}.")
        _follow_own_clocks(table, roles, clocks, best, origin)
        origin = _origin(clocks, best, t, origin) or table.origin
    elif known_rate := rate or table.rate:
        if rate:
            _compare_with_stamps(table, roles, rate, unit)
        else:
            table.notes.append(f"Time: {known_rate:g} Hz, as the file states; --rate overrides.")
        t = _times_from_rate(table, roles, known_rate)
        t += table.start or (0 if rate else _rows_before(table, roles) / known_rate)
    else:
        stuck = [column for column in table.columns if roles[column] == "clock"]
        cause = f"column {listed(stuck)} does not advance" if stuck else "it has no time column"
        raise refusal(
            f"{cause} and no sampling rate is stated; give --rate HZ, or name the clock with "
            f"--time-column (the columns are {listed(table.columns)})",
            "rate",
        )
    for column in table.columns:
        column.t = t if column.t is None else column.t
    split_sensors(table, roles, t, stamped=best is not None)
    if table.blocks and origin == table.origin and all(column.t is t for column in roles):
        t += block_shifts(table, t)
    return TimedTable(table, in_live_order(roles), best.column if best else None, origin)


def _find_clocks(
    table: Table, roles: dict[Column, Role], wanted: str | int | None, unit: str | None
) -> list[Clock]:
    """The column that the caller named, or all that could be the clock. Corrects `roles`."""
    if wanted is not None:
        found = find_exactly(str(wanted), table.columns)
        if not found:
            raise no_such_column(str(wanted), table.columns, "time_column")
        clock = make_clock(found[0], unit, table.rate) if found[0].kind != "text" else None
        if clock is None:
            raise refusal(f"column {listed(found[:1])} holds no times that advance", "time_column")
        roles[clock.column] = "clock"
        return [clock]
    _join_parts(table, roles)
    columns = [column for column in table.columns if roles[column] == "clock"]
    columns = [column for column in columns if named_as_clock(column)] or columns
    if unit and not columns:
        columns = [column for column in table.columns if roles[column] == "counter"][:1]
    clocks = [clock for column in columns if (clock := make_clock(column, unit, table.rate))]
    for clock in clocks if table.rate else ():
        # A packet's number, which stays for some rows, also looks like a clock of whole seconds.
        column, whole = clock.column, not (clock.column.known % 1).any()
        doubtful = whole and not clock.stated and not named_as_clock(column)
        if doubtful and lost_before(column) is not None:
            roles[column] = "counter"
    return [clock for clock in clocks if roles[clock.column] == "clock" or unit]


def _compare_with_stamps(
    table: Table, roles: dict[Column, Role], rate: float, unit: str | None
) -> None:
    """Say so if a given rate replaces a clock that gives another."""
    named = (c for c in table.columns if roles[c] == "clock" and named_as_clock(c))
    clocks = [clock for c in named if (clock := make_clock(c, unit, table.rate)) and clock.scale]
    if clocks and all(abs(clock.step * rate - 1) > RATE_TOLERANCE for clock in clocks):
        best = min(clocks, key=Clock.rank)
        table.notes.append(
            f"The stamps in column {listed([best.column])} give {1 / best.step:.4g} Hz, not the "
            f"{rate:g} Hz of --rate."
        )


def _origin(clocks: list[Clock], best: Clock, t: Floats, own: float) -> float:
    """What the table's wall clock read when `t` was zero, even if another clock is used."""
    if own > UNIX_TIMES[0]:
        return own
    for clock in sorted(clocks, key=lambda clock: clock.column.kind == "date"):
        if clock is not best and clock.scale:
            seconds, origin = clock.seconds()
            apart = seconds - t
            if (origin > UNIX_TIMES[0] or clock.column.kind == "date") and np.isfinite(apart).any():
                return origin + float(np.nanmedian(apart))
    return own


def _times_from_rate(table: Table, roles: dict[Column, Role], rate: float) -> Floats:
    """Even times, with a gap wherever a counter shows that samples were lost."""
    rows = np.arange(len(table.columns[0].values), dtype=float)
    for column in table.columns:
        lost = lost_before(column) if roles[column] == "counter" else None
        if lost is not None and lost.any():
            if lost.sum() > 0:
                table.notes.append(
                    f"Column {listed([column])} skips, so {lost.sum():,.0f} samples were lost; "
                    "kept the gaps."
                )
            rows += np.cumsum(lost)
            break
    return rows / rate


def _rows_before(table: Table, roles: dict[Column, Role]) -> float:
    """The rows cut from the start of a capture whose frames count from 1, as a C3D file's do."""
    for column in table.columns:
        if roles[column] == "counter" and words(column.title) == ["frame"]:
            frames = column.known
            rows_a_frame = np.median(np.unique(frames, return_counts=True)[1])
            return float(max(0, frames[0] - 1) * rows_a_frame)
    return 0.0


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
    table: Table, roles: dict[Column, Role], clocks: list[Clock], best: Clock, origin: float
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
        seconds = {}
        for column, clock in used.items():
            t, own = clock.seconds()
            seconds[column] = t + (own - origin if own and origin else 0)
        for column, owner in owners.items():
            column.t = seconds[owner.column]
