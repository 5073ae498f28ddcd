"""The period search: for a first rhythm while listening, and for a better one while tracking."""

import math

import numpy as np

from rope_engine.adaptive.evidence import contest, evidence
from rope_engine.adaptive.history import latest
from rope_engine.adaptive.locking import lock
from rope_engine.adaptive.losing import just_lost, lose
from rope_engine.adaptive.proposals import OCTAVES, propose
from rope_engine.jit import Record, kernel, scratch
from rope_engine.tracker import (
    CHANGED,
    FLAT,
    LISTENING,
    NO_DATA,
    NO_RHYTHM,
    REASON,
    STATUS,
    WARMING_UP,
)

DISTINCT = 1.3  # periods closer than this ratio are the same rhythm at another tempo
SEARCHES = 6.0  # per tau_max while listening; three times as many when a lock looks near
PROMISING = 0.4  # the evidence at which it does
REPLACE = 1.8  # the evidence needed to drop a loop that was only just lost
DIVISOR = 0.5  # the evidence that will do for a fraction of a proven period
YOUNG = 3.3  # tau_max since the onset, in which a plainly better rival takes over at once
YOUNG_SEARCHES = 8.0  # per tau_max for a new lock; they thin out with its age
OLD_WAIT = 8.0  # tau_max between searches in the end, while the match stays good
RIVAL_EVIDENCE = 0.8  # that a rival needs on its own
TENURE = 2.0  # advantage × cycles that a longer rival must gather; four cycles or more
SHORT_TENURE = 0.4  # the same for a shorter one, since a multiple is the likelier mistake
RIVAL_DECAY = 0.2  # what a rival loses in each search that it does not lead
SWITCH = 0.95  # of the usual match; below it, a recent rival is another movement


@kernel
def listen(s: Record, channels: Record) -> None:
    """Look for a rhythm, and lock on to it if the evidence is enough."""
    periods, strengths = scratch(OCTAVES, np.float64), scratch(OCTAVES, np.float64)
    best, strongest, moving = 0.0, 0.0, 0
    for octave in range(OCTAVES):
        periods[octave], count = propose(s, channels, octave)
        moving = max(moving, count)
        strengths[octave] = evidence(s, channels, periods[octave])[0] if periods[octave] else 0.0
        if strengths[octave] > strongest:
            best, strongest = periods[octave], strengths[octave]
    eager = strongest > PROMISING or s.now - s.heard < 2.5 * s.tau_max
    s.next_search = latest(s) + s.tau_max / SEARCHES / (1 + 2 * eager)
    guarded = just_lost(s) and s.now - s.lost < 2.5 * max(best, s.period)
    if strongest < (REPLACE if guarded else 1):
        if s.answer[STATUS] == LISTENING:
            s.answer[REASON] = _why_not(s, moving)
        return
    for octave in range(OCTAVES):
        shorter = periods[octave]
        if (
            strengths[octave] > DIVISOR
            and shorter < best / DISTINCT
            and not contest(s, channels, shorter, best)[1]
        ):
            best = shorter
    for octave in range(OCTAVES - 1, -1, -1):
        longer = periods[octave]
        if (
            strengths[octave] >= 1
            and longer > best * DISTINCT
            and contest(s, channels, best, longer)[1]
        ):
            best = longer
    lock(s, channels, best)


@kernel
def _why_not(s: Record, moving: int) -> int:
    if math.isnan(s.heard) or s.now - s.valued > 0.5 * s.tau_max:
        return NO_DATA
    if s.now - s.heard < (2.5 if moving else 1.25) * s.tau_max:
        return WARMING_UP
    return NO_RHYTHM if moving else FLAT


@kernel
def challenge(s: Record, channels: Record) -> None:
    """Set the tracked period against its rivals, and change if one keeps winning."""
    age = (s.now - s.locked) / s.tau_max
    wait = s.tau_max * min(max(age - 2, 1) ** 2 / YOUNG_SEARCHES, OLD_WAIT)
    rival, margin, plainly = 0.0, 0.0, False
    for octave in range(OCTAVES):
        period = propose(s, channels, octave)[0]
        if period == 0 or 1 / DISTINCT < period / s.period < DISTINCT:
            continue
        ahead, plain = contest(s, channels, min(s.period, period), max(s.period, period))
        if period < s.period:
            ahead = -ahead
        # Of two that do equally well, the shorter comes later and wins.
        if ahead > 0.7 * margin and evidence(s, channels, period)[0] >= RIVAL_EVIDENCE:
            rival, margin, plainly = period, ahead, plain
    if rival == 0:
        s.rival_lead = max(0.0, s.rival_lead - RIVAL_DECAY)
        s.next_search = latest(s) + wait
        return
    if not 1 / 1.25 < rival / max(s.rival, 1e-9) < 1.25:
        s.rival_lead = 0.0
    wait = min(wait, max(rival, s.period) / 4)
    s.rival, s.next_search = rival, latest(s) + wait
    s.rival_lead += margin * wait / max(rival, s.period)
    needed = TENURE if rival > s.period else SHORT_TENURE * min(1, s.lessons / 8)
    if s.rival_lead < needed and not (plainly and age < YOUNG):
        return
    onset = s.now - evidence(s, channels, rival)[3] * rival
    if onset > s.locked + max(rival, s.period) and s.match < SWITCH * s.usual_match:
        lose(s, CHANGED)  # not a better period for this movement, but another movement
    else:
        lock(s, channels, rival)
