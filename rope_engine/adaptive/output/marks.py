"""Phase zero from the user's own events."""

import math

from rope_engine.adaptive.count.state import POINTS
from rope_engine.adaptive.count.timing import phase_then
from rope_engine.adaptive.follow.filter import wrap
from rope_engine.adaptive.follow.state import LONG_MEMORY
from rope_engine.adaptive.output.count import forget_loops
from rope_engine.adaptive.output.phase import jump
from rope_engine.adaptive.state import Channels, Stream
from rope_engine.jit import kernel


@kernel
def apply_marks(s: Stream, channels: Channels) -> None:
    """Average the waiting marks into zero, once the counter has the chosen loop."""
    c, z, before = s.count, s.zero, s.zero.shift
    if not (c.waiting and s.choice.tracking and c.locks == s.choice.locks):
        return
    a, rings = s.aligners[c.own], channels["rings"][:, c.own]
    for m in range(c.waiting):
        phase = phase_then(s.history, channels["history"], a, rings, c.marks[m])
        if not math.isnan(phase):
            z.marks = min(z.marks + 1, LONG_MEMORY)
            z.shift += wrap(phase + (c.place - z.place) * s.choice.parts - z.shift) / z.marks
    c.waiting = 0
    if abs(z.shift - before) > 1 / POINTS:
        z.moves += 1
        forget_loops(s)
        jump(s)
