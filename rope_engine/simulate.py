"""Seeded signals whose true phase is known, for demos, tests and benchmarks.

Every simulator returns `t, x, phase`. `period` is the mean cycle length in seconds,
`variability` the standard deviation of the cycle length as a share of `period`, and `noise` the
standard deviation of white noise as a share of each channel's own.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import odeint

from rope_engine.errors import InputError

Floats = NDArray[np.float64]
Shape = Literal["ellipse", "infinity", "spiral", "backforth"]

TURN = 2 * np.pi
MAX_SAMPLES = 100_000_000
MAX_VARIABILITY = 0.5

# (a, b, c) of the paper's five simulations.
ROSSLER_PARAMETERS = (
    (0.2, 0.2, 3.7),
    (0.1, 0.1, 9.0),
    (0.15, 0.25, 5.5),
    (0.18, 0.22, 4.9),
    (0.12, 0.28, 9.15),
)
ROSSLER_SETTLING = 150.0  # seconds integrated and thrown away, to start on the attractor
ROSSLER_CYCLE = 13.0  # seconds; no cycle (two turns) of the five systems is longer
ROSSLER_STEP = 0.01  # seconds between the points on which cycle starts are found
TEMPO_MEMORY = 0.5  # correlation of successive cycle lengths: real tempo wanders, it doesn't jump

# A shape is a sum of harmonics: (harmonic, axis, metres, phase shift in turns).
SHAPES: dict[Shape, tuple[tuple[int, int, float, float], ...]] = {
    "ellipse": ((1, 0, 0.30, 0.0), (1, 1, 0.20, -0.25), (2, 0, 0.04, 0.1), (2, 2, 0.05, 0.2)),
    "infinity": ((1, 0, 0.35, 0.0), (2, 1, 0.15, -0.25), (1, 2, 0.05, -0.2), (3, 2, 0.02, 0.0)),
    "spiral": ((3, 0, 0.15, 0.0), (3, 1, 0.15, -0.25), (1, 2, 0.25, 0.0), (1, 0, 0.08, -0.25)),
    "backforth": ((1, 0, 0.30, 0.0), (1, 1, 0.04, -0.03), (2, 2, 0.02, 0.0)),
}
# The P, Q, R, S and T waves: (place in cycles after the R wave, width in cycles, millivolts).
ECG_WAVES = (
    (-0.20, 0.028, 0.15),
    (-0.035, 0.010, -0.12),
    (0.0, 0.012, 1.10),
    (0.035, 0.011, -0.25),
    (0.30, 0.055, 0.30),
)
INHALE = 0.4  # share of a breath spent breathing in


class Simulation(NamedTuple):
    """Times in seconds, samples as (samples, channels) and the true phase in [0, 2π)."""

    t: Floats
    x: Floats
    phase: Floats


def movement(
    duration: float = 30.0,
    rate: float = 100.0,
    *,
    period: float = 1.5,
    variability: float = 0.05,
    noise: float = 0.01,
    shape: Shape = "ellipse",
    phase: ArrayLike | None = None,
    seed: int = 0,
) -> Simulation:
    """A hand tracing `shape` in 3-D, in metres.

    `phase`, in radians with one value a sample, drives the movement in place of `duration`,
    `period` and `variability`.
    """
    if shape not in SHAPES:
        raise InputError(f"shape must be one of {', '.join(SHAPES)}, not {shape!r}")
    rng = np.random.default_rng(seed)
    if phase is None:
        t = _times(duration, rate)
        cycles = _cycles(t, period, variability, rng)
    else:
        cycles = np.asarray(phase, dtype=np.float64) / TURN
        if cycles.ndim != 1 or not np.isfinite(cycles).all():
            raise InputError("phase must hold one finite value a sample")
        t = _times(len(cycles) / _positive("rate", rate), rate)
    x = np.zeros((len(t), 3))
    for harmonic, axis, size, shift in SHAPES[shape]:
        x[:, axis] += size * np.cos(TURN * (harmonic * cycles + shift))
    return _finish(t, x, cycles, noise, rng)


def ecg(
    duration: float = 30.0,
    rate: float = 250.0,
    *,
    period: float = 0.85,
    variability: float = 0.03,
    noise: float = 0.05,
    seed: int = 0,
) -> Simulation:
    """One ECG-like lead in millivolts. Phase zero is the R wave."""
    rng = np.random.default_rng(seed)
    t = _times(duration, rate)
    cycles = _cycles(t, period, variability, rng)
    x = np.zeros(len(t))
    for place, width, size in ECG_WAVES:
        away = (cycles - place + 0.5) % 1 - 0.5
        x += size * np.exp(-0.5 * (away / width) ** 2)
    return _finish(t, x[:, None], cycles, noise, rng)


def breathing(
    duration: float = 120.0,
    rate: float = 25.0,
    *,
    period: float = 4.0,
    variability: float = 0.08,
    noise: float = 0.03,
    seed: int = 0,
) -> Simulation:
    """Chest expansion, about 0 to 1, with breaths of varying depth. Phase zero starts a breath."""
    rng = np.random.default_rng(seed)
    t = _times(duration, rate)
    cycles = _cycles(t, period, variability, rng)
    breath, within = np.divmod(cycles, 1)
    depth = np.exp(variability * rng.standard_normal(int(breath[-1]) + 1))
    opening = np.interp(within, [0, INHALE, 1], [0, np.pi / 2, np.pi])
    x = depth[breath.astype(int)] * np.sin(opening) ** 2
    return _finish(t, x[:, None], cycles, noise, rng)


def rossler(
    duration: float = 150.0,
    rate: float = 20.0,
    *,
    system: int = 1,
    noise: float = 0.0,
    seed: int = 0,
) -> Simulation:
    """The paper's Rössler simulation number `system`, 1 to 5. The seed picks the starting point.

    As in the paper, a cycle is two turns, about 12 s. The true phase rises linearly from one
    cycle's start, where y rises through zero, to the next.
    """
    if system not in range(1, len(ROSSLER_PARAMETERS) + 1):
        raise InputError(f"system must be 1 to {len(ROSSLER_PARAMETERS)}, not {system!r}")
    a, b, c = ROSSLER_PARAMETERS[system - 1]

    def flow(state: Floats, _: float) -> list[float]:
        x, y, z = state
        return [-y - z, x + a * y, b + z * (x - c)]

    rng = np.random.default_rng(seed)
    t = _times(duration, rate)
    grid = np.union1d(np.arange(-ROSSLER_SETTLING, duration + ROSSLER_CYCLE, ROSSLER_STEP), t)
    grid = grid[np.diff(grid, prepend=-np.inf) > 1e-9]  # the solver refuses a near-zero step
    path = odeint(flow, rng.uniform(0.5, 1.5, 3), grid)
    y = path[:, 1]
    below = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))[::2]
    starts = grid[below] - y[below] * np.diff(grid)[below] / np.diff(y)[below]
    x = np.column_stack([np.interp(t, grid, channel) for channel in path.T])
    return _finish(t, x, np.interp(t, starts, np.arange(len(starts))), noise, rng)


def _positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return value


def _times(duration: float, rate: float) -> Floats:
    count = round(_positive("duration", duration) * _positive("rate", rate))
    if not 1 <= count <= MAX_SAMPLES:
        raise InputError(f"duration × rate must give 1 to {MAX_SAMPLES:,} samples, not {count:,}")
    return np.arange(count) / rate


def _cycles(t: Floats, period: float, variability: float, rng: np.random.Generator) -> Floats:
    """Return the cycles done by each time, rising linearly within each cycle."""
    if not 0 <= variability <= MAX_VARIABILITY:
        raise InputError(f"variability must be 0 to {MAX_VARIABILITY}, not {variability!r}")
    if t[-1] / _positive("period", period) > len(t):
        raise InputError(f"period ({period} s) is shorter than the time between samples")
    starts = [0.0]
    wander = rng.standard_normal()
    while starts[-1] <= t[-1]:
        starts.append(starts[-1] + period * math.exp(variability * wander - variability**2 / 2))
        wander = TEMPO_MEMORY * wander + math.sqrt(1 - TEMPO_MEMORY**2) * rng.standard_normal()
    return np.interp(t, starts, np.arange(len(starts)))


def _finish(
    t: Floats, x: Floats, cycles: Floats, noise: float, rng: np.random.Generator
) -> Simulation:
    if not 0 <= noise < math.inf:
        raise InputError(f"noise must be zero or more, not {noise!r}")
    x = x + noise * x.std(axis=0) * rng.standard_normal(x.shape)
    return Simulation(t, x, TURN * (cycles % 1) % TURN)
