"""Testing a proposed period: on its own, and against another."""

import math

from rope_engine.adaptive import tuning
from rope_engine.adaptive.history import latest
from rope_engine.adaptive.state import HISTORY
from rope_engine.adaptive.warping import HALF, compare, weigh
from rope_engine.adaptive.windows import LONGEST, cut
from rope_engine.jit import Record, kernel

DETAIL = 48  # points to a cycle in a test
CONTEST_DETAIL = 32  # points to the shorter cycle in a contest
MAX_PAIRS = 8  # of successive cycles that a test may use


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
    independent = min(period / s.spacing / tuning.INDEPENDENT, 1.0)
    total, strongest, newest, earlier, pairs = 0.0, 0.0, 0.0, period, 0
    dissent, chance = 0.0, tuning.CHANCE
    while pairs < MAX_PAIRS and pairs + 1.95 - 0.15 * (pairs > 0) <= held:
        cut(s, channels, pairs * period, step, 2 * DETAIL + 2, DETAIL)
        if pairs == 0:
            voices = weigh(channels, DETAIL, DETAIL)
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
    step = max(short / CONTEST_DETAIL, 2 * long / (LONGEST - HALF))
    lag = round(long / step)
    span = min(lag, int((_cycles_held(s, long) - 1) * lag))
    if span < 0.8 * lag:
        return 0.0, False
    cut(s, channels, 0.0, step, span + lag + 2, lag)
    voices = weigh(channels, lag, span)
    short_lag = max(HALF, round(short / step))
    short_miss = 1 - compare(channels, short_lag, span, tuning.CONTEST_BEND)[0]
    long_miss = 1 - compare(channels, lag, span, tuning.CONTEST_BEND)[0]
    ratio = math.log((short_miss + tuning.ALIKE) / (long_miss + tuning.ALIKE))
    if ratio > tuning.BETTER:
        # A gap spoils two comparisons of short cycles, but at most one of long ones.
        gap = s.gap / short if s.now - s.gap_end < 2 * long else 0.0
        plain = short_miss > tuning.CLOSE / voices**1.7 + 5 * gap**2 + tuning.CLEARLY * long_miss
        return min(ratio - tuning.BETTER, 0.5), plain
    return min(ratio - tuning.AS_GOOD, 0.0) if short_miss < tuning.GOOD else 0.0, False
