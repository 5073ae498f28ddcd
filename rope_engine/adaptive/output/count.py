"""The phase that is given out, and the count of its cycles."""

import math

from rope_engine.adaptive.follow.state import MEMORY
from rope_engine.adaptive.output.onset import SURPLUS
from rope_engine.adaptive.output.state import AT_BASELINE, RECENT
from rope_engine.adaptive.score.evidence import MAX_SUPPORT
from rope_engine.jit import Record, kernel
from rope_engine.tracker import CHANGED, CYCLE

PART = 0.55  # of a cycle; at a run's start or end, this much counts as a whole one
BRIDGE = 4.0  # cycles; those in a loss this short are counted, if the body kept moving


@kernel
def cycle_length(s: Record) -> float:
    """Return the chosen hypothesis's seconds to a cycle."""
    return float(s.hypotheses[s.choice.chosen].follower.pace.period / s.choice.parts)


@kernel
def phase_at(s: Record, t: float) -> float:
    """Return the chosen hypothesis's phase at `t`, in cycles from phase zero."""
    f = s.hypotheses[s.choice.chosen].follower
    return _from_zero(s, f.filter.phase + (t - f.pace.time) / f.pace.period)


@kernel
def _from_zero(s: Record, phase: float) -> float:
    return float(s.choice.parts * (phase - s.zero.place))


@kernel
def show(s: Record, t: float) -> None:
    """Move the phase on to `t`. A cycle is counted once the evidence is for the rhythm."""
    c, h = s.count, s.hypotheses[s.choice.chosen]
    c.shown = max(c.shown, phase_at(s, t))  # when the body is late, the phase waits
    if c.shown >= c.passed + 1:
        c.passed, length = math.floor(c.shown), cycle_length(s)
        wrapped = t - min((c.shown - c.passed) * length, s.history.spacing)
        c.duration = max(wrapped - c.wrapped, 1e-3 * length)
        c.wrapped, c.match = wrapped, h.follower.match.value
    following = h.score.evidence > 0 and s.span.surplus > 0.8 * SURPLUS
    if c.passed > c.credited and following:
        _credit(s, c.passed)


@kernel
def jump(s: Record) -> None:
    """Start giving out the chosen hypothesis's phase, without counting the jump to it."""
    c = s.count
    c.shown = phase_at(s, s.history.now)
    c.credited = c.passed = math.floor(c.shown)
    c.wrapped = s.history.now - (c.shown - c.passed) * cycle_length(s)


@kernel
def open_count(s: Record) -> None:
    """Count the cycles since the onset, in place of any that were counted in that time."""
    c, length, onset = s.count, cycle_length(s), _from_zero(s, s.span.onset)
    jump(s)
    c.duration, c.match = length, s.hypotheses[s.choice.chosen].follower.match.value
    first = math.ceil(onset + PART)
    when, oldest = s.span.onset_time + (first - onset) * length, max(c.cycles - RECENT + 1, 0)
    while c.cycles > oldest and c.times[(c.cycles - 1) % RECENT] > when - 0.5 * length:
        c.cycles -= 1
    missed = (when - c.times[(c.cycles - 1) % RECENT]) / length - 1 if c.cycles else math.inf
    if missed < 0.5 or (missed < BRIDGE and s.choice.reason == CHANGED):
        # If the record of times ran out, the cycles before its start are counted already.
        first -= round(missed)
    else:
        c.spare = first - 1 - onset
    c.credited, c.held = first - 1, True
    _credit(s, c.passed)
    release_count(s)


@kernel
def release_count(s: Record) -> None:
    """Give out the run's cycles once it is no fluke. Unlike a phase, they cannot be taken back."""
    proof = s.hypotheses[s.choice.chosen].score.record / MAX_SUPPORT + s.choice.tenure / MEMORY
    if s.choice.tracking and (proof >= 1 or s.zero.anchor == AT_BASELINE):
        s.count.held = False


@kernel
def drop_held(s: Record) -> None:
    """Forget the cycles of a run that ended before they were given out."""
    if s.count.held:
        s.count.cycles = min(s.count.cycles, int(s.answer[CYCLE]))


@kernel
def close_count(s: Record, end: float) -> None:
    """Count what a run that ends at the follower's phase `end` completed, wherever zero lies."""
    _credit(s, math.floor(_from_zero(s, end) + s.count.spare + 1 - PART))


@kernel
def _credit(s: Record, zero: float) -> None:
    """Count the cycles up to that passing of zero."""
    c = s.count
    while c.credited < zero:
        c.credited += 1
        c.times[c.cycles % RECENT] = c.wrapped + (c.credited - c.passed) * cycle_length(s)
        c.cycles += 1
