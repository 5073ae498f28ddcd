"""Tethered mode: where on the baseline the learned loop starts."""

import numpy as np

from rope_engine.geometry import Baseline, Frame
from rope_engine.jit import Floats
from rope_engine.loops import turned
from rope_engine.results import Alignment

MAX_STRETCH = 3.0  # times the whole loop's scaling; an axis that needs more holds only noise
VELOCITY_SPAN = 1 / 32  # cycles
MIN_FIT = 0.5  # a correlation below this is another movement, or an offset a sixth of a cycle out
RIVAL_FIT = 0.9  # of the fit; a second peak this high makes the offset a toss-up


def estimate_offset(loop: Floats, baseline: Baseline, frame: Frame | None) -> float:
    """Return the place on the baseline, in cycles, nearest to the loop's first row."""
    loop, target = _reduced(loop, baseline, frame)
    span = round(VELOCITY_SPAN * len(loop))
    position = np.linalg.norm(target - loop[0], axis=1)
    velocity = np.linalg.norm(np.roll(target, -span, 0) - target - (loop[span] - loop[0]), axis=1)
    cost = position / (position.max() or 1) + velocity / (velocity.max() or 1)
    return int(cost.argmin()) / len(loop)


def judge(loop: Floats, baseline: Baseline, frame: Frame | None) -> Alignment:
    """Return how well a loop that starts at phase zero correlates with the baseline."""
    loop, target = _reduced(loop, baseline, frame)
    spectrum = (np.fft.rfft(loop, axis=0) * np.fft.rfft(target, axis=0).conj()).sum(axis=1)
    fits = np.fft.irfft(spectrum, len(loop)) / (np.linalg.norm(loop) * np.linalg.norm(target) or 1)
    fit = float(np.clip(fits[0], 0, 1))
    if fit < MIN_FIT:
        return Alignment(fit, "mismatch")
    high = fits >= RIVAL_FIT * fit
    peaks = np.count_nonzero(high & ~np.roll(high, 1))
    return Alignment(fit, "ambiguous" if peaks > 1 else "aligned")


def _reduced(loop: Floats, baseline: Baseline, frame: Frame | None) -> tuple[Floats, Floats]:
    """Return the loop rotated, centred and scaled onto the baseline, and the centred baseline."""
    target = turned(baseline.seen_in(baseline.frame), 0, len(loop))
    loop = loop - loop.mean(axis=0)
    if frame is not None:
        loop = loop @ frame.axes.T
    if baseline.frame is not None:
        loop = loop @ baseline.frame.axes
    own, wanted = loop.std(axis=0), target.std(axis=0)
    own = np.maximum(
        own, wanted * np.linalg.norm(own) / (np.linalg.norm(wanted) or 1) / MAX_STRETCH
    )
    return loop * wanted / np.where(own > 0, own, 1), target
