"""Measures of synchrony on arrays of phases.

Phases are in radians, with shape (samples, members). NaN is "no phase" and is left out. The lag
of a to b is a − b in (−π, π]: positive when a is ahead.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rope_engine.errors import InputError

Floats = NDArray[np.float64]

TURN = 2 * np.pi
MAX_SLOW_CYCLES = 3  # in a found n:m; with more, some ratio fits any two steady rhythms
MAX_RATIO_TERM = 64  # cycles; beyond it the estimators' own phase noise hides any locking
NO_DIRECTION = 1e-9  # a mean of unit vectors shorter than this points wherever rounding sends it


class Locking(NamedTuple):
    """The phase-locking value, 0 (unrelated) to 1 (a constant lag), and the mean lag."""

    value: Floats
    lag: Floats


class RatioLocking(NamedTuple):
    """How closely a does `n` cycles while b does `m`; `lag` is the mean of m·a − n·b."""

    n: int
    m: int
    value: float
    lag: float


def order_parameter(phases: ArrayLike) -> tuple[Floats, Floats]:
    """Return Kuramoto's order parameter and the mean phase, taken along the last axis."""
    vectors, known = _unit_vectors(phases)
    order, angle = _mean_vector(vectors.sum(axis=-1), known.sum(axis=-1))
    return order, angle % TURN % TURN


def phase_locking(phases: ArrayLike, *, min_samples: int = 1) -> Locking:
    """Return (members, members) matrices; `lag[a, b]` is the lag of a to b.

    A pair with fewer than `min_samples` samples in common gets NaN.
    """
    vectors, known = _unit_vectors(_table(phases))
    common = known.T @ known
    return _mean_vector(vectors.T @ vectors.conj(), np.where(common < min_samples, 0, common))


def windowed_locking(t: ArrayLike, a: ArrayLike, b: ArrayLike, window: float) -> Locking:
    """Return, at each time, the locking of a to b over the `window` seconds that end there."""
    if not window > 0:
        raise InputError(f"window must be a positive number of seconds, not {window!r}")
    a, b = phase_pair(a, b)
    times = _times(t, len(a))
    vectors, known = _unit_vectors(a - b)
    first = np.searchsorted(times, times - window, side="right")
    totals, counts = np.cumsum(np.r_[0, vectors]), np.cumsum(np.r_[0, known])
    return _mean_vector(totals[1:] - totals[first], counts[1:] - counts[first])


def frequencies(t: ArrayLike, phases: ArrayLike) -> Floats:
    """Return each member's mean frequency in Hz. Needs more than two samples a cycle."""
    table = _table(phases)
    advance = wrap(np.diff(table, axis=0))
    seconds = np.diff(_times(t, len(table))) @ np.isfinite(advance)
    result: Floats = np.nansum(advance, axis=0) / TURN / np.where(seconds > 0, seconds, np.nan)
    return result


def ratio_locking(a: ArrayLike, b: ArrayLike, ratio: tuple[int, int] | None = None) -> RatioLocking:
    """Return the n:m locking of two unlike rhythms, at `ratio` or else at the best simple one."""
    a, b = phase_pair(a, b)
    speeds = frequencies(np.arange(len(a)), np.column_stack([a, b]))
    return best_locking(a, b, [ratio] if ratio else simple_ratios(*speeds))


def simple_ratios(frequency_a: float, frequency_b: float) -> list[tuple[int, int]]:
    """Return the simple n:m nearest to two frequencies, the simplest first."""
    if not (frequency_a > 0 and frequency_b > 0):
        return [(1, 1)]
    if frequency_a < frequency_b:
        return [(n, m) for m, n in simple_ratios(frequency_b, frequency_a)]
    counts = range(1, MAX_SLOW_CYCLES + 1)
    nearest = [(round(min(m * frequency_a / frequency_b, MAX_RATIO_TERM)), m) for m in counts]
    return [(n, m) for n, m in nearest if math.gcd(n, m) == 1]


def best_locking(a: Floats, b: Floats, ratios: list[tuple[int, int]]) -> RatioLocking:
    """Return the locking at whichever of `ratios` locks best."""
    lockings = []
    for n, m in ratios:
        if not all(term in range(1, MAX_RATIO_TERM + 1) for term in (n, m)):
            raise InputError(f"ratio must be two whole numbers, 1 to {MAX_RATIO_TERM}, not {n}:{m}")
        vectors, known = _unit_vectors(m * a - n * b)
        value, lag = _mean_vector(vectors.sum(), known.sum())
        lockings.append(RatioLocking(n, m, float(value), float(lag)))
    return max(lockings, key=lambda locking: locking.value)


def wrap(angle: Floats) -> Floats:
    """Return the same angles in (−π, π]."""
    return np.pi - (np.pi - angle) % TURN


def _unit_vectors(phases: ArrayLike) -> tuple[NDArray[np.complex128], Floats]:
    """Return exp(i·phase), zero where there is no phase, and ones where there is one."""
    angles = np.asarray(phases, dtype=np.float64)
    known = np.isfinite(angles)
    return np.exp(1j * np.where(known, angles, 0)) * known, known.astype(np.float64)


def _mean_vector(total: ArrayLike, count: ArrayLike) -> Locking:
    counts = np.asarray(count, dtype=np.float64)
    length = np.abs(np.asarray(total)) / np.where(counts > 0, counts, np.nan)
    angle = np.where(length > NO_DIRECTION, np.angle(np.asarray(total)), np.nan)
    return Locking(np.minimum(length, 1.0), angle[()])


def _table(phases: ArrayLike) -> Floats:
    table = np.asarray(phases, dtype=np.float64)
    if table.ndim != 2:
        raise InputError(f"phases must have shape (samples, members), not {table.shape}")
    return table


def phase_pair(a: ArrayLike, b: ArrayLike) -> tuple[Floats, Floats]:
    a, b = np.asarray(a, dtype=np.float64), np.asarray(b, dtype=np.float64)
    if a.ndim != 1 or a.shape != b.shape:
        raise InputError(f"a and b must both have shape (samples,), not {a.shape} and {b.shape}")
    return a, b


def _times(t: ArrayLike, samples: int) -> Floats:
    times = np.asarray(t, dtype=np.float64)
    if times.shape != (samples,) or not (np.diff(times) >= 0).all():
        raise InputError(f"t must hold {samples} times in order, one for each sample")
    return times
