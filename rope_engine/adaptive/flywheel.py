"""From a place on the loop to a phase that rises evenly in time.

Some parts of a loop keep better time than others: a pulse's upstroke is punctual, its decay is
not. The flywheel follows the filter through the punctual parts and coasts through the rest.
"""

import math

from rope_engine.adaptive.filter import wrap
from rope_engine.adaptive.state import BINS, SECTORS
from rope_engine.jit import Record, kernel

FLY_GAIN = 48.0  # per cycle: the pull towards the filter's phase in the most punctual part
FIRST_JITTER = 0.02  # cycles; a person's usual mean lateness
JITTER_PRIOR = 4.0  # cycles of evidence that this is worth
JITTER_RATE = 0.05  # per cycle
JITTER_CLIP = 3.0  # times the jitter; one odd cycle counts for no more
JITTER_FLOOR = 0.002  # cycles
JITTER_SLACK = 1.2  # times the least jitter, within which a part is fully relied on
RELIANCE_POWER = 6  # beyond that, reliance falls with this power


@kernel
def start_flywheel(s: Record) -> None:
    """Start at the filter's phase, taking every part of the loop as equally punctual."""
    s.steady = s.phase
    s.strain, s.reliance, s.sector = 0.0, 1.0, math.floor(s.phase * SECTORS)
    s.entered[:] = math.nan
    s.jitter[:] = FIRST_JITTER


@kernel
def turn_flywheel(s: Record) -> float:
    """Take one step. Return how far the estimate moved, in cycles."""
    sector = math.floor(s.phase * SECTORS)
    if sector > s.sector or sector < s.sector - 2:
        _enter(s, sector)
    before = s.steady
    s.steady += 1 / BINS
    pull = wrap(s.phase - s.steady)
    s.steady += FLY_GAIN / BINS * s.reliance * s.focus * pull
    s.strain += (pull * pull - s.strain) / BINS
    return float(s.steady - before)


@kernel
def _enter(s: Record, sector: int) -> None:
    """Note how punctually a sector came round again, and rely on it accordingly."""
    at = sector % SECTORS
    entered = s.stepped - (s.phase - sector / SECTORS) * s.period
    late = abs((entered - s.entered[at]) / s.period - 1)
    if late < 0.5:
        rate = max(1 / (s.lessons + JITTER_PRIOR), JITTER_RATE)
        s.jitter[at] += rate * (min(late, JITTER_CLIP * s.jitter[at]) - s.jitter[at])
        s.jitter[at] = max(s.jitter[at], JITTER_FLOOR)
    s.sector, s.entered[at] = sector, entered
    least = s.jitter[at]
    for other in range(SECTORS):
        least = min(least, s.jitter[other])
    s.reliance = min(1.0, JITTER_SLACK * least / s.jitter[at]) ** RELIANCE_POWER
