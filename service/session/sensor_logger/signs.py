"""Noticing that a phone's acceleration has the opposite sign to its baseline's.

On iOS the app negates acceleration, but not rotation, unless it is told to standardise them.
"""

import numpy as np
from numpy.typing import NDArray

from service.wire.invites import PHONE_CHANNELS

POINTS = 64
MIN_LIKENESS = 0.7  # of the two loops, once the sign is put right
MIN_GAIN = 0.3  # in likeness from doing so

HINT = (
    "The movement would fit the baseline if its acceleration had the opposite sign. On an iPhone, "
    'turn on "Standardise Units & Frames" in Sensor Logger, for the stream and for the baseline.'
)


def is_negated(loop: NDArray[np.float64], baseline: NDArray[np.float64]) -> bool:
    if loop.shape[1] != PHONE_CHANNELS:
        return False
    acceleration, rotation = (
        _correlation(loop[:, sensor], baseline[:, sensor]) for sensor in (slice(3), slice(3, 6))
    )
    as_sent, negated = (rotation + acceleration).max() / 2, (rotation - acceleration).max() / 2
    return bool(negated > MIN_LIKENESS and negated > as_sent + MIN_GAIN)


def _correlation(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of two loops of one sensor, at each shift of phase."""
    return np.fft.irfft((_spectrum(a) * _spectrum(b).conj()).sum(axis=1))


def _spectrum(loop: NDArray[np.float64]) -> NDArray[np.complex128]:
    points = loop[np.arange(POINTS) * len(loop) // POINTS]
    points = points - points.mean(axis=0)
    return np.fft.rfft(points / (np.linalg.norm(points) or 1.0), axis=0)
