"""Timing every run's zeros on the signal, and moving them to the marks."""

import numpy as np

from rope_engine.adaptive.count.state import POINTS
from rope_engine.jit import Floats
from rope_engine.offline.cycles import Run
from rope_engine.offline.fitting import Fit
from rope_engine.offline.survey import Survey
from rope_engine.offline.timing import Signal, smoothed, time_zeros
from rope_engine.offline.zero import Anchor
from rope_engine.settings import Settings


def signal_of(found: Survey, times: Floats, values: Floats, settings: Settings) -> Signal:
    """Return the samples themselves, unless something had to be taken out of them."""
    if settings.reference or settings.tau_min:
        return Signal(found.middles(), found.ticks.T, 1.0)
    return Signal(times, values, found.scale)


def time_runs(
    runs: list[Run],
    anchors: list[Anchor],
    fitted: Fit,
    signal: Signal,
    marks: Floats,
    settings: Settings,
) -> tuple[Floats, Floats]:
    """Refine the runs' zeros in place. Return their times and variances."""
    zeros, steps = np.concatenate([r.zeros for r in runs]), np.concatenate([r.steps for r in runs])
    blocks, variances = steps // POINTS, np.zeros(len(zeros))
    periods = np.diff(fitted.edges[::POINTS])[blocks]
    for movement, anchor in enumerate(anchors):
        own = fitted.turns.movement[blocks] == movement
        if own.any() and not (settings.zero == "rest" and not settings.baseline and not len(marks)):
            shares = fitted.loops.share[blocks[own]].sum(axis=(0, 2))
            zeros[own], variances[own] = time_zeros(
                signal, zeros[own], periods[own], anchor, shares
            )
            late = (
                marks - zeros[own][np.abs(zeros[own][:, None] - marks).argmin(axis=0)]
                if len(marks)
                else marks
            )
            if len(late := late[np.abs(late) < np.median(periods[own]) / 4]):
                zeros[own] += late.mean()
    first = 0
    for run in runs:
        own = slice(first, first := first + len(run.zeros))
        better = smoothed(zeros[own], variances[own])
        if (np.diff(better) > 0).all():
            run.zeros[:] = better
    variances[variances == 0] = (0.5 / POINTS) ** 2  # a zero at rest has only the path to time it
    return np.r_[-1.0, zeros], np.r_[variances[:1].sum(), variances]
