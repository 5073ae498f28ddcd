"""A loop for each block of POINTS steps, learned from the aligned cycles around it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rope_engine.adaptive.count.state import POINTS
from rope_engine.adaptive.tuning import tuned as live
from rope_engine.jit import Floats, Singles, entry, kernel, scratch
from rope_engine.offline.flags import nearest
from rope_engine.offline.tuning import tuned

REACH = 8  # blocks to either side that a loop is learned from
OFF = -1  # in place of a point: the step is not on the loop
Points = NDArray[np.int8]
_NEAR = 2 * REACH + 1


class Loops(NamedTuple):
    """`points` has shape (blocks, channels, POINTS); `share` and `noise` have FEATURES last."""

    points: Singles
    share: Singles
    noise: Singles
    level: Singles  # (channels, steps): where the loop's mean lies


def learn(levels: Singles, points: Points, level: Singles | None, signals: int) -> Loops:
    """Average the steps that have a point. `level` is the last round's, if there was one."""
    used = np.where(np.isnan(levels), 0, points != OFF).astype(np.float32)
    known = np.nan_to_num(levels)
    level = _follow(known, used) if level is None else level
    blocks = len(points) // POINTS
    own = np.zeros((2, blocks, len(levels), POINTS), np.float32)
    _gather(known - level, used, points, own[0], own[1])
    loops, weights = np.empty_like(own[0]), np.empty((blocks, _NEAR), np.float32)
    slopes = own[0] - np.roll(own[0], 2, axis=2)
    scales = 1 / (np.einsum("bcp,bcp->c", slopes, slopes, dtype=float) + 1e-300)
    _average(own[0], own[1], scales, tuned.itself, tuned.kinship, loops, weights)
    # A block takes the nearest loop unless it went some way round: a rest's noise is no loop.
    visited = own[1].any(axis=1).sum(axis=1)
    source = nearest(visited >= min(POINTS // 4, visited.max()))
    loops, weights = loops[source], weights[source]

    miss = known - loops[np.arange(len(points)) // POINTS, :, points].T
    level = _follow(miss, used)
    changes = np.zeros_like(miss)
    changes[:, 2:] = (miss[:, 2:] - miss[:, :-2]) * used[:, :-2]
    around = np.clip(source[:, None] + np.arange(-REACH, REACH + 1), 0, blocks - 1)

    def pooled(values: Singles) -> Singles:
        sums = np.einsum("cbp,cbp->bc", *(a.reshape(-1, blocks, POINTS) for a in (values, used)))
        return np.einsum("bnc,bn->bc", sums[around], weights)  # type: ignore[no-any-return]

    noise = np.stack([pooled((miss - level) ** 2), pooled(changes**2)], axis=2)
    noise /= pooled(used)[..., None] + 1e-9
    power = np.stack([loops.var(axis=2), (loops - np.roll(loops, 2, axis=2)).var(axis=2)], axis=2)
    share = (power / (power + noise + 1e-37)) ** 3 * np.array([live.level, live.velocity], "f4")
    if len(levels) > signals:  # as live, a channel is preferred to its filtered copy if it is slow
        speed = power[..., 1] + noise[..., 1] + 1e-37
        clean = np.minimum(4 * speed[:, :signals] / speed[:, signals:], 1)[..., None]
        share *= np.hstack([np.maximum(1 - clean, 0.05), clean])
    return Loops(loops, share, noise, level)


def _follow(values: Singles, used: Singles) -> Singles:
    """Return the mean over about a cycle of the steps that are used, and a line between them."""
    sums, counts = (
        uniform_filter1d(uniform_filter1d(a, POINTS, mode="constant"), POINTS, mode="constant")
        for a in (values * used, used[:1] if (used == used[0]).all() else used)
    )
    level = np.zeros_like(values)
    for row, total, count in zip(level, sums, np.broadcast_to(counts, sums.shape), strict=True):
        if len(at := np.flatnonzero(count > min(0.5, 0.9 * count.max()))):
            row[:] = np.interp(np.arange(len(row)), at, total[at] / count[at])
    return level


@entry
def _gather(
    values: Singles, used: Singles, points: Points, means: Singles, counts: Singles
) -> None:
    """Write each block's own mean at each point, and whether it has one."""
    for c in range(len(values)):
        for step in range(len(points)):
            if used[c, step]:
                at = step // POINTS, c, points[step]
                counts[at] += 1
                means[at] += (values[c, step] - means[at]) / counts[at]
    for block in range(len(counts)):
        for c in range(len(values)):
            for j in range(POINTS):
                counts[block, c, j] = min(counts[block, c, j], 1)


@entry
def _average(
    means: Singles,
    counts: Singles,
    scales: Floats,
    itself: float,
    kinship: float,
    loops: Singles,
    weights: Singles,
) -> None:
    """Average each block's neighbours, the more the nearer they are and the more like it.

    The block itself hardly counts, so that a cycle is judged by the others.
    """
    blocks, total = len(means), scratch(POINTS, np.float32)
    for block in range(blocks):
        for near in range(_NEAR):
            other, weights[block, near] = block + near - REACH, 0.0
            if 0 <= other < blocks and other != block:
                alike = _likeness(means[block], counts[block], means[other], counts[other], scales)
                weights[block, near] = (1 - abs(near - REACH) / (REACH + 1)) * alike**kinship
        most = 0.01
        for near in range(_NEAR):
            most = max(most, weights[block, near])
        weights[block, REACH] = itself * most
        for c in range(means.shape[1]):
            loop = loops[block, c]
            for j in range(POINTS):
                loop[j] = total[j] = 0
            for other in range(max(block - REACH, 0), min(block + REACH + 1, blocks)):
                weight, mean = weights[block, other - block + REACH], means[other, c]
                count = counts[other, c]
                for j in range(POINTS):
                    loop[j] += weight * count[j] * mean[j]
                    total[j] += weight * count[j]
            last = np.float32(0)
            for j in range(-POINTS, POINTS):  # a point that no path visited repeats the one before
                last = loop[j] / total[j] if total[j] > 0 else last
                if j >= 0:
                    loop[j] = last


@kernel
def _likeness(
    one: Singles, has: Singles, other: Singles, other_has: Singles, scales: Floats
) -> float:
    """Return 0 to 1, from how the slopes agree at the points that both blocks have."""
    shared, total = 0.0, 1e-300
    for c in range(len(one)):
        cross = power = np.float32(0)
        for j in range(POINTS):
            both = has[c, j] * other_has[c, j] * has[c, j - 2] * other_has[c, j - 2]
            x, y = one[c, j] - one[c, j - 2], other[c, j] - other[c, j - 2]
            cross += both * x * y
            power += both * (x * x + y * y)
        shared, total = shared + scales[c] * cross, total + scales[c] * power
    return max(2 * shared / total, 0.1)
