"""Finding the period: one proposal from each octave, tested, and set against the others."""

import math

import numpy as np

from rope_engine.adaptive import tuning
from rope_engine.adaptive.history import latest
from rope_engine.adaptive.state import HISTORY
from rope_engine.adaptive.warping import HALF, TINY, compare, weigh
from rope_engine.adaptive.windows import LONGEST, cut
from rope_engine.jit import Record, kernel, scratch
from rope_engine.jit.lanes import WIDTH, load, spread, store
from rope_engine.loops import vertex

OCTAVES = 5  # so the shortest period is about tau_max / 28
SLACK = 1.12  # a period may exceed tau_max by this factor
MIN_SAMPLES = 4.5  # in a cycle
FIRST_LAG, LAGS = 16, 2 * WIDTH  # points: the lags an octave tries
TOP_LAG = 36  # it owns those from half of this up to this
POINTS = 2 * TOP_LAG + 4
MAX_PAIRS = 8  # of successive cycles that a test may use
_SUMS = POINTS + 1
_TRIED = TOP_LAG + 3 - FIRST_LAG
# Ones where a lag reaches back to a point, read backwards as the points go by.
_WITHIN = (np.arange(-TOP_LAG - 2, FIRST_LAG + LAGS) > 0).astype(np.float32)


@kernel
def propose(s: Record, channels: Record, octave: int) -> tuple[float, int]:
    """Return the octave's likeliest period, or 0, and how many channels move."""
    longest = SLACK * s.tau_max / 2**octave
    step = longest / TOP_LAG
    if longest < MIN_SAMPLES * s.spacing:
        return 0.0, 0
    moving = cut(s, channels, 0.0, step, POINTS, TOP_LAG)
    votes, cross = scratch(LAGS, np.float32), scratch(LAGS, np.float32)
    energy = scratch(_SUMS, np.float32)
    votes[:] = 0
    loudest = scratch(LAGS, np.float32)
    loudest[:] = 0
    for i in range(len(channels) if moving else 0):
        position, velocity = channels[i].window[0], channels[i].window[1]
        energy[0] = TINY
        for p in range(POINTS):
            energy[p + 1] = energy[p] + position[p] * position[p] + velocity[p] * velocity[p]
        # Each lag compares the newest `lag` points with the `lag` points before them.
        near = far = spread(0)
        for p in range(TOP_LAG + 2):
            here, moved, q = spread(position[p]), spread(velocity[p]), p + FIRST_LAG
            within = TOP_LAG + 2 + FIRST_LAG - p
            product = here * load(position, q) + moved * load(velocity, q)
            near = near + load(_WITHIN, within) * product
            product = here * load(position, q + WIDTH) + moved * load(velocity, q + WIDTH)
            far = far + load(_WITHIN, within + WIDTH) * product
        store(cross, 0, near)
        store(cross, WIDTH, far)
        for j in range(_TRIED):
            agreement = np.float32(2) * cross[j] / energy[2 * (FIRST_LAG + j)]
            votes[j] += agreement * max(agreement, np.float32(0))
            loudest[j] = max(loudest[j], agreement)
    best, tallest = 0, 0.0
    for j in range(1, TOP_LAG - FIRST_LAG + 1 + (octave > 0)):
        if votes[j] > max(tallest, votes[j - 1]) and votes[j] >= votes[j + 1]:
            best, tallest = j, votes[j]
    period = step * (FIRST_LAG + best + vertex(votes[best - 1], votes[best], votes[best + 1]))
    plausible = best > 0 and loudest[best] > tuning.PROPOSAL and period >= MIN_SAMPLES * s.spacing
    return period if plausible else 0.0, moving


@kernel
def _cycles_held(s: Record, period: float) -> float:
    return float(min(latest(s) - s.heard, HISTORY * s.tick) / period)


@kernel
def evidence(s: Record, channels: Record, period: float) -> tuple[float, float, float, int]:
    """Test `period` on each pair of successive cycles, going back for as long as they agree.

    Returns the strength of the evidence, where 1 is enough to lock; the newest pair's agreement;
    the length of the cycle before last; and how many cycles there were.
    """
    DETAIL = int(tuning.DETAIL)
    step, held = period / DETAIL, _cycles_held(s, period)
    independent = min(period / s.spacing / tuning.INDEPENDENT, 1.0)
    total, strongest, newest, earlier, pairs = 0.0, 0.0, 0.0, period, 0
    dissent, chance = 0.0, tuning.CHANCE
    while pairs < MAX_PAIRS and pairs + 1.95 - 0.15 * (pairs > 0) <= held:
        cut(s, channels, pairs * period, step, 2 * DETAIL + 2, DETAIL)
        if pairs == 0:
            voices = weigh(s, channels, DETAIL, DETAIL)
            # Several channels rarely agree by luck.
            luck = max(voices, 1.0) ** -tuning.VOICES
            chance = (tuning.CHANCE + tuning.SMOOTH_CHANCE * smoothness(channels)) * luck
            independent /= luck
        agreement, lag = compare(channels, DETAIL, DETAIL, tuning.BEND_COST)
        agreement = min(agreement, tuning.MAX_AGREEMENT)
        if pairs == 0:
            newest, earlier = agreement, min(lag * step, (held - 1) * period)
        if agreement < max(chance, 0.6 * newest):
            break
        pairs += 1
        total += math.atanh(min(agreement, newest + tuning.OLDER)) - math.atanh(chance)
        # Short periods get more tries in the same time, and so more lucky ones.
        brevity = min(1.0, (pairs + 1) * period / (tuning.BRIEF * s.tau_max))
        dissent = max(dissent, _dissent(channels))
        if dissent < tuning.DISSENT or pairs == MAX_PAIRS or pairs * period > 1.5 * s.tau_max:
            strongest = max(strongest, total * math.sqrt(independent / pairs) * brevity**2)
    return strongest / tuning.ENOUGH, newest, earlier, pairs + 1


@kernel
def smoothness(channels: Record) -> float:
    """Return how smoothly the channels with a say moved in the last window, 0 to 1."""
    total = 0.0
    for i in range(len(channels)):
        total += channels[i].say * channels[i].poise
    return total


@kernel
def _dissent(channels: Record) -> float:
    """Return the share of smooth channels that do the opposite, as they do after half a cycle."""
    against, total = 0.0, 1e-12
    for i in range(len(channels)):
        c = channels[i]
        against += c.poise * max(-c.agreement, 0.0)
        total += max(c.poise, max(c.agreement, 0.0) ** 2)
    return against / total


@kernel
def contest(s: Record, channels: Record, short: float, long: float) -> tuple[float, bool]:
    """Compare two periods on the same features of the same stretch of signal.

    Any multiple of the period repeats too, so `long` must do much better to be preferred. Returns
    its advantage (negative if `short` is as good, 0 if unclear), and whether that is plain.
    """
    step = max(short / tuning.CONTEST_DETAIL, 2 * long / (LONGEST - HALF))
    lag = round(long / step)
    span = min(lag, int((_cycles_held(s, long) - 1) * lag))
    if span < 0.8 * lag:
        return 0.0, False
    cut(s, channels, 0.0, step, span + lag + 2, lag)
    voices = weigh(s, channels, lag, span)
    short_lag = max(HALF, round(short / step))
    short_miss = 1 - compare(channels, short_lag, span, tuning.CONTEST_BEND)[0]
    long_miss = 1 - compare(channels, lag, span, tuning.CONTEST_BEND)[0]
    ratio = math.log((short_miss + tuning.ALIKE) / (long_miss + tuning.ALIKE))
    if ratio > tuning.BETTER:
        plain = short_miss > tuning.CLOSE / voices + tuning.CLEARLY * long_miss
        return min(ratio - tuning.BETTER, 0.5), plain
    return min(ratio - tuning.AS_GOOD, 0.0) if short_miss < tuning.GOOD else 0.0, False
