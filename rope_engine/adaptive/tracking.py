"""Following a learned loop step by step."""

import math

import numpy as np

from rope_engine.adaptive.anchor import place_zero
from rope_engine.adaptive.features import next_features
from rope_engine.adaptive.filter import advance, weigh_bins
from rope_engine.adaptive.flywheel import turn_flywheel
from rope_engine.adaptive.history import latest
from rope_engine.adaptive.learning import HINDSIGHT, extend_paths, learn, set_weights
from rope_engine.adaptive.losing import drop_if_hollow, is_back, judge
from rope_engine.adaptive.match import BLOCK, add_step, measure, update_noise
from rope_engine.adaptive.proposals import OCTAVES, SLACK
from rope_engine.adaptive.state import BINS
from rope_engine.jit import Record, kernel, scratch
from rope_engine.tracker import STATUS, TRACKING

MAX_SPEED = 6.0  # bins a step; a faster move is a jump, and says little about the tempo
PERIOD_RATE = 0.1  # per cycle; slow, so that one stumble does not change the period
FIRST_PERIOD = 0.5  # the rate is at least this over the number of cycles learned
URGENT = 0.08  # of the usual tempo; beyond this the period follows ever faster
RATE_MEMORY = 2.0  # cycles over which the reported period is averaged
UNSURE = 2.2  # tau_max after the onset, until which a longer cycle may yet show itself
SURE = 0.85  # the match below which that is suspected


@kernel
def catch_up(s: Record, channels: Record, judging: bool) -> None:
    """Take every step for which the history is complete."""
    likelihood = scratch(BINS, np.float32)
    while s.known and s.stepped + s.period / BINS <= latest(s):
        tracking = s.answer[STATUS] == TRACKING
        next_features(s, channels, s.period / BINS, tracking)
        weigh_bins(s, channels, likelihood)
        advance(s, likelihood)
        extend_paths(s, likelihood)
        moved = turn_flywheel(s)
        add_step(s, channels)
        if tracking and s.doubt == 0:
            _adapt_period(s, moved)
        if s.steps % BLOCK == 0 and judging:
            covered = measure(s, channels)
            if tracking:
                _suspect_period(s)
                judge(s, covered)
            elif is_back(s, covered):
                _resume(s)
        if s.phase >= s.next_lesson:
            s.next_lesson = math.floor(s.phase - HINDSIGHT) + 1 + HINDSIGHT
            if s.answer[STATUS] == TRACKING and s.doubt == 0:
                update_noise(s, channels)
                learn(s, channels)
                set_weights(s, channels)
                place_zero(s, channels, False)
                drop_if_hollow(s, channels)


@kernel
def _adapt_period(s: Record, moved: float) -> None:
    """Follow the body's tempo: `rate` soon, and `period`, which sets the step, with care."""
    speed = min(max(moved * BINS, -MAX_SPEED), MAX_SPEED)
    s.rate += (speed / s.period - s.rate) / (RATE_MEMORY * BINS)
    s.rate = min(max(s.rate, 0.5 / s.period), 2 / s.period)
    # Near the edge of the filter's tempos the period must move fast, to keep them in reach.
    extra = s.tempo - 1
    hurry = speed - 1 + extra * (1 + (extra / URGENT) ** 2)
    gain = max(PERIOD_RATE, FIRST_PERIOD / s.lessons)
    period = s.period * (1 - gain * hurry / BINS)
    s.period = min(max(period, s.tau_max / 2**OCTAVES), SLACK * s.tau_max)


@kernel
def _suspect_period(s: Record) -> None:
    """A poor match may mean a wrong period: search soon, and hold back a young lock's count."""
    if s.match < SURE * s.usual_match:
        s.next_search = min(s.next_search, s.now + 0.5 * s.tau_max)
    young = s.now - s.locked < UNSURE * s.tau_max and s.period < 0.5 * SLACK * s.tau_max
    s.suspect = young and (s.suspect or s.match < SURE)


@kernel
def _resume(s: Record) -> None:
    s.steady, s.rate = s.phase, 1 / s.period
    begin_output(s)
    # The match took most of a cycle to recover, so a zero just passed ended a repetition.
    if s.shown - math.floor(s.shown) < 0.4 and s.wrapped - s.counted > 0.5 * s.period:
        s.pending = 1.0


@kernel
def begin_output(s: Record) -> None:
    """Start giving out the filter's phase, without counting the jump to it."""
    s.answer[STATUS], s.doubt = TRACKING, 0.0
    s.shown = target(s, s.now)
    s.wrapped = s.now - (s.shown - math.floor(s.shown)) * s.period


@kernel
def target(s: Record, t: float) -> float:
    """Return the phase at `t`, in cycles from phase zero."""
    return float(s.steady - s.zero + (t - s.stepped) / s.period)
