"""The model that cycles are counted by: where on a loop the signal is, if it is on it at all.

In each step a path stands still or moves on by any number of points. One more state stands for
anything else, and all odds are against that state. docs/method.md has the equations.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.state import POINTS, Aligner, Ring
from rope_engine.adaptive.follow.state import FEATURES, POSITION, VELOCITY
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, Singles, kernel, scratch

JOINED = -1  # in place of a number of points: the path came from "anything else"
_LAST = POINTS - 1


@kernel
def prepare(a: Aligner, rings: Rows[Ring]) -> None:
    """Work out the features of a loop, and their scales, from its points."""
    total = 1e-12
    for i in range(len(rings)):
        total += rings[i].share[POSITION] + rings[i].share[VELOCITY]
    a.arc[:] = 0
    for i in range(len(rings)):
        ring, q = rings[i], rings[i].points
        for k in range(FEATURES):
            row, power, share = ring.scaled[k], 0.0, ring.share[k] / total
            for j in range(POINTS):
                row[j] = q[j] - q[j - 2] if k == VELOCITY else 0.5 * (q[j] + q[j - 1])
                power += (row[j] + 0.0) ** 2 / POINTS
            spread = ring.noise[k] + tuned.variety * power
            ring.scale[k] = math.sqrt(share / spread) if share * power > 0 else 0.0
            low = high = 0.0
            for j in range(POINTS):
                row[j] *= ring.scale[k]
                low, high = min(low, row[j]), max(high, row[j])
            ring.lowest[k], ring.highest[k] = low - math.sqrt(share), high + math.sqrt(share)
        for j in range(POINTS):
            a.arc[j] += ring.scaled[VELOCITY, j] ** 2
    length, a.power = 1e-9, 0.0
    for j in range(POINTS):
        length, a.power = length + math.sqrt(a.arc[j]), a.power + a.arc[j] / POINTS
    way, a.lap = 0.0, 1.0
    for j in range(POINTS):
        part = math.sqrt(a.arc[j]) / length
        way += part * (j > 0)
        # A stretch in which the loop hardly moves is easily cut short, as by an early beat.
        skip = math.exp(-tuned.skip * (part * POINTS + tuned.skip_still))
        # Only the first point costs just that: three times the tempo would be a false start.
        a.arc[j], a.reach[j], a.lap = way, a.lap, a.lap * skip * skip
        a.leave[(j - 1) & _LAST] = skip / a.lap
    a.leave[_LAST] /= a.lap


@kernel
def push(ring: Ring, level: float) -> None:
    """Take the signal's mean over the next step."""
    ring.levels[2], ring.levels[1], ring.levels[0] = ring.levels[1], ring.levels[0], level


@kernel
def _feature(ring: Ring, k: int) -> float:
    now = ring.levels
    value = now[0] - now[2] if k == VELOCITY else 0.5 * (now[0] + now[1]) - ring.level
    return float(min(max(value * ring.scale[k], ring.lowest[k]), ring.highest[k]))


@kernel
def _seen(ring: Ring) -> bool:
    missing = math.isnan(ring.levels[0] + ring.levels[1] + ring.levels[2] + ring.level)
    return bool(ring.scale[POSITION] + ring.scale[VELOCITY] > 0 and not missing)


@kernel
def weigh(a: Aligner, rings: Rows[Ring], other: float, moves: Singles, shapes: Singles) -> float:
    """Write the odds of arriving at each point, and the likelihood of its shape alone.

    `other` is the likelihood of anything else. Returns the odds of being at rest.
    """
    along, speeds = scratch(POINTS, np.float32), scratch(POINTS, np.float32)
    for j in range(POINTS):
        shapes[j], along[j], speeds[j] = 1, 0, 1e-12
    speed, seen = 0.0, False
    for i in range(len(rings)):
        if _seen(rings[i]):
            x, v = (
                np.float32(_feature(rings[i], POSITION)),
                np.float32(_feature(rings[i], VELOCITY)),
            )
            y, u = rings[i].scaled[POSITION], rings[i].scaled[VELOCITY]
            speed, seen = speed + float(v * v), True
            for j in range(POINTS):
                shapes[j] += (x - y[j]) * (x - y[j])
                along[j] += v * u[j]
                speeds[j] += u[j] * u[j]
    if not seen:  # standing is likelier than moving, so no whole cycle is put into a gap
        for j in range(POINTS):
            shapes[j], moves[j] = 0, tuned.dwell
        return math.sqrt(tuned.dwell)
    a.energy = max(speed, tuned.settling * a.energy, 1e-12)
    rest = tuned.dwell / (1 + tuned.stillness * a.energy)
    per_other, one = np.float32(1 / max(other, rest)), np.float32(1)
    low, high, odd = np.float32(tuned.size), np.float32(1 / tuned.size), np.float32(tuned.odd)
    square, root = np.float32(speed), np.float32(math.sqrt(speed))
    for j in range(POINTS):
        size = min(max(along[j] / speeds[j], low), high)
        shapes[j] = one / (shapes[j] + square - size * (along[j] + along[j] - size * speeds[j]))
        # A cycle of another shape is at least as vigorous as the loop, at the same points.
        usual = np.sqrt(speeds[j])
        miss = root - min(max(root, low * usual), high * usual)
        moves[j] = max(shapes[j], odd / (one + miss * miss)) * per_other
    return float(rest * per_other)


@kernel
def advance(a: Aligner, moves: Singles, rest: float, came: NDArray[np.int8]) -> bool:
    """One step of Viterbi's algorithm: write how many points each path moved, and set `a.best`.

    Returns whether the best path is confirmed: even if it ends here, it beats anything else.
    """
    odds, before = scratch(POINTS, np.float32), scratch(POINTS, np.float32)
    passing = scratch(POINTS, np.float32)
    for j in range(POINTS):
        odds[j], before[j] = a.odds[j] * a.leave[j], a.odds[(j - 1) & _LAST]
        passing[j] = odds[j] * np.float32(a.lap)
    ranks, sources, most = odds.view(np.int32), passing.view(np.int32), 0
    for j in range(POINTS // 2, _LAST):  # from half a lap before, to reach across zero
        most = max(most, _ranked(sources[j], j))
    entering = _ranked(sources[_LAST], _LAST)
    for j in range(POINTS):
        sources[j], most, entering = most, max(most, entering), _ranked(ranks[j], j)
    switch, dwell, still = tuned.switch, np.float32(tuned.dwell), np.float32(rest)
    joining, least = np.float32(1 / switch), np.float32(1e-12)
    for j in range(POINTS):
        skipping, staying = passing[j] * a.reach[j], a.odds[j] * max(moves[j] * dwell, still)
        far, moving = (
            (1 if before[j] >= skipping else (j - sources[j]) & _LAST),
            max(before[j], skipping),
        )
        arriving = max(moving, joining) * moves[j]
        came[j] = 0 if staying >= arriving else far if moving >= joining else JOINED
        odds[j] = max(staying, arriving, least)
    most = 0
    for j in range(POINTS):
        most = max(most, _ranked(ranks[j], _LAST - j))
    best = _LAST - (most & _LAST)
    scale = min(switch / odds[best], 1.0)
    for j in range(POINTS):
        a.odds[j] = odds[j] * np.float32(scale)
    a.best = best
    return bool(scale < 1)


@kernel
def _ranked(bits: int, point: int) -> int:
    """Put a point in the last bits of positive odds, which sort as their bits do.

    One integer maximum then finds both, with no branch for the processor to mispredict.
    """
    return bits & ~_LAST | point


@kernel
def follow_level(rings: Rows[Ring], point: int) -> None:
    """Move each channel's level towards the signal's, as a path passes that point."""
    for i in range(len(rings)):
        ring = rings[i]
        if _seen(ring) and ring.scale[POSITION] > 0:
            miss = (_feature(ring, POSITION) - ring.scaled[POSITION, point]) / ring.scale[POSITION]
            ring.level += miss / POINTS
            ring.wander += (miss * miss - ring.wander) / (4 * POINTS)
