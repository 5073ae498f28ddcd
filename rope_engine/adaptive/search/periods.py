"""Testing a proposed period: on its own, and against another."""

import math

from rope_engine.adaptive.follow.state import MAX_INDEPENDENT, Match
from rope_engine.adaptive.search.warping import HALF, compare, weigh
from rope_engine.adaptive.search.windows import LONGEST, Window, cut
from rope_engine.adaptive.signal.history import SLACK, History, Trace, earliest, latest
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Record, Rows, kernel

DETAIL = 48  # points to a cycle in a test
CONTEST_DETAIL = 32  # points to the shorter cycle in a contest


class Trial(Record):
    """The result of testing a period."""

    match: Match  # of its two cycles
    period: float  # the later one's length, in seconds
    earlier: float
    dissent: float  # the share of channels that call for a longer cycle


@kernel
def test(
    g: History, channels: Rows[Trace], windows: Rows[Window], period: float, trial: Trial
) -> None:
    """Compare the last cycle with the one before. Each channel's weight is left in `windows`."""
    step, held, m = period / DETAIL, latest(g) - earliest(g), trial.match
    cut(g, channels, windows, step, 2 * DETAIL + 2, DETAIL, 0)
    m.independent = max(weigh(windows, DETAIL, DETAIL), 1.0)
    m.value, m.velocity, lag = compare(windows, DETAIL, DETAIL)
    m.size, m.covered, m.smoothness = 1.0, held >= 1.95 * period, 0.0
    for i in range(len(windows)):
        m.smoothness += windows[i].weight * windows[i].smoothness
    trial.period, trial.earlier = period, min(lag * step, held - period)
    trial.dissent = _dissent(windows) if 2 * period < SLACK * g.tau_max else 0.0


@kernel
def contest(
    g: History, channels: Rows[Trace], windows: Rows[Window], short: float, long: float
) -> float:
    """Return the log-likelihood ratio of the long period to the short, for one point of signal.

    Both are tried on the same features of the same stretch. NaN if there is too little history.
    """
    step = max(short / CONTEST_DETAIL, 2 * long / (LONGEST - HALF))
    lag = round(long / step)
    span = min(lag, int(((latest(g) - earliest(g)) / long - 1) * lag))
    if span < 0.8 * lag:
        return math.nan
    # What tells two like halves apart, such as a sway to the left and to the right, is slow.
    cut(g, channels, windows, step, span + lag + 2, lag, lag // 16)
    independent = max(weigh(windows, lag, span), 1.0)
    long_miss = 1 - compare(windows, lag, span)[0]
    for i in range(len(windows)):
        windows[i].repeats = max(windows[i].agreement[0], 0.0)
    short_miss = 1 - compare(windows, max(HALF, round(short / step)), span)[0]
    opposed = opposition(windows) * max(1 - long_miss, 0.0)
    ratio = math.log((short_miss + tuned.least_miss) / (long_miss + tuned.least_miss))
    luck = tuned.alone / independent**2 + tuned.many * math.log(
        max(len(windows) / MAX_INDEPENDENT, 1.0)
    )
    return ratio + tuned.opposed * opposed - luck


@kernel
def opposition(windows: Rows[Window]) -> float:
    """Return how far the channels did the opposite one short period earlier, in a contest."""
    opposed, total = 0.0, 1e-12
    for i in range(len(windows)):
        c = windows[i]
        opposed += c.repeats**2 * max(-c.agreement[0], 0.0)
        total += c.repeats**2
    return opposed / total


@kernel
def _dissent(windows: Rows[Window]) -> float:
    """Return the share of smooth channels that did the opposite one cycle earlier, in a test.

    They do that after half a cycle, at which the other channels may well repeat.
    """
    against, total = 0.0, 1e-12
    for i in range(len(windows)):
        c = windows[i]
        smooth, agreement = math.sqrt(c.smoothness), 0.5 * (c.agreement[0] + c.agreement[1])
        against += smooth * max(-agreement, 0.0)
        total += max(smooth, max(agreement, 0.0) ** 2)
    return against / total
