"""What the output remembers. Times are in seconds, and phases in cycles."""

from rope_engine.jit.records import layout

REPERTOIRE = 3  # remembered loops
BASELINE = REPERTOIRE  # the row that follows them in a channel's `known` loops
RECENT = 32  # cycles that a better hypothesis can count again
AT_START, AT_PEAK, AT_BASELINE = range(3)  # values of `anchor`

SPAN = layout(  # the present run of cycles, in phases of the chosen follower
    [
        ("onset", "f8"),
        ("onset_time", "f8"),
        ("end", "f8"),  # how far it has surely come
        ("surplus", "f8"),  # of the match in its blocks since the onset, within a limit
    ]
)
COUNT = layout(  # phases here are from phase zero
    [
        ("times", "f8", RECENT),  # at which the last cycles ended
        ("cycles", "i8"),  # after a recount it can be less than the output, which then waits
        ("shown", "f8"),  # the phase given out, before `lead`
        ("passed", "f8"),  # the last zero that it passed
        ("wrapped", "f8"),  # when
        ("credited", "f8"),  # the last zero that is counted
        ("held", "i8"),  # whether `cycles` waits for more evidence before it is given out
        ("spare", "f8"),  # the part of a cycle by which the run has come further than it counted
        ("duration", "f8"),  # of the last cycle
        ("match", "f8"),
    ]
)
ZERO = layout(
    [
        ("anchor", "i8"),
        ("place", "f8"),  # on the chosen loop
        ("moves", "i8"),  # how often it could not be carried over
        ("peak_channel", "i8"),
        ("peak_sign", "f8"),  # 1 for a top, -1 for a trough
        ("baseline_period", "f8"),  # 0 if it is not known
        ("fit", "f8"),  # of the loop to the baseline
        ("runner_up", "f8"),  # the fit of the next best alignment
        ("places", "f8", REPERTOIRE),  # of zero on each remembered loop
        ("peaks", "i2", (REPERTOIRE, 2)),  # its `peak_channel` and `peak_sign`
        ("periods", "f8", REPERTOIRE),
        ("uses", "f8", REPERTOIRE),  # how often each was recognised; 0 for an empty row
    ]
)
