"""What the output remembers. Times are in seconds, and phases in cycles."""

from rope_engine.jit.records import layout

REPERTOIRE = 3  # remembered loops
BASELINE = REPERTOIRE  # the row that follows them in a channel's `known` loops
AT_START, AT_PEAK, AT_BASELINE, AT_REST = range(4)  # values of `anchor`

ZERO = layout(
    [
        ("anchor", "i8"),
        ("place", "f8"),  # on the chosen loop
        ("shift", "f8"),  # cycles from there to where the marks put it
        ("marks", "f8"),  # that were averaged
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
