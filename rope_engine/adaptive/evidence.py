"""Testing a proposed period: on its own, and against another."""

import math

from rope_engine.adaptive.history import latest
from rope_engine.adaptive.state import HISTORY
from rope_engine.adaptive.warping import HALF, compare, weigh
from rope_engine.adaptive.windows import LONGEST, cut
from rope_engine.jit import Record, kernel

DETAIL = 48  # points to a cycle in a test
CONTEST_DETAIL = 32  # points to the shorter cycle in a contest
MAX_PAIRS = 8  # of successive cycles that a test may use
# Agreements run from 0 (unrelated) to 1 (the same).
TEST_BEND = 3.0  # squared deviations per point of bend; stiff, or noise could fit anything
CHANCE = 0.57  # the agreement that one channel of rough noise reaches by luck
CHOICE = 0.08  # added for each e-fold of channels that those with a say were picked from
SMOOTH_CHANCE = 0.85  # the same for a smooth signal, which has fewer ways to differ
VOICES = 0.2  # luck falls with this power of the number of channels
ENOUGH = 0.9  # Fisher's z above chance that locks, in one pair of cycles
MAX_AGREEMENT = 0.995  # keeps z finite
OLDER = 0.1  # an older pair counts for at most this much more than the newest
INDEPENDENT = 24.0  # samples a cycle, below which a pair is worth less
BRIEF = 0.4  # of tau_max; evidence over less time than this is discounted
DISSENT = 0.12  # share of channels in opposition that marks half a cycle
# A miss is 1 less the agreement.
CONTEST_BEND = 0.3  # supple, so that uneven timing is not held against the short period
ALIKE = 0.04  # added to both misses: smaller differences mean nothing
BETTER = 0.7  # log ratio of misses above which the long period is ahead
AS_GOOD = 0.4  # and below which the short one is
GOOD = 0.3  # provided that its own miss is under this
FLATTERY = 0.02  # added to the long miss for each e-fold of channels beyond three
CLEARLY = 2.3  # the long period wins at once if the short one's miss is this many times its own
CLOSE = 0.32  # and this much more, for one channel; less for several


@kernel
def _cycles_held(s: Record, period: float) -> float:
    return float(min(latest(s) - s.heard, HISTORY * s.tick) / period)


@kernel
def evidence(s: Record, channels: Record, period: float) -> tuple[float, float, float, int]:
    """Test `period` on each pair of successive cycles, going back for as long as they agree.

    Returns the strength of the evidence, where 1 is enough to lock; the newest pair's agreement;
    the length of the cycle before last; and how many cycles there were.
    """
    step, held = period / DETAIL, _cycles_held(s, period)
    independent = min(period / s.spacing / INDEPENDENT, 1.0)
    total, strongest, newest, earlier, pairs = 0.0, 0.0, 0.0, period, 0
    dissent, chance = 0.0, CHANCE
    while pairs < MAX_PAIRS and pairs + 1.95 - 0.15 * (pairs > 0) <= held:
        cut(s, channels, pairs * period, step, 2 * DETAIL + 2, DETAIL)
        if pairs == 0:
            voices = weigh(channels, DETAIL, DETAIL)
            # Several channels rarely agree by luck.
            luck = max(voices, 1.0) ** -VOICES
            rough = CHANCE + CHOICE * min(math.log(len(channels) / max(voices, 1.0)), 1.5)
            chance = (rough + (SMOOTH_CHANCE - rough) * smoothness(channels)) * luck
            independent /= luck
        agreement, lag = compare(channels, DETAIL, DETAIL, TEST_BEND)
        agreement = min(agreement, MAX_AGREEMENT)
        if pairs == 0:
            newest, earlier = agreement, min(lag * step, (held - 1) * period)
        if agreement < max(chance, 0.6 * newest):
            break
        pairs += 1
        total += math.atanh(min(agreement, newest + OLDER)) - math.atanh(chance)
        # Short periods get more tries in the same time, and so more lucky ones.
        brevity = min(1.0, (pairs + 1) * period / (BRIEF * s.tau_max))
        dissent = max(dissent, _dissent(channels))
        if dissent < DISSENT or pairs == MAX_PAIRS or pairs * period > 1.5 * s.tau_max:
            strongest = max(strongest, total * math.sqrt(independent / pairs) * brevity**2)
    return strongest / ENOUGH, newest, earlier, pairs + 1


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
    step = max(short / CONTEST_DETAIL, 2 * long / (LONGEST - HALF))
    lag = round(long / step)
    span = min(lag, int((_cycles_held(s, long) - 1) * lag))
    if span < 0.8 * lag:
        return 0.0, False
    cut(s, channels, 0.0, step, span + lag + 2, lag)
    voices = weigh(channels, lag, span)
    short_lag = max(HALF, round(short / step))
    short_miss = 1 - compare(channels, short_lag, span, CONTEST_BEND)[0]
    long_miss = 1 - compare(channels, lag, span, CONTEST_BEND)[0]
    # The channels were picked for repeating at `long`, which flatters it when there are many.
    long_miss += FLATTERY * math.log(max(len(channels) / 3, 1.0))
    ratio = math.log((short_miss + ALIKE) / (long_miss + ALIKE))
    if ratio > BETTER:
        # A gap spoils two comparisons of short cycles, but at most one of long ones.
        gap = s.gap / short if s.now - s.gap_end < 2 * long else 0.0
        plain = short_miss > CLOSE / voices**1.7 + 5 * gap**2 + CLEARLY * long_miss
        return min(ratio - BETTER, 0.5), plain
    return min(ratio - AS_GOOD, 0.0) if short_miss < GOOD else 0.0, False
