"""When a lag between members means something, and how long it is."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from rope_engine.estimator import PhaseEstimator

Flags = NDArray[np.bool_]


class Zero(NamedTuple):
    """What ties a member's phase zero to a chosen point of its movement."""

    reference: str | None  # names it; None if zero is arbitrary
    oriented: bool  # zero does not depend on which way the body or its sensor faces


_ARBITRARY = Zero(None, oriented=False)


def zero_of(estimator: "PhaseEstimator", baseline: str | None, marked: bool = False) -> Zero:
    """`baseline` names the estimator's own, if it has one. `marked`: zero comes from marks."""
    if marked:
        return Zero("marks", oriented=True)
    settings = estimator.settings
    if settings.baseline is None or ((fit := estimator.alignment) and fit.verdict != "aligned"):
        return _ARBITRARY
    return Zero(baseline, oriented=settings.frame is not None)


def judge_lags(counted: ArrayLike, fixed: ArrayLike, oriented: ArrayLike) -> tuple[Flags, Flags]:
    """Return whether lags are meaningful, and whether they may still be half a cycle off.

    Each argument has one flag a member on its last axis: it has a phase, its `Zero` has a
    reference, and that is oriented. References need not be the same: each foot has its own.
    """
    counts = np.asarray(counted, np.bool_)
    meaningful = counts.any(axis=-1) & np.asarray(fixed, np.bool_).all(axis=-1, where=counts)
    unsure = ~np.asarray(oriented, np.bool_).all(axis=-1, where=counts)
    return np.asarray(meaningful), np.asarray(meaningful & unsure & (counts.sum(axis=-1) > 1))


def lag_ms(lag: ArrayLike, frequency: ArrayLike) -> NDArray[np.float64]:
    """Return a lag in radians as milliseconds, at `frequency` Hz. NaN without a frequency."""
    hertz = np.asarray(frequency, np.float64)
    return np.asarray(1000 / math.tau * np.asarray(lag) / np.where(hertz > 0, hertz, np.nan))


def member_lags_ms(lag: ArrayLike, frequency: ArrayLike) -> NDArray[np.float64]:
    """`lag_ms` at the members' mean frequency, along the last axis, so that the lags add up."""
    hertz = np.asarray(frequency, np.float64)
    known = np.maximum(np.isfinite(hertz).sum(axis=-1, keepdims=True), 1)
    return lag_ms(lag, np.nansum(hertz, axis=-1, keepdims=True) / known)
