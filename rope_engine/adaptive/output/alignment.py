"""Sliding a known loop round a hypothesis's loop, to see where and how well it fits."""

import math

import numpy as np

from rope_engine.adaptive.follow.state import BINS, POSITION
from rope_engine.adaptive.output.state import BASELINE
from rope_engine.adaptive.state import Channels
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, kernel, scratch
from rope_engine.loops import vertex

_TWICE = 2 * BINS


@kernel
def align(channels: Channels, k: int, row: int, held: float) -> tuple[float, float, float]:
    """Align known loop `row` with hypothesis `k`'s, staying near `held` unless that is NaN.

    Returns where its start fits best, in cycles; that fit; and the next best.
    """
    fits = scratch(BINS, np.float64)
    _fits(channels, k, row, 1, 0, fits)
    best = highest(fits)
    if not math.isnan(held):
        near = int((held - math.floor(held)) * BINS + 0.5) % BINS
        while max(fits[near - 1], fits[(near + 1) % BINS]) > fits[near]:
            near = (near + (1 if fits[(near + 1) % BINS] > fits[near] else -1)) % BINS
        if fits[near] + tuned.tie > fits[best]:
            best = near
    runner_up = 0.0
    for b in range(BINS):
        if b != best and fits[b - 1] < fits[b] >= fits[(b + 1) % BINS]:
            runner_up = max(runner_up, fits[b])
    place = (best + vertex(fits[best - 1], fits[best], fits[(best + 1) % BINS])) / BINS
    return place, min(max(fits[best], 0.0), 1.0), runner_up


@kernel
def align_part(channels: Channels, k: int, row: int, parts: int) -> float:
    """Return where a known loop's start fits best in a loop of several cycles, in those cycles."""
    fits, place, closest = scratch(BINS, np.float64), 0.0, -math.inf
    for part in range(parts):
        _fits(channels, k, row, parts, part, fits)
        best = highest(fits)
        if fits[best] > closest:
            place, closest = part + best / BINS, fits[best]
    return place


@kernel
def _fits(channels: Channels, k: int, row: int, parts: int, part: int, fits: Floats) -> None:
    """Write the correlation at each shift, from that `part` of a loop of `parts` cycles on.

    Against a baseline all channels share one scale, so an axis that barely moves counts for little.
    Against a remembered loop each has its own.
    """
    own, known = scratch(_TWICE, np.float64), scratch(BINS, np.float64)
    fits[:] = 0.0
    own_power = known_power = 0.0
    for i in range(len(channels)):
        loop, mean, power = channels[i].loops[k], 0.0, 0.0
        for b in range(BINS):
            mean += channels[i].known[row, b] / BINS
        for b in range(BINS):
            known[b] = channels[i].known[row, b] - mean
            power += known[b] ** 2 / BINS
        for b in range(_TWICE):
            own[b] = loop.points[(b if parts == 1 else (part * BINS + b) // parts) & (BINS - 1)]
        # A channel that is only noise says nothing; a still one still counts against a baseline.
        weight = loop.trust[POSITION]
        if row != BASELINE:
            weight /= max(power, loop.power[POSITION], 1e-200)
        elif weight == 0 and not math.isnan(channels[i].history.value):
            weight = 1.0
        own_power += weight * loop.power[POSITION]
        known_power += weight * power
        _add_shifts(known, own, weight, fits)
    size = BINS * math.sqrt(own_power) * math.sqrt(known_power)
    for b in range(BINS):
        fits[b] = fits[b] / size if size > 0 else 0.0


@kernel
def _add_shifts(once: Floats, twice: Floats, weight: float, sums: Floats) -> None:
    for b in range(BINS):
        value = weight * once[b]
        for shift in range(BINS):
            sums[shift] += value * twice[b + shift]


@kernel
def highest(values: Floats) -> int:
    """Return the index of the highest value."""
    best = 0
    for b in range(len(values)):
        if values[b] > values[best]:
            best = b
    return best
