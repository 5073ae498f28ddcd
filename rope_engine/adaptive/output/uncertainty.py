"""How far the phase may be off: a bound that holds nine times in ten, and the confidence.

benchmarks/uncertainty.py fits the weights.
"""

import math

from rope_engine.adaptive.follow.likelihood import blur
from rope_engine.adaptive.follow.state import Follower
from rope_engine.jit import kernel

# Radians for each unit of what they are named after.
IRREGULARITY = 6.14  # of the cycles' lengths, squared
MISMATCH = 0.75  # of the last cycle
BLUR = 1.30  # the usual noise of a smooth signal, which tells the time poorly
VAGUENESS = 1.46  # the spread of the filter's belief
AHEAD = 2 * math.tau  # more for each cycle of lead: nine in ten are within twice the mean lateness
HALF_SURE = 0.9  # radians of uncertainty that halve the confidence


@kernel
def uncertainty(f: Follower, usual: float, parts: int, lead: float) -> float:
    """Return the bound in radians, for the phase `lead` cycles ahead."""
    m, uneven = f.match, f.timing.irregularity
    bound = (IRREGULARITY * uneven + AHEAD * lead) * uneven + MISMATCH * (1 - m.value)
    bound += BLUR * math.sqrt(blur(m, usual) / m.independent)
    bound += VAGUENESS * math.sqrt(1 - f.filter.focus)
    # The cycles of a pattern are unequal, but are given equal shares of its phase.
    return float(min(bound * parts + (parts > 1), 0.9 * math.pi))


@kernel
def confidence(bound: float, match: float) -> float:
    """Return the confidence, 0 to 1, that goes with an uncertainty and a match."""
    return match**2 / (1 + (bound / HALF_SURE) ** 2)
