"""How evenly the cycles come, which sets how closely the filter keeps to its tempo."""

import math

from rope_engine.adaptive.follow.state import MEMORY, SECTORS, Follower, Timing
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import kernel


@kernel
def start_timing(w: Timing, phase: float) -> None:
    """Start at the filter's phase, taking every part of the loop as equally punctual."""
    w.sector = math.floor(phase * SECTORS)
    w.entered[:] = math.nan
    w.jitter[:] = w.irregularity = tuned.jitter


@kernel
def note_timing(f: Follower) -> None:
    """Note how punctually each sector of the loop comes round again. The best one counts."""
    w, sector = f.timing, math.floor(f.filter.phase * SECTORS)
    if w.sector - 2 <= sector <= w.sector:
        return
    at = sector % SECTORS
    entered = f.pace.time - (f.filter.phase - sector / SECTORS) * f.pace.period
    late = abs((entered - w.entered[at]) / f.pace.period - 1)
    if late < 0.5:
        rate = 1 / (min(f.learning.cycles, MEMORY) + 4)
        w.jitter[at] += rate * (late - w.jitter[at])
        w.jitter[at] = max(w.jitter[at], tuned.jitter / 20)
    w.sector, w.entered[at], w.irregularity = sector, entered, w.jitter[at]
    for other in range(SECTORS):
        w.irregularity = min(w.irregularity, w.jitter[other])


@kernel
def last_lap(f: Follower) -> float:
    """Return the seconds in which the filter last passed every sector. Infinite if it has not."""
    longest = 0.0
    for entered in f.timing.entered:
        longest = math.inf if math.isnan(entered) else max(longest, f.pace.time - entered)
    return longest


@kernel
def own_irregularity(w: Timing, blur: float) -> float:
    """Return the part of the irregularity that is the body's.

    A filter that was loosened for the noise's part would follow the noise all the more.
    """
    square = w.irregularity**2
    return float(square / math.sqrt(square + tuned.blur_jitter**2 * blur))
