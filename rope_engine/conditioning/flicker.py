"""Changes too small to be movement: a last bit that flickers, and what is left of hum."""

import math

from rope_engine.conditioning.channel import MEMORY, Channel, spread
from rope_engine.jit import kernel

BITS = 2.5  # of a channel's finest changes: a range within this is flicker
RESIDUE = 0.002  # of the hum that is removed


@kernel
def steady(c: Channel, value: float, hum: float) -> float:
    """Return the value, held still while it changes by no more than flicker or residue."""
    slack, extent = RESIDUE * hum, spread(c)
    if not hum and c.values > MEMORY and extent < BITS * c.finest < math.inf:
        # A switch has two values too, but they lie at zero or on both sides of it.
        switch = extent < 1.5 * c.finest and abs(value) <= 2 * extent
        slack = slack if switch else max(extent, c.finest)
    c.held = min(max(c.held, value - slack), value + slack)
    return float(c.held)
