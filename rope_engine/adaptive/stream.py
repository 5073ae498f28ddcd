"""The per-sample loop: record the sample, step the filter, search when due, and answer."""

import math
from typing import Any

from numpy.typing import NDArray

from rope_engine.adaptive.anchor import place_zero
from rope_engine.adaptive.filter import wrap
from rope_engine.adaptive.history import latest, record
from rope_engine.adaptive.losing import lose
from rope_engine.adaptive.search import challenge, listen
from rope_engine.adaptive.state import ASKEW, BINS, HISTORY
from rope_engine.adaptive.tracking import begin_output, catch_up, target
from rope_engine.jit import Floats, Record, entry, kernel
from rope_engine.tracker import (
    CONFIDENCE,
    CYCLE,
    DURATION,
    FIT,
    MATCH,
    NO_DATA,
    PERIOD,
    PHASE,
    STATUS,
    TRACKING,
    UNCERTAINTY,
    ZERO_MOVED,
)

WAIT = 0.35  # cycles; a body that is later than this is taken to be early for the next cycle
SHORTEST = 0.2  # of a period; passing zero again sooner completes no cycle
LAST_PHASE = math.nextafter(math.tau, 0)
STRAIN = 0.06  # cycles of pull on the flywheel that halve the confidence


@entry
def run(stream: NDArray[Any], channels: NDArray[Any], t: Floats, x: Floats, table: Floats) -> None:
    """Fill one column of `table` for each sample."""
    s = stream[0]
    if s.anchor_changed:
        _move_zero(s, channels)
    for i in range(len(t)):
        if not math.isnan(t[i]):
            record(s, channels, t[i], x, i)
            if s.known and s.stepped + s.period / BINS <= latest(s):
                _skip_long_gap(s)
                catch_up(s, channels, True)
            if latest(s) + ASKEW * s.tick >= s.next_search:
                if s.answer[STATUS] == TRACKING:
                    challenge(s, channels)
                else:
                    listen(s, channels)
            _answer(s, t[i])
        for row in range(MATCH + 1):
            table[row, i] = s.answer[row]
        table[UNCERTAINTY, i], table[FIT, i], table[ZERO_MOVED, i] = math.nan, math.nan, 0.0


@kernel
def _move_zero(s: Record, channels: Record) -> None:
    s.anchor_changed = 0
    if s.lessons > 0:
        place_zero(s, channels, True)
    if s.answer[STATUS] == TRACKING:
        begin_output(s)


@kernel
def _skip_long_gap(s: Record) -> None:
    """Give up on steps whose history is already overwritten."""
    if latest(s) - s.stepped > (HISTORY - 2) * s.tick:
        s.stepped = latest(s) - 1.5 * s.period
        if s.answer[STATUS] == TRACKING:
            lose(s, NO_DATA)


@kernel
def _answer(s: Record, t: float) -> None:
    if s.answer[STATUS] != TRACKING:
        s.answer[PHASE] = s.answer[PERIOD] = math.nan
        s.answer[CONFIDENCE] = 0.0
        return
    # The phase never runs backwards: when the body is late, it waits.
    ahead = target(s, t) - s.shown
    shown = s.shown + max(wrap(ahead + WAIT - 0.5) - WAIT + 0.5, 0.0)
    if math.floor(shown) > math.floor(s.shown) and t - s.wrapped > SHORTEST * s.period:
        wrapped = max(s.wrapped, t - min((shown - math.floor(shown)) * s.period, s.spacing))
        s.answer[DURATION], s.answer[MATCH] = wrapped - s.wrapped, s.match
        s.wrapped = wrapped
        s.pending += 1
    s.shown = shown
    if s.pending and s.doubt == 0 and not s.suspect:
        s.count, s.counted, s.pending = s.count + s.pending, s.wrapped, 0.0
    phase = shown + s.lead * s.rate
    s.answer[PHASE] = min(math.tau * (phase - math.floor(phase)), LAST_PHASE)
    s.answer[CYCLE] = max(s.answer[CYCLE], s.count)
    s.answer[PERIOD] = 1 / s.rate
    s.answer[CONFIDENCE] = s.match * s.focus / (1 + s.strain / STRAIN**2)
