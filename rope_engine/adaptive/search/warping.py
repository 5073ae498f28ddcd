"""Comparing the search's window with itself one lag earlier, letting the lag bend."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.follow.state import MAX_INDEPENDENT
from rope_engine.adaptive.search.windows import POINTS, Window
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, Singles, kernel, scratch
from rope_engine.jit.lanes import WIDTH, lesser, load, spread, store
from rope_engine.limits import MAX_CHANNELS

HALF = WIDTH // 2  # a lag may bend by this many points either way: one lane for each
MAX_SPAN = POINTS // 2
ZERO: Any = np.float32(0)  # sums that start from these stay in single precision
TINY: Any = np.float32(1e-12)
_ROW = WIDTH + 2  # a wall on each side
_CELLS = (MAX_SPAN + 1) * _ROW


@kernel
def weigh(windows: Rows[Window], lag: int, span: int) -> float:
    """Weigh each channel by how well it repeats near `lag`, so that noise counts for nothing.

    Returns the effective number of channels.
    """
    crosses = scratch(WIDTH, np.float32)
    total, square, most = 1e-12, 1e-24, 0.0
    for i in range(len(windows)):
        c = windows[i]
        position, velocity = c.features[0], c.features[1]
        by_position = by_velocity = spread(0)
        for p in range(span):
            by_position = by_position + spread(position[p]) * load(position, p + lag - HALF)
            by_velocity = by_velocity + spread(velocity[p]) * load(velocity, p + lag - HALF)
        store(crosses, 0, by_position + by_velocity)
        power, velocity_power, echo, best = TINY, TINY, ZERO, ZERO
        for p in range(span + lag):
            power += position[p] * position[p]
            velocity_power += velocity[p] * velocity[p]
            echo += velocity[p] * velocity[p + 2]
        for j in range(WIDTH):
            best = max(best, crosses[j])
        agreement = min(1.0, (span + lag) / span * best / (power + velocity_power))
        c.weight = agreement**4
        most = max(most, c.weight)
        c.smoothness = max(echo / velocity_power, 0.0) ** 2
    for i in range(len(windows)):
        # Among very many channels, the little that noise gets would add up.
        c = windows[i]
        c.weight = max(c.weight - most * tuned.luck * len(windows) / MAX_CHANNELS, 0.0)
        total += c.weight
        square += c.weight**2
    for i in range(len(windows)):
        windows[i].weight /= total
    return min(total * total / square, MAX_INDEPENDENT)


@kernel
def compare(windows: Rows[Window], lag: int, span: int) -> tuple[float, float, int]:
    """Match the newest `span` points with those about `lag` earlier.

    Sets each feature's agreement: 1 for the same, 0 for unrelated. Returns their weighted mean,
    the same for velocity alone, and the lag at the oldest point.
    """
    costs, lags = scratch(_CELLS, np.float32), scratch(MAX_SPAN, np.uint32)
    for p in range(span + 1):
        costs[p * _ROW] = costs[p * _ROW + _ROW - 1] = np.inf
        store(costs, p * _ROW + 1, spread(0))
    for i in range(len(windows)):
        position, velocity, weight = (
            windows[i].features[0],
            windows[i].features[1],
            windows[i].weight,
        )
        for p in range(span):
            apart = spread(position[p]) - load(position, p + lag - HALF)
            faster = spread(velocity[p]) - load(velocity, p + lag - HALF)
            at = (p + 1) * _ROW + 1
            store(costs, at, load(costs, at) + spread(weight) * (apart * apart + faster * faster))
    _cheapest_path(costs, lag, span, lags)
    mean = velocity = 0.0
    for i in range(len(windows)):
        c = windows[i]
        for f in range(2):
            cross, energy = ZERO, TINY
            for p in range(span):
                now, before = c.features[f, p], c.features[f, p + lags[p]]
                cross += now * before
                energy += now * now + before * before
            c.agreement[f] = 2 * cross / energy
        mean += c.weight * 0.5 * (c.agreement[0] + c.agreement[1])
        velocity += c.weight * c.agreement[1]
    return mean, velocity, int(lags[span - 1])


@kernel
def _cheapest_path(costs: Singles, lag: int, span: int, lags: NDArray[np.uint32]) -> None:
    """Dynamic time warping: one lag for each point, changing by at most one at a time."""
    barred = scratch(WIDTH, np.float32)
    for j in range(WIDTH):  # a short lag must not bend to nothing, which always fits
        barred[j] = np.inf if 3 * abs(j - HALF) > lag else 0
    for p in range(span):
        at = p * _ROW + 1
        bent = lesser(load(costs, at - 1), load(costs, at + 1)) + spread(tuned.bend)
        cost = load(costs, at + _ROW) + load(barred, 0)
        store(costs, at + _ROW, cost + lesser(load(costs, at), bent))
    lane, row = HALF + 1, costs[span * _ROW :]
    for j in range(1, WIDTH + 1):
        if row[j] < row[lane]:
            lane = j
    for p in range(span - 1, -1, -1):
        lags[p] = lag - HALF + lane - 1
        row = costs[p * _ROW + lane - 1 :]
        if min(row[0], row[2]) + tuned.bend < row[1]:
            lane += 1 if row[2] < row[0] else -1
