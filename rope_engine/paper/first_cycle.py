"""The length of the first cycle, from how alike two consecutive stretches of signal are."""

import math

from rope_engine.jit import Floats, entry, kernel

NEAR_BEST = 0.8  # the first peak this close to the best is the period; later ones are multiples
MIN_SAMPLES = 4  # in a cycle
FLAT_SIGNAL, NO_PEAK = -1.0, 0.0


@entry
def first_period(times: Floats, motion: Floats, shortest: float, work: Floats) -> float:
    """Return the first cycle's length in seconds, or FLAT_SIGNAL or NO_PEAK."""
    count = len(times)
    if count < 2 * MIN_SAMPLES:
        return NO_PEAK
    step = (times[-1] - times[0]) / (count - 1)
    low, high = max(MIN_SAMPLES, math.ceil(shortest / step)), count // 2
    even, similarity = work[0], work[1]
    for n in range(high + 1):
        similarity[n] = 0.0
    moving = False
    for channel in range(motion.shape[1]):
        if _resample(times, motion, channel, step, even):
            moving = True
            for n in range(low, high + 1):
                similarity[n] += _correlation(even, n)
    return _first_peak(similarity, low, high) * step if moving else FLAT_SIGNAL


@kernel
def _resample(times: Floats, motion: Floats, channel: int, step: float, even: Floats) -> bool:
    """Write one channel at even steps, less its first value. Return whether it moves."""
    k, moves = 0, False
    for i in range(len(times)):
        t = times[0] + i * step
        while k < len(times) - 2 and times[k + 1] <= t:
            k += 1
        before, after = motion[k, channel], motion[k + 1, channel]
        part = (t - times[k]) / (times[k + 1] - times[k])
        even[i] = before + part * (after - before) - motion[0, channel]
        moves |= motion[i, channel] != motion[0, channel]
    return moves


@kernel
def _correlation(x: Floats, n: int) -> float:
    """Return one channel's share of the paper's c_n; zero where the channel is constant."""
    mean, product, square = 0.0, 0.0, 0.0
    for i in range(2 * n):
        mean += x[i]
    mean /= 2 * n
    for i in range(n):
        first, second = x[i] - mean, x[n + i] - mean
        product += first * second
        square += first * first + second * second
    return 2 * product / square if square > 0 else 0.0


@kernel
def _first_peak(similarity: Floats, low: int, high: int) -> int:
    best = 0.0
    for n in range(low, high + 1):
        best = max(best, similarity[n])
    peak = 0  # similarity[0] is zero, so only a positive peak replaces it
    for n in range(low, high + 1):
        if similarity[n] < NEAR_BEST * best:
            if peak:
                break
        elif similarity[n] > similarity[peak]:
            peak = n
    return peak
