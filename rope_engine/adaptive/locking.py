"""Locking on: making the first loop out of the history, and counting the cycles so far."""

import math

from rope_engine.adaptive.anchor import place_zero, recall_zero, remember_loop
from rope_engine.adaptive.evidence import evidence, smoothness
from rope_engine.adaptive.features import next_features, start_features
from rope_engine.adaptive.filter import start_filter, wrap
from rope_engine.adaptive.flywheel import start_flywheel
from rope_engine.adaptive.history import latest
from rope_engine.adaptive.learning import first_loop, set_weights
from rope_engine.adaptive.losing import lose
from rope_engine.adaptive.match import measure, update_noise
from rope_engine.adaptive.state import AT_START, BINS
from rope_engine.adaptive.tracking import begin_output, catch_up
from rope_engine.jit import Record, kernel
from rope_engine.tracker import (
    CHANGED,
    DURATION,
    MATCH,
    STATUS,
    TRACKING,
)

WORST = 0.55  # the usual match that following rough noise would give
SMOOTH_WORST = 0.2  # added for a smooth signal
FIRST_SPREAD = 0.1  # of the match, until it has been measured


@kernel
def lock(s: Record, channels: Record, period: float) -> None:
    """Take the cycle before last as the loop, then follow the last cycle up to now."""
    status = s.answer[STATUS]
    switching = status == TRACKING
    remember_loop(s, channels)
    _, agreement, first, cycles = evidence(s, channels, period)
    s.worst_match = WORST + SMOOTH_WORST * smoothness(channels)
    start = latest(s) - period - first - 1e-3 * s.tick  # so that the last step surely fits
    start_features(s, channels, start, first, period)
    for _ in range(BINS):
        next_features(s, channels, first / BINS, False)
    s.period = period
    first_loop(s, channels, agreement)
    start_filter(s)
    start_flywheel(s)
    for i in range(len(channels)):
        channels[i].sums[:] = 0.0
    s.known, s.doubt, s.rival, s.suspect = 1, 0.0, 0.0, 0
    s.rate = 1 / period
    s.answer[STATUS] = TRACKING
    catch_up(s, channels, False)
    update_noise(s, channels)
    set_weights(s, channels)
    measure(s, channels)
    s.usual_match, s.match_spread = min(s.match, agreement), FIRST_SPREAD
    if s.usual_match < s.worst_match or not s.known:
        s.known, s.lessons, s.answer[STATUS] = 0, 0.0, status
        if switching:
            lose(s, CHANGED)
        return

    s.zero = -1 / BINS
    if s.anchor != AT_START:
        place_zero(s, channels, True)
    elif not recall_zero(s, channels) and switching:
        s.zero = wrap(s.phase - (s.stepped - s.wrapped) / s.period)
    begin_output(s)
    _count_so_far(s, start - (cycles - 2) * period)


@kernel
def _count_so_far(s: Record, onset: float) -> None:
    """Count the cycles since `onset` that went by before the lock."""
    if onset < s.locked + s.period and s.counted > s.locked:
        # The new rhythm spans the last lock, so that lock was a mistake, and so was its count.
        s.count, onset = s.count_at_lock, min(onset, s.locked)
    else:
        onset = max(onset, s.counted)
    s.locked, s.count_at_lock, s.pending = onset, s.count, 0.0
    s.count += max(0, math.floor((s.wrapped - onset) / s.period + 0.5))
    s.counted = s.wrapped
    s.answer[DURATION], s.answer[MATCH] = s.period, s.match
