"""What the output remembers. Times are in seconds, and phases in cycles."""

import numpy as np
from numpy.typing import NDArray

from rope_engine.jit import Floats, Record, array

REPERTOIRE = 3  # remembered loops
BASELINE = REPERTOIRE  # the row that follows them in a channel's `known` loops
AT_START, AT_PEAK, AT_BASELINE, AT_REST = range(4)  # values of `anchor`


class Zero(Record):
    """Where phase zero lies, on the chosen loop and the remembered ones."""

    anchor: int
    place: float  # on the chosen loop
    shift: float  # cycles from there to where the marks put it
    marks: float  # that were averaged
    moves: int  # how often it could not be carried over
    peak_channel: int
    peak_sign: float  # 1 for a top, -1 for a trough
    baseline_period: float  # 0 if it is not known
    fit: float  # of the loop to the baseline
    runner_up: float  # the fit of the next best alignment
    places: Floats = array(REPERTOIRE)  # of zero on each remembered loop
    peaks: NDArray[np.int16] = array(REPERTOIRE, 2)  # its `peak_channel` and `peak_sign`
    periods: Floats = array(REPERTOIRE)
    uses: Floats = array(REPERTOIRE)  # how often each was recognised; 0 for an empty row
