"""What is ordinary for one channel: how far it moves in a sample, and in a cycle."""

import math

import numpy as np

from rope_engine.jit import Record, kernel

FADE = 0.8  # per tau_max, of the size of a movement that has ended
MEMORY = 16  # samples over which the sampling interval and the speed are averaged
GAP = 1.75  # sampling intervals; stamps that only jitter are closer than this
TINY = 1e-100  # a mean stops falling here, as far smaller numbers are slow to compute with


class Extent(Record):
    """A size in each block of tau_max, in which all that belongs to the rhythm comes."""

    now: float
    before: float
    lasting: float


class Channel(Record):
    """What is kept for one channel."""

    stamp: float  # of the latest sample with this channel in it, unwrapped
    heard: float  # that sample's time
    time: float  # of the latest value that was used
    step: float  # usual seconds between values
    last: float  # the latest value, with its sign repaired but without the offset
    sign: float
    offset: float  # added to undo angle wraps and level steps
    reach: float  # the largest ordinary change between two values
    speed: float  # the mean of recent changes
    finest: float  # the smallest change, other than none
    low: float  # of the repaired values in this block
    high: float
    least: float  # of all values as sent
    most: float
    first: float
    began: float
    block_end: float
    slowed: int  # whether the latest value came after a gap
    values: int  # how many were used, from the first that was not zero
    changes: Extent
    ranges: Extent
    stray: float  # the latest value that was taken for another body's
    held: float  # the latest value that was given out
    # Angles and quaternions.
    turn: float  # a full turn, once the channel is known to be an angle
    wrapped: float  # when it last wrapped or flipped
    landed: float  # the value as sent just after that
    way: float  # of the last wrap: 1 upwards through the edge, -1 downwards
    rotating: float  # the way in which it keeps turning, or 0
    # Level steps.
    stepped: float  # when the last one began
    stepped_before: float
    pending: float  # the size of one that is not yet confirmed
    unsettled: int  # samples that it has taken


_unused = np.zeros(1, Channel.dtype)
_unused["sign"], _unused["finest"] = 1, math.inf
_unused["stamp"] = _unused["wrapped"] = _unused["stepped"] = _unused["stepped_before"] = -math.inf
UNUSED = _unused.tobytes()  # a channel before its first value


@kernel
def observe(c: Channel, time: float, value: float, tau_max: float) -> None:
    """Take a value, with its sign repaired, as ordinary."""
    if not c.values:
        if value == 0:
            return
        c.began, c.block_end = time, time + tau_max
        c.first = c.least = c.most = value
        c.low = c.high = value + c.offset
    else:
        elapsed, change = time - c.time, abs(value - c.last)
        gap = elapsed > GAP * c.step
        if c.slowed or not gap:  # one gap is no new rate
            c.step += (min(elapsed, 3 * c.step) - c.step) / MEMORY
        c.step, c.slowed = c.step or elapsed, gap
        c.speed += (change - c.speed) / min(c.values, MEMORY) if change or c.speed > TINY else 0.0
        # An exact zero may be a missing value that went unnoticed, so it sets no standard.
        if change and value and c.last:
            c.finest = min(c.finest, change)
            if change > c.changes.now:
                learn(c, change / steps(c, elapsed))
        if time > c.block_end:
            _next_block(c.ranges, c.high - c.low)
            c.reach = _next_block(c.changes, c.changes.now)
            c.low, c.high, c.block_end = math.inf, -math.inf, time + tau_max
        c.low, c.high = min(c.low, value + c.offset), max(c.high, value + c.offset)
        c.least, c.most = min(c.least, value), max(c.most, value)
    c.time, c.last = time, value
    c.values += 1


@kernel
def learn(c: Channel, change: float) -> None:
    """Take a change of this size in one sample as ordinary."""
    c.changes.now, c.reach = max(c.changes.now, change), max(c.reach, change)


@kernel
def steps(c: Channel, elapsed: float) -> float:
    """Return how many sampling intervals have passed. Jittered stamps still give one."""
    return float(np.rint(elapsed / c.step)) if 0 < GAP * c.step < elapsed else 1.0


@kernel
def spread(c: Channel) -> float:
    """Return the channel's recent range, from its lowest value to its highest."""
    return float(max(c.high - c.low, c.ranges.before, c.ranges.lasting))


@kernel
def _next_block(extent: Extent, now: float) -> float:
    """Return the size to expect. Only what came in two blocks running is long remembered."""
    extent.lasting = max(FADE * extent.lasting, min(now, extent.before))
    extent.before, extent.now = now, 0.0
    return float(max(now, extent.lasting))
