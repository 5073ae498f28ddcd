"""The live filter, run forwards and backwards over the whole recording."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rope_engine.adaptive.follow.activity import set_activity, weigh_activity
from rope_engine.adaptive.follow.filter import advance, start_filter, wrap
from rope_engine.adaptive.follow.likelihood import weigh_bins
from rope_engine.adaptive.follow.state import (
    ACTIVITY,
    BINS,
    BLOCK,
    FEATURES,
    FILTER,
    POSITION,
    SMALLEST,
    SPAN,
    TEMPOS,
    TRAIL,
    VELOCITY,
)
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, Singles, entry, kernel, records, scratch
from rope_engine.offline.survey import Survey

DISTINCT = 0.25  # makes jumps rare: one that is real has the later signal on its side too
STEADIER = 0.6  # times the live irregularity, of which a part is the live filter's own error
ECTOPIC = 0.05  # cycles added to the irregularity of a loop that is at rest but for a moment
_COS, _SIN = np.cos(np.arange(BINS) * math.tau / BINS), np.sin(np.arange(BINS) * math.tau / BINS)


class Path(NamedTuple):
    """Where the signal is on the loop at each step, of which a cycle has about BINS."""

    times: Floats
    phase: Floats  # cycles from phase zero, not wrapped
    match: Floats  # of the cycle that is centred on the step
    presence: Floats  # 1 if that cycle has signal that moves, down to 0
    shared: Floats  # the product of the signal's and the loop's velocity, 1 on average at best
    power: Floats  # the mean of their squares
    model: NDArray[np.int64]  # the index of the loop


def smooth(found: Survey, end: float) -> Path:
    """Follow the recording from time zero to `end`, each part on the nearest loop."""
    models = found.models
    borders = [
        0.0,
        *(0.5 * (a.end + b.start) for a, b in pairwise(models)),
        end,
    ]
    lengths = np.maximum(np.diff(np.maximum.accumulate(borders)), 0)
    counts = np.ceil(lengths * BINS / [m.period for m in models]).astype(np.int64)
    which = np.repeat(np.arange(len(models)), counts)
    times = np.cumsum((lengths / np.maximum(counts, 1))[which])
    times[-1] = end
    positions = _positions(found, np.r_[0.0, times])
    firsts = np.r_[0, np.cumsum(counts)].tolist()
    # Each loop is turned by whole bins, to put its zero near bin 0.
    zeros = np.array([m.zero for m in models]) * BINS
    turns = np.round(zeros).astype(np.int64)

    likelihood, looseness = np.empty((len(times), BINS), np.float32), np.empty(len(times))
    activity = records.zeros(1, ACTIVITY)
    for i, model in enumerate(models):
        part = positions, firsts[i], firsts[i + 1], turns[i]
        calm = _weigh(activity, model.loops, model.match, model.usual, *part, likelihood)
        looseness[firsts[i] : firsts[i + 1]] = STEADIER * model.irregularity + ECTOPIC * calm**4
    phase = np.empty(len(times))
    _both_ways(records.zeros(1, FILTER), likelihood, looseness, np.empty_like(likelihood), phase)
    sums = np.zeros((7, len(times)))
    for i, model in enumerate(models):
        _compare(model.loops, positions, firsts[i], firsts[i + 1], turns[i], phase, sums)
    return Path(
        times, phase - (zeros - turns)[which] / BINS, *_match(sums), *_velocities(sums), which
    )


def _positions(found: Survey, edges: Floats) -> Singles:
    """Return the live method's position feature, about a mean that is centred on each step."""
    at = np.clip((edges - found.origin) / found.tick, 0, found.ticks.shape[1] - 1e-6)
    below = at.astype(np.int64)
    positions = np.full((len(found.ticks), len(edges) - 1), np.nan, np.float32)
    for ticks, out in zip(found.ticks, positions, strict=True):
        missing = np.isnan(ticks)
        if missing.all():
            continue
        ticks = ticks - ticks[~missing][0]
        if missing.any():
            ticks[missing] = np.interp(
                np.flatnonzero(missing), np.flatnonzero(~missing), ticks[~missing]
            )
        area = np.cumsum(ticks)[below] - (below + 1 - at) * ticks[below]
        levels = np.diff(area) / np.maximum(np.diff(at), 1e-9)
        out[1:] = 0.5 * (levels[1:] + levels[:-1]) - uniform_filter1d(levels, BINS)[1:]
        out[missing[below[1:]]] = np.nan
    return positions


@entry
def _weigh(
    activity: NDArray[Any],
    loops: NDArray[Any],
    match: NDArray[Any],
    usual: float,
    positions: Singles,
    first: int,
    last: int,
    turn: int,
    out: Singles,
) -> float:
    """Write the likelihoods of steps `first` to `last` on one loop. Return how calm the loop is."""
    a, likelihood, power = activity[0], scratch(BINS, np.float32), 0.0
    set_activity(a, loops)
    for step in range(max(first - BLOCK, 0), last):
        for i in range(len(loops)):
            loop, x = loops[i], positions[i, step]
            loop.trail[step & (TRAIL - 1)] = x
            # With no phase yet to measure a miss from, a channel strays when it leaves its range.
            beyond = (abs(x) - loop.reach) * loop.scale[POSITION] if abs(x) > loop.reach else 0.0
            loop.recent[:] = beyond**2 / (loop.share[POSITION] + 1e-30)
        weigh_bins(loops, step, match[0], usual, likelihood)
        # Activity counts for more loops than live, as the future can confirm an odd beat.
        power = weigh_activity(a, loops, step, power, tuned.spikes * a.calm**8, likelihood)
        for b in range(BINS if step >= first else 0):
            out[step, b] = likelihood[(b + turn) & (BINS - 1)]
    return float(a.calm)


@entry
def _both_ways(
    state: NDArray[Any], likelihood: Singles, looseness: Floats, forward: Singles, phase: Floats
) -> None:
    """Write each step's mean phase given all steps: the product of the two filters' beliefs."""
    s, row = state[0], scratch(BINS, np.float32)
    start_filter(s, 0.0, 1.0)
    for step in range(len(phase)):
        advance(s, likelihood[step], looseness[step], DISTINCT)
        _sum_tempos(s, forward[step])
    start_filter(s, 0.0, 1.0)
    for step in range(len(phase) - 1, -1, -1):
        for b in range(BINS):  # running backwards is running forwards on the mirrored loop
            row[b] = likelihood[step, BINS - 1 - b]
        advance(s, row, looseness[step], DISTINCT)
        _sum_tempos(s, row)
        east = north = 0.0
        for b in range(BINS):
            odds = forward[step, b] * row[BINS - 1 - b] / likelihood[step, b]
            east, north = east + odds * _COS[b], north + odds * _SIN[b]
        phase[step] = math.atan2(north, east) / math.tau
    farthest = phase[0]
    for step in range(1, len(phase)):
        phase[step] = phase[step - 1] + wrap(phase[step] - phase[step - 1])
        phase[step] += phase[step] < farthest - tuned.late
        farthest = max(farthest, phase[step])


@kernel
def _sum_tempos(s: Any, out: Singles) -> None:
    scale = np.float32(1 / s.mass)
    for b in range(BINS):
        total = np.float32(0)
        for row in range(TEMPOS):
            total += s.belief[row, b]
        out[b] = scale * total


@entry
def _compare(
    loops: NDArray[Any],
    positions: Singles,
    first: int,
    last: int,
    turn: int,
    phase: Floats,
    sums: Floats,
) -> None:
    """Write, for each feature and step, the signal's and the loop's squares and their product."""
    total = 1e-12
    for i in range(len(loops)):
        total += loops[i].trust[POSITION] + loops[i].trust[VELOCITY]
    for i in range(len(loops)):
        loop = loops[i]
        for k in range(FEATURES):
            if loop.trust[k] == 0:
                continue
            weight, limit = loop.trust[k] / total / loop.power[k], 2 * loop.reach
            for step in range(max(first, SPAN), last):
                b = math.floor(phase[step] * BINS + 0.5) + turn
                x = min(max(positions[i, step], -limit), limit)
                x -= k * min(max(positions[i, step - SPAN], -limit), limit)
                if not math.isnan(positions[i, step] + positions[i, step - SPAN]):
                    y = loop.points[b & (BINS - 1)] - k * loop.points[(b - SPAN) & (BINS - 1)] + 0.0
                    sums[3 * k, step] += weight * x * x
                    sums[3 * k + 1, step] += weight * y * y
                    sums[3 * k + 2, step] += weight * x * y
                    sums[6, step] += (1 - k) * weight * loop.power[k]


def _match(sums: Floats) -> tuple[Floats, Floats]:
    """Return the match and the presence over one cycle, as the live method defines them."""
    least = np.array([0, 0, -np.inf, 0, 0, -np.inf, 1e-9])  # a running mean can round below zero
    sums = np.maximum(uniform_filter1d(sums, BINS, axis=1), least[:, None])
    signal, loop, shared = sums[0] + sums[3], sums[1] + sums[4], sums[2] + sums[5]
    loop = np.maximum(loop, 0.5)  # a path that lingers at a rest matches a rest
    fair = np.clip(np.sqrt(signal / loop), tuned.size_range, 1 / tuned.size_range)
    size = np.sqrt(np.minimum(sums[0] / sums[6], sums[3] / np.maximum(1 - sums[6], 0.1)))
    return np.clip(2 * shared / (signal / fair + loop * fair), 0, 1), np.minimum(size / SMALLEST, 1)


def _velocities(sums: Floats) -> tuple[Floats, Floats]:
    share = np.maximum(1 - sums[6], 0.1)
    return sums[5] / share, 0.5 * (sums[3] + sums[4]) / share
