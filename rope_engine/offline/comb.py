"""A comb filter along the period's path, against the motion that a reference left behind."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d

from rope_engine.adaptive.signal.history import TICKS_PER_TAU
from rope_engine.jit import Floats
from rope_engine.offline.flags import widened
from rope_engine.offline.periods import FRAMES, Periods
from rope_engine.offline.survey import Survey
from rope_engine.offline.tuning import tuned

CYCLES = 5  # to either side that are averaged
TREND = 3 * FRAMES  # over which the period is smoothed


def combed(found: Survey, periods: Periods, zeros: Floats, variances: Floats) -> Survey:
    """Average each tick with the same phase of the cycles around it.

    That also evens out the cycles' lengths, so it is done only as far as single cycles cannot be
    timed. `zeros` has the times that were found without it, and `variances` their errors.
    """
    times = found.middles()
    rates = np.exp(-gaussian_filter1d(np.log(periods.periods), TREND))
    phases = np.cumsum(np.interp(times, periods.times, rates)) * found.tick
    blur = median_filter(variances, 4 * CYCLES + 1, mode="reflect") ** 2
    depth = np.interp(times, zeros, blur / (blur + tuned.untimed**4))
    # Noise would come out as a rhythm, so there must be one near by without the comb.
    depth *= np.interp(times, periods.times, widened(periods.rhythmic, TREND))
    ticks = found.ticks.copy()
    for row in ticks:
        if (seen := ~np.isnan(row)).any():
            waves = np.interp(times, times[seen], row[seen])
            waves -= uniform_filter1d(uniform_filter1d(waves, TICKS_PER_TAU), TICKS_PER_TAU)
            row += depth * (_across_cycles(waves, phases) - waves)
    return found._replace(ticks=ticks)


def _across_cycles(waves: Floats, phases: Floats) -> Floats:
    total, weights = np.zeros_like(waves), np.zeros_like(waves)
    for apart in range(-CYCLES, CYCLES + 1):
        there = phases + apart
        weight = (CYCLES + 1 - abs(apart)) * ((there >= phases[0]) & (there <= phases[-1]))
        total += weight * np.interp(there, phases, waves)
        weights += weight
    return total / weights
