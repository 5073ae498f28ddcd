"""From a place on the loop to a phase that rises evenly in time.

Some parts of a loop keep better time than others: a pulse's upstroke is punctual, its decay is
not. The flywheel follows the filter through the punctual parts and coasts through the rest.
"""

import math

from rope_engine.adaptive.follow.filter import USUAL_JITTER
from rope_engine.adaptive.follow.state import BINS, MEMORY, SECTORS
from rope_engine.jit import Record, kernel

FLY_GAIN = 0.75  # per step: the pull towards the filter's phase in the most punctual part
JITTER_CLIP = 3  # times the jitter; one odd cycle counts for no more
JITTER_SLACK = 1.25  # times the least jitter, within which a part is fully relied on
RELIANCE_POWER = 5.0  # beyond that, reliance falls with this power


@kernel
def start_flywheel(w: Record, phase: float) -> None:
    """Start at the filter's phase, taking every part of the loop as equally punctual."""
    w.phase, w.reliance, w.sector = phase, 1.0, math.floor(phase * SECTORS)
    w.entered[:] = math.nan
    w.jitter[:] = w.irregularity = USUAL_JITTER


@kernel
def turn_flywheel(f: Record) -> float:
    """Take one step. Return how far the flywheel moved, in cycles."""
    w, s = f.flywheel, f.filter
    sector = math.floor(s.phase * SECTORS)
    if sector > w.sector or sector < w.sector - 2:
        _enter(f, sector)
    before = w.phase
    pull = s.phase - (before + 1 / BINS)
    w.phase += 1 / BINS + FLY_GAIN * s.focus * w.reliance * pull
    return float(w.phase - before)


@kernel
def _enter(f: Record, sector: int) -> None:
    """Note how punctually a sector came round again, and rely on it accordingly."""
    w, at = f.flywheel, sector % SECTORS
    entered = f.pace.time - (f.filter.phase - sector / SECTORS) * f.pace.period
    late = abs((entered - w.entered[at]) / f.pace.period - 1)
    if late < 0.5:
        rate = 1 / (min(f.learning.cycles, MEMORY) + 4)
        w.jitter[at] += rate * (min(late, JITTER_CLIP * w.jitter[at]) - w.jitter[at])
        w.jitter[at] = max(w.jitter[at], USUAL_JITTER / 10)
    w.sector, w.entered[at], w.irregularity = sector, entered, w.jitter[at]
    for other in range(SECTORS):
        w.irregularity = min(w.irregularity, w.jitter[other])
    w.reliance = min(1.0, JITTER_SLACK * w.irregularity / w.jitter[at]) ** RELIANCE_POWER
