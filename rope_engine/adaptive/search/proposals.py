"""Proposing periods: a quick, rigid comparison of the signal with its past, octave by octave."""

import numpy as np

from rope_engine.adaptive.search.warping import TINY, ZERO
from rope_engine.adaptive.search.windows import read_levels
from rope_engine.adaptive.signal.history import SLACK, History, Trace
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, Rows, Singles, kernel, scratch
from rope_engine.jit.lanes import WIDTH, load, spread, store
from rope_engine.loops import vertex

OCTAVES = 5  # so the shortest period is about tau_max / 28
MIN_SAMPLES = 4.5  # in a cycle
TOP_LAG = 36  # points; an octave owns the lags from half of this up to this
FIRST_LAG, LAST_LAG = 16, TOP_LAG + 2  # and tries a few more, to see its peaks
LAGS = LAST_LAG + 1 - FIRST_LAG
STRIDE = 5  # points across which a change of position is taken
POINTS = 2 * LAST_LAG
_LEVELS = POINTS + STRIDE + 3
_PADDED = POINTS + WIDTH
_LANES = 2 * WIDTH
# Ones for the lags that reach back to a point; read from ever earlier as the points go by.
_WITHIN = (np.arange(-LAST_LAG, FIRST_LAG + _LANES) > 0).astype(np.float32)


@kernel
def propose(g: History, channels: Rows[Trace], octave: int) -> tuple[float, int]:
    """Return the octave's likeliest period, or 0, and how many channels move."""
    longest = SLACK * g.tau_max / (1 << octave)
    if longest < MIN_SAMPLES * g.spacing:
        return 0.0, 0
    step, moving = longest / TOP_LAG, 0
    levels, agreements = scratch(_LEVELS, np.float64), scratch(_LANES, np.float32)
    votes, loudest = scratch(LAGS, np.float32), scratch(LAGS, np.float32)
    for j in range(LAGS):
        votes[j] = loudest[j] = 0
    for i in range(len(channels)):
        count = read_levels(g, channels[i], step, _LEVELS - 2, FIRST_LAG, levels)
        if count:
            moving += 1
            _agreements(levels, count, agreements)
            for j in range(LAGS):
                votes[j] += max(agreements[j], ZERO) ** 4  # so that many noisy channels lose
                loudest[j] = max(loudest[j], agreements[j])
    best, tallest = 0, 0.0
    for j in range(1, TOP_LAG - FIRST_LAG + 1 + (octave > 0)):
        if votes[j] > max(tallest, votes[j - 1]) and votes[j] >= votes[j + 1]:
            best, tallest = j, votes[j]
    if best == 0 or loudest[best] < tuned.plausible:
        return 0.0, moving
    period = step * (FIRST_LAG + best + vertex(votes[best - 1], votes[best], votes[best + 1]))
    return period if period >= MIN_SAMPLES * g.spacing else 0.0, moving


@kernel
def _agreements(levels: Floats, count: int, out: Singles) -> None:
    """For each lag, write how well the newest `lag` points agree with the `lag` before them.

    The features are differences, so whatever came before those points has no effect.
    """
    change = scratch(_PADDED, np.float32)
    sums, squares = scratch(_PADDED, np.float32), scratch(_PADDED, np.float32)
    size = 1e-200
    for p in range(count):
        size += abs(levels[p + 1])
    scale = 1e8 / size  # any units then fit single precision
    usable = min(count - STRIDE, POINTS)
    for p in range(usable):
        older = levels[p + STRIDE - 1] + levels[p + STRIDE]
        change[p] = scale * (levels[p] + levels[p + 1] - older)
    for p in range(usable, _PADDED):
        change[p] = 0
    sums[0], squares[0] = 0, TINY
    for p in range(POINTS):
        sums[p + 1], squares[p + 1] = sums[p] + change[p], squares[p] + change[p] * change[p]
    near = far = spread(0)
    for p in range(LAST_LAG):
        here, within = spread(change[p]), LAST_LAG + FIRST_LAG - p
        near = near + here * load(_WITHIN, within) * load(change, p + FIRST_LAG)
        far = far + here * load(_WITHIN, within + WIDTH) * load(change, p + FIRST_LAG + WIDTH)
    store(out, 0, near)
    store(out, WIDTH, far)
    for j in range(LAGS):
        lag = FIRST_LAG + j
        drift = sums[2 * lag] ** 2 / np.float32(2 * lag)
        out[j] = (2 * out[j] - drift) / (np.float32(1.001) * squares[2 * lag] - drift)
