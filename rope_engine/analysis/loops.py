"""The loop that a recording traces, given its phases."""

import math

import numpy as np

from rope_engine.analysis.tables import tracked_spans
from rope_engine.geometry import Baseline, Frame
from rope_engine.recording.table import Floats
from rope_engine.results import Estimates

POINTS = 128
MAX_CYCLES = 200  # more add time, not accuracy


def median_loop(x: Floats, out: Estimates, frame: Frame | None) -> Baseline | None:
    """The median cycle of the longest stretch, from phase zero. None without a whole cycle."""
    spans = tracked_spans(out)
    if not len(spans):
        return None
    rows = slice(*spans[np.argmax(spans[:, 1] - spans[:, 0])])
    turns = np.maximum.accumulate(np.unwrap(out.phase[rows])) / math.tau
    if turns[-1] - turns[0] < 1:
        return None
    starts = np.arange(math.floor(turns[0]), math.ceil(turns[-1]))
    at = starts[:: math.ceil(len(starts) / MAX_CYCLES), None] + np.arange(POINTS) / POINTS
    at = np.where(at < turns[0], at + 1, np.where(at > turns[-1], at - 1, at))  # partial cycles
    loop = np.zeros((POINTS, x.shape[1]))
    for channel, values in enumerate(x[rows].T):
        if (known := ~np.isnan(values)).any():
            loop[:, channel] = np.median(np.interp(at, turns[known], values[known]), axis=0)
    if not np.ptp(loop, axis=0).any():
        return None
    return Baseline(loop, frame, float(np.median(out.period[rows])))
