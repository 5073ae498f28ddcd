"""Cutting a stretch of history into features, and comparing it with itself one lag earlier."""

import math

import numpy as np

from rope_engine.adaptive import tuning
from rope_engine.adaptive.history import level
from rope_engine.adaptive.state import FEATURES, HISTORY, WINDOW
from rope_engine.jit import Floats, Record, kernel, scratch

SHIFTS = 16  # lags tried at each point of an elastic match, centred on the given one
HALF = SHIFTS // 2
LONGEST = WINDOW - SHIFTS  # points; leaves room for the shifts
MAX_SPAN = 192
FLAT = 1e-11  # of a channel's level: a smaller range is only rounding
TINY = np.float32(1e-12)
_CELLS = MAX_SPAN * SHIFTS
_PADDED = WINDOW + 2
_LANES = SHIFTS + 2


@kernel
def cut(s: Record, channels: Record, step: float, points: int, cycle: int) -> int:
    """Fill each channel's window with `points` features, `step` seconds apart, newest first.

    Positions lose their mean over `cycle` points. Returns how many channels move at all.
    """
    levels, sums = scratch(_PADDED, np.float64), scratch(_PADDED, np.float64)
    width = step / s.tick
    held = min(points, int(min(HISTORY - 1, s.ticks) / width))
    moving = 0
    for i in range(len(channels)):
        c = channels[i]
        for p in range(held):
            levels[p + 1] = level(c, s.ticks - (p + 1) * width, s.ticks - p * width)
        count = _fill_gaps(levels, held)
        if count <= cycle or not _centre(levels, count):
            count = 0
        moving += count > 0
        if count:
            _features(c, levels, sums, count, cycle)
        for f in range(FEATURES):
            for p in range(count, min(WINDOW, points + SHIFTS)):
                c.window[f, p] = 0
    return moving


@kernel
def _fill_gaps(levels: Floats, count: int) -> int:
    """Interpolate missing levels, which start at index 1. Return how many lead up to the last."""
    last, missing = 0, 0
    for p in range(1, count + 1):
        if math.isnan(levels[p]):
            continue
        if p > last + 1:
            missing += p - last - 1
            start = levels[last] if last else levels[p]
            for q in range(last + 1, p):
                levels[q] = start + (levels[p] - start) * (q - last) / (p - last)
        last = p
    return last if 3 * missing < last else 0


@kernel
def _centre(levels: Floats, count: int) -> bool:
    """Make levels relative to the newest, and pad both ends. Return whether they vary."""
    newest, size = levels[1], 0.0
    for p in range(1, count + 1):
        levels[p] -= newest
        size += abs(levels[p])
    levels[0], levels[count + 1] = -levels[2], 2 * levels[count] - levels[count - 1]
    return bool(size > FLAT * count * abs(newest) and size > 1e-100)


@kernel
def _features(c: Record, levels: Floats, sums: Floats, count: int, cycle: int) -> None:
    rows = scratch(WINDOW, np.float64)
    sums[0] = 0.0
    for p in range(count):
        sums[p + 1] = sums[p] + levels[p + 1]
    for p in range(count):
        start = min(max(p - cycle // 2, 0), count - cycle)
        mean = (sums[start + cycle] - sums[start]) / cycle
        rows[p] = 0.25 * (levels[p] + levels[p + 2]) + 0.5 * levels[p + 1] - mean
    _standardise(rows, count, c.window[0])
    for p in range(count):
        rows[p] = levels[p] - levels[p + 2]
    _standardise(rows, count, c.window[1])


@kernel
def _standardise(values: Floats, count: int, out: Floats) -> None:
    total, square = 0.0, 0.0
    for p in range(count):
        total += values[p]
        square += values[p] * values[p]
    mean = total / count
    variance = square / count - mean * mean
    scale = 1 / math.sqrt(variance) if variance > 1e-9 * square / count else 0.0
    for p in range(count):
        out[p] = (values[p] - mean) * scale


@kernel
def weigh(s: Record, channels: Record, lag: int, span: int) -> None:
    """Give each channel a say by how well it repeats near `lag`, so that noise has none."""
    cross = scratch(SHIFTS, np.float32)
    total = 0.0
    for i in range(len(channels)):
        c, energy = channels[i], TINY
        cross[:] = 0
        for f in range(FEATURES):
            now, before = c.window[f], c.window[f][lag - HALF :]
            for p in range(span):
                energy += now[p] * now[p] + before[p + HALF] * before[p + HALF]
            for p in range(span):
                for j in range(SHIFTS):
                    cross[j] += now[p] * before[p + j]
        best = 0.0
        for j in range(SHIFTS):
            best = max(best, min(1.0, 2 * cross[j] / energy))
        c.say = best**tuning.SAY_POWER
        total += c.say
    for i in range(len(channels)):
        channels[i].say /= max(total, 1e-12)


@kernel
def compare(s: Record, channels: Record, lag: int, span: int, lags: Floats) -> float:
    """Match the newest `span` points with those about `lag` earlier, letting the lag bend.

    Writes each point's lag. Returns the agreement: 1 for the same, 0 for unrelated.
    """
    costs = scratch(_CELLS, np.float32)
    costs[: span * SHIFTS] = 0
    for i in range(len(channels)):
        c = channels[i]
        say = np.float32(c.say)
        for f in range(FEATURES if say > 0 else 0):
            now, before = c.window[f], c.window[f][lag - HALF :]
            for p in range(span):
                for j in range(SHIFTS):
                    difference = now[p] - before[p + j]
                    costs[p * SHIFTS + j] += say * difference * difference
    _cheapest_path(costs, span, np.float32(tuning.BEND_COST), lags)
    for p in range(span):
        lags[p] += lag - HALF
    agreement = 0.0
    for i in range(len(channels)):
        c = channels[i]
        for f in range(FEATURES):
            cross, energy = np.float32(0), TINY
            for p in range(span):
                now, before = c.window[f, p], c.window[f, p + int(lags[p])]
                cross += now * before
                energy += now * now + before * before
            agreement += c.say * 2 * cross / energy / FEATURES
    return agreement


@kernel
def _cheapest_path(costs: Floats, span: int, bend: float, path: Floats) -> None:
    """Dynamic time warping: one shift for each point, changing by at most one at a time."""
    totals = scratch(_LANES, np.float32)
    totals[:] = 0
    totals[0] = totals[SHIFTS + 1] = np.inf
    for p in range(span):
        row = costs[p * SHIFTS :]
        for j in range(SHIFTS):
            row[j] += min(totals[j + 1], min(totals[j], totals[j + 2]) + bend)
        for j in range(SHIFTS):
            totals[j + 1] = row[j]
    at = HALF
    for j in range(SHIFTS):
        if totals[j + 1] < totals[at + 1]:
            at = j
    for p in range(span - 1, -1, -1):
        row, here = costs[p * SHIFTS :], at
        for j in range(max(here - 1, 0), min(here + 2, SHIFTS)):
            if row[j] + bend * (j != here) < row[at] + bend * (at != here):
                at = j
        path[p] = at
