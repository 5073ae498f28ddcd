"""Zeros that a pose model or a marker system writes for what it did not see."""

import math

from rope_engine.conditioning.channel import Channel
from rope_engine.jit import Floats, Rows, kernel

# A value is unseen if it fell to exactly zero by this many times the largest ordinary change:
ALONE = 3.0
WITH_ALL = 1.25  # when every other channel is zero too
FEW = 16  # values; with only this many seen, ALONE is doubled
LEVELS = 8.0  # and by this many of its finest changes, which leaves switches and counts alone


@kernel
def blank_frame(channels: Rows[Channel], row: Floats, leading: bool) -> bool:
    """If the whole of a frame was unseen, make it missing and return True.

    `leading` says that earlier samples were all zeros too.
    """
    zeros, fell = 0, leading
    for j in range(len(row)):
        if row[j] == 0:
            zeros += 1
            fell |= _fell(channels[j], WITH_ALL)
        elif not math.isnan(row[j]):
            return False
    if zeros < 2 or not fell:
        return False
    for j in range(len(row)):
        row[j] = math.nan
    return True


@kernel
def unseen(c: Channel) -> bool:
    """Return whether a zero in this one channel is a missing value."""
    rests_at_zero = 0 <= c.least < ALONE * c.reach or -ALONE * c.reach < c.most <= 0
    return not rests_at_zero and _fell(c, ALONE * (1 + FEW / c.values))


@kernel
def _fell(c: Channel, times: float) -> bool:
    return bool(abs(c.last) > max(times * c.reach, LEVELS * c.finest))
