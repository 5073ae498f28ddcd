"""How like a loop one cycle was, wherever either begins, and how large."""

import math

import numpy as np

from rope_engine.adaptive.count.state import POINTS, Ring
from rope_engine.adaptive.follow.state import POSITION
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, Singles, kernel, scratch

_CELLS = POINTS * POINTS
_TWICE = 2 * POINTS
_WRAPPED = POINTS + 2


@kernel
def compare(rings: Rows[Ring], loop: Singles) -> tuple[float, float]:
    """Return the traces' correlation with a loop of shape (channels, POINTS), and their size.

    A channel counts as far as either movement stands above its noise, whatever its unit.
    """
    costs, x, y = (
        scratch(_CELLS, np.float32),
        scratch(POINTS, np.float32),
        scratch(_TWICE, np.float32),
    )
    own, theirs = scratch(POINTS, np.float32), scratch(_TWICE, np.float32)
    costs[:] = 0
    own[:] = 0
    theirs[:] = 0
    shared = extent = 0.0
    for i in range(len(rings)):
        mean, power, reach = moments(rings[i].trace)
        their_mean, their_power, their_reach = moments(loop[i])
        clear = max(their_power, moments(rings[i].points)[1])
        if not clear * (power + their_power) > 0:
            continue
        root = clear / (clear + rings[i].noise[POSITION]) / math.sqrt(power + their_power)
        for j in range(POINTS):
            x[j] = root * (rings[i].trace[j] - mean)
            y[j] = y[j + POINTS] = root * (loop[i, j] - their_mean)
        for j in range(POINTS):
            own[j] += x[j] * x[j]
            theirs[j] += y[j] * y[j]
            for lag in range(POINTS):
                costs[j * POINTS + lag] += x[j] * y[j + lag]
        shared += root * reach * root * their_reach
        extent += (root * their_reach) ** 2
    own_power = their_power = 0.0
    for j in range(POINTS):
        own_power, their_power = own_power + own[j] / POINTS, their_power + theirs[j] / POINTS
    if not own_power * their_power > 1e-30:
        return math.nan, math.nan
    both = np.float32(2 / math.sqrt(own_power * their_power))
    for j in range(POINTS):
        own[j] /= own_power
        theirs[j] = theirs[j + POINTS] = theirs[j] / their_power
    for j in range(POINTS):
        for lag in range(POINTS):
            costs[j * POINTS + lag] = own[j] + theirs[j + lag] - both * costs[j * POINTS + lag]
    return min(max(1 - _warp(costs) / (2 * POINTS), 0.0), 1.0), shared / extent


@kernel
def moments(row: Singles) -> tuple[float, float, float]:
    """Return the mean, the variance and the range."""
    mean = square = low = high = 0.0
    for j in range(POINTS):
        value = row[j] - (row[0] + 0.0)
        mean, square = mean + value / POINTS, square + value * value / POINTS
        low, high = min(low, value), max(high, value)
    return row[0] + mean, square - mean * mean, high - low


@kernel
def _warp(costs: Singles) -> float:
    """Dynamic time warping: the least cost of a lag that changes by at most one at each point."""
    before, bend = scratch(_WRAPPED, np.float32), np.float32(tuned.warp)
    for j in range(1, POINTS):
        for lag in range(POINTS):
            before[lag + 1] = costs[(j - 1) * POINTS + lag]
        before[0], before[POINTS + 1] = before[POINTS], before[1]
        for lag in range(POINTS):
            costs[j * POINTS + lag] += min(
                before[lag + 1], min(before[lag], before[lag + 2]) + bend
            )
    least = math.inf
    for lag in range(POINTS):
        least = min(least, costs[_CELLS - POINTS + lag])
    return least
