"""Reading a tracker's table: the caller's arrays, status changes and completed cycles."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.jit import Floats, entry
from rope_engine.results import REASONS, STATUSES, Estimate, Event, Status
from rope_engine.tracker import (
    CONFIDENCE,
    CYCLE,
    DURATION,
    FIT,
    MATCH,
    PERIOD,
    PHASE,
    REASON,
    STATUS,
    TRACKING,
    UNCERTAINTY,
    ZERO_MOVED,
)


class Reader:
    """Turns a tracker's columns into answers, and remembers the last one to find events."""

    def __init__(self) -> None:
        self.latest = Estimate(math.nan, 0, math.nan, 0.0, Status.LISTENING)
        self.reason = 0
        self._status = 0
        self._base = 0  # cycles counted by earlier trackers
        self._moves = 0.0  # the ZERO_MOVED row when last tracking

    def restart(self) -> None:
        """Expect a new tracker, and carry the count over."""
        cycle = self.latest.cycle
        self.load({"latest": [math.nan, cycle, math.nan, 0.0, 0, 0], "base": cycle})

    def one(self, column: list[float]) -> Estimate:
        """Read one column."""
        cycle, status, moves = self.latest[1], self._status, self._moves
        latest = self._remember(column)
        if latest[1] == cycle and self._status == status and self._moves == moves:
            return latest
        return latest._replace(events=tuple(self._events(0, column, cycle, status, moves)))

    def block(
        self,
        table: Floats,
        start: int,
        floats: Floats,
        cycles: NDArray[np.int64],
        statuses: NDArray[np.uint8],
    ) -> list[Event]:
        """Copy a table into a result's arrays from `start` on, and return its events."""
        last, events = table[:, -1].tolist(), []
        before = self.latest[1], self._status, self._moves
        changes = _copy_out(table, start, self._base, *before, floats, cycles, statuses)
        for i in map(int, table[PHASE, :changes].tolist() if changes else ()):
            column = table[:, i].tolist()
            events += self._events(start + i, column, self.latest[1], self._status, self._moves)
            self._remember(column)
        self._remember(last)
        return events

    def save(self) -> dict[str, Any]:
        """Return this reader's part of a snapshot's header."""
        return {
            "base": self._base,
            "latest": [*self.latest[:4], self._status, self.reason],
            "uncertainty": self.latest.uncertainty,
            "moves": self._moves,
        }

    def load(self, header: dict[str, Any]) -> None:
        """Undo `save`. Version 1 has no uncertainty and no moves."""
        *numbers, self._status, self.reason = header["latest"]
        uncertainty = header.get("uncertainty", math.nan)
        self.latest = Estimate(*numbers, STATUSES[self._status], uncertainty=uncertainty)
        self._base, self._moves = header["base"], header.get("moves", 0.0)

    def _remember(self, column: list[float]) -> Estimate:
        phase, cycle, period, confidence, status, reason, _, _, uncertainty, _, moves = column
        self._status, self.reason = int(status), int(reason)
        if status == TRACKING:
            self._moves = moves
        fields = phase, self._base + int(cycle), period, confidence, STATUSES[self._status], ()
        self.latest = latest = tuple.__new__(Estimate, fields)  # far faster than its constructor
        latest.uncertainty = uncertainty
        return latest

    def _events(
        self, index: int, column: list[float], cycle: int, status: int, moves: float
    ) -> list[Event]:
        """Return what a column says happened since `cycle`, `status` and `moves`."""
        count, code, events = self._base + int(column[CYCLE]), int(column[STATUS]), []
        moved = code == TRACKING and column[ZERO_MOVED] > moves
        if code != status or moved:
            why = None if code == TRACKING else REASONS[int(column[REASON])]
            events.append(Event(index, STATUSES[code].value, count, reason=why, zero_moved=moved))
        return events + [
            Event(index, "cycle", n, column[DURATION], column[MATCH], fit=column[FIT])
            for n in range(cycle + 1, count + 1)
        ]


@entry
def _copy_out(
    table: Floats,
    start: int,
    base: int,
    cycle: int,
    status: int,
    moves: float,
    floats: Floats,
    cycles: NDArray[np.int64],
    statuses: NDArray[np.uint8],
) -> int:
    """Copy the table into the result's arrays from `start` on, with cycles counted from `base`.

    Then reuse the table's PHASE row to list the samples that have events, and return how many
    there are.
    """
    for target, row in enumerate((PHASE, PERIOD, CONFIDENCE, UNCERTAINTY)):
        values = floats[target][start:]
        for i in range(table.shape[1]):
            values[i] = table[row, i]
    changes = 0
    for i in range(table.shape[1]):
        count, code = base + int(table[CYCLE, i]), int(table[STATUS, i])
        moved = table[ZERO_MOVED, i] if code == TRACKING else moves
        if count != cycle or code != status or moved != moves:
            table[PHASE, changes] = i
            changes += 1
        cycles[start + i], statuses[start + i] = cycle, status = count, code
        moves = moved
    return changes
