"""Learning the loop: each cycle is aligned to it in hindsight, then averaged in."""

import math

import numpy as np

from rope_engine.adaptive.follow.likelihood import weigh_bins
from rope_engine.adaptive.follow.resampling import WEIGHTS, plan_reading, read
from rope_engine.adaptive.follow.state import BINS, MEMORY, SPAN, TRAIL, Follower, Loop
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, Rows, Singles, kernel, scratch
from rope_engine.jit.lanes import WIDTH, greater, load, spread, store, total

WAIT = 0.2  # cycles that pass before a cycle is learned from
PATH_SMOOTH = 2  # steps each side over which a path is averaged, to fall between bins
_EDGES = BINS + 1
_WRAPPED = BINS + WIDTH
_CELLS = (TRAIL // SPAN + 1) * _WRAPPED
_PAD = SPAN + 1
_PADDED = BINS + _PAD + 1


@kernel
def learn(f: Follower, loops: Rows[Loop], usual: float) -> None:
    """Average the last whole cycle into the loop, and keep the loop even in time."""
    when = scratch(_EDGES, np.float64)
    if not _trace_cycle(f, loops, usual, when):
        return
    f.learning.cycles += 1
    rate = 1 / min(f.learning.cycles, MEMORY)
    shift, slope = scratch(BINS, np.float64), scratch(BINS, np.float64)
    slope[:] = 1e-12
    rows, weights = scratch(BINS, np.uint32), scratch(WEIGHTS, np.float64)
    plan_reading(when, TRAIL, rows, weights)
    cycle, slid = scratch(BINS, np.float32), 0.0
    for i in range(len(loops)):
        read(loops[i].trail, rows, weights, cycle)
        slid += _average_in(loops[i], cycle, rate, slope)
    # Bins that the signal reaches late move later. Steep parts hold the loop as a whole in place.
    moved, steepness = 0.0, 0.0
    for b in range(BINS):
        shift[b] = rate * ((when[b] - when[0]) * BINS / (when[BINS] - when[0]) - b)
        moved += slope[b] * shift[b]
        steepness += slope[b]
    for b in range(BINS):
        when[b] = b - shift[b] - (slid - moved) / steepness
    plan_reading(when, BINS, rows, weights)
    for i in range(len(loops)):
        read(loops[i].points, rows, weights, loops[i].points)


@kernel
def _trace_cycle(f: Follower, loops: Rows[Loop], usual: float, when: Floats) -> bool:
    """Write the step at which the likeliest path passed each bin of its last whole cycle."""
    path, smooth = scratch(TRAIL, np.float64), scratch(TRAIL, np.float64)
    # The path has to begin a little before the cycle did.
    count = min(TRAIL - SPAN, f.pace.steps, f.pace.steps - f.learning.steps + int(2 * WAIT * BINS))
    if not _likeliest_path(f, loops, usual, count, path):
        return False
    for p in range(count):
        reach = min(PATH_SMOOTH, p, count - 1 - p)
        smooth[p] = 0.0
        for q in range(p - reach, p + reach + 1):
            smooth[p] += path[q] / (2 * reach + 1)
    if smooth[1] > 0 or smooth[count - 3] <= BINS:
        return False
    p = 1
    for b in range(BINS + 1):
        while smooth[p + 1] <= b:
            p += 1
        when[b] = f.pace.steps - count + p + (b - smooth[p]) / (smooth[p + 1] - smooth[p])
    return True


@kernel
def _likeliest_path(f: Follower, loops: Rows[Loop], usual: float, count: int, path: Floats) -> bool:
    """Viterbi's algorithm on the last `count` steps, in strides that may be two bins off."""
    best, likelihood = scratch(_CELLS, np.float32), scratch(BINS, np.float32)
    strides, bend, scale = (count - 1) // SPAN + 1, spread(tuned.path_bend), spread(1)
    best[:_WRAPPED] = 1
    for p in range(strides):
        newest = f.pace.steps - 1 - (strides - 1 - p) * SPAN
        weigh_bins(loops, newest, f.match, usual, likelihood)
        mass, row = spread(0), (p + 1) * _WRAPPED + WIDTH
        for b in range(0, BINS, WIDTH):
            at, weight = row - _WRAPPED + b - SPAN, load(likelihood, b)
            odds = bend * greater(load(best, at - 2), load(best, at + 2))
            odds = bend * greater(odds, greater(load(best, at - 1), load(best, at + 1)))
            odds = greater(greater(odds, load(best, at)) * scale, spread(1e-12)) * weight * weight
            store(best, row + b, odds)
            mass = mass + odds
        store(best, row - WIDTH, load(best, row + BINS - WIDTH))
        scale = spread(1 / total(mass))
    at, row = 0, strides * _WRAPPED + WIDTH
    for b in range(BINS):
        at = b if best[row + b] > best[row + at] else at
    if not 3 <= at < BINS // 2:
        return False
    at += BINS
    for p in range(count - 1, -1, -SPAN):
        row, move, most = row - _WRAPPED, 0, 0.0
        for off in range(-2, 3):
            odds = best[row + (at & (BINS - 1)) - SPAN - off] * _bent(off)
            move, most = (SPAN + off, odds) if odds > most else (move, most)
        for q in range(min(SPAN, p + 1)):
            path[p - q] = at - move * q / SPAN
        at -= move
    return True


@kernel
def _bent(bins: int) -> float:
    return 1.0 if bins == 0 else tuned.path_bend * (1.0 if abs(bins) == 1 else tuned.path_bend)


@kernel
def _average_in(loop: Loop, cycle: Singles, rate: float, slope: Floats) -> float:
    """Move one channel's loop towards the cycle, and add its steepness to `slope`.

    Returns how far that slid the loop back, times its steepness.
    """
    change, old = scratch(_PADDED, np.float64), scratch(_PADDED, np.float64)
    for b in range(BINS):
        old[b + _PAD] = loop.points[b]
        change[b + _PAD] = 0.0 if math.isnan(cycle[b]) else cycle[b] - old[b + _PAD]
    for b in range(_PAD):
        old[b], change[b] = old[b + BINS], change[b + BINS]
    old[BINS + _PAD] = old[_PAD]
    by_position, by_velocity, miss, slid = loop.scale[0] ** 2, loop.scale[1] ** 2, 0.0, 0.0
    for b in range(BINS):
        p = b + _PAD
        faster = change[p] - change[p - SPAN]
        rise = 0.5 * (old[p + 1] - old[p - 1])
        bend = rise - 0.5 * (old[p + 1 - SPAN] - old[p - 1 - SPAN])
        miss += change[p] * change[p] / BINS
        slope[b] += by_position * rise * rise + by_velocity * bend * bend
        slid += by_position * rise * change[p] + by_velocity * bend * faster
    # A cycle far from the loop is more likely a stumble than the new shape.
    usual = loop.noise[0] + tuned.noise_floor * loop.power[0]
    if miss > usual > 0:
        rate *= math.sqrt(usual / miss)
    for b in range(BINS):
        loop.points[b] += rate * change[b + _PAD]
    return rate * slid
