"""What follows one loop: a `Follower`, and a `Loop` for each channel.

Times are in seconds. Phases are in cycles, and are not wrapped.
"""

from rope_engine.jit import Floats, Record, Singles, array, derived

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


class Pace(Record):
    """The tempo, and how far the follower has come."""

    period: float  # sets the length of a step
    rate: float  # cycles a second, of late; `period` moves more slowly
    time: float  # at the end of the latest step
    steps: int


class Filter(Record):
    """The belief in phase and tempo."""

    belief: Singles = array(TEMPOS, BINS)
    mass: float  # the sum of `belief`
    phase: float  # where on the loop it puts the signal
    farthest: float  # that `phase` has been
    tempo: float  # its mean; 1 is one loop a period
    focus: float  # 1 when it is sure of the phase, 0 when it has no idea
    power: float  # the signal's recent squared speed


class Timing(Record):
    """How punctually the cycles come."""

    entered: Floats = array(SECTORS)  # when each sector was last entered
    jitter: Singles = array(SECTORS)  # mean lateness there, in cycles
    irregularity: float  # the least of those
    sector: int  # that the filter's phase is in


class Learning(Record):
    """How much the loop has learned, and when it next does."""

    cycles: float  # averaged into the loop
    due: float  # the phase at which to learn from the last cycle
    steps: int  # that had been taken when learning was last due
    signals: int  # any loops after that many are of unfiltered copies
    tick: float  # of the history, in cycles, when the loop was last changed


class Match(Record):
    """How the last cycle agrees with the loop."""

    value: float  # 0 to 1
    velocity: float  # the same, for velocity alone
    size: float  # of the signal's movement over the loop's, at most 1
    covered: float  # the share in which there was signal
    smoothness: float  # 1 for a smooth signal, 0 for white noise
    independent: float  # the effective number of channels
    trust: float  # of all features together
    growth: float  # e-folds by which the channels move faster than in the loop


class Activity(Record):
    """Where on the loop the signal moves fast."""

    busy: Singles = array(BINS)  # the loop's smoothed speed, over its most
    most: float  # squared
    calm: float  # 1 less the mean of `busy`
    distinct: float  # 1 if no two parts of the loop look alike, 0 if they are the same


class Follower(Record):
    """What follows one loop, apart from each channel's `Loop`."""

    filter: Filter
    timing: Timing
    pace: Pace
    learning: Learning
    match: Match
    activity: Activity = derived()


class Loop(Record):
    """One channel's loop, and its recent features."""

    points: Singles = array(BINS)  # positions about their mean
    levels: Singles = array(BINS)  # the signal's mean in each of the last steps, less `base`
    trail: Singles = array(TRAIL)  # the position at each of the last steps
    sums: Floats = array(BLOCKS, FEATURES, SUM_MORE + 1)
    base: float
    total: float  # of `levels`
    noise: Floats = array(FEATURES)  # variance of the signal about the loop
    recent: Floats = array(FEATURES)  # its miss over the last few steps, in those variances
    power: Floats = derived(FEATURES)  # variance of the loop
    trust: Floats = derived(FEATURES)  # 1 for a feature that repeats exactly, 0 for noise
    share: Floats = derived(FEATURES)  # of the distance to the loop; they add up to 1
    scale: Floats = derived(FEATURES)  # the root of `share` over `noise`
    scaled: Singles = derived(FEATURES, BINS)  # the loop's features times that
