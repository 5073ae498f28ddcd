"""Taking a follower through the history, step by step."""

import math

import numpy as np

from rope_engine.adaptive.follow.activity import weigh_activity
from rope_engine.adaptive.follow.features import next_features
from rope_engine.adaptive.follow.filter import advance
from rope_engine.adaptive.follow.learning import WAIT, learn
from rope_engine.adaptive.follow.likelihood import blur, set_weights, weigh_bins
from rope_engine.adaptive.follow.match import add_step, measure, update_noise
from rope_engine.adaptive.follow.state import BINS, BLOCK, SPAN, Follower, Loop
from rope_engine.adaptive.follow.timing import note_timing, own_irregularity
from rope_engine.adaptive.signal.history import SLACK, History, Trace, latest
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, kernel, scratch


@kernel
def is_behind(g: History, f: Follower) -> bool:
    """Return whether the history is complete for SPAN more steps."""
    return bool(f.pace.time + SPAN * f.pace.period / BINS <= latest(g))


@kernel
def step(
    g: History, channels: Rows[Trace], f: Follower, loops: Rows[Loop], usual: float, adapt: bool
) -> bool:
    """Take SPAN steps. Return whether they ended a block, and so measured the match.

    `usual` is the match to expect. `adapt` lets the period follow the tempo.
    """
    likelihood = scratch(BINS, np.float32)
    for _ in range(SPAN - f.pace.steps % SPAN):  # an older snapshot may be between two
        next_features(g, channels, f.pace, loops, f.pace.period / BINS)
    weigh_bins(loops, f.pace.steps - 1, f.match, usual, likelihood)
    strength = tuned.spikes * f.activity.calm**12
    if strength > 2:  # for any other loop it would only add noise
        newest, power = f.pace.steps - 1, f.filter.power
        f.filter.power = weigh_activity(f.activity, loops, newest, power, strength, likelihood)
    before = f.filter.phase
    irregularity = own_irregularity(f.timing, blur(f.match, usual))
    advance(f.filter, likelihood, irregularity, f.activity.distinct)
    note_timing(f)
    add_step(f, loops)
    if adapt:
        _adapt_period(g, f, f.filter.phase - before)
    if f.pace.steps % BLOCK:
        return False
    measure(f.match, loops[: g.signals])
    return True


@kernel
def learn_if_due(g: History, f: Follower, loops: Rows[Loop], usual: float, wanted: bool) -> bool:
    """Once a cycle, learn from that cycle if it is `wanted`. Return whether it did."""
    if f.filter.phase < f.learning.due:
        return False
    f.learning.due = math.floor(f.filter.phase - WAIT) + 1 + WAIT
    if wanted:
        update_noise(f.learning.cycles, loops)
        learn(f, loops, usual)
        f.learning.tick = g.tick / f.pace.period
        set_weights(f, loops)
    f.learning.steps = f.pace.steps
    return wanted


@kernel
def _adapt_period(g: History, f: Follower, moved: float) -> None:
    """Follow the body's tempo. `period` also heeds the filter's own, which jumps do not sway."""
    pace = f.pace
    speed = min(max(moved * BINS / SPAN, -tuned.max_speed), tuned.max_speed)
    pace.rate += (speed / pace.period - pace.rate) * SPAN / (tuned.period_memory * BINS)
    pace.rate = min(max(pace.rate, 0.5 / pace.period), 2 / pace.period)
    hurry = 0.5 * (speed + f.filter.tempo) - 1
    period = pace.period * (1 - hurry * SPAN / BINS / min(f.learning.cycles, tuned.period_memory))
    pace.period = min(max(period, g.shortest), SLACK * g.tau_max)
