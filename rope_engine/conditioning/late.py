"""Several sensors on one stream, of which some arrive late with true stamps.

Each sample that comes in lets at most one go out, in time order, so the early sensor waits for the
late one. Each answer is then moved along the cycle to its own sample's time.
"""

import math

import numpy as np

from rope_engine.conditioning.channel import Channel
from rope_engine.jit import Floats, Record, Rows, entry, kernel
from rope_engine.tracker import PERIOD, PHASE, SHIFT

CAPACITY = 1024  # waiting samples; a power of two
MARGIN = 1.5  # times the worst recent lateness, for which a silent sensor is awaited
MEMORY = 10.0  # seconds for which a lateness is remembered
TOGETHER = 0.1  # of the sampling interval; samples this close share a row
LAST_PHASE = math.nextafter(math.tau, 0)


class Late(Record):
    """How late sensors are, and the queue that waits for them."""

    wait: float  # seconds; 0 while no sensor is late
    until: float  # when that is forgotten
    released: float  # time of the latest sample let out
    shift: float  # of the latest answer
    first: int  # the queue's oldest row. A row is a time and then the values
    waiting: int
    count: int


@kernel
def note(q: Late, now: float, lateness: float, tau_max: float) -> None:
    """Count a sample that came this late."""
    wait = min(MARGIN * lateness, tau_max)
    if wait > q.wait or now > q.until - MEMORY / 2:
        q.wait, q.until = max(wait, q.wait / 2), now + MEMORY
    q.count += 1


@kernel
def exchange(
    q: Late,
    queue: Floats,
    channels: Rows[Channel],
    now: float,
    step: float,
    time: float,
    row: Floats,
) -> float:
    """Queue a sample and overwrite `row` with the oldest one due. Return its time, or NaN."""
    _insert(q, queue, time, row, TOGETHER * step)
    if now > q.until:
        q.wait = 0.0
    heard = now  # every sensor has reached this time
    for j in range(len(channels)):
        if channels[j].stamp > -math.inf:
            heard = min(heard, channels[j].heard)
    due = max(heard, now - q.wait) + TOGETHER * step
    if queue[q.first, 0] > due and q.waiting < CAPACITY:
        return math.nan
    released = _pop(q, queue, row, False)
    if q.waiting and not q.wait:  # no sensor is late any more, so catch up
        released = _pop(q, queue, row, True)
    return released


@kernel
def _insert(q: Late, queue: Floats, time: float, row: Floats, together: float) -> None:
    place = q.waiting
    while place and queue[(q.first + place - 1) % CAPACITY, 0] > time + together:
        place -= 1
    before = queue[(q.first + place - 1) % CAPACITY]
    shares = place > 0 and before[0] >= time - together
    for j in range(len(row)):
        shares = shares and (math.isnan(row[j]) or math.isnan(before[1 + j]))
    if shares:
        for j in range(len(row)):
            if not math.isnan(row[j]):
                before[1 + j] = row[j]
        return
    for later in range(q.first + q.waiting, q.first + place, -1):
        for j in range(queue.shape[1]):
            queue[later % CAPACITY, j] = queue[(later - 1) % CAPACITY, j]
    own = queue[(q.first + place) % CAPACITY]
    own[0] = time
    for j in range(len(row)):
        own[1 + j] = row[j]
    q.waiting += 1


@kernel
def _pop(q: Late, queue: Floats, row: Floats, overlay: bool) -> float:
    oldest = queue[q.first]
    for j in range(len(row)):
        if not (overlay and math.isnan(oldest[1 + j])):
            row[j] = oldest[1 + j]
    q.released = max(q.released, oldest[0])
    q.first, q.waiting = (q.first + 1) % CAPACITY, q.waiting - 1
    return float(q.released)


@entry
def shift_phases(table: Floats) -> None:
    """Move each answer's phase on by its number of seconds."""
    shifts = table[SHIFT]
    for i in range(len(shifts)):
        if shifts[i]:
            cycles = table[PHASE, i] / math.tau + shifts[i] / table[PERIOD, i]
            phase = math.tau * (cycles - np.floor(cycles))
            table[PHASE, i] = LAST_PHASE if phase > LAST_PHASE else phase
