"""A second likelihood, which compares only how fast the signal and the loop move.

An odd cycle, such as an ectopic beat, has another shape but is busy at the same phase.
"""

import math

import numpy as np

from rope_engine.adaptive.follow.features import features
from rope_engine.adaptive.follow.state import BINS, VELOCITY
from rope_engine.jit import Record, Singles, kernel

SMOOTHING = 0.4  # per step


@kernel
def set_activity(a: Record, loops: Record) -> None:
    """Describe how busy the loop is in each bin, from 0 to 1."""
    a.busy[:] = 0
    for i in range(len(loops)):
        for b in range(BINS):
            a.busy[b] += loops[i].scaled[VELOCITY, b] ** 2
    power, a.most, a.calm = 0.0, 1e-30, 1.0
    for b in range(BINS - 16, BINS):
        power += SMOOTHING * (a.busy[b] - power)
    for b in range(BINS):
        power += SMOOTHING * (a.busy[b] - power)
        a.busy[b], a.most = power, max(a.most, power)
    for b in range(BINS):
        a.busy[b] = math.sqrt(a.busy[b] / a.most)
        a.calm -= a.busy[b] / BINS


@kernel
def weigh_activity(
    a: Record, loops: Record, step: int, power: float, strength: float, likelihood: Singles
) -> float:
    """Lower the bins that are more or less busy than the signal. Return its updated `power`.

    A bin that is at rest while the signal is at its busiest is lowered 1 + `strength` times.
    """
    speed, present = 0.0, False
    for i in range(len(loops)):
        velocity = loops[i].scale[VELOCITY] * features(loops[i], step)[1]
        if not math.isnan(velocity):
            speed, present = speed + velocity * velocity, True
    if not present:  # a gap is not a rest
        return power
    power += SMOOTHING * (min(speed, 4 * a.most) - power)
    busy = np.float32(math.sqrt(min(power / a.most, 1.0)))
    weight = np.float32(strength)
    for b in range(BINS):
        likelihood[b] /= np.float32(1) + weight * (busy - a.busy[b]) ** 2
    return power
