"""Everything the adaptive method remembers: one STREAM record, and a CHANNEL record for each.

These layouts are the snapshot format. Changing one needs a new snapshot version and a migration.
"""

from rope_engine.jit.records import layout

TICKS_PER_TAU = 256  # the history's resolution
ASKEW = 0.382  # ticks; keeps events off round times, where the last bit of a stamp would decide
HISTORY = 1024  # ticks, so four times tau_max; a power of two
BINS = 64  # points on the learned loop, and filter steps in a usual cycle
TEMPOS = 9  # tempos the filter weighs at once
SECTORS = 16  # parts of the loop whose timing is judged apart
TRAIL = 128  # steps kept for learning: a slow cycle and some hindsight; a power of two
BLOCKS = 8  # the match covers the last cycle, and moves on in this many blocks
WINDOW = 256  # points in the longest stretch that the period search compares
FEATURES = 2  # for each channel: its position, then its velocity
VELOCITY = 1
# Sums over a block, for the signal's features (x) and the loop's (y).
SUM_X, SUM_Y, SUM_XX, SUM_YY, SUM_XY, SUM_COUNT = range(6)

STREAM = layout(
    [
        # History. Times are in seconds.
        ("tau_max", "f8"),
        ("tick", "f8"),
        ("origin", "f8"),  # the time at which tick 0 starts
        ("ticks", "i8"),  # completed so far
        ("now", "f8"),  # the latest sample taken in
        ("spacing", "f8"),  # mean time between samples with values
        ("bridge", "f8"),  # the longest gap that is interpolated
        ("valued", "f8"),  # when the latest value came
        ("gap", "f8"),  # the length of the latest gap that was not bridged
        ("gap_end", "f8"),
        ("heard", "f8"),  # when the first value came
        # Period search.
        ("next_search", "f8"),
        ("rival", "f8"),  # a period that fits better than the tracked one
        ("rival_lead", "f8"),  # its advantage, summed over cycles
        # Filter. Phases are in cycles and are not wrapped.
        ("known", "i8"),  # whether there is a learned loop
        ("period", "f8"),
        ("rate", "f8"),  # cycles a second, of late; `period` moves more slowly
        ("stepped", "f8"),  # the time at the end of the latest step
        ("steps", "i8"),
        ("phase", "f8"),  # where on the loop the filter puts the signal
        ("tempo", "f8"),  # the filter's mean tempo; 1 is one loop a period
        ("focus", "f8"),  # 1 when the filter is sure of the phase, 0 when it has no idea
        ("unrest", "f8"),  # recent distance to the nearest bin, in noise variances
        ("mass", "f8"),  # the sum of `belief`
        ("belief", "f4", (TEMPOS, BINS)),
        # Flywheel.
        ("steady", "f8"),  # its phase
        ("strain", "f8"),  # mean square of the filter's pull on it
        ("sector", "i8"),  # that `phase` is in
        ("reliance", "f8"),  # on the filter in this sector, 0 to 1
        ("entered", "f8", SECTORS),  # when each was last entered
        ("jitter", "f8", SECTORS),  # mean lateness there, in cycles
        # Learning.
        ("best_path", "f4", BINS),  # odds of the likeliest path that ends in each bin
        ("moves", "u1", (TRAIL, BINS)),  # bins by which each such path moved at each step
        ("next_lesson", "f8"),  # the phase at which to learn from the last cycle
        ("lessons", "f8"),  # cycles in the learned loop
        # Match.
        ("match", "f8"),
        ("vigour", "f8"),  # the signal's speed over the loop's
        ("usual_match", "f8"),
        ("worst_match", "f8"),  # a usual match below this is no rhythm
        ("match_spread", "f8"),
        ("doubt", "f8"),  # how far and how long the match has been too low
        ("locked", "f8"),  # when this loop's first cycle began
        ("lost", "f8"),  # when it was last lost
        # Phase zero.
        ("anchor", "i8"),
        ("anchor_changed", "i8"),
        ("zero", "f8"),  # where on the loop it lies
        ("peak_channel", "i8"),
        ("peak_sign", "f8"),  # 1 for a top, -1 for a trough
        ("fit", "f8"),  # of the loop to the baseline
        ("runner_up", "f8"),  # the fit of the next best alignment
        ("past_zero", "f8", 2),  # of the remembered loops
        ("past_period", "f8", 2),
        ("past_lessons", "f8", 2),
        # Output.
        ("lead", "f8"),
        ("shown", "f8"),  # the phase given out, before `lead`
        ("wrapped", "f8"),  # when it last passed zero
        ("count", "f8"),  # completed cycles; after a change of period it can trail the output
        ("count_at_lock", "f8"),
        ("counted", "f8"),  # when the latest counted cycle ended
        ("suspect", "i8"),  # whether this young lock may be on part of a longer cycle
        ("pending", "f8"),  # cycles that matched too poorly to count yet
        ("answer", "f8", 8),  # the latest column of the table
    ],
)
BEST_KNOWN, LAST_KNOWN, BASELINE = range(3)  # rows of `references`: loops to align with
AT_START, AT_PEAK, AT_BASELINE = range(3)  # values of `anchor`

CHANNEL = layout(
    [
        ("value", "f8"),  # at `now`; NaN when missing
        ("seen", "f8"),  # when it was last present
        ("area", "f8"),  # under the signal since the last tick
        ("total", "f8"),  # of `levels`
        ("absent", "i8"),  # steps until the features are free of missing values
        ("reach", "f8"),  # the loop's farthest position from its mean
        ("noise", "f8", FEATURES),  # variance of the signal about the loop
        ("power", "f8", FEATURES),  # variance of the loop
        ("trust", "f8", FEATURES),  # 1 for a feature that repeats exactly, 0 for noise
        ("weight", "f8", FEATURES),  # in the filter's distance
        ("scale", "f8", FEATURES),  # the root of `weight`
        ("say", "f8"),  # this channel's weight in the period search
        ("poise", "f8"),  # 1 if it moves smoothly there, 0 if it is noise
        ("agreement", "f8"),  # with itself one lag earlier
        ("scaled", "f4", (FEATURES, BINS)),  # `loop` times that
        ("sums", "f8", (BLOCKS, FEATURES, 6)),
        ("levels", "f8", BINS),  # the signal's mean in each of the last steps
        ("loop", "f8", (FEATURES, BINS)),
        ("trail", "f8", (FEATURES, TRAIL)),
        ("references", "f8", (3, BINS)),
        ("history", "f8", HISTORY),
        ("window", "f4", (FEATURES, WINDOW)),  # the search's features, newest first
    ],
)
