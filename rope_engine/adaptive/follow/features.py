"""Each step's features: a channel's smoothed position about its mean, and its velocity."""

import math

from rope_engine.adaptive.follow.state import BINS, SPAN, TRAIL, Loop, Pace
from rope_engine.adaptive.signal.history import History, Trace, level
from rope_engine.jit import Rows, kernel

DELAY = 1  # steps by which the position trails the signal


@kernel
def start_features(
    g: History, channels: Rows[Trace], pace: Pace, loops: Rows[Loop], start: float, first: float
) -> None:
    """Prepare to step from `start`, as if the `first` seconds after it had also come before."""
    at, width = (start - g.origin) / g.tick, first / g.tick / BINS
    for i in range(len(loops)):
        c, loop = channels[i], loops[i]
        mean = _mean_level(c, at, width)
        drift = _mean_level(c, at + BINS * width, min(width, (g.ticks - at) / BINS - width)) - mean
        loop.base = mean if math.isnan(drift) else mean - drift
        for b in range(BINS):
            value = level(c, at + b * width, at + (b + 1) * width)
            loop.levels[b] = 0.0 if math.isnan(value) else value - mean
        loop.trail[:] = math.nan
    pace.time, pace.steps = start, 0


@kernel
def _mean_level(c: Trace, start: float, width: float) -> float:
    total, count = 0.0, 0
    for b in range(0, BINS, 4):
        value = level(c, start + b * width, start + (b + 4) * width)
        if not math.isnan(value):
            total += value
            count += 1
    return total / count


@kernel
def next_features(
    g: History, channels: Rows[Trace], pace: Pace, loops: Rows[Loop], seconds: float
) -> None:
    """Take one step through the history, and add its position to the trail."""
    start = (pace.time - g.origin) / g.tick
    end = start + seconds / g.tick
    slot, row = pace.steps & (BINS - 1), pace.steps & (TRAIL - 1)
    for i in range(len(loops)):
        loop = loops[i]
        if slot == 0:
            _recentre(loop)
        value = level(channels[i], start, end)
        if math.isnan(value):
            loop.trail[row] = math.nan  # the level of a cycle ago stays in the mean
            continue
        if math.isnan(loop.base):  # the channel's first value
            loop.base = value
        value -= loop.base
        before = loop.levels[(slot - 1) & (BINS - 1)]
        loop.total -= loop.levels[slot]
        loop.levels[slot] = value
        loop.total += loop.levels[slot]
        loop.trail[row] = 0.5 * (value + before) - loop.total / BINS
    pace.time += seconds
    pace.steps += 1


@kernel
def _recentre(loop: Loop) -> None:
    """Keep the levels small, so that they lose no precision, and add them up afresh."""
    shift, loop.total = loop.levels[0] + 0.0, 0.0
    for b in range(BINS):
        shift = loop.levels[b] if abs(loop.levels[b]) < abs(shift) else shift
    for b in range(BINS):
        loop.levels[b] -= shift
        loop.total += loop.levels[b]
    loop.base += shift


@kernel
def features(loop: Loop, step: int) -> tuple[float, float]:
    """Return the position and velocity at a recent step. The velocity is NaN if any is missing."""
    position = loop.trail[step & (TRAIL - 1)]
    return position, position - loop.trail[(step - SPAN) & (TRAIL - 1)]
