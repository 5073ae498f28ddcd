"""The record of one cycle, read from the history: its times, range, size and movement."""

import math

import numpy as np

from rope_engine.adaptive.count.likeness import compare, moments
from rope_engine.adaptive.count.state import CURVE_POINTS, POINTS, STILL, Aligner, Counter, Ring
from rope_engine.adaptive.count.timing import read_speeds
from rope_engine.adaptive.follow.state import MEMORY, POSITION
from rope_engine.adaptive.signal.history import (
    TICKS,
    History,
    Trace,
    earliest,
    latest,
    mean_between,
)
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, Rows, Singles, kernel, scratch
from rope_engine.loops import vertex
from rope_engine.tracker import (
    DURATION,
    END,
    HIGH,
    HOLD,
    LOW,
    MATCH,
    MOVEMENT,
    REGULAR,
    SIZE,
    START,
    TURN,
)

# These define the record's fields; docs/cycles.md states them.
BRIEF = 0.1  # cycles; a shorter standstill is only a change of direction
EDGE = 0.25  # of a cycle's way: a standstill this near its start or end is the rest beside it
LONG_REST = 2  # tau_max; a longer standstill ends a cycle wherever it comes
ON_TIME = 0.2  # of the usual length, by which a regular cycle may differ from it
ALIKE = 0.85  # of the usual match, that a regular cycle reaches
CURVE_MEMORY = 64  # cycles
_STEPS = 8 * POINTS  # in which the longest cycle is looked at


@kernel
def describe(
    g: History,
    channels: Rows[Trace],
    c: Counter,
    a: Aligner,
    rings: Rows[Ring],
    library: Singles,
    measured: int,
    whole: bool,
    out: Floats,
) -> None:
    """Complete the record in `out`, which has the cycle's START and END.

    `whole` says that both are times of phase zero. `library` has the baselines.
    """
    length = out[END] - out[START]
    held_from, held = _find_standstills(g, channels, a, rings, c.rests, out)
    if c.rests or out[END] - out[START] < length:
        whole, length = whole or c.rests, length if not c.rests else out[END] - out[START]
    out[DURATION] = out[END] - out[START]
    seen = _trace(g, channels, a, rings, held_from, held, out)
    match, out[SIZE] = compare(rings, rings["points"])
    out[MATCH], out[MOVEMENT] = (a.usual_match if math.isnan(match) else match), math.nan
    closest = tuned.named * max(match, a.usual_match)
    for row in range(len(library) - 1, -1, -1):
        fit, size = compare(rings[-g.signals :], library[row])
        if row == c.named:
            out[SIZE] = size
        elif fit > closest:
            closest, out[SIZE], out[MOVEMENT] = fit, size, row
    on_time = abs(length / a.usual_length - 1) <= ON_TIME
    out[REGULAR] = whole and seen and on_time and match >= ALIKE * a.usual_match
    if whole:
        rate = 1 / min(a.found + 1, MEMORY / 2)
        a.usual_length *= min(max(length / a.usual_length, 1 - ON_TIME), 1 + ON_TIME) ** rate
        a.usual_match += (out[MATCH] - a.usual_match) / (MEMORY if a.usual_match else 1)
    for m in range(measured):
        out[LOW + m] = out[HIGH + m] = math.nan
        if c.measured[m] >= 0:
            out[LOW + m], out[HIGH + m] = _extremes(g, channels[c.measured[m]], out)


@kernel
def _find_standstills(
    g: History, channels: Rows[Trace], a: Aligner, rings: Rows[Ring], rests: bool, out: Floats
) -> tuple[float, float]:
    """Take the rests off both ends and write HOLD. Return the longest hold's start and length."""
    start, end = max(out[START], earliest(g) + a.period / POINTS), out[END]
    out[HOLD] = math.nan
    if start >= end:
        return end, 0.0
    steps = min(max(round((end - start) / a.period * POINTS), 4), _STEPS)
    width, speeds = (end - start) / steps, scratch(_STEPS, np.float64)
    read_speeds(g, channels, rings, start, width, speeds[:steps])
    slow = STILL * math.sqrt(a.power) * width * POINTS / a.period
    way = gone = 0.0
    for p in range(steps):
        if 0 < p < steps - 1:  # one step of noise ends no standstill
            speeds[p] = min(speeds[p], max(speeds[p - 1], speeds[p + 1]))
        way += speeds[p] if speeds[p] > slow else 0.0
    # Away from a rest, only a cycle that is too long has one: the pause between beats is none.
    long = rests or end - out[START] > (1 + 2 * ON_TIME) * a.period
    longest_from = longest = hold = 0.0
    if start > out[START] + a.period / POINTS:
        out[START] = start
    still = 0
    for p in range(steps + 1):
        if p < steps and speeds[p] <= slow:
            still += 1
            continue
        seconds, now = still * width, start + p * width
        brief = 0.0 if rests and (still == p or p == steps) else BRIEF * a.period
        if seconds > brief and way > 0:
            if gone < way and ((long and gone < EDGE * way) or seconds > LONG_REST * g.tau_max):
                out[START], hold, longest = now, 0.0, 0.0
            elif long and gone > (1 - (EDGE if rests else 1e-9)) * way:
                out[END] = now - seconds
                break
            else:
                hold += seconds
                if seconds > longest:
                    longest_from, longest = now - seconds, seconds
        gone, still = gone + (speeds[p] if p < steps and speeds[p] > slow else 0.0), 0
    out[HOLD] = hold
    return longest_from, longest


@kernel
def _trace(
    g: History,
    channels: Rows[Trace],
    a: Aligner,
    rings: Rows[Ring],
    held_from: float,
    held: float,
    out: Floats,
) -> bool:
    """Fill each ring's trace and write TURN. Return whether all of the cycle was seen.

    As much of its longest hold is left out as makes the cycle longer than usual.
    """
    left_out = min(max(out[DURATION] - a.period, 0.0), held)
    width, cut = (out[DURATION] - left_out) / POINTS, held_from + 0.5 * (held - left_out)
    away, seen = scratch(POINTS, np.float64), 0
    away[:] = 0.0
    for i in range(len(rings)):
        ring, first, last, present = rings[i], math.nan, 0.0, 0
        for j in range(POINTS):
            time = out[START] + j * width
            time += left_out if time > cut else 0.0
            level = mean_between(g, channels[i], time, time + width)
            if not math.isnan(level):
                first = level if math.isnan(first) else first
                last, present = level - first, present + 1
            ring.trace[j] = last
            away[j] += (last * ring.scale[POSITION]) ** 2
        seen = max(seen, present)
    far = 0
    for j in range(POINTS):
        far = j if away[j] > away[far] else far
    between = vertex(away[far - 1], away[far], away[far + 1]) if 0 < far < POINTS - 1 else 0.0
    turn = out[START] + (far + 0.5 + between) * width
    turn += left_out if turn > cut else 0.0
    # A hold at the far point begins when the way out ends.
    there = held > 0 and away[min(int((cut - out[START]) / width), POINTS - 1)] > 0.9 * away[far]
    out[TURN] = math.nan if far == 0 else held_from if there else turn
    return seen == POINTS


@kernel
def is_slight(
    g: History, channels: Rows[Trace], a: Aligner, rings: Rows[Ring], out: Floats
) -> bool:
    """Return whether the cycle in `out` is too small to count, as a false start is."""
    spare = 0.0
    for i in range(len(rings)):
        low, high = _extremes(g, channels[i], out)
        reach, weight = moments(rings[i].points)[2], rings[i].scale[POSITION] ** 2
        spare += weight * reach * (high - low - tuned.slight * reach) if low <= high else 0.0
    return spare < 0 and out[START] >= earliest(g)


@kernel
def _extremes(g: History, channel: Trace, out: Floats) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    first = max(int((out[START] - g.origin) / g.tick), g.ticks - TICKS, 0)
    for tick in range(first, min(int((out[END] - g.origin) / g.tick) + 1, g.ticks)):
        value = channel.ticks[tick & (TICKS - 1)]
        low, high = (value if value < low else low), (value if value > high else high)
    return (channel.base + low, channel.base + high) if low <= high else (math.nan, math.nan)


@kernel
def add_curves(g: History, channels: Rows[Trace], c: Counter, curves: Floats, out: Floats) -> None:
    """Average a regular cycle into `curves`, of shape (measured, mean and variance, points)."""
    movement = -1.0 if math.isnan(out[MOVEMENT]) else out[MOVEMENT]
    c.curves = min(c.curves + 1, CURVE_MEMORY) if movement == c.movement else 1
    c.movement, width = movement, out[DURATION] / (CURVE_POINTS - 1)
    for m in range(len(curves)):
        mean, variance = curves[m, 0], curves[m, 1]
        for p in range(CURVE_POINTS):
            level, time = math.nan, min(out[START] + p * width, latest(g) - width / 4)
            if c.measured[m] >= 0:
                level = mean_between(g, channels[c.measured[m]], time - width / 4, time + width / 4)
            if c.curves == 1 or math.isnan(mean[p]):
                mean[p], variance[p] = level, 0 * level
            elif not math.isnan(level):
                change = level - mean[p]
                mean[p] += change / c.curves
                variance[p] += (change * (level - mean[p]) - variance[p]) / c.curves
