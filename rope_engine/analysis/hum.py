"""How much of a signal is mains hum."""

import numpy as np

from rope_engine.recording.table import Floats

MAINS = (50, 60, 100, 120, 150, 180)  # Hz, with the harmonics
ABOVE_TREMOR = 15.0  # Hz; hum that the sampling folds below this can't be told from a body


def hum_share(x: Floats, rate: float, longest: float) -> Floats:
    """For each channel, hum's share of the power in cycles shorter than `longest` seconds."""
    hz = np.fft.rfftfreq(len(x), 1 / rate)
    folded = np.abs((np.array(MAINS) + rate / 2) % rate - rate / 2)
    near = (np.abs(hz[:, None] - folded[folded > ABOVE_TREMOR]) < 1).any(axis=1)
    # Summed from its steps, a signal has no jump where a value is missing.
    x = np.nan_to_num(np.diff(x, axis=0, prepend=x[:1])).cumsum(axis=0)
    power = np.abs(np.fft.rfft((x - x.mean(axis=0)) * np.hanning(len(x))[:, None], axis=0)) ** 2
    total = power[hz > 1 / longest].sum(axis=0)
    return np.asarray(power[near].sum(axis=0) / np.where(total > 0, total, np.inf))
