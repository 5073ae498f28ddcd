"""Reading many rings of values at the same places between their points."""

import math

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.follow.state import BINS, TRAIL
from rope_engine.jit import Floats, Singles, kernel, scratch
from rope_engine.jit.lanes import dot4

WEIGHTS = 4 * BINS  # in a plan
_UNROLLED = TRAIL + 3


@kernel
def plan_reading(at: Floats, size: int, rows: NDArray[np.uint32], weights: Floats) -> None:
    """Plan to read a ring of `size` values at BINS places, by Catmull-Rom interpolation.

    A straight line would blur sharp peaks more with every cycle.
    """
    for b in range(BINS):
        below = math.floor(at[b])
        u = at[b] - below
        rows[b] = (below - 1) % size
        weights[4 * b] = 0.5 * u * (u * (2 - u) - 1)
        weights[4 * b + 1] = 1 + 0.5 * u * u * (3 * u - 5)
        weights[4 * b + 2] = 0.5 * u * (1 + u * (4 - 3 * u))
        weights[4 * b + 3] = 0.5 * u * u * (u - 1)


@kernel
def read(ring: Singles, rows: NDArray[np.uint32], weights: Floats, out: Singles) -> None:
    """Carry out the plan; `out` may be the ring itself."""
    unrolled = scratch(_UNROLLED, np.float64)
    for p in range(len(ring)):
        unrolled[p] = ring[p]
    for p in range(3):
        unrolled[len(ring) + p] = ring[p]
    for b in range(BINS):
        out[b] = dot4(unrolled, rows[b], weights, 4 * b)
