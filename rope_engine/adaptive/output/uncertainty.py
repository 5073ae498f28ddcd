"""How far the phase may be off: a bound that holds nine times in ten, and the confidence.

The weights are a quantile regression of the error, which benchmarks/uncertainty.py describes.
"""

import math

from rope_engine.jit import Record, kernel

# Radians for each unit of what they are named after.
BASE = 0.05
IRREGULARITY = 6.0  # of the cycles' lengths
STRAIN = 5.0  # cycles by which the filter has been pulling on the flywheel
MISMATCH = 0.5  # of the last cycle
USUAL_MISMATCH = 0.5
VAGUENESS = 2.0  # of the filter's belief
HALF_SURE = 0.9  # radians of uncertainty at which the confidence is a half


@kernel
def uncertainty(f: Record, usual: float, parts: int, lead: float) -> float:
    """Return the bound in radians, for the phase `lead` cycles ahead."""
    bound = BASE + IRREGULARITY * f.flywheel.irregularity + STRAIN * math.sqrt(f.flywheel.strain)
    bound += MISMATCH * (1 - f.match.value) + USUAL_MISMATCH * (1 - usual)
    bound += VAGUENESS * (1 - f.filter.focus)
    bound += IRREGULARITY * f.flywheel.irregularity * lead
    # The cycles of a pattern are unequal, but are given equal shares of its phase.
    return min(bound * parts + (parts > 1), 0.9 * math.pi)


@kernel
def confidence(bound: float) -> float:
    """Return the confidence, 0 to 1, that goes with an uncertainty."""
    return 1 / (1 + (bound / HALF_SURE) ** 2)
