"""A level that steps, as when an optical sensor changes its gain.

A jump is absorbed at once, since even one sample of it would upset the estimate. If the signal
does not then settle at the new level, it was movement, and it is put back.
"""

from rope_engine.conditioning.channel import Channel, learn, spread, steps
from rope_engine.jit import kernel

# A step is larger than both of these:
CHANGES = 5.0  # times the largest ordinary change in a sample, and its recent growth
RANGES = 1.5  # times the recent range
AFTER_GAP = 6.0  # times the range is a step however long the gap before it
CERTAIN = 15.0  # and so is this, however the movement has grown
SETTLED = 2.0  # times the largest ordinary change, within which the new level holds
UNREST = 0.1  # of the step; a larger change soon after it shows that it was movement
LONGEST = 6  # samples that one step may take
WATCHED = 12  # samples from its start until it is confirmed
SMOOTH = 8.0  # largest changes in the range, for a signal to have a movement besides its steps


@kernel
def absorb(c: Channel, time: float, value: float, tau_max: float) -> bool:
    """Keep the level if the value stepped. Return True once a step is confirmed."""
    jump = value - c.last
    if not c.unsettled:
        if not _is_step(c, time, abs(jump), tau_max):
            return False
        # Three steps within a cycle are the rhythm's own edges, as in a square wave.
        edges = time - c.stepped_before < tau_max
        c.stepped_before, c.stepped, c.pending = c.stepped, time, 0.0
        if edges:
            return False
    c.unsettled += 1
    if abs(jump) > SETTLED * c.reach and jump * c.pending >= 0 and c.unsettled <= LONGEST:
        c.offset, c.pending, c.last = c.offset - jump, c.pending + jump, value
    elif abs(jump) > max(SETTLED * c.reach, UNREST * abs(c.pending)):
        c.offset, c.unsettled = c.offset + c.pending, 0
        learn(c, abs(c.pending))
    elif c.unsettled == WATCHED:
        c.unsettled = 0
        if abs(c.offset) <= SETTLED * c.reach:  # back at the sender's own level
            c.offset = 0.0
        return True
    return False


@kernel
def _is_step(c: Channel, time: float, size: float, tau_max: float) -> bool:
    extent, watched = spread(c), time - c.began
    if not c.reach:
        return False
    if watched < tau_max:  # before a whole cycle is seen, little is unusual
        return bool(watched > tau_max / 4 and extent > SMOOTH * c.reach and size > CERTAIN * extent)
    usual = min(CHANGES * c.reach * steps(c, time - c.time), AFTER_GAP * extent)
    # A body that starts to move makes jumps too, each larger than the last.
    growth = extent / (c.ranges.lasting or c.ranges.before or extent)
    return size > min(max(usual * growth, RANGES * extent), CERTAIN * extent)
