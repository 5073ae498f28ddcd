"""Each step's features: a channel's smoothed position about its mean, and its velocity."""

import math

from rope_engine.adaptive.history import level
from rope_engine.adaptive.state import BINS, TRAIL
from rope_engine.jit import Record, kernel

SPAN = 4  # steps that a feature draws on
DELAY = 1  # steps by which the position feature trails the signal
GLITCH = 4.0  # times the loop's reach; a wilder value is clipped, or it would spoil the mean


@kernel
def start_features(s: Record, channels: Record, start: float, first: float, second: float) -> None:
    """Prepare to step from `start`, as if the `first` seconds after it had also come before."""
    at, width = (start - s.origin) / s.tick, first / s.tick / BINS
    for i in range(len(channels)):
        c = channels[i]
        mean = _mean_level(c, at, width)
        drift = _mean_level(c, at + BINS * width, second / s.tick / BINS) - mean
        for b in range(BINS):
            value = level(c, at + b * width, at + (b + 1) * width)
            c.levels[b] = (mean if math.isnan(value) else value) - drift
        c.absent, c.reach = 0, math.inf
    s.stepped, s.steps = start, 0


@kernel
def _mean_level(c: Record, start: float, width: float) -> float:
    total, count = 0.0, 0
    for b in range(BINS):
        value = level(c, start + b * width, start + (b + 1) * width)
        if not math.isnan(value):
            total += value
            count += 1
    return total / count


@kernel
def next_features(s: Record, channels: Record, seconds: float, clip: bool) -> None:
    """Take one step through the history, and add its features to the trail."""
    start = (s.stepped - s.origin) / s.tick
    end = start + seconds / s.tick
    slot, row = s.steps % BINS, s.steps % TRAIL
    for i in range(len(channels)):
        c = channels[i]
        value = level(c, start, end)
        if math.isnan(value):
            c.absent = SPAN  # the level of a cycle ago stays in the mean
        else:
            if math.isnan(c.levels[slot]):  # the channel's first value
                c.levels[:] = value
                c.total = math.nan
            if clip and c.trust[0] > 0.5:
                mean, limit = c.total / BINS, GLITCH * c.reach
                value = min(max(value, mean - limit), mean + limit)
            c.total += value - c.levels[slot]
            c.levels[slot] = value
            c.absent = max(c.absent - 1, 0)
        if slot == 0 or math.isnan(c.total):  # adding afresh keeps rounding from building up
            c.total = 0.0
            for b in range(BINS):
                c.total += c.levels[b]
        newer = value + c.levels[slot - 1]
        older = c.levels[slot - 2] + c.levels[slot - 3]
        c.trail[0, row] = math.nan if c.absent else 0.5 * newer - c.total / BINS
        c.trail[1, row] = math.nan if c.absent else newer - older
    s.stepped += seconds
    s.steps += 1
