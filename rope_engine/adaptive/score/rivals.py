"""The evidence for one hypothesis against another, and the cost of changing."""

import math

from rope_engine.adaptive.follow.state import BINS, LONG_MEMORY, MEMORY, VELOCITY, Follower, Loop
from rope_engine.adaptive.score.evidence import fisher
from rope_engine.adaptive.search.periods import contest, opposition
from rope_engine.adaptive.state import Channels, Stream
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, kernel

MAX_PARTS = 4


@kernel
def alike(one: float, other: float) -> bool:
    """Return whether two periods are the same rhythm."""
    return one < tuned.same * other and other < tuned.same * one


@kernel
def advantage(s: Stream, channels: Channels, rival: float, held: float, ahead: float) -> float:
    """Return the evidence for one period against another, if its own match is `ahead` so far."""
    g, short, long = s.history, min(rival, held), max(rival, held)
    if alike(short, long):
        return ahead - tuned.margin  # so that a rival that is no better ends
    searched = channels[: g.signals]
    ratio = contest(g, searched["history"], searched["window"], short, long)
    if math.isnan(ratio):
        return 0.0
    return (ratio - tuned.longer if rival > held else tuned.longer - ratio) + tuned.own * ahead


@kernel
def compare(s: Stream, channels: Channels, rival: Follower, held: Follower) -> float:
    """Return the evidence in the last cycle for one follower against another."""
    ahead = fisher(rival.match.value) - fisher(held.match.value)
    ahead += tuned.trust * math.log(rival.match.trust / held.match.trust)
    return advantage(s, channels, rival.pace.period, held.pace.period, ahead)


@kernel
def is_former(s: Stream, k: int) -> bool:
    """Return whether `k` gave the phase before the chosen loop, which is new and may not last.

    It is kept as it was, so that level walking is known again at the foot of the stairs.
    """
    choice, score, f = s.choice, s.hypotheses[k].score, s.hypotheses[k].follower
    newer = s.hypotheses[choice.chosen].follower.learning.cycles < min(f.learning.cycles, MEMORY)
    recent = s.history.now - score.favoured < tuned.former * f.pace.period
    # A period that lost a contest with another is no longer wanted.
    wanted = score.was_lost or alike(f.pace.period, choice.unit)
    return bool(score.alive and newer and recent and wanted and choice.locks and choice.parts == 1)


@kernel
def challenge(s: Stream, channels: Channels, k: int, cycles: float) -> int:
    """Set rival `k`'s last `cycles` against the chosen hypothesis.

    Returns 0 unless it has won, and then how many cycles its loop holds.
    """
    g, choice, rival, held = s.history, s.choice, s.hypotheses[k], s.hypotheses[s.choice.chosen]
    period, held_period = rival.follower.pace.period, held.follower.pace.period
    proven, same = rival.score.support >= tuned.lock, alike(period, choice.unit)
    if not held.score.alive:
        return int(proven)
    # Any part of a long cycle may repeat, so the whole must have had time to show itself again.
    wait = (2 if choice.tracking else 1) * choice.unit
    established = choice.tenure >= tuned.patience or choice.doubled
    if established and tuned.same * period < choice.unit and g.now - rival.score.began < wait:
        return 0
    if not choice.tracking and (same or g.now - held.score.favoured > period):
        return int(proven)

    if is_former(s, k):  # it has proved itself, so it need only fit better again
        ahead = fisher(rival.follower.match.value) - fisher(held.follower.match.value)
        rival.score.lead = max(rival.score.lead + cycles * ahead, 0.0)
        return int(rival.score.support > 0 and rival.score.lead > tuned.margin)
    rival.score.lead += cycles * min(compare(s, channels, rival.follower, held.follower), 1.0)
    rival.score.alive = rival.score.lead > -tuned.margin
    parts = count_parts(s, channels, k)
    if parts != choice.parts and (parts > 1 or same):  # the unit stays, so little is at stake
        # A pattern is taken up only if it mends what has gone wrong.
        mends = (
            held.follower.match.value < tuned.worse * held.score.usual < rival.follower.match.value
        )
        cost = 0.0 if same else 0.5 * tuned.same_cost if mends else math.inf
    elif same or alike(period, held_period):
        cost = tuned.same_cost
    else:  # a new loop may be another movement, so it earns the old one's standing by degrees
        standing = min(choice.tenure, 2 * held.follower.learning.cycles)
        cost = tuned.unit_cost * min(max(standing - 2, 0.5), LONG_MEMORY)
    return parts if proven and rival.score.lead > cost else 0


@kernel
def count_parts(s: Stream, channels: Channels, k: int) -> int:
    """Return how many of the established cycles make up the rival's loop.

    Beats that come in pairs are best followed as a pair, but are still two cycles. That is not so
    if a part of the loop is empty, or if a channel does the opposite in it, as in a stride.
    """
    g, period = s.history, s.hypotheses[k].follower.pace.period
    parts = round(period / s.choice.unit)
    if not (2 <= parts <= MAX_PARTS and alike(period, parts * s.choice.unit)):
        return 1
    if s.choice.tenure < MEMORY * (parts - 1):  # else it may be one long cycle of similar parts
        return 1
    if (
        parts != s.choice.parts
        and g.signals > 1
        and opposition(channels["window"][: g.signals]) > 0.05
    ):
        return 1
    loops, steepest = channels["loops"][: g.signals, k], 0
    for b in range(BINS):
        steepest = b if _speed(loops, b) > _speed(loops, steepest) else steepest
    weakest, strongest, size = math.inf, 0.0, BINS // parts
    for part in range(parts):
        power = 0.0
        for b in range(size):
            power += _speed(loops, (steepest + part * size + b - size // 2) % BINS)
        weakest, strongest = min(weakest, power), max(strongest, power)
    return parts if weakest > tuned.weakest_part * strongest else 1


@kernel
def _speed(loops: Rows[Loop], b: int) -> float:
    total = 0.0
    for i in range(len(loops)):
        total += loops[i].scaled[VELOCITY, b] ** 2
    return total
