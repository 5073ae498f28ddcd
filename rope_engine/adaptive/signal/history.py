"""The recent signal on an even grid of ticks, whatever the sender's rate and gaps."""

import math

import numpy as np

from rope_engine.jit import Floats, Record, Rows, Singles, array, kernel, scratch

TICKS_PER_TAU = 256
TICKS = 1024  # that are kept, so four times tau_max; a power of two
SLACK = 1.125  # a period may exceed tau_max by this; it makes the search's points whole ticks
OFF_GRID = 0.382  # ticks; keeps events off round times, where the last bit of a stamp would decide
BRIDGE_SPACINGS = 3.5  # gaps up to this many usual spacings are interpolated
BRIDGE_TICKS = 5  # and so is any gap this short
BRIDGE_GROWTH = 1.5  # per gap: a slower rate is soon bridged, a lone dropout is not
BRIDGE_MEMORY = 8  # bridge lengths over which it shrinks again
GARBAGE = 1e-4  # of the first values: if the next are this small, those were no measurements


class History(Record):
    """The grid of ticks, which all channels share."""

    # Times are in seconds.
    tau_max: float
    tau_min: float  # 0 for none
    shortest: float  # period that may be followed
    tick: float
    signals: int  # channels in which a rhythm is sought
    origin: float  # the time at which tick 0 starts
    ticks: int  # completed so far
    now: float  # the latest sample taken in
    spacing: float  # mean time between samples with values
    bridge: float  # the longest gap that is interpolated
    first_value: float  # when it came
    last_value: float


class Trace(Record):
    """One channel's history."""

    value: float  # at `now`; NaN when missing
    seen: float  # when it was last present
    area: float  # under the signal less `base`, since the last tick
    base: float  # taken off `ticks`, so that single precision is enough
    memory: Floats = array(4)  # of the low-pass filter
    ticks: Singles = array(TICKS)


@kernel
def record(g: History, channels: Rows[Trace], t: float, x: Floats, row: int) -> None:
    """Add sample `row` of `x`, joining it to the last one by a straight line."""
    present = False
    for i in range(len(channels)):
        present |= not math.isnan(x[row, i])
    if not present and t - g.now <= g.bridge:
        return  # the next value may yet bridge this one
    gap = t - g.now
    joined = gap <= g.bridge
    if present:
        g.last_value = t
        _adapt_bridge(g, t, gap)
    ticks = int((t - g.origin) / g.tick)
    first = max(g.ticks, ticks - TICKS)
    per_gap, per_tick = (1 / gap if gap > 0 else 0.0), 1 / g.tick
    for i in range(len(channels)):
        c, value = channels[i], x[row, i]
        if not math.isnan(value):
            if c.seen == -math.inf:
                c.base = value
            elif 0 < abs(value) < GARBAGE * abs(c.base) and t - g.first_value < g.tau_max / 8:
                c.base, c.value, c.area = value, value, 0.0
                c.ticks[:] = c.memory[:] = math.nan
            c.seen = t
        elif t - c.seen <= g.bridge:
            value = c.value
        slope = (value - c.value) * per_gap if joined else math.nan
        start, area, height = 0.0, c.area, c.value - c.base
        for tick in range(first, ticks):
            end = g.origin + (tick + 1) * g.tick - g.now
            area += (end - start) * (height + slope * 0.5 * (start + end))
            c.ticks[tick & (TICKS - 1)] = area * per_tick
            start, area = end, 0.0
        c.area = area + (gap - start) * (height + slope * 0.5 * (start + gap))
        c.value = value
    g.now, g.ticks = t, max(ticks, g.ticks)


@kernel
def _adapt_bridge(g: History, t: float, gap: float) -> None:
    if math.isnan(g.first_value):
        g.first_value = t
    elif g.spacing == 0:
        g.spacing, g.bridge = gap, max(g.bridge, BRIDGE_SPACINGS * gap)
    else:
        g.spacing += 0.1 * (min(gap, g.bridge) - g.spacing)
        wanted = max(BRIDGE_SPACINGS * gap, BRIDGE_TICKS * g.tick)
        if wanted > g.bridge:
            g.bridge = min(wanted, BRIDGE_GROWTH * g.bridge)
        else:
            g.bridge += (wanted - g.bridge) * gap / (BRIDGE_MEMORY * g.bridge)
    g.bridge = min(g.bridge, 0.5 * g.tau_max)


@kernel
def rebase(g: History, c: Trace) -> None:
    """Move `base` to the nearest tick, if all lie on one side of it. A wild value cannot."""
    low, high = math.inf, -math.inf
    for tick in range(TICKS):
        if not math.isnan(c.ticks[tick]):
            low, high = min(low, c.ticks[tick]), max(high, c.ticks[tick])
    if low > high or low <= 0 <= high:
        return
    shift = low if low > 0 else high
    for tick in range(TICKS):
        c.ticks[tick] -= shift
    c.base += shift
    c.area -= shift * (g.now - latest(g))
    c.memory[0] -= shift
    c.memory[2] -= shift


@kernel
def latest(g: History) -> float:
    """Return the time up to which the history is complete."""
    return float(g.origin + g.ticks * g.tick)


@kernel
def earliest(g: History) -> float:
    """Return the time from which there is history."""
    return float(max(g.first_value + g.tick, latest(g) - (TICKS - 2) * g.tick))


@kernel
def level(c: Trace, start: float, end: float) -> float:
    """Return the channel's mean between two times given in ticks; NaN if any of it is missing."""
    first, last = int(start + TICKS) - TICKS, int(end + TICKS - 1e-6) - TICKS
    height = c.ticks[first & (TICKS - 1)] + 0.0
    # Summing differences keeps a constant channel exactly constant.
    area = (end - last) * (c.ticks[last & (TICKS - 1)] - height)
    tick = first + 1
    while tick < last:
        area += c.ticks[tick & (TICKS - 1)] - height
        tick += 1
    return float(c.base + (height + area / (end - start)))


@kernel
def mean_between(g: History, c: Trace, start: float, end: float) -> float:
    """Return `level` between two times in seconds; NaN if the history does not reach them."""
    first, last = (start - g.origin) / g.tick, (end - g.origin) / g.tick
    if not max(g.ticks - TICKS, 0) <= first < last <= g.ticks + 1e-7:
        return math.nan
    return level(c, first, last)


@kernel
def whole_levels(c: Trace, end: int, width: int, levels: Floats) -> None:
    """Write the means of steps that go back from tick `end`, each a power of two ticks wide."""
    sums, count = scratch(TICKS, np.float32), len(levels) * width
    first = (end - count) & (TICKS - 1)
    older = c.ticks[first : first + count]
    newer = sums[len(older) : count]
    for tick in range(len(older)):
        sums[tick] = older[tick]
    for tick in range(len(newer)):
        newer[tick] = c.ticks[tick]
    halves = scratch(TICKS, np.float32)
    while count > len(levels):
        count //= 2
        for p in range(count):
            halves[p] = sums[2 * p] + sums[2 * p + 1]
        for p in range(count):
            sums[p] = halves[p]
    for p in range(count):
        levels[p] = c.base + sums[np.uint32(count - 1 - p)] / width
