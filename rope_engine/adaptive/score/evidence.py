"""The evidence for a hypothesis against "no rhythm": a log-likelihood ratio for each cycle.

Fisher's z of a correlation scatters normally, so the ratio is linear in it: z less the z that
chance would reach. Everything that is decided is decided on sums of this one quantity.
"""

import math

from rope_engine.adaptive.follow.state import BINS, BLOCKS, LONG_MEMORY, MEMORY, SMALLEST
from rope_engine.adaptive.follow.timing import JITTER
from rope_engine.jit import Record, kernel

LOCK = 0.7  # the support at which there is a phase
MARGIN = 0.25  # less evidence than this is too little to act on
MAX_SUPPORT = 1.0  # that a new rhythm can gather, and so the most that it can coast on
# What chance reaches.
CHANCE = 0.7  # in one channel of rough noise
LEAST_CHANCE = 0.51  # in any signal
SMOOTH = 0.35  # added for a smooth signal, which has fewer ways to differ
UNEVEN = 4.0  # and for each cycle of irregularity beyond the usual: smooth noise looks like that
CHANNELS = 0.35  # taken off for each e-fold of independent channels, which rarely agree by luck
PICKED = 0.18  # added, while the loop is new, for each e-fold of channels they were picked from
SPARSE = 0.05  # added for each step from one sample to the next, beyond the first
BRIEF = 0.7  # added for a new loop far shorter than tau_max, since those get more tries
# A rhythm that has been proven.
FAMILIAR = 0.7  # taken off chance for a long record
FALL = 1.0  # by which the z of another movement is less than the usual z
CHANGE = 3.5  # evidence for each unit of z by which a cycle falls short of that
STOP = 3.0  # times the most support: what a cycle with no movement costs
_MAX_MATCH = 0.99  # keeps z finite


@kernel
def fisher(match: float) -> float:
    """Return Fisher's z of a match."""
    return math.atanh(_MAX_MATCH * min(max(match, 0.0), 1.0))


@kernel
def presence(m: Record) -> float:
    """Return 1 if the last cycle had signal that moved, down to 0 if it had none."""
    return min(1.0, m.size / SMALLEST) if m.covered > 0.25 else 0.0


@kernel
def _weight(m: Record) -> float:
    """Return how much z counts: over many channels it scatters less."""
    return math.sqrt(max(m.independent / 2, 1.0))


@kernel
def above_chance(g: Record, m: Record, period: float, cycles: float) -> float:
    """Return the evidence in the match of one cycle with a loop that was learned from `cycles`."""
    # The velocity counts twice, since in a random walk only the position matches.
    z = 0.5 * (fisher(presence(m) * m.value) + fisher(presence(m) * m.velocity))
    chance = CHANCE + SMOOTH * m.smoothness - CHANNELS * math.log(m.independent)
    chance += PICKED * (0.5 + math.log(max(g.signals / m.independent, 1.0))) / cycles
    # What tau_min's filter lets through has fewer independent samples.
    filtered = g.tau_min if period >= g.tau_min else 0.0
    chance += SPARSE * max(BINS * max(g.spacing, filtered / 5) / period - 1, 0.0)
    # One channel of filtered noise is nearly a tone, at up to about three times tau_min.
    reach = max(g.tau_max, 10 * filtered / m.independent) / 3
    chance += BRIEF * max(1 - period / reach, 0.0) / math.sqrt(cycles)
    return (z - max(chance, LEAST_CHANCE)) * _weight(m)


@kernel
def weigh_cycle(g: Record, f: Record) -> float:
    """Return the evidence in a follower's last cycle: its shape, and how well it kept time."""
    uneven = f.match.smoothness * max(f.timing.irregularity - JITTER, 0.0)
    evidence = above_chance(g, f.match, f.pace.period, f.learning.cycles)
    return float(evidence - UNEVEN * uneven)


@kernel
def open_score(score: Record, evidence: float, usual: float, began: float) -> None:
    """Start a hypothesis's score from the evidence in its first cycle."""
    score.alive, score.evidence, score.usual = evidence > 0, evidence, usual
    score.support, score.record = min(evidence, MAX_SUPPORT), evidence
    score.chance, score.was_lost = CHANCE, 0.0
    score.lead, score.began, score.favoured = 0.0, began, began


@kernel
def judge(g: Record, f: Record, score: Record, tenure: float) -> None:
    """Once a block: add the evidence to the support, whose limit grows with `tenure` in cycles."""
    m, plain = f.match, weigh_cycle(g, f)
    other = fisher(score.usual) - FALL + m.growth
    # The floor lets an established rhythm coast through one cycle, however odd.
    unchanged = max(fisher(presence(m) * m.value) - other, -FALL / 2)
    evidence = min(
        plain + FAMILIAR * score.record / (score.record + MEMORY / 2),
        CHANGE * math.sqrt(m.independent) * unchanged,
    )
    most = MAX_SUPPORT * (1 + math.log(1 + tenure / MEMORY))
    if presence(m) < 1:  # a gap says less than a rest does
        evidence = min(evidence, -most * (STOP if m.covered > 0.5 else 1) * (1 - presence(m)))
    score.evidence, score.support = evidence, min(score.support + evidence / BLOCKS, most)
    score.record = min(max(score.record + plain / BLOCKS, 0.0), LONG_MEMORY)
    if evidence > 0:
        score.favoured = g.now
        rate = 1 / min(f.learning.cycles + 1, MEMORY) / BLOCKS
        score.usual += rate * (m.value - score.usual)
        score.chance += rate * (fisher(m.value) - plain / _weight(m) - score.chance)
    elif tenure > 0:  # slowly, so that a change of movement does not excuse itself
        score.usual += (m.value - score.usual) / LONG_MEMORY / BLOCKS
