"""The recent signal on an even grid of ticks, whatever the sender's rate and gaps."""

import math

from rope_engine.adaptive.state import HISTORY
from rope_engine.jit import Floats, Record, kernel

BRIDGE_SPACINGS = 3.5  # gaps up to this many usual spacings are interpolated
BRIDGE_TICKS = 5.0  # and so is any gap this short
BRIDGE_GROWTH = 1.5  # per gap: a slower rate is soon bridged, a lone dropout is not
BRIDGE_MEMORY = 8.0  # bridge lengths over which it shrinks again


@kernel
def record(s: Record, channels: Record, t: float, x: Floats, row: int) -> None:
    """Add sample `row` of `x`, joining it to the last one by a straight line."""
    present = False
    for i in range(len(channels)):
        present |= not math.isnan(x[row, i])
    if not present and t - s.now <= s.bridge:
        return  # the next value may yet bridge this one
    gap = t - s.now
    joined = gap <= s.bridge
    if present:
        if not joined and not math.isnan(s.heard):
            s.gap, s.gap_end = t - s.valued, t
        s.valued = t
        _adapt_bridge(s, t, gap)
    ticks = int((t - s.origin) / s.tick)
    first = max(s.ticks, ticks - HISTORY)
    per_gap, per_tick = (1 / gap if gap > 0 else 0.0), 1 / s.tick
    for i in range(len(channels)):
        c, value = channels[i], x[row, i]
        if not math.isnan(value):
            c.seen = t
        elif t - c.seen <= s.bridge:
            value = c.value
        slope = (value - c.value) * per_gap if joined else math.nan
        start, area = 0.0, c.area
        for tick in range(first, ticks):
            end = s.origin + (tick + 1) * s.tick - s.now
            area += (end - start) * (c.value + slope * 0.5 * (start + end))
            c.history[tick & (HISTORY - 1)] = area * per_tick
            start, area = end, 0.0
        c.area = area + (gap - start) * (c.value + slope * 0.5 * (start + gap))
        c.value = value
    s.now, s.ticks = t, max(ticks, s.ticks)


@kernel
def _adapt_bridge(s: Record, t: float, gap: float) -> None:
    if math.isnan(s.heard):
        s.heard = t
    elif s.spacing == 0:
        s.spacing, s.bridge = gap, max(s.bridge, BRIDGE_SPACINGS * gap)
    else:
        s.spacing += 0.1 * (min(gap, s.bridge) - s.spacing)
        wanted = max(BRIDGE_SPACINGS * gap, BRIDGE_TICKS * s.tick)
        if wanted > s.bridge:
            s.bridge = min(wanted, BRIDGE_GROWTH * s.bridge)
        else:
            s.bridge += (wanted - s.bridge) * gap / (BRIDGE_MEMORY * s.bridge)
    s.bridge = min(s.bridge, 0.5 * s.tau_max)


@kernel
def latest(s: Record) -> float:
    """Return the time up to which the history is complete."""
    return float(s.origin + s.ticks * s.tick)


@kernel
def level(c: Record, start: float, end: float) -> float:
    """Return the channel's mean between two times given in ticks; NaN if any of it is missing."""
    first, last = int(start + HISTORY) - HISTORY, int(end + HISTORY - 1e-6) - HISTORY
    base = c.history[first & (HISTORY - 1)]
    # Summing differences keeps a constant channel exactly constant.
    area = (end - last) * (c.history[last & (HISTORY - 1)] - base)
    tick = first + 1
    while tick < last:
        area += c.history[tick & (HISTORY - 1)] - base
        tick += 1
    return float(base + area / (end - start))
