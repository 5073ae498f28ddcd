"""Taking a follower through the history, step by step."""

import math

import numpy as np

from rope_engine.adaptive.follow.activity import weigh_activity
from rope_engine.adaptive.follow.features import next_features
from rope_engine.adaptive.follow.filter import advance
from rope_engine.adaptive.follow.flywheel import turn_flywheel
from rope_engine.adaptive.follow.learning import WAIT, learn
from rope_engine.adaptive.follow.likelihood import set_weights, weigh_bins
from rope_engine.adaptive.follow.match import add_step, measure, update_noise
from rope_engine.adaptive.follow.state import BINS, BLOCK, BLOCKS
from rope_engine.adaptive.signal.history import SLACK, latest
from rope_engine.jit import Record, kernel, scratch

URGENT = 0.08  # of the usual tempo; beyond this the period follows ever faster
PERIOD_MEMORY = 8.0  # cycles; long enough that one stumble does not change the period
SPIKES = 60.0  # how much activity counts, for a loop that is at rest but for a moment
MAX_SPEED = 6  # bins a step; a faster move is a jump, and says little about the tempo
RATE_MEMORY = 2  # cycles over which the reported period is averaged


@kernel
def is_behind(g: Record, f: Record) -> bool:
    """Return whether the history is complete for another step."""
    return bool(f.pace.time + f.pace.period / BINS <= latest(g))


@kernel
def step(g: Record, channels: Record, f: Record, loops: Record, clip: bool, adapt: bool) -> bool:
    """Take one step. Return whether it ended a block, and so measured the match.

    `clip` limits wild values to the loop's size, and `adapt` lets the period follow the tempo.
    """
    likelihood, block = scratch(BINS, np.float32), f.pace.steps // BLOCK % BLOCKS
    if f.pace.steps % BLOCK == 0:
        f.filter.odds[block] = 1.0
    next_features(g, channels, f.pace, loops, f.pace.period / BINS, clip)
    distance = weigh_bins(loops, f.pace.steps - 1, f.filter.residual, likelihood)
    f.filter.residual += (distance - f.filter.residual) / BLOCK
    strength = SPIKES * f.activity.calm**12
    if strength > 2:  # for any other loop it would only add noise
        newest, power = f.pace.steps - 1, f.filter.power
        f.filter.power = weigh_activity(f.activity, loops, newest, power, strength, likelihood)
    advance(f.filter, likelihood, f.flywheel.irregularity)
    f.filter.odds[block] *= f.filter.mass
    moved = turn_flywheel(f)
    add_step(f, loops)
    if adapt:
        _adapt_period(g, f, moved)
    if f.pace.steps % BLOCK:
        return False
    measure(f.match, loops[: g.signals])
    return True


@kernel
def learn_if_due(g: Record, f: Record, loops: Record, wanted: bool) -> bool:
    """Once a cycle, learn from that cycle if it is `wanted`. Return whether it did."""
    if f.filter.phase < f.learning.due:
        return False
    f.learning.due = math.floor(f.filter.phase - WAIT) + 1 + WAIT
    if wanted:
        update_noise(f.learning.cycles, loops)
        learn(f, loops)
        f.learning.tick = g.tick / f.pace.period
        set_weights(f, loops)
    f.learning.steps = f.pace.steps
    return wanted


@kernel
def _adapt_period(g: Record, f: Record, moved: float) -> None:
    """Follow the body's tempo: `rate` soon, and `period`, which sets the step, with care."""
    pace = f.pace
    speed = min(max(moved * BINS, -MAX_SPEED), MAX_SPEED)
    pace.rate += (speed / pace.period - pace.rate) / (RATE_MEMORY * BINS)
    pace.rate = min(max(pace.rate, 0.5 / pace.period), 2 / pace.period)
    # Near the edge of the filter's tempos the period must move fast, to keep them in reach.
    extra = f.filter.tempo - 1
    hurry = speed - 1 + extra * (1 + min((extra / URGENT) ** 2, MAX_SPEED))
    period = pace.period * (1 - hurry / min(f.learning.cycles + 0.5, PERIOD_MEMORY) / BINS)
    pace.period = min(max(period, g.shortest), SLACK * g.tau_max)
