"""Finding a known movement in the last half cycle of signal: its tempo, size and place."""

import math

import numpy as np

from rope_engine.adaptive.follow.state import BINS, SPAN
from rope_engine.adaptive.signal.history import History, Trace, earliest, latest, level
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, Rows, Singles, kernel, scratch

FEWEST_STEPS = 28  # of signal that are compared: under half a cycle
TEMPO_RATIO = 1.15  # between the periods that are tried
TEMPO_RANGE = 1.6  # either way from the baseline's own period
UNKNOWN_RANGE = 6  # periods from tau_max down to this fraction of it, for a baseline without one
SIZE_RANGE = 3  # a movement may be this many times larger or smaller than the baseline
_TWICE = 2 * BINS
_SUMS = 4 * BINS
_POINTS = BINS + SPAN + 1


@kernel
def find_known(
    g: History, channels: Rows[Trace], baseline: Singles, usual: float, seconds: float
) -> tuple[float, float, int, float]:
    """Return the best fit to the baseline, with its period, newest bin and size.

    `baseline` has each channel's loop, and `usual` is its period, or 0. The last `seconds` of
    signal are compared, or more if that is too little of a cycle.
    """
    longest = min(usual * TEMPO_RANGE, g.tau_max) if usual else g.tau_max
    shortest = max(usual / TEMPO_RANGE if usual else g.tau_max / UNKNOWN_RANGE, g.shortest)
    best, period = (0.0, 0.0, 0, 0.0), longest
    while period >= shortest:
        steps = steps_in(seconds, period)
        if (steps + SPAN + 1) * period / BINS <= latest(g) - earliest(g):
            fit, at, size = _fit(g, channels, baseline, period, steps)
            fit -= tuned.unlike * math.log(period / usual) ** 2 if usual else 0.0
            if fit > best[0]:
                best = fit, period, at, size
        period /= TEMPO_RATIO
    return best


@kernel
def steps_in(seconds: float, period: float) -> int:
    """Return how many steps of signal are compared at this period."""
    return min(max((int(seconds / period * BINS / SPAN) - 2) * SPAN, FEWEST_STEPS), BINS - SPAN)


@kernel
def _fit(
    g: History, channels: Rows[Trace], baseline: Singles, period: float, steps: int
) -> tuple[float, int, float]:
    """Correlate position and velocity at each bin. The worse of the two is the fit."""
    sums, powers = scratch(_SUMS, np.float64), scratch(2, np.float64)
    levels, signal = scratch(_POINTS, np.float64), scratch(_POINTS, np.float64)
    loop = scratch(_TWICE, np.float64)
    sums[:] = 0.0
    powers[:] = 0.0
    width = period / BINS / g.tick
    for i in range(len(channels)):
        total = 0.0
        for p in range(steps + SPAN + 1):
            start = g.ticks - (steps + SPAN + 1 - p) * width
            levels[p] = level(channels[i], start, start + width)
            total += levels[p]
        if math.isnan(total):
            continue
        points: Singles = baseline[i]
        for k in range(2):
            for p in range(steps):
                now, before = levels[p + SPAN] + levels[p + SPAN + 1], levels[p] + levels[p + 1]
                signal[p] = 0.5 * (now - (before if k else 2 * levels[0]))
            for b in range(_TWICE):
                at = b + 1 - steps
                loop[b] = points[at & (BINS - 1)] - k * points[(at - SPAN) & (BINS - 1)]
            powers[k] += _correlate(signal[:steps], loop, k == 0, sums[2 * k * BINS :])
    best = 0.0, 0, 0.0
    for b in range(BINS):
        size = sums[b] / sums[BINS + b]
        if 1 / SIZE_RANGE < size < SIZE_RANGE:
            position = sums[b] / math.sqrt(powers[0] * sums[BINS + b])
            velocity = sums[2 * BINS + b] / math.sqrt(powers[1] * sums[3 * BINS + b])
            fit = min(position, velocity) - tuned.unlike * math.log(size) ** 2
            if fit > best[0]:
                best = fit, b, size
    return best


@kernel
def _correlate(signal: Floats, loop: Floats, centred: bool, sums: Floats) -> float:
    """Add each shift's product to `sums`, then each one's loop power. Return the signal's power."""
    mean, power, steps = 0.0, 0.0, len(signal)
    for p in range(steps):
        mean += centred * signal[p] / steps
    for p in range(steps):
        value = signal[p] - mean
        power += value * value
        for b in range(BINS):
            sums[b] += value * loop[b + p]
    total = square = 0.0
    for b in range(BINS + steps - 1):
        total, square = total + loop[b], square + loop[b] ** 2
        first = b + 1 - steps
        if first >= 0:
            sums[BINS + first] += square - centred * total * total / steps
            total, square = total - loop[first], square - loop[first] ** 2
    return power
