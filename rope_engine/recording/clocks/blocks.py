"""Keep apart the blocks of a table that was recorded in several goes, each under its own header."""

from dataclasses import replace

import numpy as np

from rope_engine.recording.columns.roles import Role, role_of
from rope_engine.recording.table import Column, Floats, Table

UNKNOWN_PAUSE = 100.0  # seconds; long enough that no cycle is taken to run across it
ROUNDING = 1.0  # seconds by which a block's stated start may be off


def find_restarting_clocks(table: Table, roles: dict[Column, Role]) -> None:
    """Over the whole table, a clock that restarts looks like a signal. In one block it doesn't."""
    edges = [block.row for block in table.blocks] + [len(table.columns[0].values)]
    longest = max(map(slice, edges, edges[1:]), key=lambda rows: rows.stop - rows.start)
    for column in table.columns:
        role = role_of(replace(column, values=column.values[longest]))
        if roles[column] == "signal" and role in ("clock", "counter"):
            roles[column] = role


def block_shifts(table: Table, t: Floats) -> Floats:
    """The seconds to add to each row's time, so that the pauses between blocks are kept."""
    rows = [block.row for block in table.blocks]
    first, last = np.fmin.reduceat(t, rows), np.fmax.reduceat(t, rows)
    restarts = (first[1:] < last[:-1]) & (last[1:] > first[:-1])
    starts = np.array([block.start for block in table.blocks])
    shifts = starts - starts[0] + (0 if restarts.all() else first[0] - first)
    if ((first + shifts)[1:] > (last + shifts)[:-1]).all() and shifts.max() > ROUNDING:
        table.notes.append(f"It holds {len(rows):,} blocks; placed each at its header's time.")
    elif restarts.any():
        shifts = np.cumsum(np.r_[0, np.where(restarts, last[:-1] - first[1:] + UNKNOWN_PAUSE, 0)])
        table.notes.append(
            f"It holds {len(rows):,} blocks whose clock restarts, with no start times to go by; "
            f"put {UNKNOWN_PAUSE:g} s between them."
        )
    else:  # the header is only repeated, as on each page of a printout
        shifts = np.zeros(len(rows))
    return np.repeat(shifts, np.diff(rows, append=len(t)))
