"""The phase that is given out."""

from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Record, kernel


@kernel
def zero_place(s: Record) -> float:
    """Return where phase zero lies on the chosen loop, in loops."""
    return float(s.zero.place + s.zero.shift / s.choice.parts)


@kernel
def phase_at(s: Record, t: float) -> float:
    """Return the chosen hypothesis's phase at `t`, in cycles from phase zero."""
    f = s.hypotheses[s.choice.chosen].follower
    phase = f.filter.phase + (t - f.pace.time) / f.pace.period
    return float(s.choice.parts * (phase - zero_place(s)))


@kernel
def show(s: Record, t: float) -> None:
    """Move the phase on to `t`. When the body is late, or still, the phase waits."""
    own = s.aligners[s.count.own]
    s.resting = own.resting >= tuned.resting and s.count.locks == s.choice.locks
    if not s.resting:
        s.shown = max(s.shown, phase_at(s, t))


@kernel
def jump(s: Record) -> None:
    """Start giving out the chosen hypothesis's phase."""
    s.shown = phase_at(s, s.history.now)
