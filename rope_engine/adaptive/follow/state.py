"""What follows one loop: a FOLLOWER, made of a record for each part, and a LOOP for each channel.

Times are in seconds. Phases are in cycles, and are not wrapped.
"""

from rope_engine.jit.records import layout

BINS = 64  # points on the loop, and steps in a usual cycle
TEMPOS = 7  # that the filter weighs at once
SECTORS = 16  # parts of the loop whose timing is judged apart
TRAIL = 128  # steps kept for learning: a slow cycle and a little more; a power of two
BLOCKS = 4  # the match covers the last cycle, and moves on in this many blocks
BLOCK = BINS // BLOCKS  # steps
FEATURES = 2  # for each channel
POSITION, VELOCITY = range(FEATURES)
SPAN = 2  # steps across which the features are smoothed, so the filter takes them together
# Sums over a block, of the signal's feature (x) and the loop's (y). The last counts the steps for
# the position, and multiplies each velocity with the one before for the velocity.
SUM_X, SUM_Y, SUM_XX, SUM_YY, SUM_XY, SUM_MORE = range(6)
MAX_INDEPENDENT = 16  # beyond this, channels of one body are no longer independent
SMALLEST = 1 / 3  # of the loop's size: a smaller cycle is the same movement, down to this
MEMORY = 8.0  # cycles over which the loop, its noise and its timing are averaged
LONG_MEMORY = 4 * MEMORY  # and over which a rhythm earns its standing

PACE = layout(
    [
        ("period", "f8"),  # sets the length of a step
        ("rate", "f8"),  # cycles a second, of late; `period` moves more slowly
        ("time", "f8"),  # at the end of the latest step
        ("steps", "i8"),
    ]
)
FILTER = layout(
    [
        ("belief", "f4", (TEMPOS, BINS)),
        ("mass", "f8"),  # the sum of `belief`
        ("phase", "f8"),  # where on the loop it puts the signal
        ("farthest", "f8"),  # that `phase` has been
        ("tempo", "f8"),  # its mean; 1 is one loop a period
        ("focus", "f8"),  # 1 when it is sure of the phase, 0 when it has no idea
        ("power", "f8"),  # the signal's recent squared speed
    ]
)
TIMING = layout(
    [
        ("entered", "f8", SECTORS),  # when each sector was last entered
        ("jitter", "f4", SECTORS),  # mean lateness there, in cycles
        ("irregularity", "f8"),  # the least of those
        ("sector", "i8"),  # that the filter's phase is in
    ]
)
LEARNING = layout(
    [
        ("cycles", "f8"),  # averaged into the loop
        ("due", "f8"),  # the phase at which to learn from the last cycle
        ("steps", "i8"),  # that had been taken when learning was last due
        ("signals", "i8"),  # any loops after that many are of unfiltered copies
        ("tick", "f8"),  # of the history, in cycles, when the loop was last changed
    ]
)
MATCH = layout(  # of the last cycle with the loop
    [
        ("value", "f8"),  # 0 to 1
        ("velocity", "f8"),  # the same, for velocity alone
        ("size", "f8"),  # of the signal's movement over the loop's, at most 1
        ("covered", "f8"),  # the share in which there was signal
        ("smoothness", "f8"),  # 1 for a smooth signal, 0 for white noise
        ("independent", "f8"),  # the effective number of channels
        ("trust", "f8"),  # of all features together
        ("growth", "f8"),  # e-folds by which the channels move faster than in the loop
    ]
)
ACTIVITY = layout(
    [
        ("busy", "f4", BINS),  # the loop's smoothed speed, over its most
        ("most", "f8"),  # squared
        ("calm", "f8"),  # 1 less the mean of `busy`
        ("distinct", "f8"),  # 1 if no two parts of the loop look alike, 0 if they are the same
    ]
)
FOLLOWER = layout(
    [
        ("filter", FILTER),
        ("timing", TIMING),
        ("pace", PACE),
        ("learning", LEARNING),
        ("match", MATCH),
    ],
    derived=[("activity", ACTIVITY)],
)
LOOP = layout(
    [
        ("points", "f4", BINS),  # positions about their mean
        ("levels", "f4", BINS),  # the signal's mean in each of the last steps, less `base`
        ("trail", "f4", TRAIL),  # the position at each of the last steps
        ("sums", "f8", (BLOCKS, FEATURES, SUM_MORE + 1)),
        ("base", "f8"),
        ("total", "f8"),  # of `levels`
        ("noise", "f8", FEATURES),  # variance of the signal about the loop
        ("recent", "f8", FEATURES),  # its miss over the last few steps, in those variances
    ],
    derived=[
        ("power", "f8", FEATURES),  # variance of the loop
        ("trust", "f8", FEATURES),  # 1 for a feature that repeats exactly, 0 for noise
        ("share", "f8", FEATURES),  # of the distance to the loop; they add up to 1
        ("scale", "f8", FEATURES),  # the root of `share` over `noise`
        ("scaled", "f4", (FEATURES, BINS)),  # the loop's features times that
    ],
)
