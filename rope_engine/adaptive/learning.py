"""Learning the loop: each cycle is aligned to it in hindsight, then averaged in."""

import math

import numpy as np

from rope_engine.adaptive.resampling import WEIGHTS, plan_reading, read
from rope_engine.adaptive.state import BINS, FEATURES, TRAIL, VELOCITY
from rope_engine.adaptive.windows import ROUNDING
from rope_engine.jit import Floats, Record, Singles, kernel, scratch

HINDSIGHT = 0.2  # cycles that pass before a cycle is learned from
LEARNING_RATE = 0.1  # per cycle, once the loop holds ten
ODD_CYCLE = 2.5  # times the usual miss; a cycle beyond it is learned from less
NOISE_FLOOR = 0.01  # of a feature's variance, so that a perfect channel cannot drown the others
VELOCITY_WEIGHT = 2.25  # against position: velocity suffers less from a wandering baseline
PATH_BEND = 0.3  # odds that a path stays or skips a bin, against moving on by one
PATH_SMOOTH = 2  # steps each side over which a path is averaged, to fall between bins
MAX_SHIFT = 8.0  # bins by which one cycle may re-time the loop
_EDGES = BINS + 1
_WRAPPED = BINS + 2


@kernel
def first_loop(s: Record, channels: Record, agreement: float) -> None:
    """Take the last BINS steps as the loop."""
    for i in range(len(channels)):
        c = channels[i]
        for f in range(FEATURES):
            for b in range(BINS):
                value = c.trail[f, (s.steps - BINS + b) % TRAIL]
                c.loop[f, b] = 0.0 if math.isnan(value) else value
            c.noise[f] = _variance(c.loop[f]) * 2 * (1 - agreement * min(1, c.say * len(channels)))
    s.lessons, s.next_lesson = 1.0, 2 + HINDSIGHT
    set_weights(s, channels)


@kernel
def set_weights(s: Record, channels: Record) -> None:
    """Weigh each feature by how exactly it repeats, which makes units and scale irrelevant."""
    total = 1e-12
    for i in range(len(channels)):
        c = channels[i]
        c.reach = drift = 0.0
        for b in range(BINS):
            c.reach = max(c.reach, abs(c.loop[0, b]))
            drift += 2 * c.loop[0, b] / BINS / s.period
        # A steady drift is a staircase of ticks, which repeats perfectly but is no movement.
        still = max(ROUNDING * abs(c.total) / BINS, abs(drift) * s.tick, 1e-100)
        for f in range(FEATURES):
            c.power[f] = _variance(c.loop[f])
            c.trust[f] = c.weight[f] = 0.0
            if c.power[f] > still * still:
                # A loop of few cycles still holds some of their noise.
                real = max(c.power[f] - c.noise[f] / min(s.lessons + 1, 20), 0.01 * c.power[f])
                c.trust[f] = (real / (real + c.noise[f])) ** 2
                share = c.trust[f] * (VELOCITY_WEIGHT if f == VELOCITY else 1.0)
                c.weight[f] = share / (c.noise[f] + NOISE_FLOOR * c.power[f])
                total += share
    for i in range(len(channels)):
        for f in range(FEATURES):
            c = channels[i]
            c.weight[f] /= total
            c.scale[f] = math.sqrt(c.weight[f])
            for b in range(BINS):
                c.scaled[f, b] = c.scale[f] * c.loop[f, b]


@kernel
def _variance(row: Floats) -> float:
    total, square = 0.0, 0.0
    for b in range(BINS):
        total += row[b]
        square += row[b] * row[b]
    return max(square / BINS - (total / BINS) ** 2, 0.0)


@kernel
def extend_paths(s: Record, likelihood: Singles) -> None:
    """One step of Viterbi's algorithm: a path stays, or moves on by one bin or two."""
    before = scratch(_WRAPPED, np.float32)
    total = np.float32(0)
    for b in range(BINS):
        before[b + 2] = s.best_path[b]
        total += s.best_path[b]
    before[0], before[1] = before[BINS], before[BINS + 1]
    scale, bend = np.float32(1) / total, np.float32(PATH_BEND)
    moves = s.moves[(s.steps - 1) % TRAIL]
    for b in range(BINS):
        stay, move, skip = before[b + 2] * bend, before[b + 1], before[b] * bend
        bent = max(stay, skip)
        moves[b] = 1 if move >= bent else (0 if stay >= skip else 2)
        s.best_path[b] = max(max(move, bent) * scale, np.float32(1e-12)) * likelihood[b]


@kernel
def learn(s: Record, channels: Record) -> None:
    """Average the last whole cycle into the loop, and keep the loop even in time."""
    when = scratch(_EDGES, np.float64)
    if not _trace_cycle(s, when):
        return
    s.lessons += 1
    rate = max(1 / s.lessons, LEARNING_RATE)
    shift, slope = scratch(BINS, np.float64), scratch(BINS, np.float64)
    slope[:] = 1e-12
    rows, weights = scratch(BINS, np.uint32), scratch(WEIGHTS, np.float64)
    plan_reading(when, TRAIL, rows, weights)
    cycle, slid = scratch(BINS, np.float64), 0.0
    for i in range(len(channels)):
        c = channels[i]
        for f in range(FEATURES):
            read(c.trail[f], rows, weights, cycle)
            slid += _average_in(c, f, cycle, rate, slope)
    # Bins that the signal reaches late move later. Steep parts hold the loop as a whole in place.
    moved, steepness = 0.0, 0.0
    for b in range(BINS):
        shift[b] = rate * ((when[b] - when[0]) * BINS / (when[BINS] - when[0]) - b)
        moved += slope[b] * shift[b]
        steepness += slope[b]
    for b in range(BINS):
        when[b] = b - min(max(shift[b] + (slid - moved) / steepness, -MAX_SHIFT), MAX_SHIFT)
    plan_reading(when, BINS, rows, weights)
    for i in range(len(channels)):
        for f in range(FEATURES):
            read(channels[i].loop[f], rows, weights, channels[i].loop[f])


@kernel
def _trace_cycle(s: Record, when: Floats) -> bool:
    """Write the step at which the likeliest path passed each bin of its last whole cycle."""
    path, smooth = scratch(TRAIL, np.float64), scratch(TRAIL, np.float64)
    at = 0
    for b in range(BINS):
        if s.best_path[b] > s.best_path[at]:
            at = b
    if not 3 <= at < BINS // 2:
        return False
    at += BINS
    count = min(TRAIL, s.steps)
    for back in range(count):
        path[count - 1 - back] = at
        at -= s.moves[(s.steps - 1 - back) % TRAIL, at % BINS]
    for p in range(count):
        reach = min(PATH_SMOOTH, p, count - 1 - p)
        total = 0.0
        for q in range(p - reach, p + reach + 1):
            total += path[q]
        smooth[p] = total / (2 * reach + 1)
    if smooth[1] > 0 or smooth[count - 3] <= BINS:
        return False
    p = 1
    for b in range(BINS + 1):
        while smooth[p + 1] <= b:
            p += 1
        when[b] = s.steps - count + p + (b - smooth[p]) / (smooth[p + 1] - smooth[p])
    return True


@kernel
def _average_in(c: Record, f: int, change: Floats, rate: float, slope: Floats) -> float:
    """Move one feature's loop towards the cycle in `change`, and add its steepness to `slope`.

    Returns how far that slid the loop back, times its steepness.
    """
    loop, miss = c.loop[f], 0.0
    for b in range(BINS):
        change[b] = 0.0 if math.isnan(change[b]) else change[b] - loop[b]
        miss += change[b] * change[b] / BINS
    # A cycle far from the loop is more likely a stumble than the new shape.
    usual = ODD_CYCLE * (c.noise[f] + NOISE_FLOOR * c.power[f])
    if miss > usual > 0:
        rate *= math.sqrt(usual / miss)
    rise, weight, slid = scratch(BINS, np.float64), c.weight[f], 0.0
    rise[0], rise[BINS - 1] = 0.5 * (loop[1] - loop[BINS - 1]), 0.5 * (loop[0] - loop[BINS - 2])
    for b in range(BINS - 2):
        rise[b + 1] = 0.5 * (loop[b + 2] - loop[b])
    for b in range(BINS):
        slope[b] += weight * rise[b] * rise[b]
        slid += weight * rise[b] * rate * change[b]
    for b in range(BINS):
        loop[b] += rate * change[b]
    return slid
