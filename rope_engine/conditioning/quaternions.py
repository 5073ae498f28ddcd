"""Quaternions that change sign: q and -q are the same orientation."""

import math

from rope_engine.conditioning.angles import NEXT_TURN
from rope_engine.conditioning.channel import Channel
from rope_engine.jit import Floats, Rows, kernel

LENGTH = 0.02  # by which a quaternion's length may be off
FIXED_POINT = 1024.0  # a length that is a power of two from here up is a unit in whole numbers
SAME = 0.9  # cosine between the values after two flips, above which it came a full turn round


@kernel
def unflip(channels: Rows[Channel], time: float, row: Floats, j: int, tau_max: float) -> bool:
    """Channel `j` changed sign. If three neighbours did so with it, undo that and return True.

    A body that keeps turning flips once a turn. There the flip is the rhythm, and it is left in.
    """
    best, first = math.inf, -1
    for start in range(max(j - 3, 0), min(j, len(row) - 4) + 1):
        miss = _miss(channels, row, start)
        if miss < best:
            best, first = miss, start
    if first < 0:
        return False
    alike = square = 0.0
    for k in range(first, first + 4):
        alike, square = alike + row[k] * channels[k].landed, square + row[k] ** 2
    rotating = alike > SAME * square and time - channels[first].wrapped < NEXT_TURN * tau_max
    for k in range(first, first + 4):
        c = channels[k]
        c.landed, c.wrapped = row[k], time
        if rotating:
            c.last = -c.last
        else:
            c.sign = -c.sign
    return not rotating


@kernel
def _miss(channels: Rows[Channel], row: Floats, first: int) -> float:
    """Return how far four channels are from being a flipped quaternion; infinity if too far."""
    now = before = start = product = unflipped = 0.0
    for k in range(first, first + 4):
        c = channels[k]
        value = row[k] * c.sign
        now, before, start = now + value**2, before + c.last**2, start + c.first**2
        product += value * c.last
        unflipped += abs(value + c.last) >= 2 * c.reach
    if not product < 0:
        return math.inf
    unit = 2.0 ** round(math.log2(now) / 2) if now > 0.9 * FIXED_POINT**2 else 1.0
    off = max(abs(math.sqrt(now) / unit - 1), abs(math.sqrt(before) / unit - 1))
    # While one part is near zero, a neighbouring channel could pass for it, but not at all times.
    return off + abs(math.sqrt(start) / unit - 1) + unflipped if off < LENGTH else math.inf
