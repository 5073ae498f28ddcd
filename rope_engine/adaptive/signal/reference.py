"""Subtracting the disturbance that the reference channels measure.

A short linear filter from the reference channels to each signal channel is fitted by least squares
with a fading memory. The fit is on changes of level, so that drift plays no part in it.
"""

import math

import numpy as np

from rope_engine.adaptive.signal.history import TICKS, TICKS_PER_TAU, History, Trace
from rope_engine.jit import Floats, Rows, kernel, scratch

TAPS = 8  # for each reference channel
MAX_INPUTS = 64  # taps in all; many reference channels get fewer each
TAP_TICKS = 8  # from one tap to the next, and from one fitted point to the next
CHANGE_TAPS = 3  # across which a change of level is taken
SOLVE_TICKS = 32  # from one solution to the next
MEMORY = 6.0  # tau_max over which the fit is taken
RIDGE = 0.05  # of each input's power: keeps the fit from resting on faint parts of the reference
WILD = 8  # deviations; a value beyond this is clipped, or it would spoil the fit for minutes
_SQUARE = MAX_INPUTS * MAX_INPUTS
_OWN = CHANGE_TAPS + 1  # values for each signal channel: its last levels, and its changes' power


def fit_size(signals: int, references: int) -> int:
    """Return how many numbers the fit's state takes."""
    if references == 0:
        return 0
    inputs = references * min(TAPS, MAX_INPUTS // references)
    return inputs * inputs + signals * (2 * inputs + _OWN)


@kernel
def subtract(
    g: History, signals: Rows[Trace], references: Rows[Trace], fit: Floats, first: int
) -> None:
    """Clean the signals' ticks from `first` on, in place. The references lose their level."""
    taps = min(TAPS, MAX_INPUTS // len(references))
    n, count = taps * len(references), len(signals)
    products, crosses = fit[: n * n], fit[n * n :]
    weights, own = crosses[count * n :], crosses[2 * count * n :]
    inputs, earlier = scratch(MAX_INPUTS, np.float64), scratch(MAX_INPUTS, np.float64)
    keep = 1 - TAP_TICKS / (MEMORY * TICKS_PER_TAU)
    for tick in range(first, g.ticks):
        at = tick & (TICKS - 1)
        for r in range(len(references)):
            _remove_level(references[r], at)
        _read_taps(references, tick, taps, inputs)
        if tick % TAP_TICKS == 0:
            _read_taps(references, tick - CHANGE_TAPS * TAP_TICKS, taps, earlier)
            for j in range(n):
                earlier[j] = inputs[j] - earlier[j]
            for j in range(n):
                _add(products[j * n :], keep, earlier[:n], earlier[j])
            for i in range(count):
                change = _change(signals[i], tick, own[_OWN * i :])
                _add(crosses[i * n :], keep, earlier[:n], change)
        if tick % SOLVE_TICKS == 0 and tick > TICKS_PER_TAU:
            _solve(products, crosses, weights, n, count)
        for i in range(count):
            total = 0.0
            for j in range(n):
                total += weights[i * n + j] * inputs[j]
            signals[i].ticks[at] -= total


@kernel
def _remove_level(c: Trace, at: int) -> None:
    """High-pass a reference's tick. `memory` holds its level and its power."""
    if math.isnan(c.ticks[at]):
        c.ticks[at] = 0.0
        return
    if math.isnan(c.memory[0]):
        c.memory[0], c.memory[1] = c.ticks[at], 0.0
    value = _clipped(c.ticks[at] - c.memory[0], c.memory[1:], 1 / TICKS_PER_TAU)
    c.memory[0] += 3 * value / TICKS_PER_TAU
    c.ticks[at] = value


@kernel
def _change(c: Trace, tick: int, own: Floats) -> float:
    """Return how far a signal has moved in CHANGE_TAPS taps, or 0 if that is not known."""
    slot, now = tick // TAP_TICKS % CHANGE_TAPS, c.base + c.ticks[tick & (TICKS - 1)]
    change, own[slot] = now - own[slot], now
    if math.isnan(change) or tick < (CHANGE_TAPS + 1) * TAP_TICKS:
        return 0.0
    return _clipped(change, own[CHANGE_TAPS:], TAP_TICKS / TICKS_PER_TAU)


@kernel
def _clipped(value: float, power: Floats, rate: float) -> float:
    if power[0] > 0:
        limit = WILD * math.sqrt(power[0])
        value = min(max(value, -limit), limit)
    power[0] += rate * (value * value - power[0])
    return value


@kernel
def _read_taps(references: Rows[Trace], tick: int, taps: int, out: Floats) -> None:
    for r in range(len(references)):
        for tap in range(taps):
            value = references[r].ticks[(tick - tap * TAP_TICKS) & (TICKS - 1)]
            out[r * taps + tap] = 0.0 if math.isnan(value) else value


@kernel
def _add(sums: Floats, keep: float, values: Floats, factor: float) -> None:
    for j in range(len(values)):
        sums[j] = keep * sums[j] + factor * values[j]


@kernel
def _solve(products: Floats, crosses: Floats, weights: Floats, n: int, count: int) -> None:
    """Solve the normal equations for each signal channel, by Cholesky's method."""
    root = scratch(_SQUARE, np.float64)
    for j in range(n):
        for k in range(j + 1):
            total = products[j * n + k] * (1 + RIDGE * (j == k))
            for m in range(k):
                total -= root[j * n + m] * root[k * n + m]
            if j == k:  # kept as its inverse, or zero for an input that never moved
                root[j * n + j] = 1 / math.sqrt(total) if total > 1e-200 else 0.0
            else:
                root[j * n + k] = total * root[k * n + k]
    for i in range(count):
        w = weights[i * n :]
        for j in range(n):
            total = crosses[i * n + j]
            for m in range(j):
                total -= root[j * n + m] * w[m]
            w[j] = total * root[j * n + j]
        for j in range(n - 1, -1, -1):
            total = w[j]
            for m in range(j + 1, n):
                total -= root[m * n + j] * w[m]
            w[j] = total * root[j * n + j]
