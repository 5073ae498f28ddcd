"""New hypotheses: from the best period that the search finds, or from the baseline."""

import math

from rope_engine.adaptive.count.likeness import compare, moments
from rope_engine.adaptive.count.state import POINTS
from rope_engine.adaptive.decide.starting import start_on_history, start_on_points
from rope_engine.adaptive.follow.state import BINS, LONG_MEMORY, POSITION, Loop
from rope_engine.adaptive.output.count import PROVEN
from rope_engine.adaptive.output.state import BASELINE
from rope_engine.adaptive.score.evidence import (
    above_chance,
    fisher,
    open_score,
    weigh_cycle,
)
from rope_engine.adaptive.score.rivals import advantage, alike, is_former
from rope_engine.adaptive.score.state import HYPOTHESES
from rope_engine.adaptive.search.known import find_known, steps_in
from rope_engine.adaptive.search.periods import test
from rope_engine.adaptive.search.proposals import OCTAVES, propose
from rope_engine.adaptive.signal.history import latest
from rope_engine.adaptive.state import Channels, Stream
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, kernel

SEARCHES = 8  # per tau_max without a phase, and twice as many when a lock looks near
SOON = 2 / SEARCHES  # tau_max between searches with a new or poor match, or after long without one
GLANCES = 32  # per tau_max, for the baseline's movement
OLD_WAIT = 8  # tau_max between searches in the end, while the match stays good


@kernel
def search(s: Stream, channels: Channels) -> int:
    """Start a hypothesis on the best period, if it deserves one. Return its slot, or -1."""
    g, choice, chosen = s.history, s.choice, s.hypotheses[s.choice.chosen]
    period, evidence = _best_period(s, channels)
    if choice.tracking:
        age = (g.now - choice.since) / g.tau_max
        wait = min(max(age - 2, 1) ** 2 / SEARCHES, OLD_WAIT)
    elif period > 0 or g.now - g.first_value < 2.5 * g.tau_max:
        wait = 0.5 / SEARCHES
    else:
        wait = (
            SOON if g.now - max(choice.lost, g.first_value) > OLD_WAIT * g.tau_max else 1 / SEARCHES
        )
    s.schedule.searched, s.schedule.next_search = g.now, latest(g) + wait * g.tau_max
    if period < g.shortest:  # periods under tau_min compete, so that their multiples cannot win
        return -1
    for k in range(HYPOTHESES):
        f = s.hypotheses[k].follower
        taken = s.hypotheses[k].score.alive and alike(period, f.pace.period)
        if taken and weigh_cycle(g, f) + tuned.margin > evidence:
            return -1
    held = chosen.follower.pace.period
    ahead = evidence - chosen.score.evidence
    if (
        choice.tracking
        and not alike(period, held)
        and advantage(s, channels, period, held, ahead) <= 0
    ):
        return -1

    slot, searched = _weakest(s), channels[: g.signals]
    f, score = s.hypotheses[slot].follower, s.hypotheses[slot].score
    test(g, searched["history"], searched["window"], period, s.trial)
    loops = channels["loops"][:, slot]
    start_on_history(g, channels["history"], searched["window"], f, loops, s.trial)
    began = g.now - s.trial.earlier - period
    open_score(score, 0.5 * (evidence + weigh_cycle(g, f)), f.match.value, began)
    score.alive = score.alive and not _is_dwarfed(s, channels, loops, period)
    return slot if score.alive else -1


@kernel
def _is_dwarfed(s: Stream, channels: Channels, loops: Rows[Loop], period: float) -> bool:
    """Return whether a new rhythm is far smaller than the one that was counted of late.

    In a held breath, that is the heartbeat. With the same period and shape, it is no other.
    """
    a, rings, power = s.aligners[s.count.own], channels["rings"][:, s.count.own], 0.0
    if a.found < PROVEN or s.history.now - a.ended > LONG_MEMORY * a.period:
        return False
    for i in range(len(loops)):
        ratio = loops[i].power[POSITION] / (moments(rings[i].points)[1] + 1e-300)
        power += (loops[i].share[0] + loops[i].share[1]) * min(ratio, 1.0)
        for j in range(POINTS):
            rings[i].trace[j] = loops[i].points[j * BINS // POINTS]
    if power > tuned.small**2:
        return False
    return not (alike(period, a.period) and compare(rings, rings["points"])[0] > tuned.named)


@kernel
def _best_period(s: Stream, channels: Channels) -> tuple[float, float]:
    """Return the best of the octaves' proposals and its evidence, or zeros."""
    g, searched = s.history, channels[: s.history.signals]
    best, strongest, s.schedule.moving = 0.0, 0.0, 0
    for octave in range(OCTAVES - 1, -1, -1):
        period, moving = propose(g, searched["history"], octave)
        s.schedule.moving = max(s.schedule.moving, moving)
        if period == 0:
            continue
        test(g, searched["history"], searched["window"], period, s.trial)
        agreed = max(1 - tuned.half * s.trial.dissent, 0.0)
        s.trial.match.value *= agreed
        s.trial.match.velocity *= agreed
        evidence = above_chance(g, s.trial.match, period, 1.0)
        ahead = evidence - strongest
        if evidence > 0 and (best == 0 or advantage(s, channels, period, best, ahead) > 0):
            best, strongest = period, evidence
    return best, strongest


@kernel
def glance(s: Stream, channels: Channels) -> int:
    """Start a hypothesis on the baseline, if its movement has begun. Return its slot, or -1.

    While such a hypothesis is in its first cycle, start it again from all that has been seen.
    """
    g, own = s.history, channels[-s.history.signals :]
    s.schedule.next_glance = latest(g) + g.tau_max / GLANCES
    usual = s.zero.baseline_period
    seconds = g.now - s.choice.since if s.choice.tracking else 0.0
    fit, period, newest, size = find_known(
        g, own["history"], own["known"][:, BASELINE], usual, seconds
    )
    # Smooth noise gets endless tries, so each false start asks more of the next.
    if fisher(fit) < tuned.known_start + tuned.margin * (
        s.schedule.false_starts - s.choice.tracking
    ):
        return -1
    slot, steps = _weakest(s), steps_in(seconds, period)
    f, loops = s.hypotheses[slot].follower, channels["loops"][:, slot]
    for i in range(len(loops)):
        for b in range(BINS):
            loops[i].points[b] = size * own[i % len(own)].known[BASELINE, b]
    start_on_points(g, channels["history"], f, loops, period, newest, steps)
    # Until it has been measured, the usual match is a modest one: people differ from a baseline.
    open_score(s.hypotheses[slot].score, tuned.lock, 0.9 * fit, g.now - steps / BINS * period)
    if not s.choice.tracking:
        s.schedule.false_starts += 1
        s.schedule.first_cycle = g.now + (1 - steps / BINS) * period
    return slot


@kernel
def _weakest(s: Stream) -> int:
    """Return a free slot, or that of the rival which is doing worst."""
    slot, weakest = 0, math.inf
    for k in range(HYPOTHESES):
        score = s.hypotheses[k].score
        standing = score.support + score.lead if score.alive else -1.0
        standing = 1e9 if is_former(s, k) else standing
        if k != s.choice.chosen and standing < weakest:
            slot, weakest = k, standing
    return slot
