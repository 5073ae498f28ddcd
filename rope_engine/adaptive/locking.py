"""Locking on to a rhythm, and changing to a rival period that explains it better."""

import math

import numpy as np

from rope_engine.adaptive import tuning
from rope_engine.adaptive.anchor import place_zero, recall_zero, remember_loop
from rope_engine.adaptive.features import next_features, start_features
from rope_engine.adaptive.filter import start_filter, wrap
from rope_engine.adaptive.history import latest
from rope_engine.adaptive.learning import first_loop, set_weights
from rope_engine.adaptive.match import measure, update_noise
from rope_engine.adaptive.search import OCTAVES, contest, evidence, last_two_cycles, propose
from rope_engine.adaptive.state import AT_BASELINE, AT_START, BINS
from rope_engine.adaptive.tracking import begin_output, catch_up
from rope_engine.jit import Record, kernel, scratch
from rope_engine.tracker import (
    DURATION,
    FLAT,
    LISTENING,
    MATCH,
    NO_DATA,
    NO_RHYTHM,
    REASON,
    STATUS,
    TRACKING,
    WARMING_UP,
)

DISTINCT = 1.4  # periods closer than this ratio are the same rhythm at another tempo


@kernel
def listen(s: Record, channels: Record) -> None:
    """Look for a rhythm, and lock on to it if the evidence is enough."""
    s.next_search = s.now + s.tau_max / tuning.SEARCHES
    periods = scratch(OCTAVES, np.float64)
    best, strongest, moving = 0.0, 0.0, 0
    for octave in range(OCTAVES):
        periods[octave], count = propose(s, channels, octave)
        moving = max(moving, count)
        if periods[octave] > 0:
            strength = evidence(s, channels, periods[octave])[0]
            if strength > strongest:
                best, strongest = periods[octave], strength
    if strongest < 1:
        if s.answer[STATUS] == LISTENING:
            s.answer[REASON] = _why_not(s, channels, moving)
        return
    for octave in range(OCTAVES):
        shorter = periods[octave]
        if 0 < shorter < best / DISTINCT and contest(s, channels, shorter, best) < 0:
            if evidence(s, channels, shorter)[0] > tuning.DIVISOR:
                best = shorter
    for octave in range(OCTAVES - 1, -1, -1):
        longer = periods[octave]
        if longer > best * DISTINCT and contest(s, channels, best, longer) > 0:
            if evidence(s, channels, longer)[0] >= 1:
                best = longer
    lock(s, channels, best)


@kernel
def _why_not(s: Record, channels: Record, moving: int) -> int:
    seen = -math.inf
    for i in range(len(channels)):
        seen = max(seen, channels[i].seen)
    if s.now - seen > 0.5 * s.tau_max:
        return NO_DATA
    if s.now - s.heard < (2.5 if moving else 1.25) * s.tau_max:
        return WARMING_UP
    return NO_RHYTHM if moving else FLAT


@kernel
def challenge(s: Record, channels: Record) -> None:
    """Set the tracked period against its rivals, and change if one keeps winning."""
    age = (s.now - s.locked) / s.tau_max
    wait = s.tau_max * min(max(age - 2, 1) / tuning.YOUNG_SEARCHES, tuning.OLD_WAIT)
    rival, margin = 0.0, 0.0
    for octave in range(OCTAVES):
        period = propose(s, channels, octave)[0]
        if period > s.period * DISTINCT:
            ahead = contest(s, channels, s.period, period)
        elif 0 < period < s.period / DISTINCT:
            ahead = -contest(s, channels, period, s.period) - tuning.HYSTERESIS
        else:
            continue
        if margin < ahead < math.inf and evidence(s, channels, period)[0] >= tuning.RIVAL_EVIDENCE:
            rival, margin = period, ahead
    if rival == 0 or not 1 / 1.25 < rival / max(s.rival, 1e-9) < 1.25:
        s.rival_lead = s.now
    s.rival = rival
    if rival > 0:
        wait = min(wait, rival / 4)
        needed = min(max(age - tuning.YOUNG, 0.0) * tuning.TENURE, tuning.MAX_TENURE)
        if rival < s.period:
            needed = min(needed, tuning.SHORT_TENURE)
        if s.now - s.rival_lead >= needed * max(rival, s.period):
            lock(s, channels, rival)
    s.next_search = s.now + wait


@kernel
def lock(s: Record, channels: Record, period: float) -> None:
    """Take the cycle before last as the loop, then follow the last cycle up to now."""
    switching, had_loop = s.answer[STATUS] == TRACKING, s.lessons > 0
    old_period, old_zero, old_start = s.period, s.zero, s.wrapped
    if s.anchor != AT_BASELINE:
        remember_loop(channels)
    agreement = evidence(s, channels, period)[1]
    first, cycles = last_two_cycles(s, channels, period)
    start = latest(s) - period - first
    start_features(s, channels, start, first, period)
    for _ in range(BINS):
        next_features(s, channels, first / BINS, False)
    first_loop(s, channels, agreement)
    start_filter(s)
    for i in range(len(channels)):
        channels[i].sums[:] = 0.0
    s.known, s.period, s.doubt, s.rival = 1, period, 0.0, 0.0
    s.answer[STATUS] = TRACKING
    catch_up(s, channels, False)
    update_noise(s, channels)
    set_weights(s, channels)
    measure(s, channels)
    s.usual_match, s.match_spread = min(s.match, agreement), tuning.FIRST_SPREAD

    s.zero = -1 / BINS
    if s.anchor != AT_START:
        place_zero(s, channels, True)
    elif switching:
        s.zero = wrap(s.phase - (s.stepped - old_start) / s.period)
    elif had_loop and 1 / DISTINCT < period / old_period < DISTINCT:
        recall_zero(s, channels, old_zero)
    begin_output(s)
    _count_so_far(s, start - (cycles - 2) * period, switching)


@kernel
def _count_so_far(s: Record, onset: float, switching: bool) -> None:
    """Count the cycles since `onset` that went by before the lock."""
    if switching and s.now - s.locked < tuning.YOUNG * s.tau_max:
        # The earlier period was a mistake, and so was its count.
        s.count, onset = s.count_at_lock, min(onset, s.locked)
    else:
        onset = max(onset, s.counted)
    s.locked, s.count_at_lock, s.pending = onset, s.count, 0.0
    s.count += max(0, math.floor((s.wrapped - onset) / s.period + 0.5))
    s.counted = s.wrapped
    s.answer[DURATION], s.answer[MATCH] = s.period, s.match
