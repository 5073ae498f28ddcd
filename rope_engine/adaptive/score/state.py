"""What the choice among hypotheses remembers. Times are in seconds."""

from rope_engine.adaptive.follow.state import FOLLOWER
from rope_engine.jit.records import layout

HYPOTHESES = 3  # the chosen one and its rivals

SCORE = layout(
    [
        ("alive", "i8"),
        ("evidence", "f8"),  # against "no rhythm", in the last cycle
        ("support", "f8"),  # the evidence added up, within a limit
        ("record", "f8"),  # the same over a far longer time
        ("lead", "f8"),  # the evidence against the chosen hypothesis, added up
        ("usual", "f8"),  # match
        ("was_lost", "f8"),  # 1 if it was lost before another was chosen
        ("began", "f8"),  # when its first cycle did
        ("favoured", "f8"),  # when the evidence was last for it
    ]
)
HYPOTHESIS = layout([("score", SCORE), ("follower", FOLLOWER)])
CHOICE = layout(
    [
        ("chosen", "i8"),  # the hypothesis that gives the phase, or gave it last
        ("parts", "i8"),  # cycles to its loop: more than one for a pattern, such as paired beats
        ("tracking", "i8"),  # 0 while "no rhythm" is chosen
        ("reason", "i8"),  # for that
        ("locks", "i8"),  # how often a hypothesis was chosen
        ("unit", "f8"),  # the length of a cycle, averaged over a long time
        ("tenure", "f8"),  # cycles learned at that length
        ("since", "f8"),  # when the chosen rhythm began
        ("lost", "f8"),  # when it was last lost
    ]
)
SCHEDULE = layout(
    [
        ("searched", "f8"),  # when the period search last ran
        ("next_search", "f8"),
        ("next_glance", "f8"),  # for the baseline's movement
        ("first_cycle", "f8"),  # when that of the movement it found ends
        ("false_starts", "f8"),  # on it, since the last true one
        ("moving", "i8"),  # channels that moved in the last search
    ]
)
