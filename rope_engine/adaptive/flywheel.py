"""From a place on the loop to a phase that rises evenly in time.

Some parts of a loop keep better time than others: a pulse's upstroke is punctual, its decay is
not. The flywheel follows the filter through the punctual parts and coasts through the rest.
"""

import math

from rope_engine.adaptive import tuning
from rope_engine.adaptive.filter import wrap
from rope_engine.adaptive.state import BINS, SECTORS
from rope_engine.jit import Record, kernel


@kernel
def start_flywheel(s: Record) -> None:
    """Start at the filter's phase, taking every part of the loop as equally punctual."""
    s.steady = s.phase
    s.strain, s.reliance, s.sector = 0.0, 1.0, math.floor(s.phase * SECTORS)
    s.entered[:] = math.nan
    s.jitter[:] = tuning.FIRST_JITTER


@kernel
def turn_flywheel(s: Record) -> float:
    """Take one step. Return how far the estimate moved, in cycles."""
    sector = math.floor(s.phase * SECTORS)
    if sector > s.sector or sector < s.sector - 2:
        _enter(s, sector)
    before = s.steady
    s.steady += 1 / BINS
    pull = wrap(s.phase - s.steady)
    s.steady += tuning.FLY_GAIN / BINS * s.reliance * s.focus * pull
    s.strain += (pull * pull - s.strain) / BINS
    return float(s.steady - before)


@kernel
def _enter(s: Record, sector: int) -> None:
    """Note how punctually a sector came round again, and rely on it accordingly."""
    at = sector % SECTORS
    entered = s.stepped - (s.phase - sector / SECTORS) * s.period
    late = abs((entered - s.entered[at]) / s.period - 1)
    if late < 0.5:
        rate = max(1 / (s.lessons + tuning.JITTER_PRIOR), tuning.JITTER_RATE)
        s.jitter[at] += rate * (min(late, tuning.JITTER_CLIP * s.jitter[at]) - s.jitter[at])
        s.jitter[at] = max(s.jitter[at], tuning.JITTER_FLOOR)
    s.sector, s.entered[at] = sector, entered
    least = s.jitter[at]
    for other in range(SECTORS):
        least = min(least, s.jitter[other])
    s.reliance = min(1.0, tuning.JITTER_SLACK * least / s.jitter[at]) ** tuning.RELIANCE_POWER
