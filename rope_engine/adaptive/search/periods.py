"""Testing a proposed period: on its own, and against another."""

import math

from rope_engine.adaptive.follow.state import MATCH
from rope_engine.adaptive.search.warping import HALF, compare, weigh
from rope_engine.adaptive.search.windows import LONGEST, cut
from rope_engine.adaptive.signal.history import earliest, latest
from rope_engine.jit import Record, kernel
from rope_engine.jit.records import layout

DETAIL = 48  # points to a cycle in a test
CONTEST_DETAIL = 32  # points to the shorter cycle in a contest
TEST_BEND = 3.0  # squared deviations per point of bend; stiff, or noise could fit anything
CONTEST_BEND = 0.3  # supple, so that uneven timing is not held against the short period
OPPOSED = 4.0  # added to the ratio if all channels do the opposite after the short period
UNRELATED = 0.2  # the agreement that bending time gives any channel
ALONE = 0.35  # taken off the ratio for a single channel, in which luck plays a larger part
ALIKE = 0.04  # added to both misses in a contest: smaller differences mean nothing
SELECTION = 0.02  # added to the long period's miss for each e-fold of channels beyond three

# The result of a test: the lengths of its two cycles in seconds, and how well they match.
TRIAL = layout([("match", MATCH), ("period", "f8"), ("earlier", "f8")])


@kernel
def test(g: Record, channels: Record, windows: Record, period: float, trial: Record) -> None:
    """Compare the last cycle with the one before. Each channel's weight is left in `windows`."""
    step, held, m = period / DETAIL, latest(g) - earliest(g), trial.match
    cut(g, channels, windows, step, 2 * DETAIL + 2, DETAIL)
    m.independent = max(weigh(windows, DETAIL, DETAIL), 1.0)
    m.value, m.velocity, lag = compare(windows, DETAIL, DETAIL, TEST_BEND)
    m.size, m.covered, m.smoothness = 1.0, held >= 1.95 * period, 0.0
    for i in range(len(windows)):
        m.smoothness += windows[i].weight * windows[i].smoothness
    trial.period, trial.earlier = period, min(lag * step, held - period)


@kernel
def contest(g: Record, channels: Record, windows: Record, short: float, long: float) -> float:
    """Return the log-likelihood ratio of the long period to the short, for one point of signal.

    Both are tried on the same features of the same stretch. NaN if there is too little history.
    """
    step = max(short / CONTEST_DETAIL, 2 * long / (LONGEST - HALF))
    lag = round(long / step)
    span = min(lag, int(((latest(g) - earliest(g)) / long - 1) * lag))
    if span < 0.8 * lag:
        return math.nan
    cut(g, channels, windows, step, span + lag + 2, lag)
    independent = max(weigh(windows, lag, span), 1.0)
    long_miss = 1 - compare(windows, lag, span, CONTEST_BEND)[0]
    short_miss = 1 - compare(windows, max(HALF, round(short / step)), span, CONTEST_BEND)[0]
    # The channels were picked for repeating at `long`, which favours it when there are many.
    long_miss += SELECTION * math.log(max(len(channels) / 3, 1.0))
    # A gap spoils two comparisons of short cycles, but at most one of long ones.
    long_miss += 2 * (g.gap / short) ** 2 if g.now - g.gap_end < 2 * long else 0.0
    opposed = opposition(windows) * max(1 - long_miss, 0.0) ** 2
    return (
        math.log((short_miss + ALIKE) / (long_miss + ALIKE))
        + OPPOSED * opposed
        - ALONE / independent**2
    )


@kernel
def opposition(windows: Record) -> float:
    """Return how far the channels did the opposite one short period earlier, in a contest."""
    opposed = 0.0
    for i in range(len(windows)):
        opposed += windows[i].weight * max(UNRELATED - windows[i].agreement, 0.0)
    return opposed


@kernel
def dissent(windows: Record) -> float:
    """Return the share of smooth channels that did the opposite one cycle earlier, in a test.

    They do that after half a cycle, at which the other channels may well repeat.
    """
    against, total = 0.0, 1e-12
    for i in range(len(windows)):
        smooth, agreement = math.sqrt(windows[i].smoothness), windows[i].agreement
        against += smooth * max(0.5 * UNRELATED - agreement, 0.0)
        total += max(smooth, max(agreement, 0.0) ** 2)
    return against / total
