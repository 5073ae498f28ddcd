"""Frames in which a pose model or a marker system gave someone else's points."""

import math

from rope_engine.conditioning.channel import Channel
from rope_engine.conditioning.state import Values
from rope_engine.jit import Floats, Rows, kernel

MIN_CHANNELS = 8  # fewer can all jump together by chance, as in a heel strike
JUMP = 8.0  # times a channel's mean change, in the geometric mean over the channels
SETTLED = 1 / 3  # of that jump: after a larger change the points are back, or were moving
LONGEST = 0.125  # tau_max; points that stay longer are the body's new place


@kernel
def blank_stray(
    v: Values, channels: Rows[Channel], time: float, row: Floats, tau_max: float
) -> bool:
    """If this frame is another body's, make it missing and return True."""
    away = moved = 0.0
    present = 0
    for j in range(len(row)):
        c, value = channels[j], row[j] * channels[j].sign
        usual = max(c.speed, c.finest)
        if not math.isnan(value) and usual < math.inf:
            away += math.log1p(abs(value - c.last) / usual)
            moved += math.log1p(abs(value - c.stray) / usual)
            present += 1
    if present < MIN_CHANNELS:
        return False
    if not v.straying:
        v.strayed, stray = time, away > present * math.log1p(JUMP)
    else:
        stray = moved < away + present * math.log(SETTLED) and time - v.strayed < LONGEST * tau_max
        v.stray_frames += v.straying * (away < moved + present * math.log(SETTLED))
    v.straying = v.straying + 1 if stray else 0
    for j in range(len(row) * stray):
        channels[j].stray, row[j] = row[j] * channels[j].sign, math.nan
    return bool(stray)
