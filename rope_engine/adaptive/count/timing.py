"""Timing between steps, by sliding a short stretch of the signal along the loop."""

import math

import numpy as np

from rope_engine.adaptive.count.state import POINTS, Aligner, Ring
from rope_engine.adaptive.follow.state import POSITION, VELOCITY
from rope_engine.adaptive.signal.history import History, Trace, latest, mean_between
from rope_engine.jit import Floats, Rows, kernel, scratch
from rope_engine.loops import vertex

REACH = 2  # half steps by which a time may move either way
NEAR_REST = POINTS // 4  # steps within which a rest is looked for
_TRIES = 2 * REACH + 1
_RESTS = 2 * NEAR_REST + 1


@kernel
def time_zero(
    g: History, channels: Rows[Trace], a: Aligner, rings: Rows[Ring], near: float
) -> float:
    """Return when the signal passed zero, which the path did `near` this time."""
    width, misses = a.period / POINTS, scratch(_TRIES, np.float64)
    for shift in range(_TRIES):
        end = near + (1 + 0.5 * (shift - REACH)) * width
        misses[shift] = _miss(g, channels, rings, width, end, 1, 4, 0.0)
    best = _least(misses, REACH)
    if 0 < best < _TRIES - 1:
        near += 0.5 * width * vertex(-misses[best - 1], -misses[best], -misses[best + 1])
    return float(near + 0.5 * width * (best - REACH))


@kernel
def time_rest(
    g: History, channels: Rows[Trace], a: Aligner, rings: Rows[Ring], near: float
) -> float:
    """Return when the body was slowest, `near` this time."""
    width, speeds = a.period / POINTS, scratch(_RESTS, np.float64)
    first = near - (NEAR_REST + 0.5) * width
    steps = max(min(int((latest(g) - first) / width) - 1, _RESTS), NEAR_REST + 1)
    read_speeds(g, channels, rings, first, width, speeds[:steps])
    for p in range(steps):
        speeds[p] = speeds[p] ** 2 / a.power + ((p - NEAR_REST) / POINTS * 2) ** 2
    return float(near + (_least(speeds[:steps], NEAR_REST) - NEAR_REST) * width)


@kernel
def phase_then(
    g: History, channels: Rows[Trace], a: Aligner, rings: Rows[Ring], time: float
) -> float:
    """Return the phase at a time in the history, in cycles, from the half cycle around it."""
    width, misses = a.period / POINTS, scratch(POINTS, np.float64)
    end = min(time + a.period / 4, latest(g))
    for point in range(POINTS):
        misses[point] = _miss(g, channels, rings, width, end, point, POINTS // 2, 1.0)
    best = _least(misses, 0)
    if math.isnan(misses[best]) or misses[best] == 0:
        return math.nan
    between = vertex(-misses[best - 1], -misses[best], -misses[(best + 1) % POINTS])
    return float((best + between - (end - time) / width) / POINTS)


@kernel
def read_speeds(
    g: History, channels: Rows[Trace], rings: Rows[Ring], start: float, width: float, speeds: Floats
) -> None:
    """Write the speed in each step from `start`. A gap has none, like a rest."""
    speeds[:] = 0.0
    for i in range(len(rings)):
        older = old = math.nan
        for p in range(-1, len(speeds) + 1):
            new = mean_between(g, channels[i], start + p * width, start + (p + 1) * width)
            new = old if p == len(speeds) and math.isnan(new) else new
            if p > 0 and not math.isnan(new - older):
                speeds[p - 1] += ((new - older) * rings[i].scale[VELOCITY]) ** 2
            older, old = old, new
    for p in range(len(speeds)):
        speeds[p] = math.sqrt(speeds[p])


@kernel
def _miss(
    g: History,
    channels: Rows[Trace],
    rings: Rows[Ring],
    width: float,
    end: float,
    point: int,
    steps: int,
    by_level: float,
) -> float:
    """Return the squared distance of the `steps` up to `end` from the loop's up to `point`."""
    total = 0.0
    for i in range(len(rings)):
        ring, newest, newer = rings[i], math.nan, math.nan
        for back in range(steps + 2):
            level = mean_between(g, channels[i], end - (back + 1) * width, end - back * width)
            j = (point - back + 2) & (POINTS - 1)
            slope = (newest - level) * ring.scale[VELOCITY] - ring.scaled[VELOCITY, j]
            height = 0.5 * (newest + newer) - ring.level
            height = height * ring.scale[POSITION] - ring.scaled[POSITION, j]
            total += 0.0 if math.isnan(slope + height) else slope**2 + by_level * height**2
            newest, newer = newer, level
    return total


@kernel
def _least(values: Floats, best: int) -> int:
    for at in range(len(values)):
        best = at if values[at] < values[best] else best
    return best
