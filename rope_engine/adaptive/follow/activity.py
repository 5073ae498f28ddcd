"""A second likelihood, which compares only how fast the signal and the loop move.

An odd cycle, such as an ectopic beat, has another shape but is busy at the same phase.
"""

import math

import numpy as np

from rope_engine.adaptive.follow.features import features
from rope_engine.adaptive.follow.state import BINS, SPAN, VELOCITY, Activity, Loop
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, Singles, kernel


@kernel
def set_activity(a: Activity, loops: Rows[Loop]) -> None:
    """Describe how busy the loop is in each bin, from 0 to 1."""
    a.busy[:] = 0
    for i in range(len(loops)):
        for b in range(BINS):
            a.busy[b] += loops[i].scaled[VELOCITY, b] ** 2
    power, a.most, a.calm = 0.0, 1e-30, 1.0
    for b in range(BINS - 16, BINS):
        power += tuned.smoothing * (a.busy[b] - power)
    for b in range(BINS):
        power += tuned.smoothing * (a.busy[b] - power)
        a.busy[b], a.most = power, max(a.most, power)
    for b in range(BINS):
        a.busy[b] = math.sqrt(a.busy[b] / a.most)
        a.calm -= a.busy[b] / BINS
    a.distinct = 1 - _likeness(loops)


@kernel
def _likeness(loops: Rows[Loop]) -> float:
    """Return the loop's highest correlation with itself a half, a third or a quarter further on."""
    most, power = 0.0, 1e-30
    for parts in range(1, 5):
        lag, product = round(BINS / parts), 0.0
        for i in range(len(loops)):
            speeds = loops[i].scaled[VELOCITY]
            for b in range(BINS):
                product += speeds[b] * speeds[(b + lag) & (BINS - 1)]
        if parts == 1:
            power += product
        else:
            most = max(most, product / power)
    return min(most, 1.0)


@kernel
def weigh_activity(
    a: Activity, loops: Rows[Loop], step: int, power: float, strength: float, likelihood: Singles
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
    power += (1 - (1 - tuned.smoothing) ** SPAN) * (min(speed, 4 * a.most) - power)
    busy = np.float32(math.sqrt(min(power / a.most, 1.0)))
    weight = np.float32(strength)
    for b in range(BINS):
        likelihood[b] /= np.float32(1) + weight * (busy - a.busy[b]) ** 2
    return power
