"""How much each feature counts, and how likely a step's features are in each bin of the loop."""

import math

import numpy as np

from rope_engine.adaptive.follow.activity import set_activity
from rope_engine.adaptive.follow.features import features
from rope_engine.adaptive.follow.state import BINS, FEATURES, MEMORY, POSITION, SPAN, VELOCITY
from rope_engine.jit import Record, Singles, kernel, scratch
from rope_engine.jit.lanes import WIDTH, lesser, load, spread, store

NOISE_FLOOR = 0.005  # of a feature's variance, so that a perfect channel cannot drown the others
VELOCITY_WEIGHT = 2.25  # against position: velocity suffers less from a wandering baseline
TAIL = 8.5  # noise variances; a miss beyond this is forgiven more and more, as in a t distribution
UNFIT = 6.0  # times the recent miss, added to TAIL: a signal that fits nowhere is trusted less
STRAYING = 7.0  # noise variances of recent miss at which one feature counts half
_LEAST = np.float32(1e-6)  # keeps products clear of denormal numbers, which are slow
_FAR = 1e15  # standard deviations; keeps squares within single precision


@kernel
def set_weights(f: Record, loops: Record) -> None:
    """Weigh each feature by how exactly it repeats, which makes units and scale irrelevant."""
    total, signals = 1e-12, f.learning.signals
    for i in range(len(loops)):
        _set_trust(f.learning, loops[i])
        if i >= signals:
            _divide(loops[i], loops[i - signals])
    for i in range(len(loops)):
        total += loops[i].share[POSITION] + loops[i].share[VELOCITY]
    for i in range(len(loops)):
        loop, points = loops[i], loops[i].points
        for k in range(FEATURES):
            loop.share[k] /= total
            noise = loop.noise[k] + NOISE_FLOOR * loop.power[k]
            loop.scale[k] = math.sqrt(loop.share[k] / noise) if loop.share[k] > 0 else 0.0
        for b in range(BINS):
            velocity = points[b] - points[(b - SPAN) & (BINS - 1)]
            loop.scaled[POSITION, b] = loop.scale[POSITION] * points[b]
            loop.scaled[VELOCITY, b] = loop.scale[VELOCITY] * velocity
    set_activity(f.activity, loops)


@kernel
def _set_trust(learning: Record, loop: Record) -> None:
    reach = mean = square = speed = 0.0
    for b in range(BINS):
        point = loop.points[b] + 0.0
        reach = max(reach, abs(point))
        mean += point / BINS
        square += point * point / BINS
        speed += (point - loop.points[(b - SPAN) & (BINS - 1)]) ** 2 / BINS
    loop.reach, loop.power[POSITION], loop.power[VELOCITY] = reach, max(square - mean**2, 0), speed
    # A steady drift is a staircase of ticks, which repeats perfectly but is no movement.
    moves = loop.power[POSITION] > max(2 * abs(mean) * learning.tick, 1e-30) ** 2
    for k in range(FEATURES):
        power, noise = loop.power[k], loop.noise[k]
        # A loop of few cycles still holds some of their noise.
        real = max(power - noise / min(learning.cycles + 1, 2 * MEMORY), 0.01 * power)
        share = real / (real + noise) if moves and power > 0 else 0.0
        loop.trust[k] = share * math.sqrt(share)
        loop.share[k] = loop.trust[k] * (VELOCITY_WEIGHT if k == VELOCITY else 1.0)


@kernel
def _divide(unfiltered: Record, filtered: Record) -> None:
    """Share a channel's weight between its two copies, by how much of it passes the filter.

    The filtered copy is late, and in the unfiltered one a faster rhythm would lead the phase.
    """
    slow = filtered.power[VELOCITY] + filtered.noise[VELOCITY]
    passed = slow / (unfiltered.power[VELOCITY] + unfiltered.noise[VELOCITY] + 1e-200)
    for k in range(FEATURES):
        unfiltered.share[k] *= min(4 * passed, 1.0)
        filtered.share[k] *= max(1 - 1.5 * passed, 0.05)


@kernel
def weigh_bins(loops: Record, step: int, residual: float, likelihood: Singles) -> float:
    """Write each bin's likelihood, with 1 for the best. Return the distance to the nearest."""
    for b in range(0, BINS, WIDTH):
        store(likelihood, b, spread(0))
    total = 1e-9
    for i in range(len(loops)):
        loop = loops[i]
        x, v = features(loop, step)
        if math.isnan(v):
            continue
        # One channel that is off the loop, as a gyroscope is in a turn, must not blind the rest.
        first = STRAYING / (STRAYING + loop.recent[POSITION])
        second = STRAYING / (STRAYING + loop.recent[VELOCITY])
        total += first * loop.share[POSITION] + second * loop.share[VELOCITY]
        position = spread(min(max(loop.scale[POSITION] * x, -_FAR), _FAR))
        velocity = spread(min(max(loop.scale[VELOCITY] * v, -_FAR), _FAR))
        for b in range(0, BINS, WIDTH):
            apart = position - load(loop.scaled[POSITION], b)
            faster = velocity - load(loop.scaled[VELOCITY], b)
            distance = spread(first) * apart * apart + spread(second) * faster * faster
            store(likelihood, b, load(likelihood, b) + distance)
    total = math.sqrt(total)  # when every feature strays, the likelihood gets flatter
    tail, least = TAIL + UNFIT * residual, _least(likelihood)
    nearest, wide = np.float32(tail * total + least), np.float32(tail * total)
    for b in range(BINS):
        odds = nearest / (wide + likelihood[b])
        likelihood[b] = odds * odds ** np.float32(0.5) + _LEAST  # math.sqrt is not vectorised
    return min(least / total, 10 * TAIL)


@kernel
def _least(row: Singles) -> float:
    lanes, least = scratch(WIDTH, np.float32), load(row, 0)
    for b in range(WIDTH, BINS, WIDTH):
        least = lesser(least, load(row, b))
    store(lanes, 0, least)
    for half in (8, 4, 2, 1):  # by halves, so that the comparisons need not wait for each other
        for j in range(half):
            lanes[j] = lanes[j] if lanes[j] < lanes[j + half] else lanes[j + half]
    return float(lanes[0])
