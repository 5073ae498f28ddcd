"""The evidence for a hypothesis against "no rhythm": a log-likelihood ratio for each cycle.

Fisher's z of a correlation scatters normally, so the ratio is linear in it: z less the z that
chance would reach. Locks and losses are decided on its sums.
"""

import math

from rope_engine.adaptive.follow.state import (
    BINS,
    BLOCKS,
    LONG_MEMORY,
    MEMORY,
    SMALLEST,
    Follower,
    Match,
)
from rope_engine.adaptive.score.state import Score
from rope_engine.adaptive.signal.history import History
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import kernel

MAX_SUPPORT = 1.0  # that a new rhythm can gather, and so the most that it can coast on
_MAX_MATCH = 0.99  # keeps z finite


@kernel
def fisher(match: float) -> float:
    """Return Fisher's z of a match."""
    return math.atanh(_MAX_MATCH * min(max(match, 0.0), 1.0))


@kernel
def presence(m: Match) -> float:
    """Return 1 if the last cycle had signal that moved, down to 0 if it had none."""
    return min(1.0, m.size / SMALLEST) if m.covered > 0.25 else 0.0


@kernel
def _weight(m: Match) -> float:
    """Return how much z counts: over many channels it scatters less."""
    return math.sqrt(max(m.independent / 2, 1.0))


@kernel
def above_chance(g: History, m: Match, period: float, cycles: float) -> float:
    """Return the evidence in the match of one cycle with a loop that was learned from `cycles`."""
    # The velocity counts twice, since in a random walk only the position matches.
    z = 0.5 * (fisher(presence(m) * m.value) + fisher(presence(m) * m.velocity))
    chance = tuned.chance + tuned.smooth * m.smoothness - tuned.channels * math.log(m.independent)
    chance += tuned.picked * (0.5 + math.log(max(g.signals / m.independent, 1.0))) / cycles
    # What tau_min's filter lets through has fewer independent samples.
    filtered = g.tau_min if period >= g.tau_min else 0.0
    chance += tuned.sparse * max(BINS * max(g.spacing, filtered / 5) / period - 1, 0.0)
    # One channel of filtered noise is nearly a tone, at up to about three times tau_min.
    reach = max(g.tau_max, 10 * filtered / m.independent) / 3
    chance += tuned.brief * max(1 - period / reach, 0.0) / math.sqrt(cycles)
    return (z - max(chance, tuned.least_chance)) * _weight(m)


@kernel
def weigh_cycle(g: History, f: Follower) -> float:
    """Return the evidence in a follower's last cycle: its shape, and how well it kept time."""
    uneven = f.match.smoothness * max(f.timing.irregularity - tuned.jitter, 0.0)
    evidence = above_chance(g, f.match, f.pace.period, f.learning.cycles)
    return float(evidence - tuned.uneven * uneven)


@kernel
def open_score(score: Score, evidence: float, usual: float, began: float) -> None:
    """Start a hypothesis's score from the evidence in its first cycle."""
    score.alive, score.evidence, score.usual = evidence > 0, evidence, usual
    score.support, score.record = min(evidence, MAX_SUPPORT), evidence
    score.lead, score.was_lost, score.began, score.favoured = 0.0, False, began, began


@kernel
def judge(g: History, f: Follower, score: Score, tenure: float) -> None:
    """Once a block: add the evidence to the support, whose limit grows with `tenure` in cycles."""
    m, plain = f.match, weigh_cycle(g, f)
    other = fisher(score.usual) - tuned.fall + m.growth
    # The floor lets an established rhythm coast through one cycle, however odd.
    unchanged = max(fisher(presence(m) * m.value) - other, -tuned.fall / 2)
    evidence = min(
        plain + tuned.familiar * score.record / (score.record + MEMORY / 2),
        tuned.change * math.sqrt(m.independent) * unchanged,
    )
    most = MAX_SUPPORT * (1 + math.log(1 + tenure / MEMORY))
    if presence(m) < 1:  # a gap says less than a rest does
        evidence = min(evidence, -most * (tuned.stop if m.covered > 0.5 else 1) * (1 - presence(m)))
    score.evidence, score.support = evidence, min(score.support + evidence / BLOCKS, most)
    score.record = min(max(score.record + plain / BLOCKS, 0.0), LONG_MEMORY)
    if evidence > 0:
        score.favoured = g.now
        rate = 1 / min(f.learning.cycles + 1, MEMORY) / BLOCKS
        score.usual += rate * (m.value - score.usual)
    elif tenure > 0:  # slowly, so that a change of movement does not excuse itself
        score.usual += (m.value - score.usual) / LONG_MEMORY / BLOCKS
