"""The per-sample loop: record the sample, decide, and answer."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.model import prepare
from rope_engine.adaptive.count.state import ALIGNERS
from rope_engine.adaptive.decide.choice import decide
from rope_engine.adaptive.follow.likelihood import set_weights
from rope_engine.adaptive.output.count import count, forget_loops, take_loop
from rope_engine.adaptive.output.marks import apply_marks
from rope_engine.adaptive.output.phase import jump, show
from rope_engine.adaptive.output.uncertainty import confidence, uncertainty
from rope_engine.adaptive.output.zero import place_zero
from rope_engine.adaptive.score.state import HYPOTHESES
from rope_engine.adaptive.signal.history import TICKS, Trace, rebase, record
from rope_engine.adaptive.signal.lowpass import low_pass
from rope_engine.adaptive.signal.reference import subtract
from rope_engine.adaptive.state import FINISH, MARK, MOVE_ZERO, NOTHING, REBUILD, Channels, Stream
from rope_engine.jit import Floats, Rows, Singles, entry, kernel, scratch
from rope_engine.tracker import (
    ANSWERS,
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
    SHIFT,
    STATUS,
    TRACKING,
    UNCERTAINTY,
    ZERO_MOVED,
)

LAST_PHASE = math.nextafter(math.tau, 0)


@entry
def run(
    stream: NDArray[Any],
    channels: NDArray[Any],
    fit: Floats,
    library: Singles,
    curves: Floats,
    t: Floats,
    x: Floats,
    table: Floats,
) -> None:
    """Fill one column of `table` for each sample. `fit` is the state of the reference filter."""
    s, cycle = stream[0], scratch(SHIFT, np.float64)
    g, history, followed = s.history, channels["history"], channels[: s.followed]
    final = s.request == FINISH
    if s.request != NOTHING:
        _serve(s, followed)
    for i in range(len(t)):
        fresh, before = not math.isnan(t[i]), g.ticks
        if fresh:
            record(g, history, t[i], x, i)
        if g.ticks > before:
            _clean(s, history, fit, before)
            decide(s, followed)
            take_loop(s, followed)
            apply_marks(s, followed)
        # One cycle at most comes with a sample, so that its column has room for the record.
        if (final or g.ticks > before) and count(s, followed, library, curves, final, cycle):
            a = s.answer
            a[CYCLE] += 1
            a[DURATION], a[MATCH], a[FIT] = cycle[DURATION], cycle[MATCH], cycle[FIT]
            for row in range(ANSWERS, SHIFT):
                table[row, i] = cycle[row]
        if fresh:
            _answer(s, t[i])
        for row in range(ANSWERS):
            table[row, i] = s.answer[row]


@kernel
def _clean(s: Stream, history: Rows[Trace], fit: Floats, before: int) -> None:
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
def _answer(s: Stream, t: float) -> None:
    a, choice, h = s.answer, s.choice, s.hypotheses[s.choice.chosen]
    if choice.tracking:
        show(s, t)
        rate = h.follower.pace.rate * choice.parts
        phase = s.shown + s.lead * rate
        a[PHASE] = min(math.tau * (phase - math.floor(phase)), LAST_PHASE)
        a[PERIOD], a[STATUS] = 1 / rate, TRACKING
        a[UNCERTAINTY] = uncertainty(h.follower, h.score.usual, choice.parts, s.lead * rate)
        a[CONFIDENCE] = confidence(a[UNCERTAINTY], h.follower.match.value)
    else:
        a[PHASE] = a[PERIOD] = a[UNCERTAINTY] = math.nan
        a[CONFIDENCE], a[REASON] = 0.0, choice.reason
        a[STATUS] = LOST if choice.locks else LISTENING
    a[ZERO_MOVED] = s.zero.moves


@kernel
def _serve(s: Stream, channels: Channels) -> None:
    """Do what Python asked for. One entry for everything halves the time that compiling takes."""
    choice, h = s.choice, s.hypotheses[s.choice.chosen]
    if s.request == REBUILD:
        for k in range(HYPOTHESES):
            set_weights(s.hypotheses[k].follower, channels["loops"][:, k])
        for k in range(ALIGNERS):
            prepare(s.aligners[k], channels["rings"][:, k])
    elif s.request == MOVE_ZERO and h.score.alive:
        place_zero(s, channels, choice.chosen, math.nan)
        s.zero.uses[:] = 0.0
        s.zero.moves += 1
        forget_loops(s)
        jump(s)
    elif s.request == MARK:
        apply_marks(s, channels)
        _answer(s, s.history.now)
    s.request = NOTHING
