"""The phase that is given out."""

from rope_engine.adaptive.state import Stream
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import kernel


@kernel
def zero_place(s: Stream) -> float:
    """Return where phase zero lies on the chosen loop, in loops."""
    return float(s.zero.place + s.zero.shift / s.choice.parts)


@kernel
def phase_at(s: Stream, t: float) -> float:
    """Return the chosen hypothesis's phase at `t`, in cycles from phase zero."""
    f = s.hypotheses[s.choice.chosen].follower
    phase = f.filter.phase + (t - f.pace.time) / f.pace.period
    return float(s.choice.parts * (phase - zero_place(s)))


@kernel
def show(s: Stream, t: float) -> None:
    """Move the phase on to `t`. When the body is late, or still, the phase waits."""
    own = s.aligners[s.count.own]
    s.resting = own.resting >= tuned.resting and s.count.locks == s.choice.locks
    if not s.resting:
        s.shown = max(s.shown, phase_at(s, t))


@kernel
def jump(s: Stream) -> None:
    """Start giving out the chosen hypothesis's phase."""
    s.shown = phase_at(s, s.history.now)
