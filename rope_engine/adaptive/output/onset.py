"""Where on a new loop the movement began, and where the body rests."""

import math

import numpy as np

from rope_engine.adaptive.count.aligner import NEVER, copy_loop, is_behind, joined_at, start, step
from rope_engine.adaptive.count.state import POINTS, TRIAL
from rope_engine.adaptive.follow.filter import wrap
from rope_engine.adaptive.follow.state import BINS, VELOCITY, Loop
from rope_engine.adaptive.state import Channels, Stream
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, kernel, scratch

_LAG = 2  # bins by which a velocity trails the signal


@kernel
def find_onset(s: Stream, channels: Channels, k: int) -> float:
    """Align the history to hypothesis `k`'s loop. Return where the path joined it, in cycles."""
    g, a, rings = s.history, s.aligners[TRIAL], channels["rings"][:, TRIAL]
    copy_loop(a, rings, channels["loops"][:, k], 0.0, 1, True)
    start(g, a, rings, s.hypotheses[k].follower.pace.period, NEVER)
    while is_behind(g, a):
        step(g, channels["history"], a, rings, tuned.other_alone)
    return (joined_at(a) - 1) / POINTS


@kernel
def find_rest(loops: Rows[Loop], near: float) -> float:
    """Return the slowest place of a loop, in cycles. Of two that are alike, the nearer `near`."""
    speeds, total = scratch(BINS, np.float64), 1e-30
    speeds[:] = 0.0
    for i in range(len(loops)):
        for b in range(BINS):
            speeds[b] += loops[i].scaled[VELOCITY, b] ** 2
            total += loops[i].scaled[VELOCITY, b] ** 2 / BINS
    best, least = 0, math.inf
    for b in range(BINS):
        cost = 4 * wrap(b / BINS - near) ** 2
        for later in range(2 * _LAG + 1):
            cost += speeds[(b + later) % BINS] / total / (2 * _LAG + 1)
        if cost < least:
            best, least = b, cost
    return best / BINS
