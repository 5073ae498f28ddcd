"""Reading a tracker's table: the caller's arrays, status changes and completed cycles."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.jit import Floats, entry, unchecked
from rope_engine.results import REASONS, STATUSES, Estimate, Estimates, Event, Reason
from rope_engine.settings import Settings
from rope_engine.tracker import (
    ANSWERS,
    CONFIDENCE,
    CYCLE,
    DURATION,
    END,
    FIT,
    HIGH,
    LOW,
    MATCH,
    ORIGIN,
    PERIOD,
    PHASE,
    REASON,
    ROWS,
    START,
    STATUS,
    TRACKING,
    UNCERTAINTY,
    ZERO_MOVED,
)

# A reader's memory is the latest column, then the cycles that earlier trackers counted, and then
# the count, status and ZERO_MOVED that events have told so far.
_BASE, _TOLD_CYCLE, _TOLD_STATUS, _TOLD_MOVES = range(ROWS, ROWS + 4)
_COUNT, _CODE = np.dtype(np.int64), np.dtype(np.uint8)


class Outputs(NamedTuple):
    """The arrays that become an `Estimates`."""

    floats: Floats
    cycles: NDArray[np.int64]
    statuses: NDArray[np.uint8]

    @classmethod
    def empty(cls, count: int) -> "Outputs":
        arrays = np.empty((4, count)), np.empty(count, _COUNT), np.empty(count, _CODE)
        return tuple.__new__(cls, arrays)  # far faster than its constructor

    def estimates(self, events: tuple[Event, ...] = ()) -> Estimates:
        floats, cycles, statuses = self
        out = object.__new__(Estimates)  # far faster than its constructor
        out.phase, out.cycle, out.period, out.confidence = floats[0], cycles, floats[1], floats[2]
        out.status_codes, out.events, out.uncertainty = statuses, events, floats[3]
        return out


class Reader:
    """Turns a tracker's columns into answers, and remembers the last one to find events."""

    def __init__(self, settings: Settings, channels: int) -> None:
        self._memory = np.zeros(ROWS + 4)
        self.column = self._memory[:ROWS]  # the latest; `one` reads what a tracker wrote here
        self._answers = self._memory[:ANSWERS]
        self._copy_out = unchecked(_copy_out, self._memory, np.empty((ROWS, 0)), 0, *_NOTHING)
        self._news: tuple[float, ...] = ()  # the cells that make events, as `one` last saw them
        self.adopt(settings, channels)
        self.restart(0)

    def adopt(self, settings: Settings, channels: int) -> None:
        """Take on the settings that a cycle's record depends on."""
        self._measured, self._names = (
            len(settings.measured(channels)),
            (*(settings.baselines or ()),),
        )

    def restart(self, cycle: int) -> None:
        """Expect a new tracker, whose cycles count on from `cycle`."""
        self.load({"latest": [math.nan, cycle, math.nan, 0.0, 0, 0], "base": cycle})

    @property
    def latest(self) -> Estimate:
        """The latest answer, without its events."""
        return self._estimate(self._answers.tolist())

    @property
    def reason(self) -> Reason | None:
        """Why the tracker has no phase."""
        item = self.column.item
        return None if item(STATUS) == TRACKING else REASONS[int(item(REASON))]

    def one(self) -> Estimate:
        """Read `column`."""
        cells = self._answers.tolist()
        estimate, news = self._estimate(cells), (cells[CYCLE], cells[STATUS], cells[ZERO_MOVED])
        if news == self._news:
            return estimate
        events = self.block(self.column[:, None].copy(), 0, Outputs.empty(1), 0)
        self._news = news
        return estimate._replace(events=events) if events else estimate

    def block(self, table: Floats, start: int, out: Outputs, index: int) -> tuple[Event, ...]:
        """Copy a table into `out` from `start` on. Return its events, counted from `index`."""
        self._news = ()
        floats, cycles, statuses = out
        changes = self._copy_out(self._memory, table, start, floats, cycles, statuses)
        if not changes:
            return ()
        columns = table[:, :changes].T.tolist()
        return tuple(event for column in columns for event in self._events(index, column))

    def save(self) -> dict[str, Any]:
        """Return this reader's part of a snapshot's header."""
        latest, cells = self.latest, self._memory.tolist()
        return {
            "base": self._base,
            "latest": [*latest[:4], int(cells[STATUS]), int(cells[REASON])],
            "uncertainty": latest.uncertainty,
            "moves": cells[_TOLD_MOVES],
        }

    def load(self, header: dict[str, Any]) -> None:
        """Undo `save`. Version 1 has no uncertainty and no moves."""
        phase, cycle, period, confidence, status, reason = header["latest"]
        self._base, self._news = int(header["base"]), ()
        self.column[: REASON + 1] = phase, cycle - self._base, period, confidence, status, reason
        self.column[UNCERTAINTY] = header.get("uncertainty", math.nan)
        self._memory[_BASE:] = self._base, cycle, status, header.get("moves", 0.0)

    def _estimate(self, cells: list[float]) -> Estimate:
        phase, cycle, period, confidence, status, _, _, _, uncertainty, _, _ = cells
        fields = phase, self._base + int(cycle), period, confidence, STATUSES[int(status)], ()
        estimate = tuple.__new__(Estimate, fields)  # far faster than its constructor
        estimate.uncertainty = uncertainty
        return estimate

    def _events(self, start: int, column: list[float]) -> list[Event]:
        """Return the events of a column that `_copy_out` moved to the front."""
        at, count, before, announce, status, reason = column[: REASON + 1]
        index, cycle, events = start + int(at), int(count), []
        if announce:
            why = None if status == TRACKING else REASONS[int(reason)]
            kind = STATUSES[int(status)].value
            events.append(
                Event(index, kind, cycle, reason=why, zero_moved=bool(column[ZERO_MOVED]))
            )
        origin, former, since = column[ORIGIN:]
        for number in range(int(before) + 1, cycle + 1):
            shift = origin if column[START] + column[END] >= 2 * since else former
            shift -= (cycle - number) * column[DURATION]  # the paper's method counts two at a lock
            events.append(cycle_event(index, number, column, shift, self._measured, self._names))
        return events


def cycle_event(
    index: int, number: int, column: list[float], origin: float, measured: int, names: Sequence[str]
) -> Event:
    """Return the event for a column with a cycle's record, whose times count from `origin`."""
    start, end, turn, hold, size, regular, movement = column[START:LOW]
    event = tuple.__new__(Event, (index, "cycle", number, column[DURATION], column[MATCH], None))
    event.__dict__ = {
        "fit": column[FIT],
        "start": origin + start,
        "end": origin + end,
        "turn": origin + turn,
        "hold": hold,
        "size": size,
        "low": tuple(column[LOW : LOW + measured]) or None,
        "high": tuple(column[HIGH : HIGH + measured]) or None,
        "regular": bool(regular) if regular >= 0 else None,
        "movement": names[int(movement)] if movement >= 0 else None,
    }
    return event


_NOTHING = Outputs.empty(0)


@entry
def _copy_out(
    memory: Floats,
    table: Floats,
    start: int,
    floats: Floats,
    cycles: NDArray[np.int64],
    statuses: NDArray[np.uint8],
) -> int:
    """Copy the table into the result's arrays from `start` on, and remember its last column.

    Then move the columns that have events to the front, laid out as `_events` reads them, and
    return how many there are.
    """
    for target, row in enumerate((PHASE, PERIOD, CONFIDENCE, UNCERTAINTY)):
        values = floats[target][start:]
        for i in range(table.shape[1]):
            values[i] = table[row, i]
    for row in range(ANSWERS):
        memory[row] = table[row, table.shape[1] - 1]
    cycle, status, moves = memory[_TOLD_CYCLE], memory[_TOLD_STATUS], memory[_TOLD_MOVES]
    changes = 0
    for i in range(table.shape[1]):
        count, code = memory[_BASE] + table[CYCLE, i], table[STATUS, i]
        cycles[start + i], statuses[start + i] = count, code
        moved = code == TRACKING and table[ZERO_MOVED, i] > moves
        if count != cycle or code != status or moved:
            moves = table[ZERO_MOVED, i] if moved else moves
            for row in range(ROWS):
                table[row, changes] = table[row, i]
            table[PHASE, changes], table[CYCLE, changes], table[PERIOD, changes] = i, count, cycle
            table[CONFIDENCE, changes], table[ZERO_MOVED, changes] = code != status or moved, moved
            cycle, status, changes = count, code, changes + 1
    memory[_TOLD_CYCLE], memory[_TOLD_STATUS], memory[_TOLD_MOVES] = cycle, status, moves
    return changes
