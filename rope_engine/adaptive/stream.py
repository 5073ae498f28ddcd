"""The per-sample loop: record the sample, decide, and answer."""

import math
from typing import Any

from numpy.typing import NDArray

from rope_engine.adaptive.decide.choice import decide
from rope_engine.adaptive.follow.likelihood import set_weights
from rope_engine.adaptive.output.count import close_count, jump, show
from rope_engine.adaptive.output.onset import SURPLUS
from rope_engine.adaptive.output.state import AT_BASELINE
from rope_engine.adaptive.output.uncertainty import confidence, uncertainty
from rope_engine.adaptive.output.zero import place_zero
from rope_engine.adaptive.score.state import HYPOTHESES
from rope_engine.adaptive.signal.history import TICKS, rebase, record
from rope_engine.adaptive.signal.lowpass import low_pass
from rope_engine.adaptive.signal.reference import subtract
from rope_engine.adaptive.state import FINISH, MOVE_ZERO, NOTHING, REBUILD
from rope_engine.jit import Floats, Record, entry, kernel
from rope_engine.tracker import (
    CONFIDENCE,
    CYCLE,
    DURATION,
    FIT,
    LISTENING,
    LOST,
    MATCH,
    PERIOD,
    PHASE,
    REASON,
    ROWS,
    STATUS,
    TRACKING,
    UNCERTAINTY,
    ZERO_MOVED,
)

LAST_PHASE = math.nextafter(math.tau, 0)


@entry
def run(
    stream: NDArray[Any], channels: NDArray[Any], fit: Floats, t: Floats, x: Floats, table: Floats
) -> None:
    """Fill one column of `table` for each sample. `fit` is the state of the reference filter."""
    s = stream[0]
    g, history, followed = s.history, channels["history"], channels[: s.followed]
    if s.request != NOTHING:
        _serve(s, followed)
    for i in range(len(t)):
        if not math.isnan(t[i]):
            before = g.ticks
            record(g, history, t[i], x, i)
            if g.ticks > before:
                _clean(s, history, fit, before)
                decide(s, followed)
            _answer(s, t[i])
        for row in range(ROWS):
            table[row, i] = s.answer[row]


@kernel
def _clean(s: Record, history: Record, fit: Floats, before: int) -> None:
    """Take what is known not to be the rhythm out of the ticks since `before`."""
    g, first = s.history, max(before, s.history.ticks - TICKS)
    if s.followed < len(history):
        subtract(g, history[: s.followed], history[s.followed :], fit, first)
    if g.tau_min:
        low_pass(g, history[: g.signals], first)
    if g.ticks // TICKS > before // TICKS:
        for i in range(s.followed):
            rebase(g, history[i])


@kernel
def _answer(s: Record, t: float) -> None:
    a, choice, h = s.answer, s.choice, s.hypotheses[s.choice.chosen]
    if choice.tracking:
        show(s, t)
        rate = h.follower.pace.rate * choice.parts
        phase = s.count.shown + s.lead * rate
        a[PHASE] = min(math.tau * (phase - math.floor(phase)), LAST_PHASE)
        a[PERIOD], a[STATUS] = 1 / rate, TRACKING
        a[UNCERTAINTY] = uncertainty(h.follower, h.score.usual, choice.parts, s.lead * rate)
        a[CONFIDENCE] = confidence(a[UNCERTAINTY], h.follower.match.value)
    else:
        a[PHASE] = a[PERIOD] = a[UNCERTAINTY] = math.nan
        a[CONFIDENCE], a[REASON] = 0.0, choice.reason
        a[STATUS] = LOST if choice.locks else LISTENING
    if not s.count.held:
        _tell_count(s)
    a[ZERO_MOVED] = s.zero.moves


@kernel
def _tell_count(s: Record) -> None:
    a, c = s.answer, s.count
    if c.cycles > a[CYCLE]:
        a[CYCLE], a[DURATION], a[MATCH] = c.cycles, c.duration, c.match
        # The loop's fit to the baseline holds for a cycle only as far as the cycle fits the loop.
        a[FIT] = min(s.zero.fit, c.match) if s.zero.anchor == AT_BASELINE else math.nan


@kernel
def _serve(s: Record, channels: Record) -> None:
    """Do what Python asked for. One entry for everything halves the time that compiling takes."""
    choice, h = s.choice, s.hypotheses[s.choice.chosen]
    if s.request == REBUILD:
        for k in range(HYPOTHESES):
            set_weights(s.hypotheses[k].follower, channels["loops"][:, k])
    elif s.request == MOVE_ZERO and h.score.alive:
        place_zero(s, channels, choice.chosen)
        s.zero.uses[:] = 0.0
        jump(s)
    elif s.request == FINISH:
        if choice.tracking:
            close_count(s, h.follower.filter.phase if s.span.surplus == SURPLUS else s.span.end)
        _tell_count(s)
    s.request = NOTHING
