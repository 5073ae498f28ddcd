"""How much each feature counts, and how likely a step's features are in each bin of the loop."""

import math

import numpy as np

from rope_engine.adaptive.follow.activity import set_activity
from rope_engine.adaptive.follow.features import features
from rope_engine.adaptive.follow.state import (
    BINS,
    FEATURES,
    LONG_MEMORY,
    POSITION,
    SMALLEST,
    SPAN,
    VELOCITY,
    Follower,
    Learning,
    Loop,
    Match,
)
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, Singles, kernel, scratch
from rope_engine.jit.lanes import WIDTH, greater, lesser, load, spread, store

_LEAST = np.float32(1e-4)  # keeps products clear of denormal numbers, which are slow
_FAR = 1e15  # standard deviations; keeps squares within single precision


@kernel
def set_weights(f: Follower, loops: Rows[Loop]) -> None:
    """Weigh each feature by how exactly it repeats, which makes units and scale irrelevant."""
    total, signals = 1e-12, f.learning.signals
    for i in range(len(loops)):
        _set_trust(f.learning, loops[i])
        if i >= signals:
            _defer(loops[i], loops[i - signals])
    for i in range(len(loops)):
        total += loops[i].share[POSITION] + loops[i].share[VELOCITY]
    for i in range(len(loops)):
        loop, points = loops[i], loops[i].points
        for k in range(FEATURES):
            loop.share[k] /= total
            noise = loop.noise[k] + tuned.noise_floor * loop.power[k]
            loop.scale[k] = math.sqrt(loop.share[k] / noise) if loop.share[k] > 0 else 0.0
        for b in range(BINS):
            velocity = points[b] - points[(b - SPAN) & (BINS - 1)]
            loop.scaled[POSITION, b] = loop.scale[POSITION] * points[b]
            loop.scaled[VELOCITY, b] = loop.scale[VELOCITY] * velocity
    set_activity(f.activity, loops)


@kernel
def _set_trust(learning: Learning, loop: Loop) -> None:
    mean = square = speed = 0.0
    for b in range(BINS):
        point = loop.points[b] + 0.0
        mean += point / BINS
        square += point * point / BINS
        speed += (point - loop.points[(b - SPAN) & (BINS - 1)]) ** 2 / BINS
    loop.power[POSITION], loop.power[VELOCITY] = max(square - mean**2, 0), speed
    # A steady drift is a staircase of ticks, which repeats perfectly but is no movement.
    moves = loop.power[POSITION] > max(2 * abs(mean) * learning.tick, 1e-30) ** 2
    for k in range(FEATURES):
        power, noise = loop.power[k], loop.noise[k]
        # A loop of few cycles still holds some of their noise.
        real = max(power - noise / min(learning.cycles + 1, LONG_MEMORY), 0.01 * power)
        share = real / (real + noise) if moves and power > 0 else 0.0
        loop.trust[k] = share * math.sqrt(share)
        loop.share[k] = loop.trust[k] ** 2 * (tuned.velocity if k == VELOCITY else 1.0)


@kernel
def _defer(unfiltered: Loop, filtered: Loop) -> None:
    """Prefer a channel to its filtered copy, which is late, as far as it holds nothing faster.

    How well it repeats does not tell: footsteps may keep time with the breath for a while.
    """
    slow = filtered.power[VELOCITY] + filtered.noise[VELOCITY]
    passed = slow / (unfiltered.power[VELOCITY] + unfiltered.noise[VELOCITY] + 1e-200)
    clean = min(4 * passed, 1.0)
    for k in range(FEATURES):
        filtered.share[k] *= max(1 - clean, 0.05)
        unfiltered.share[k] *= clean


@kernel
def blur(m: Match, usual: float) -> float:
    """Return the share of the signal that is smooth noise, given its `usual` match.

    Unlike rough noise it does not average out from step to step, so it passes for a change of pace.
    """
    return float((1 - usual) * m.smoothness)


@kernel
def weigh_bins(loops: Rows[Loop], step: int, m: Match, usual: float, likelihood: Singles) -> None:
    """Write each bin's likelihood, with 1 for the best. `m` is the last cycle's match."""
    for b in range(0, BINS, WIDTH):
        store(likelihood, b, spread(0))
    for i in range(len(loops)):
        _add_distances(loops[i], step, likelihood)
    tail = tuned.tail * (1 + tuned.blur_tail * blur(m, usual)) / max(m.independent, 1.0)
    nearest = spread(tail + _least(likelihood))
    for b in range(0, BINS, WIDTH):
        store(likelihood, b, nearest / (spread(tail) + load(likelihood, b)) + spread(_LEAST))


@kernel
def _add_distances(loop: Loop, step: int, distances: Singles) -> None:
    """Add one channel's squared distance to each bin, at the size that fits that bin best.

    A deep breath or a short stride is then not taken for another phase.
    """
    position, velocity = features(loop, step)
    if math.isnan(velocity):
        return
    x = spread(min(max(loop.scale[POSITION] * position, -_FAR), _FAR))
    v = spread(min(max(loop.scale[VELOCITY] * velocity, -_FAR), _FAR))
    # One channel that is off the loop, as a gyroscope is in a turn, must not blind the rest.
    first = spread(tuned.straying / (tuned.straying + loop.recent[POSITION]))
    second = spread(tuned.straying / (tuned.straying + loop.recent[VELOCITY]))
    for b in range(0, BINS, WIDTH):
        y, w = load(loop.scaled[POSITION], b), load(loop.scaled[VELOCITY], b)
        fy, sw = first * y, second * w
        size = (fy * x + sw * v) / (fy * y + sw * w + spread(1e-12))
        size = lesser(greater(size, spread(SMALLEST)), spread(tuned.largest))
        apart, faster = x - size * y, v - size * w
        store(distances, b, load(distances, b) + first * apart * apart + second * faster * faster)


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
