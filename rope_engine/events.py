"""Reading status changes and completed cycles out of a tracker's table."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rope_engine.jit import Floats, entry
from rope_engine.results import REASONS, STATUSES, Event
from rope_engine.tracker import CYCLE, DURATION, MATCH, REASON, STATUS, TRACKING


@entry
def tally(
    table: Floats,
    base: int,
    cycle: int,
    status: int,
    cycles: NDArray[np.int64],
    statuses: NDArray[np.uint8],
) -> bool:
    """Copy out the whole-number rows. Return whether any differs from `cycle` and `status`."""
    changed = False
    for i in range(table.shape[1]):
        cycles[i] = base + int(table[CYCLE, i])
        statuses[i] = int(table[STATUS, i])
        changed |= (cycles[i] != cycle) | (statuses[i] != status)
    return changed


def events_in(table: Floats, base: int, cycle: int, status: int) -> Iterator[Event]:
    """Yield what happened after a sample with `cycle` and `status`. Cycles count from `base`."""
    changes = (table[CYCLE, 1:] != table[CYCLE, :-1]) | (table[STATUS, 1:] != table[STATUS, :-1])
    for index in [0, *(changes.nonzero()[0] + 1).tolist()]:
        column = table[:, index].tolist()
        count = base + int(column[CYCLE])
        if column[STATUS] != status:
            status = int(column[STATUS])
            reason = None if status == TRACKING else REASONS[int(column[REASON])]
            yield Event(index, STATUSES[status].value, count, reason=reason)
        for number in range(cycle + 1, count + 1):
            yield Event(index, "cycle", number, column[DURATION], column[MATCH])
        cycle = count
