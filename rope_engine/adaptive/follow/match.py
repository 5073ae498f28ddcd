"""How closely the last cycle of signal followed the learned loop."""

import math

from rope_engine.adaptive.follow.features import features
from rope_engine.adaptive.follow.state import (
    BINS,
    BLOCK,
    BLOCKS,
    FEATURES,
    MAX_INDEPENDENT,
    MEMORY,
    POSITION,
    SPAN,
    SUM_MORE,
    SUM_X,
    SUM_XX,
    SUM_XY,
    SUM_Y,
    SUM_YY,
    VELOCITY,
    Follower,
    Loop,
    Match,
)
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, Rows, kernel

_MOST = 400  # times the power; a channel that grows more counts no more
_LAST = BINS - 1


@kernel
def add_step(f: Follower, loops: Rows[Loop]) -> None:
    """Add the newest features, and the loop's at the filter's phase, to the current block."""
    step = f.pace.steps - 1
    block = step // BLOCK % BLOCKS
    at = (f.filter.phase - math.floor(f.filter.phase)) * BINS
    b, part = int(at), at - int(at)
    for i in range(len(loops)):
        loop = loops[i]
        sums, points = loop.sums[block], loop.points
        if step % BLOCK < SPAN:
            for kind in range(SUM_MORE + 1):
                sums[POSITION, kind] = sums[VELOCITY, kind] = 0.0
        x, v = features(loop, step)
        if math.isnan(v):
            continue
        y = (1 - part) * points[b & _LAST] + part * points[(b + 1) & _LAST]
        before = (1 - part) * points[(b - SPAN) & _LAST] + part * points[(b + 1 - SPAN) & _LAST]
        _add(sums[POSITION], x, y)
        _add(sums[VELOCITY], v, y - before)
        for k, miss in enumerate((x - y, v - y + before)):
            miss = min((miss * loop.scale[k]) ** 2 / (loop.share[k] + 1e-30), 10 * tuned.straying)
            loop.recent[k] += (miss - loop.recent[k]) * SPAN / BLOCK
        echo = features(loop, step - SPAN)[1]
        sums[POSITION, SUM_MORE] += SPAN
        sums[VELOCITY, SUM_MORE] += 0.0 if math.isnan(echo) else echo * (v + 0.0)


@kernel
def _add(sums: Floats, value: float, y: float) -> None:
    x = value + 0.0
    sums[SUM_X] += x
    sums[SUM_Y] += y
    sums[SUM_XX] += x * x
    sums[SUM_YY] += y * y
    sums[SUM_XY] += x * y


@kernel
def _moments(loop: Loop, k: int) -> tuple[float, float, float, float]:
    """Return the signal's and the loop's variance, their covariance, and the share present."""
    x = y = xx = yy = xy = count = 0.0
    for block in range(BLOCKS):
        x += loop.sums[block, k, SUM_X]
        y += loop.sums[block, k, SUM_Y]
        xx += loop.sums[block, k, SUM_XX]
        yy += loop.sums[block, k, SUM_YY]
        xy += loop.sums[block, k, SUM_XY]
        count += loop.sums[block, POSITION, SUM_MORE]
    each = SPAN / max(count, 1.0)
    x, y = x * each, y * each
    signal, expected = max(xx * each - x * x, 0.0), max(yy * each - y * y, 0.0)
    most = math.sqrt(signal * expected)  # rounding can take the covariance past it
    return signal, expected, min(max(xy * each - x * y, -most), most), count / BINS


@kernel
def measure(m: Match, loops: Rows[Loop]) -> None:
    """Describe the last cycle in `m`."""
    value = extent = velocity = speed = smoothness = covered = 0.0
    total = moving = square = 1e-12
    growth, counted = 0.0, 0
    for i in range(len(loops)):
        loop, both = loops[i], 0.0
        for k in range(FEATURES):
            signal, expected, shared, present = _moments(loop, k)
            weight = loop.trust[k] * present
            if weight == 0:
                continue
            expected += 1e-3 * loop.power[k]  # the filter may have stayed on a flat part
            fair = min(max(math.sqrt(signal / expected), tuned.size_range), 1 / tuned.size_range)
            agreement = weight * 2 * shared / (signal / fair + expected * fair)
            value, both, covered = value + agreement, both + weight, max(covered, present)
            size = min(math.sqrt(signal / loop.power[k]), 1.0)
            if k == POSITION:
                extent += weight * size
            else:
                echo = power = 1e-300
                for block in range(BLOCKS):
                    echo += loop.sums[block, k, SUM_MORE]
                    power += loop.sums[block, k, SUM_XX]
                velocity += agreement
                speed += weight * size
                moving += weight
                grown = signal / (loop.power[k] + loop.noise[k])
                growth, counted = growth + 0.5 * math.log(min(max(grown, 1), _MOST)), counted + 1
                smoothness += both * min(max(echo / power, 0.0), 1.0) ** 2
        total, square = total + both, square + both * both
    m.value, m.velocity = min(max(value / total, 0.0), 1.0), min(max(velocity / moving, 0.0), 1.0)
    # At rest, noise keeps up the velocity, and the settling mean keeps up the position.
    m.size = min(speed / moving, extent / max(total - moving, 1e-12))
    m.covered, m.smoothness = covered, smoothness / total
    # One channel that grows is a deep breath or a tall beat, not another movement.
    m.trust, m.growth = total, growth * max(counted - 1, 0) / max(counted, 1) ** 2
    m.independent = min(max(total * total / square, 1.0), MAX_INDEPENDENT)


@kernel
def update_noise(cycles: float, loops: Rows[Loop]) -> None:
    """Move each feature's noise level towards its miss over the last cycle."""
    rate = 1 / min(cycles + 1, MEMORY)
    for i in range(len(loops)):
        loop = loops[i]
        for k in range(FEATURES):
            signal, expected, shared, present = _moments(loop, k)
            miss = max(signal + expected - 2 * shared, 0.0)
            usual = loop.noise[k] + tuned.noise_floor * loop.power[k]
            if cycles > 1 and miss > usual > 0:  # an odd cycle counts for less
                miss = math.sqrt(miss * usual)
            loop.noise[k] += rate * present * (miss - loop.noise[k])


@kernel
def newest_size(f: Follower, loops: Rows[Loop]) -> float:
    """Return the signal's speed in the last half cycle over the loop's, at most 1."""
    newest, size, total = (f.pace.steps - 1) // BLOCK, 0.0, 1e-12
    for i in range(len(loops)):
        loop, power = loops[i], 0.0
        for block in range(newest + 1 - BLOCKS // 2, newest + 1):
            power += loop.sums[block % BLOCKS, VELOCITY, SUM_XX] * SPAN / (BINS // 2)
        if loop.trust[VELOCITY] > 0:
            size += loop.trust[VELOCITY] * min(math.sqrt(power / loop.power[VELOCITY]), 1.0)
            total += loop.trust[VELOCITY]
    return size / total
