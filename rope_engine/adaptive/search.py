"""Finding the period: one proposal from each octave, tested, and set against the others."""

import math

import numpy as np

from rope_engine.adaptive import tuning
from rope_engine.adaptive.history import latest
from rope_engine.adaptive.state import HISTORY
from rope_engine.adaptive.windows import HALF, LONGEST, MAX_SPAN, TINY, compare, cut, weigh
from rope_engine.jit import Record, kernel, scratch
from rope_engine.loops import vertex

OCTAVES = 5  # so the shortest period is about tau_max / 28
SLACK = 1.12  # a period may exceed tau_max by this factor
MIN_SAMPLES = 4.5  # in a cycle
FIRST_LAG, LAGS = 16, 24  # points: the lags an octave tries, a few more than it owns
TOP_LAG = 36
POINTS = 2 * (FIRST_LAG + LAGS)
DETAIL = 32  # points to a cycle when a proposal is tested
MAX_PAIRS = 5  # of successive cycles that a test may use
_SUMS = POINTS + 1


@kernel
def propose(s: Record, channels: Record, octave: int) -> tuple[float, int]:
    """Return the octave's likeliest period, or 0, and how many channels move."""
    longest = SLACK * s.tau_max / 2**octave
    step = longest / TOP_LAG
    if longest < MIN_SAMPLES * s.spacing:
        return 0.0, 0
    moving = cut(s, channels, step, POINTS, TOP_LAG)
    votes, cross = scratch(LAGS, np.float32), scratch(LAGS, np.float32)
    energy = scratch(_SUMS, np.float32)
    votes[:] = 0
    for i in range(len(channels) if moving else 0):
        position, velocity = channels[i].window[0], channels[i].window[1]
        cross[:] = 0
        energy[0] = TINY
        for p in range(POINTS):
            energy[p + 1] = energy[p] + position[p] * position[p] + velocity[p] * velocity[p]
        # Each lag compares the newest `lag` points with the `lag` points before them.
        for p in range(FIRST_LAG + LAGS):
            for j in range(LAGS):
                q = p + FIRST_LAG + j
                product = position[p] * position[q] + velocity[p] * velocity[q]
                cross[j] += product if p < FIRST_LAG + j else np.float32(0)
        for j in range(LAGS):
            agreement = np.float32(2) * cross[j] / energy[2 * (FIRST_LAG + j)]
            votes[j] += agreement * max(agreement, np.float32(0))
    best, tallest = 0, 0.0
    for j in range(1, TOP_LAG - FIRST_LAG + 1 + (octave > 0)):
        if votes[j] > max(tallest, votes[j - 1]) and votes[j] >= votes[j + 1]:
            best, tallest = j, votes[j]
    period = step * (FIRST_LAG + best + vertex(votes[best - 1], votes[best], votes[best + 1]))
    plausible = tallest > tuning.PROPOSAL**2 and period >= MIN_SAMPLES * s.spacing
    return period if plausible else 0.0, moving


@kernel
def _cycles_held(s: Record, period: float) -> float:
    return float(min(latest(s) - s.heard, HISTORY * s.tick) / period)


@kernel
def evidence(s: Record, channels: Record, period: float) -> tuple[float, float, int]:
    """Return how strongly the signal repeats with `period`, where 1 is enough to lock.

    Also returns the agreement between cycles, and over how many pairs of them it holds.
    """
    lags = scratch(MAX_SPAN, np.float64)
    independent = min(period / s.spacing / tuning.INDEPENDENT, 1.0)
    best, best_agreement, best_pairs = 0.0, 0.0, 1
    for pairs in range(1, min(MAX_PAIRS, int(_cycles_held(s, period) - 0.95)) + 1):
        span = pairs * DETAIL
        cut(s, channels, period / DETAIL, span + DETAIL + 2, DETAIL)
        weigh(s, channels, DETAIL, span)
        agreement = min(compare(s, channels, DETAIL, span, lags), tuning.MAX_AGREEMENT)
        if agreement < tuning.CHANCE:
            break
        strength = (math.atanh(agreement) - math.atanh(tuning.CHANCE)) / tuning.ENOUGH
        # Short periods get more tries in the same time, and so more lucky ones.
        brevity = min(1.0, (pairs + 1) * period / (tuning.BRIEF * s.tau_max))
        strength *= math.sqrt(pairs * independent * brevity)
        if strength < 0.7 * best:
            break
        if strength > best:
            best, best_agreement, best_pairs = strength, agreement, pairs
        if best >= 1:
            break
    return best, best_agreement, best_pairs


@kernel
def contest(s: Record, channels: Record, short: float, long: float) -> float:
    """Return how much better the `long` period explains the signal than the `short` one.

    Both see the same features of the same stretch. Any multiple of the period repeats too, so
    the result is positive only when `long` is clearly better.
    """
    lags = scratch(MAX_SPAN, np.float64)
    step = max(short / DETAIL, 2 * long / (LONGEST - HALF))
    lag = round(long / step)
    span = min(lag, int((_cycles_held(s, long) - 1) * lag))
    if span < 0.8 * lag:
        return -math.inf
    cut(s, channels, step, span + lag + 2, lag)
    weigh(s, channels, lag, span)
    short_miss = 1 - compare(s, channels, max(HALF, round(short / step)), span, lags)
    long_miss = 1 - compare(s, channels, lag, span, lags)
    return math.log((short_miss + tuning.CLOSE) / (long_miss + tuning.CLOSE) / tuning.CLEARLY)


@kernel
def last_two_cycles(s: Record, channels: Record, period: float) -> tuple[float, int]:
    """Return the length of the cycle before the last `period`, and how many cycles there were."""
    lags = scratch(MAX_SPAN, np.float64)
    step = period / DETAIL
    cut(s, channels, step, 2 * DETAIL + 2, DETAIL)
    weigh(s, channels, DETAIL, DETAIL)
    agreement = compare(s, channels, DETAIL, DETAIL, lags)
    earlier = min(lags[DETAIL - 1] * step, (_cycles_held(s, period) - 1) * period)
    cycles = 2
    while cycles <= min(MAX_PAIRS, _cycles_held(s, period) - 0.8):
        span = cycles * DETAIL
        cut(s, channels, step, span + DETAIL + 2, DETAIL)
        # The pair that this adds must agree at least half as well as the newest.
        if compare(s, channels, DETAIL, span, lags) < agreement * (1 - 0.4 / cycles):
            break
        cycles += 1
    return earlier, cycles
