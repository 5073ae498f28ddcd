"""Filtering out what is faster than tau_min."""

import math

from rope_engine.adaptive.signal.history import TICKS, History, Trace
from rope_engine.jit import Rows, kernel

CUTOFF = 0.8  # cycles per tau_min
_DAMPING = (1.8478, 0.7654)  # of a fourth-order Butterworth filter's two sections
_HIGHEST = 0.4  # cycles a tick; the grid itself removes anything faster


@kernel
def low_pass(g: History, channels: Rows[Trace], first: int) -> None:
    """Filter the ticks from `first` on, in place. A missing tick restarts the filter."""
    gain = math.tan(math.pi * min(CUTOFF * g.tick / g.tau_min, _HIGHEST))
    for i in range(len(channels)):
        c = channels[i]
        for tick in range(first, g.ticks):
            value = c.ticks[tick & (TICKS - 1)] + 0.0
            if math.isnan(c.memory[0]):
                c.memory[0] = c.memory[2] = value
                c.memory[1] = c.memory[3] = 0.0
            for section in range(2):  # each is a pair of trapezoidal integrators
                low, band = c.memory[2 * section], c.memory[2 * section + 1]
                speed = (band + gain * (value - low)) / (1 + gain * (gain + _DAMPING[section]))
                value = low + gain * speed
                c.memory[2 * section], c.memory[2 * section + 1] = 2 * value - low, 2 * speed - band
            c.ticks[tick & (TICKS - 1)] = value
