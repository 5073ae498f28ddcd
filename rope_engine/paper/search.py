"""The per-sample work: keep the sample, find it in the previous loop, and close the cycle.

`times` and `motion` hold the previous loop in rows [0, length) and the current cycle in rows
[length, count). A row of `motion` is the positions followed by the velocities.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine import tracker
from rope_engine.jit import Floats, Record, entry, kernel

# Lengths of time are in units of tau_max.
SLOTS = 512  # at most one sample is kept in each of this many, which bounds memory and time
VELOCITY_SPAN = 1 / 64  # velocity is a difference over this long; neighbours give mostly noise
LISTEN = 2.2  # the paper asks for more than two of the longest cycle
SHORTEST = 1 / 16  # below this, any smooth or noisy stretch resembles the next
LONGEST = 1.5  # a cycle still open after this long has stopped
CAPACITY = int(2 * LONGEST * SLOTS) + 4
# These are in cycles.
MIN_CYCLE = 0.5  # of the previous one; an earlier wrap is the match jittering about zero
MAX_GAP = 0.5  # after a longer gap, a wrap cannot be told from a step back
# The uncertainty follows the unevenness: how far the phase strays from a clock at the last period.
FIRST_UNEVENNESS = 0.05
UNEVENNESS_MEMORY = 2.0  # times tau_max
RADIANS_PER_UNEVENNESS = 22.0  # so that nine errors in ten on labelled recordings are within it
LEAST_UNCERTAINTY, RANDOM_UNCERTAINTY = 0.1, 0.9 * math.pi
BELOW_ONE = 1 - 1e-9


class State(Record):
    """A stream's settings, loop and place on it."""

    tau_max: float
    scale: float  # the tau_max with which the rows were kept
    behind: float
    ahead: float
    offset: float  # tethered mode's, in cycles
    now: float
    heard: float  # when a value last came
    place: float  # of the newest row in the loop, in cycles
    period: float
    radius: float  # root mean square distance of the loop from its centre
    confidence: float
    confidences: float  # summed over the current cycle
    likeness: float  # their mean over the previous one
    slot: float
    count: int
    length: int
    match: int
    cycle: int
    status: int
    reason: int
    elapsed_time: int
    unevenness: float
    fit: float  # of the loop to the baseline, when they were aligned
    zero_moves: float


@entry
def follow(
    state: NDArray[Any],
    times: Floats,
    motion: Floats,
    held: Floats,
    work: Floats,
    t: Floats,
    x: Floats,
    table: Floats,
    start: int,
    unsearched: int,
) -> int:
    """Answer samples from `start` on. Return len(t), or the sample that ended the listening.

    The caller then looks for the first cycle, and calls again with the rows after it as
    `unsearched`. A sample that is answered twice is kept once, as its slot is taken.
    """
    c = state[0]
    c.count -= unsearched
    if unsearched:
        c.radius = _radius(motion, c.length)
    for left in range(unsearched, 0, -1):
        c.count += 1
        _locate(c, times, motion, work, c.count + left - 1)
    for i in range(start, len(t)):
        if not math.isnan(t[i]) and _keep(c, times, motion, held, t[i], x[i]):
            if c.status == tracker.TRACKING:
                _locate(c, times, motion, work, c.count)
            elif t[i] - times[0] >= (LISTEN + VELOCITY_SPAN) * c.scale:
                return i
        _answer(c, times, table, i)
    return len(t)


@kernel
def _keep(c: State, times: Floats, motion: Floats, held: Floats, t: float, x: Floats) -> bool:
    """Add the sample as a row, unless it is empty or its slot is taken."""
    tracking, channels, known = c.status == tracker.TRACKING, len(held), False
    if t - c.heard > MAX_GAP * (c.period if tracking else c.scale):
        _give_up(c, tracker.NO_DATA)
    elif tracking and (c.count == CAPACITY or t - times[c.length] > LONGEST * c.tau_max):
        _give_up(c, tracker.STOPPED)
    c.now = t
    for channel in range(channels):
        if not math.isnan(x[channel]):
            if math.isnan(held[channel]):  # its first value: as if it had always been there
                for row in range(c.count):
                    motion[row, channel] = x[channel]
            held[channel], known = x[channel], True
    if not known:
        return False
    c.heard, slot, row = t, np.floor(t * SLOTS / c.scale), c.count
    if row and slot == c.slot:
        return False
    earlier = max(row - 1, 0)
    while earlier > 0 and t - times[earlier] < VELOCITY_SPAN * c.scale:
        earlier -= 1
    for channel in range(channels):
        motion[row, channel] = 0.0 if math.isnan(held[channel]) else held[channel]
        moved = motion[row, channel] - motion[earlier, channel]
        motion[row, channels + channel] = moved / (t - times[earlier]) if row else 0.0
    times[row], c.slot, c.count = t, slot, row + 1
    return True


@kernel
def _give_up(c: State, reason: int) -> None:
    if c.status == tracker.TRACKING:
        c.status = tracker.LOST
    c.reason, c.count, c.length, c.scale = reason, 0, 0, c.tau_max


@kernel
def _locate(c: State, times: Floats, motion: Floats, work: Floats, filled: int) -> None:
    """Give row `count - 1` its place. If that closes a cycle, the cycle becomes the loop."""
    k, previous = c.count - 1, c.place
    c.match = _nearest(c, times, motion, work, k)
    c.place = (times[c.match] - times[0 if c.match < c.length else c.length]) / c.period
    miss = _distance(motion, c.match, k, 0)
    c.confidence = 1 - miss / c.radius if miss < c.radius else 0.0
    duration = times[k] - times[c.length]
    if c.place - previous < -0.5 and duration >= max(MIN_CYCLE * c.period, SHORTEST * c.scale):
        for row in range(c.length, filled):
            times[row - c.length] = times[row]
            for column in range(motion.shape[1]):
                motion[row - c.length, column] = motion[row, column]
        c.count, c.length = c.count - c.length, k - c.length
        c.period, c.radius = duration, _radius(motion, c.length)
        c.likeness, c.confidences = c.confidences / c.length, 0.0
        c.cycle += 1
        c.match = 0
    elif c.match >= c.length:
        c.match -= c.length
    c.confidences += c.confidence
    astray = min(abs(c.place - (times[c.count - 1] - times[c.length]) / c.period), 0.5)
    elapsed = times[c.count - 1] - times[c.count - 2]
    c.unevenness += (astray - c.unevenness) * min(elapsed / (UNEVENNESS_MEMORY * c.tau_max), 1.0)


@kernel
def _nearest(c: State, times: Floats, motion: Floats, work: Floats, k: int) -> int:
    """Return the paper's h*: the row in the window with the least sum of normalised distances.

    Past the loop's end the window runs on into the current cycle's first rows. The paper wraps
    to the loop's own, which are a cycle older, and phase zero then wanders.
    """
    first = max(c.match - max(int(c.behind * c.length + 0.5), 1), 0)
    end = c.match + max(int(c.ahead * c.length + 0.5), 1) + 1
    end = min(end, first + c.length, max(c.length, k - c.length // 2))  # never up to k itself
    # Normalised over the window alone, elapsed time would outweigh the signal.
    low, high = (0, max(end, c.length)) if c.elapsed_time else (first, end)
    elapsed = times[k] - times[c.length]
    position = velocity = timing = 1e-300  # the largest of each; never zero, to divide by
    for h in range(low, high):
        early = times[h] - times[0] - elapsed
        work[0, h] = _distance(motion, h, k, 0)
        work[1, h] = _distance(motion, h, k, motion.shape[1] // 2)
        work[2, h] = c.elapsed_time * min(abs(early), abs(early + c.period))
        position, velocity = max(position, work[0, h]), max(velocity, work[1, h])
        timing = max(timing, work[2, h])
    best, least = first, math.inf
    for h in range(first, end):
        cost = work[0, h] / position + work[1, h] / velocity + work[2, h] / timing
        if cost < least:
            best, least = h, cost
    return int(best)


@kernel
def _distance(motion: Floats, h: int, k: int, first_column: int) -> float:
    square = 0.0
    for column in range(first_column, first_column + motion.shape[1] // 2):
        square += (motion[h, column] - motion[k, column]) ** 2
    return math.sqrt(square)


@kernel
def _radius(motion: Floats, length: int) -> float:
    variance = 0.0
    for channel in range(motion.shape[1] // 2):
        total, square = 0.0, 0.0
        for row in range(length):
            away = motion[row, channel] - motion[0, channel]
            total, square = total + away, square + away * away
        variance += square / length - (total / length) ** 2
    return math.sqrt(max(variance, 0.0))


@kernel
def _answer(c: State, times: Floats, table: Floats, i: int) -> None:
    phase, period, confidence, uncertainty = math.nan, math.nan, 0.0, math.nan
    if c.status == tracker.TRACKING:
        # A sample that was not kept moves on from the last kept one, but closes no cycle.
        place = min(c.place + (c.now - times[c.count - 1]) / c.period, BELOW_ONE)
        phase = math.tau * min((place + c.offset) % 1.0, BELOW_ONE)
        period, confidence = c.period, c.confidence
        uncertainty = max(RADIANS_PER_UNEVENNESS * c.unevenness, LEAST_UNCERTAINTY)
        uncertainty = min(uncertainty, RANDOM_UNCERTAINTY)
    table[tracker.PHASE, i], table[tracker.PERIOD, i] = phase, period
    table[tracker.CYCLE, i], table[tracker.CONFIDENCE, i] = c.cycle, confidence
    table[tracker.STATUS, i], table[tracker.REASON, i] = c.status, c.reason
    table[tracker.DURATION, i], table[tracker.MATCH, i] = c.period, c.likeness
    table[tracker.UNCERTAINTY, i], table[tracker.FIT, i] = uncertainty, c.fit
    table[tracker.ZERO_MOVED, i] = c.zero_moves
    ended = times[c.length] if c.status == tracker.TRACKING else c.now
    table[tracker.START, i], table[tracker.END, i] = ended - c.period, ended
    for row in range(tracker.TURN, tracker.LOW):
        table[row, i] = math.nan
