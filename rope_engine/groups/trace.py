"""One member's recent phase as a continuous curve over its own clock."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

POINTS = 256  # kept per window; phase is nearly straight between them
CAPACITY = 3 * POINTS  # two windows are kept, since other members may be behind this one


class Trace:
    """The unwrapped phase since the lock last broke, thinned to bounded memory."""

    def __init__(self, window: float, max_gap: float) -> None:
        self._spacing = window / POINTS
        self._max_gap = max_gap
        self._points = np.empty((2, CAPACITY))  # stamps, phases
        self._count = 0
        self._next_kept = -math.inf
        self.stamp = math.nan  # of the newest sample, with or without a phase
        self.phase = math.nan  # unwrapped

    def clear(self) -> None:
        self._count, self._next_kept, self.phase = 0, -math.inf, math.nan

    def extend(self, stamps: list[float], phases: list[float], frequency: float) -> None:
        """Add samples. `frequency` tells how many whole turns lie between sparse ones."""
        for stamp, phase in zip(stamps, phases, strict=True):
            step = stamp - self.stamp
            if -self._max_gap <= step <= 0:
                continue
            # Phase zero may lie elsewhere after a break, so what came before is no use.
            if not (0 < step <= self._max_gap and math.isfinite(phase)):
                self.clear()
            self.stamp = stamp
            if not math.isfinite(phase):
                continue
            if self._count:
                expected = self.phase + math.tau * frequency * step
                phase = expected + math.remainder(phase - expected, math.tau)
            self.phase = phase
            if stamp >= self._next_kept:
                self._keep()

    def at(self, stamps: Floats) -> Floats:
        """Return the unwrapped phase at these stamps, NaN where it was not measured."""
        self._points[:, self._count] = self.stamp, self.phase
        known, phases = self._points[:, : self._count + 1]
        return np.asarray(np.interp(stamps, known, phases, left=np.nan, right=np.nan))

    def _keep(self) -> None:
        if self._count == CAPACITY - 1:  # the last column is lent to the newest sample
            self._points[:, :-POINTS] = self._points[:, POINTS:]
            self._count -= POINTS
        self._points[:, self._count] = self.stamp, self.phase
        self._count += 1
        self._next_kept = self.stamp + self._spacing
