"""Reading a tracker's table: the caller's arrays, status changes and completed cycles."""

import numpy as np
from numpy.typing import NDArray

from rope_engine.jit import Floats, entry
from rope_engine.results import REASONS, STATUSES, Event
from rope_engine.tracker import CONFIDENCE, CYCLE, PERIOD, PHASE, STATUS, TRACKING


@entry
def copy_out(
    table: Floats,
    start: int,
    base: int,
    cycle: int,
    status: int,
    floats: Floats,
    cycles: NDArray[np.int64],
    statuses: NDArray[np.uint8],
) -> int:
    """Copy the table into the result's arrays from `start` on, with cycles counted from `base`.

    Then reuse the table's PHASE row to list the samples at which the cycle or the status changed,
    and return how many there are.
    """
    for target, row in enumerate((PHASE, PERIOD, CONFIDENCE)):
        values = floats[target][start:]
        for i in range(table.shape[1]):
            values[i] = table[row, i]
    changes = 0
    for i in range(table.shape[1]):
        count, code = base + int(table[CYCLE, i]), int(table[STATUS, i])
        if count != cycle or code != status:
            table[PHASE, changes] = i
            changes += 1
        cycles[start + i], statuses[start + i] = cycle, status = count, code
    return changes


def events_at(index: int, column: list[float], base: int, cycle: int, status: int) -> list[Event]:
    """Return what one column of the table says happened since `cycle` and `status`."""
    _, own_cycles, _, _, code, reason, duration, match = column
    count, events = base + int(own_cycles), []
    if code != status:
        why = None if code == TRACKING else REASONS[int(reason)]
        events.append(Event(index, STATUSES[int(code)].value, count, reason=why))
    return events + [Event(index, "cycle", n, duration, match) for n in range(cycle + 1, count + 1)]
