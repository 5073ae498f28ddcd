"""Angles that wrap at a full turn, and 16-bit values that overflow in the same way."""

import math

from rope_engine.conditioning.channel import Channel, steps
from rope_engine.jit import kernel

TURNS = (math.tau, 360.0, 65536.0)
FASTEST = 1 / 8  # turns in a sample, for a channel to be recognised as an angle
SLOWEST = 1 / 200  # turns in a sample that are allowed, however still it was
CONTINUOUS = 2.0  # times the largest ordinary change, by which a wrap may miss a full turn
EDGE = 1.001  # lets through angles that were rounded outwards
NEXT_TURN = 1.5  # times tau_max; a second wrap the same way within this is a rotation
SWEPT = 0.75  # turns covered before a first wrap that is a rotation


@kernel
def unwrap(c: Channel, time: float, value: float, tau_max: float) -> int:
    """Return 1 if the value wrapped and was unwrapped, 0 if it rotates, and -1 if neither.

    A crank's angle wraps once a cycle. There the wrap is the rhythm, and it is left in.
    """
    turn = _turn(c, time, value)
    if not turn:
        return -1
    way = 1.0 if value < c.last else -1.0
    again = c.way == way and time - c.wrapped < NEXT_TURN * tau_max
    swept = c.most - c.least > SWEPT * turn and time - c.began < NEXT_TURN * tau_max
    if again or (swept and not c.way and c.reach <= FASTEST * turn):
        c.rotating = way
    repaired = way != c.rotating or c.way == -way
    c.turn, c.way, c.wrapped = turn, way, time
    c.last -= way * turn
    c.offset += repaired * way * turn
    return 1 if repaired else 0


@kernel
def _turn(c: Channel, time: float, value: float) -> float:
    """Return the full turn by which the value jumped, or 0."""
    jump, low, high = abs(value - c.last), min(c.least, value), max(c.most, value)
    for turn in TURNS:
        centred = max(-low, high) <= EDGE * turn / 2
        if not (centred or (low >= 0 and high <= EDGE * turn)):
            continue
        if turn == c.turn and value and jump > turn / 2:
            return turn
        allowed = CONTINUOUS * c.reach * steps(c, time - c.time) + SLOWEST * turn
        if c.values < 3:
            allowed = FASTEST * turn / 2
        if c.speed <= FASTEST * turn / 2 and abs(jump - turn) <= min(allowed, FASTEST * turn):
            return turn
    return 0.0
