"""How closely the last cycle of signal followed the learned loop."""

import math

from rope_engine.adaptive.learning import NOISE_FLOOR, ODD_CYCLE
from rope_engine.adaptive.state import (
    BINS,
    BLOCKS,
    FEATURES,
    SUM_COUNT,
    SUM_X,
    SUM_XX,
    SUM_XY,
    SUM_Y,
    SUM_YY,
    TRAIL,
    VELOCITY,
)
from rope_engine.jit import Record, kernel

BLOCK = BINS // BLOCKS  # steps
STRIDE = 2  # steps from one that counts to the next; features are smoothed over as many
SIZE_RANGE = 0.5  # a movement from this size up to its inverse still matches fully
LINGER = 0.5  # of the loop's variance: the least that a cycle is expected to show
NOISE_RATE = 0.15  # per cycle
FIRST_NOISE = 0.45  # the rate is at least this over the number of cycles learned


@kernel
def add_step(s: Record, channels: Record) -> None:
    """Add the newest features, and the loop's at the filter's phase, to the current block."""
    step = s.steps - 1
    if step % STRIDE:
        return
    block, row = step // BLOCK % BLOCKS, step % TRAIL
    at = (s.phase - math.floor(s.phase)) * BINS
    below = int(at)
    for i in range(len(channels)):
        c = channels[i]
        if step % BLOCK == 0:
            for f in range(FEATURES):
                for kind in range(SUM_COUNT + 1):
                    c.sums[block, f, kind] = 0.0
        if c.absent:
            continue
        for f in range(FEATURES):
            x, y = c.trail[f, row], c.loop[f, below % BINS]
            y += (at - below) * (c.loop[f, (below + 1) % BINS] - y)
            c.sums[block, f, SUM_X] += x
            c.sums[block, f, SUM_Y] += y
            c.sums[block, f, SUM_XX] += x * x
            c.sums[block, f, SUM_YY] += y * y
            c.sums[block, f, SUM_XY] += x * y
            c.sums[block, f, SUM_COUNT] += STRIDE


@kernel
def _moments(c: Record, f: int) -> tuple[float, float, float, float]:
    """Return the signal's and the loop's variance, their covariance, and the share present."""
    x = y = xx = yy = xy = count = 0.0
    for block in range(BLOCKS):
        x += c.sums[block, f, SUM_X]
        y += c.sums[block, f, SUM_Y]
        xx += c.sums[block, f, SUM_XX]
        yy += c.sums[block, f, SUM_YY]
        xy += c.sums[block, f, SUM_XY]
        count += c.sums[block, f, SUM_COUNT]
    each = STRIDE / max(count, 1.0)
    x, y = x * each, y * each
    signal, loop = max(xx * each - x * x, 0.0), max(yy * each - y * y, 0.0)
    most = math.sqrt(signal * loop)  # rounding can take the covariance past it
    return signal, loop, min(max(xy * each - x * y, -most), most), count / BINS


@kernel
def measure(s: Record, channels: Record) -> float:
    """Set `match` and `vigour`. Return the share of the last cycle in which there was signal."""
    match = total = vigour = moving = covered = 0.0
    for i in range(len(channels)):
        c = channels[i]
        for f in range(FEATURES):
            signal, loop, shared, present = _moments(c, f)
            if c.trust[f] == 0 or present == 0:
                continue
            # Lingering on a flat part of the loop must not pass for following it.
            loop = max(loop, LINGER * c.power[f] * present)
            size = math.sqrt(signal / loop)
            say = c.trust[f] * present
            fair = min(max(size, SIZE_RANGE), 1 / SIZE_RANGE)
            match += say * 2 * shared / (signal / fair + loop * fair)
            if f == VELOCITY:  # after a stop, the position's mean takes a cycle to settle
                vigour += say * min(size, 1.0)
                moving += say
            total += say
            covered = max(covered, present)
    s.match = min(max(match / total, 0.0), 1.0) if total > 0 else 0.0
    s.vigour = vigour / moving if moving > 0 else 0.0
    return covered


@kernel
def update_noise(s: Record, channels: Record) -> None:
    """Move each feature's noise level towards its miss over the last cycle."""
    rate = max(FIRST_NOISE / s.lessons, NOISE_RATE)
    for i in range(len(channels)):
        c = channels[i]
        for f in range(FEATURES):
            signal, loop, shared, present = _moments(c, f)
            miss = max(signal + loop - 2 * shared, 0.0)
            usual = ODD_CYCLE * (c.noise[f] + NOISE_FLOOR * c.power[f])
            if s.lessons > 1 and miss > usual > 0:
                miss = math.sqrt(miss * usual)
            c.noise[f] += rate * present * (miss - c.noise[f])
