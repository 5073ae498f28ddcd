"""Find lost samples from a frame or packet counter that skips."""

import numpy as np

from rope_engine.recording.table import Column, Floats

REGULAR = 0.6  # share of a counter's steps, and of its packets' lengths, that are the usual one


def lost_before(counter: Column) -> Floats | None:
    """How many samples are missing ahead of each row, or None if the column counts no samples.

    The counter may wrap, rise by more than one, and stay the same for the rows of one packet.
    """
    values = counter.values
    starts = np.flatnonzero(np.diff(values)) + 1
    if len(starts) < 3 or np.isnan(values).any():
        return None
    steps, lengths = np.diff(values)[starts - 1], np.diff(starts)
    unit, length = float(np.median(steps)), float(np.median(lengths))
    if unit <= 0 or min(np.mean(steps == unit), np.mean(lengths == length)) < REGULAR:
        return None
    size = float(np.ptp(values)) + unit
    bits = 2.0 ** np.ceil(np.log2(size))
    wraps = steps < -size / 4  # a shorter step back is a row that came late
    if size > 0.99 * bits or (size > 0.9 * bits and unit - size not in steps):
        size = bits  # its highest or lowest values were among the lost
    lost = np.zeros(len(values))
    lost[starts] = (np.where(wraps, steps + size, steps) / unit - 1) * length
    return lost
