"""What counting remembers: an ALIGNER for each loop, with a RING for each of its channels.

Times are in seconds. A ring's first point is phase zero.
"""

from rope_engine.adaptive.follow.state import FEATURES
from rope_engine.jit.records import layout
from rope_engine.limits import MAX_MARKS, MAX_MEASURED

POINTS = 32  # on a ring, and steps in a usual cycle
ALIGNERS = 3  # the tracker's loop and the remembered ones
TRIAL = ALIGNERS  # one more, which is working space
RECENT = 32  # cycles that a better loop can count again
STILL = 0.15  # of the loop's speed: any less is standing still
CURVE_POINTS = 51  # from 0 to 100% of a cycle

RING = layout(
    [
        ("points", "f4", POINTS),  # the mean of the step that ends there, less `level`
        ("level", "f8"),
        ("wander", "f8"),  # variance of the signal about `level` and the loop
        ("share", "f8", FEATURES),  # of the distance to the loop
        ("noise", "f8", FEATURES),
        ("levels", "f8", 3),  # the signal's mean in the last steps, newest first
    ],
    derived=[
        ("scale", "f8", FEATURES),
        ("lowest", "f8", FEATURES),  # of a scaled feature; a wilder value is clipped
        ("highest", "f8", FEATURES),
        ("scaled", "f4", (FEATURES, POINTS)),
        ("trace", "f4", POINTS),  # the cycle that is being described
    ],
)
PATH = [  # what is known of the likeliest path to a point
    ("laps", "f4"),  # cycles not yet found; the arc from point 0 is to be added
    ("passes", "u1"),  # of phase zero since it joined the loop, up to 2
    ("crossed", "f8"),  # when it last passed zero, or joined
    ("began", "f8"),  # and the time before that
]
ALIGNER = layout(
    [
        ("odds", "f4", POINTS),  # of each point's path against "anything else"
        ("paths", layout([(name, kind, POINTS) for name, kind in PATH])),
        # The latest path that was confirmed, the arc that it had reached, and when.
        ("sure", layout([*PATH, ("arc", "f8"), ("time", "f8")])),
        ("generation", "i8"),  # 0 for none
        ("period", "f8"),
        ("time", "f8"),  # at the end of the latest step
        ("energy", "f8"),  # the signal's recent squared speed
        ("best", "i8"),  # point
        ("resting", "i8"),  # steps that it has fallen behind by while the signal was still
        ("idle", "i8"),  # steps since the last cycle in which it was still, or unseen
        ("owed", "i8"),  # cycles that were confirmed together and are still to be found
        ("found", "i8"),  # cycles
        ("credit", "f8"),  # cycles that it may yet find without the tracker
        ("ended", "f8"),  # the last of them
        ("usual_length", "f8"),
        ("usual_match", "f8"),
    ],
    derived=[
        ("arc", "f4", POINTS),  # the share of the way round, by distance
        # The odds of passing over the points between two are the one's `leave` and the other's `reach`.
        ("leave", "f4", POINTS),
        ("reach", "f4", POINTS),
        ("lap", "f8"),  # and this too, if zero is among them
        ("power", "f8"),  # the loop's mean squared speed
    ],
)
COUNTER = layout(
    [
        ("middles", "f8", RECENT),  # of the latest cycles
        ("finders", "i4", RECENT),  # their aligners' generations
        ("cycles", "i8"),  # after a recount it can be less than the output, which then waits
        ("ended", "f8"),  # the latest that was given out
        ("generations", "i8"),
        ("own", "i8"),  # the aligner that has the tracker's loop
        # The tracker's, when that loop was copied.
        ("locks", "i8"),
        ("lessons", "f8"),
        ("place", "f8"),
        ("spare", "f8"),  # the laps of the loop before, if the history no longer has their start
        ("recount", "i8"),  # whether that loop had a shorter period
        ("vouched", "f8"),  # when the tracker last stood behind it
        ("marks", "f8", MAX_MARKS),  # times that wait for a loop
        ("waiting", "i8"),
        ("curves", "f8"),  # cycles in the mean curves
        ("movement", "f8"),  # that they show
    ],
    derived=[
        ("rests", "i8"),  # whether zero is where the body rests
        ("named", "i8"),  # baselines with a name; one more may follow, which gives zero
        ("measured", "i8", MAX_MEASURED),  # each one's channel, or -1 for a reference
    ],
)
