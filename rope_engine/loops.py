"""Closed loops of shape (points, channels): where the main peak is, and turning to it."""

import math

import numpy as np

from rope_engine.jit import Floats, Singles, entry, kernel

NEAR_TIE = 0.8  # peaks this close to the tallest are tied, and the earlier channel's top wins
# A spike stands this share of the range above the loop, this many cycles to either side.
SPIKE, SPIKE_WIDTH = 0.35, 1 / 16


def turned(loop: Floats, start: float, points: int | None = None) -> Floats:
    """Return the loop at `points` even steps from `start`, which is in cycles."""
    size = len(loop)
    at = (start + np.arange(points or size) / (points or size)) * size
    below = np.floor(at).astype(np.int64)
    part = (at - below)[:, None]
    result: Floats = (1 - part) * loop[below % size] + part * loop[(below + 1) % size]
    return result


def binned(loop: Floats, points: int) -> Floats:
    """Return the loop averaged onto `points`, so that no narrow peak slips between two."""
    fine = math.ceil(len(loop) / points) | 1
    even = turned(loop, -(fine // 2) / (points * fine), points * fine)
    means: Floats = even.reshape(points, fine, -1).mean(axis=1)
    return means


def main_peak(loop: Floats, trust: Floats) -> float:
    """Return where the loop stands out most, in cycles. `trust` weighs each channel, 0 to 1."""
    return float(_main_peak(np.array(loop.T, order="C"), np.array(trust), np.array(trust)))


@entry
def _main_peak(rows: Floats | Singles, tops: Floats, troughs: Floats) -> float:
    for channel in range(len(rows)):
        top, trough = prominence(rows[channel])
        tops[channel] *= top
        troughs[channel] *= trough
    channel, sign = choose_peak(tops, troughs)
    return locate_main(rows[channel], sign)


@kernel
def choose_peak(tops: Floats, troughs: Floats) -> tuple[int, float]:
    """Return the channel with the most prominent peak, and 1 for its top or -1 for its trough."""
    tallest = 0.0
    for channel in range(len(tops)):
        tallest = max(tallest, tops[channel], troughs[channel])
    for channel in range(len(tops)):
        if max(tops[channel], troughs[channel]) >= NEAR_TIE * tallest:
            return channel, 1.0 if tops[channel] >= NEAR_TIE * troughs[channel] else -1.0
    return 0, 1.0


@kernel
def prominence(row: Floats | Singles) -> tuple[float, float]:
    """Return how far the top and the trough lie from the mean, in standard deviations."""
    mean, square, top, trough = 0.0, 0.0, 0.0, 0.0
    for value in row:
        mean += (value - row[0]) / len(row)
    for value in row:
        away = value - row[0] - mean
        square += away * away / len(row)
        top, trough = max(top, away), max(trough, -away)
    scale = 1 / math.sqrt(square) if square > 0 else 0.0
    return top * scale, trough * scale


@kernel
def locate_main(row: Floats | Singles, sign: float) -> float:
    """Return the main peak of `sign * row`, in cycles: a spike, or else its highest point.

    So an R wave wins over a taller T wave.
    """
    size, low, high, spike, at = len(row), math.inf, -math.inf, 0.0, 0
    side = max(round(SPIKE_WIDTH * size), 1)
    for i in range(size):
        low, high = min(low, row[i]), max(high, row[i])
        above = sign * row[i] - max(sign * row[i - side], sign * row[(i + side) % size])
        if above > spike:
            spike, at = above, i
    return locate_peak(
        row, sign, at / size, SPIKE_WIDTH / 2 if spike > SPIKE * (high - low) else 0.5
    )


@kernel
def locate_peak(row: Floats | Singles, sign: float, near: float, reach: float) -> float:
    """Return the highest point of `sign * row` within `reach` of `near`, all in cycles."""
    size = len(row)
    centre, span = int(near * size + 0.5), int(reach * size)
    best = centre % size
    for i in range(centre - span, centre + span + 1):
        if sign * row[i % size] > sign * row[best]:
            best = i % size
    between = vertex(sign * row[best - 1], sign * row[best], sign * row[(best + 1) % size])
    return (best + between) / size % 1.0


@kernel
def vertex(before: float, peak: float, after: float) -> float:
    """Return where a parabola through three even points peaks, in steps from the middle one."""
    bend = 2 * peak - before - after
    return min(0.5, max(-0.5, 0.5 * (after - before) / bend)) if bend > 0 else 0.0
