"""How the engine's tests compare phases."""

import numpy as np


def offset(phase, truth):
    """The mean angle by which `phase` is ahead of `truth`."""
    return float(np.angle(np.nansum(np.exp(1j * (phase - truth)))))


def error(phase, truth, shift=None):
    """The mean absolute error about `shift`, or about the best shift. No phase costs π/2."""
    shift = offset(phase, truth) if shift is None else shift
    misses = np.abs(np.angle(np.exp(1j * (phase - truth - shift))))
    return float(np.nan_to_num(misses, nan=np.pi / 2)[np.isfinite(truth)].mean())


def after(start, t, truth):
    """The true phase from `start` on, so that only that part is scored."""
    return np.where(t >= start, truth, np.nan)
