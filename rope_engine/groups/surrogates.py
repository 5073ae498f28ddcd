"""Whether two rhythms are more closely locked than two unrelated ones of their tempi would be."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.groups.synchrony import TURN, phase_pair, wrap

FEWEST_CYCLES = 3  # in common; with fewer, every shift is much the same
TIE = 1e-9  # locking values this close differ only by rounding


class Significance(NamedTuple):
    """`p_value` is the share of surrogates that lock at least as well as the pair itself."""

    p_value: float
    chance: float  # the locking value that one surrogate in twenty exceeds


def locking_significance(a: ArrayLike, b: ArrayLike) -> Significance:
    """Test the locking of two evenly sampled phases against time-shifted surrogates.

    A surrogate is b's tempo, shifted in time in a circle and played forwards or backwards; every
    shift is tried. It has b's mean tempo and variation, but no longer varies when a does. Shifting
    the phase itself would leave a jump at the join, and even two metronomes would look coupled.
    """
    a, b = phase_pair(a, b)
    known = np.flatnonzero(np.isfinite(a + b))
    advance = wrap(np.diff(b[known]))
    adjacent = np.diff(known) == 1
    if advance[adjacent].sum() < FEWEST_CYCLES * TURN:
        return Significance(math.nan, math.nan)
    # Across a gap, and from the end round to the start, b goes on at its mean tempo.
    changes = np.where(adjacent, advance - advance[adjacent].mean(), 0)
    drift = np.exp(1j * np.append(0, np.cumsum(changes)))  # of b, from a steady rhythm
    spectrum = np.fft.fft(np.exp(1j * (a - b)[known]) * drift)
    versions = np.fft.fft([drift, drift[::-1].conj()])
    values = np.abs(np.fft.ifft(spectrum * versions.conj())).ravel() / len(known)
    p_value = float(np.mean(values >= values[0] - TIE))
    return Significance(p_value, min(1.0, float(np.quantile(values, 0.95))))
