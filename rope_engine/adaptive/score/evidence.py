"""The evidence for a hypothesis against "no rhythm": a log-likelihood ratio for each cycle.

Fisher's z of a correlation scatters normally, so the ratio is linear in it: z less the z that
chance would reach. Everything that is decided is decided on sums of this one quantity.
"""

import math

from rope_engine.adaptive.follow.state import BINS, BLOCKS, MEMORY
from rope_engine.jit import Record, kernel

LOCK = 0.77  # the support at which there is a phase
MAX_SUPPORT = 1.0  # that a new rhythm can gather, and so the most that it can coast on
STILL = 0.35  # of the loop's size; a smaller movement is a stop
STOP = 1.6  # times the most support: the evidence against a cycle with no movement
# What chance reaches.
CHANCE = 0.64  # in one channel of rough noise
LEAST_CHANCE = 0.42  # in any signal
SMOOTH = 0.35  # added for a smooth signal, which has fewer ways to differ
UNEVEN = 10.0  # and for each cycle of irregularity beyond EVEN: smooth noise looks like that
EVEN = 0.06
CHANNELS = 0.4  # taken off for each e-fold of independent channels, which rarely agree by luck
PICKED = 0.22  # added, while the loop is new, for each e-fold of channels they were picked from
SPARSE = 0.15  # added for each e-fold by which a cycle has fewer samples than steps
BRIEF = 0.3  # and for each by which it is shorter than a third of tau_max, and so gets more tries
SURPRISE = 1.7  # added for each nat a step by which the filter's predictions failed
DRIFTING = 0.3  # the most that is added when only the position matches, as in a random walk
# A rhythm that has been proven.
FAMILIAR = 0.7  # taken off chance for a long record
RECORD = 4.0  # the record at which half of that is taken off
LOWEST = 0.26  # the z that another movement reaches
FALL = 0.9  # or this much less than the usual z
CHANGE = 2.8  # evidence for each unit of z by which a cycle falls short of that
POOR_BLOCK = -0.02  # a block that does worse is itself off the loop
_MAX_MATCH = 0.99  # keeps z finite
_USUAL_SURPRISE = 0.1


@kernel
def fisher(match: float) -> float:
    """Return Fisher's z of a match."""
    return math.atanh(_MAX_MATCH * min(max(match, 0.0), 1.0))


@kernel
def presence(m: Record) -> float:
    """Return 1 if the last cycle had signal that moved, down to 0 if it had none."""
    return min(1.0, m.size / STILL) if m.covered > 0.25 else 0.0


@kernel
def above_chance(g: Record, m: Record, period: float, cycles: float) -> float:
    """Return the evidence in the match of one cycle with a loop that was learned from `cycles`."""
    z = fisher(presence(m) * m.value)
    z -= min(0.5 * (z - fisher(presence(m) * m.velocity)), DRIFTING)
    chance = CHANCE + SMOOTH * m.smoothness - CHANNELS * math.log(m.independent)
    chance += PICKED * (0.5 + math.log(max(g.signals / m.independent, 1.0))) / cycles
    # What tau_min's filter lets through has fewer independent samples.
    spacing = max(g.spacing, g.tau_min / 5 if period >= g.tau_min else 0.0)
    chance += SPARSE * math.log(max(BINS * spacing / period, 1.0))
    chance += BRIEF * math.log(max(g.tau_max / 3 / period, 1.0)) / math.sqrt(cycles)
    return z - max(chance, LEAST_CHANCE)


@kernel
def weigh_cycle(g: Record, f: Record) -> float:
    """Return the evidence in a follower's last cycle: its shape, and how well it kept time."""
    surprise = -_USUAL_SURPRISE
    for block in range(BLOCKS):
        surprise -= math.log(f.filter.odds[block]) / BINS
    uneven = f.match.smoothness * max(f.flywheel.irregularity - EVEN, 0.0)
    evidence = above_chance(g, f.match, f.pace.period, f.learning.cycles)
    return float(evidence - SURPRISE * surprise - UNEVEN * uneven)


@kernel
def open_score(score: Record, evidence: float, usual: float, began: float) -> None:
    """Start a hypothesis's score from the evidence in its first cycle."""
    score.alive, score.evidence, score.usual = evidence > 0, evidence, usual
    score.support = score.record = min(evidence, MAX_SUPPORT)
    score.chance = fisher(usual) - evidence
    score.lead, score.dissent, score.began, score.favoured = 0.0, 0.0, began, began


@kernel
def judge(g: Record, f: Record, score: Record, tenure: float, newest: float) -> None:
    """Once a block: add the evidence to the support, whose limit grows with `tenure` in cycles.

    `newest` is by how much the block itself matched better than it had to.
    """
    m, plain = f.match, weigh_cycle(g, f)
    other = max(fisher(score.usual) - FALL, LOWEST)
    evidence = min(
        plain + FAMILIAR * score.record / (score.record + RECORD),
        CHANGE * (fisher(presence(m) * m.value) - other),
    )
    most = MAX_SUPPORT * (1 + math.log(1 + tenure / MEMORY))
    # An odd beat spoils the match for over a cycle, but costs little once it has passed.
    evidence = max(evidence, -most if newest < POOR_BLOCK else -most / 3)
    if presence(m) < 1:
        evidence = min(evidence, -STOP * most * min(4 * (1 - presence(m)), 1.0))
    score.evidence, score.support = evidence, min(score.support + evidence / BLOCKS, most)
    score.record = min(max(score.record + max(plain, -1.0) / BLOCKS, 0.0), 2 * MEMORY)
    if evidence > 0:
        score.favoured = g.now
        rate = 1 / min(f.learning.cycles + 1, MEMORY) / BLOCKS
        score.usual += rate * (m.value - score.usual)
        score.chance += rate * (fisher(m.value) - plain - score.chance)
    elif tenure > 0:  # slowly, so that a change of movement does not excuse itself
        score.usual += (m.value - score.usual) / (3 * MEMORY) / BLOCKS
