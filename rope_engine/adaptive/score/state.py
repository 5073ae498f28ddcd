"""What the choice among hypotheses remembers. Times are in seconds."""

from rope_engine.adaptive.follow.state import Follower
from rope_engine.jit import Record

HYPOTHESES = 3  # the chosen one and its rivals


class Score(Record):
    """A hypothesis's evidence."""

    alive: bool
    evidence: float  # against "no rhythm", in the last cycle
    support: float  # the evidence added up, within a limit
    record: float  # the same over a far longer time
    lead: float  # the evidence against the chosen hypothesis, added up
    usual: float  # match
    was_lost: bool  # whether it was lost before another was chosen
    began: float  # when its first cycle did
    favoured: float  # when the evidence was last for it


class Hypothesis(Record):
    """A period and a loop."""

    score: Score
    follower: Follower


class Choice(Record):
    """Which hypothesis gives the phase, if any."""

    chosen: int  # the hypothesis that gives the phase, or gave it last
    parts: int  # cycles to its loop: more than one for a pattern, such as paired beats
    tracking: bool  # False while "no rhythm" is chosen
    reason: int  # for that
    locks: int  # how often a hypothesis was chosen
    unit: float  # the length of a cycle, averaged over a long time
    tenure: float  # cycles learned at that length
    unproven: float  # of those, the ones before the last loss of a lock that was never counted
    doubled: bool  # whether it took over from a shorter period, which was still being tracked
    since: float  # when the chosen rhythm began
    lost: float  # when it was last lost


class Schedule(Record):
    """When to look for new hypotheses."""

    searched: float  # when the period search last ran
    next_search: float
    next_glance: float  # for the baseline's movement
    first_cycle: float  # when that of the movement it found ends
    false_starts: float  # on it, since the last true one
    moving: int  # channels that moved in the last search
