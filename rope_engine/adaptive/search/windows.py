"""Cutting a stretch of history into standardised features for the period search."""

import math

import numpy as np

from rope_engine.adaptive.signal.history import TICKS, History, Trace, level, whole_levels
from rope_engine.jit import Floats, Record, Rows, Singles, array, kernel, scratch
from rope_engine.jit.lanes import WIDTH

POINTS = 256  # in the longest stretch that is compared
LONGEST = POINTS - WIDTH  # points; zeros follow, so that lanes may read past the end
ROUNDING = 1e-11  # of a channel's level: a smaller range is no movement

# One for each channel. It is working space, and no part of a snapshot.


class Window(Record):
    """One channel's features for the search. It is working space."""

    weight: float  # in the comparison
    smoothness: float  # 1 if it moves smoothly, 0 if it is white noise
    agreement: Floats = array(2)  # of its position and its velocity with those one lag earlier
    repeats: float  # in a contest, its position's agreement after the long period
    features: Singles = array(2, POINTS)  # position and velocity, newest first


@kernel
def cut(
    g: History,
    channels: Rows[Trace],
    windows: Rows[Window],
    step: float,
    points: int,
    cycle: int,
    blur: int,
) -> None:
    """Fill each channel's window with `points` features, going back by `step` seconds.

    Positions lose their mean over `cycle` points, and are averaged over `blur` points either way.
    """
    levels = scratch(POINTS, np.float64)
    for i in range(len(channels)):
        c = windows[i]
        count = read_levels(g, channels[i], step, points, cycle, levels)
        if count:
            _features(c, levels, count, cycle, blur)
        for p in range(count, points + WIDTH):
            c.features[0, p] = c.features[1, p] = 0


@kernel
def read_levels(g: History, c: Trace, step: float, points: int, cycle: int, levels: Floats) -> int:
    """Write up to `points` levels from index 1 on, newest first and without their drift.

    Returns how many there are: 0 if the channel is still, mostly missing, or short of a `cycle`.
    """
    width, end = step / g.tick, g.ticks
    count = min(points, int(min(TICKS - 1, g.ticks) / width))
    total = 0.0
    whole = round(width)
    if abs(width - whole) < 1e-9 and not whole & (whole - 1):  # as in most proposals
        whole_levels(c, end, whole, levels[1 : count + 1])
    else:
        for p in range(count):
            levels[p + 1] = level(c, end - (p + 1) * width, end - p * width)
    for p in range(count):
        total += levels[p + 1]
    if math.isnan(total):
        count = _fill_gaps(levels, count)
    return count if 4 * count >= 5 * cycle and _detrend(levels, count, cycle, width) else 0


@kernel
def _fill_gaps(levels: Floats, count: int) -> int:
    """Interpolate missing levels, which start at index 1. Return how many are then of use."""
    last, missing = 0, 0
    for p in range(1, count + 1):
        if math.isnan(levels[p]):
            continue
        missing += p - last - 1
        start = levels[last] if last else levels[p]
        for q in range(last + 1, p):
            levels[q] = start + (levels[p] - start) * (q - last) / (p - last)
        last = p
    return last if 3 * missing < last else 0


@kernel
def _detrend(levels: Floats, count: int, cycle: int, width: float) -> bool:
    """Take out the offset and the drift, and pad both ends. Return whether anything is left."""
    newest, slope, size = levels[1], 0.0, 0.0
    oldest = levels[count - cycle + 1 :]
    for p in range(cycle):
        slope += oldest[p] - levels[p + 1]
    slope /= cycle * (count - cycle)
    for p in range(count):
        levels[p + 1] -= newest + slope * p
        size += abs(levels[p + 1])
    levels[0], levels[count + 1] = -levels[2], 2 * levels[count] - levels[count - 1]
    # A steady drift is a staircase of ticks, whose steps would pass for a rhythm.
    return bool(size / count > max(ROUNDING * abs(newest), 0.3 * abs(slope) / width, 1e-100))


@kernel
def _features(c: Window, levels: Floats, count: int, cycle: int, blur: int) -> None:
    values = scratch(POINTS, np.float64)
    total, each, half = 0.0, 1 / cycle, cycle // 2
    for p in range(cycle):
        total += levels[p + 1]
    for p in range(half):
        values[p] = total
    middle, entering = values[half:], levels[cycle + 1 :]
    for p in range(count - cycle):
        middle[p] = total
        total += entering[p] - levels[p + 1]
    last = values[count - cycle + half :]
    for p in range(cycle - half):
        last[p] = total
    for p in range(count):
        values[p] = 0.25 * (levels[p] + levels[p + 2]) + 0.5 * levels[p + 1] - each * values[p]
    if blur:
        _blur(values, count, blur)
    _standardise(values, count, c.features[0])
    for p in range(count):
        values[p] = levels[p] - levels[p + 2]
    _standardise(values, count, c.features[1])


@kernel
def _blur(values: Floats, count: int, reach: int) -> None:
    sums = scratch(POINTS, np.float64)
    sums[0] = 0.0
    for p in range(count):
        sums[p + 1] = sums[p] + values[p]
    for p in range(count):
        first, last = max(p - reach, 0), min(p + reach + 1, count)
        values[p] = (sums[last] - sums[first]) / (last - first)


@kernel
def _standardise(values: Floats, count: int, out: Singles) -> None:
    total, square = 0.0, 0.0
    for p in range(count):
        total += values[p]
        square += values[p] * values[p]
    mean = total / count
    variance = square / count - mean * mean
    scale = 1 / math.sqrt(variance) if variance > 1e-9 * square / count else 0.0
    for p in range(count):
        out[p] = (values[p] - mean) * scale
