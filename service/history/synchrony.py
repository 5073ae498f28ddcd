"""A group's order, locking and lags over time, from its members' timelines."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.groups import Locking, order_parameter
from rope_engine.groups.synchrony import Floats, wrap
from service.errors import Refusal
from service.history.timeline import Timeline

USUAL_STEP = 0.25  # seconds; several rows a cycle for most movements
MIN_OVERLAP = 0.5  # of the window, as in a live report


class Synchrony(NamedTuple):
    """One row for each time. `phase` and `lag` have a column for each member."""

    step: float
    t: Floats
    order: Floats
    mean_phase: Floats
    lags_meaningful: NDArray[np.bool_]
    phase: Floats
    lag: Floats
    pairs: dict[tuple[int, int], Locking]


def measure(
    members: Sequence[Timeline], window: float, pairs: bool, step: float | None, max_rows: int
) -> Synchrony:
    """Without a `step`, the usual one is doubled until the rows fit."""
    step, t = _rows(_covered(members), step, max_rows)
    phase, baseline = np.empty((2, len(t), len(members)))
    for column, member in enumerate(members):
        phase[:, column], baseline[:, column] = member.at(t), member.baseline_at(t)
    known = np.isfinite(phase)
    order, mean_phase = np.where(known.sum(axis=1) > 1, order_parameter(phase), np.nan)
    lowest = baseline.min(axis=1, where=known, initial=np.inf)
    meaningful = (lowest > 0) & (lowest == baseline.max(axis=1, where=known, initial=0))
    compared = combinations(range(len(members) if pairs else 0), 2)
    return Synchrony(
        step,
        t,
        order,
        mean_phase,
        meaningful,
        phase % math.tau,
        wrap(phase - mean_phase[:, None]),
        {
            (a, b): _locking(members[a], members[b], t, known[:, a] & known[:, b], window)
            for a, b in compared
        },
    )


def _covered(members: Sequence[Timeline]) -> Floats:
    """The separate stretches of time in which any member has a phase."""
    stretches = np.vstack([np.empty((0, 2)), *(member.stretches() for member in members)])
    starts, ends = np.sort(stretches, axis=0).T
    apart = np.flatnonzero(starts[1:] > ends[:-1])
    return np.column_stack((np.r_[starts[:1], starts[apart + 1]], np.r_[ends[apart], ends[-1:]]))


def _rows(covered: Floats, given: float | None, max_rows: int) -> tuple[float, Floats]:
    """The whole multiples of the step that lie in the covered time."""
    step = given or USUAL_STEP
    while (counts := np.diff(np.floor(covered / step))[:, 0]).sum() > max_rows:
        if given:
            detail = (
                f"This step gives {counts.sum():.0f} rows, and the limit is {max_rows}. "
                "Raise step, or narrow the time with since and until."
            )
            raise Refusal("too_many_rows", detail, field="step")
        step *= 2
    firsts = np.floor(covered[:, 0] / step) + 1
    multiples = [first + np.arange(count) for first, count in zip(firsts, counts, strict=True)]
    return step, np.concatenate([np.empty(0), *multiples]) * step


def _locking(
    a: Timeline, b: Timeline, t: Floats, both: NDArray[np.bool_], window: float
) -> Locking:
    """Over the window before each time at which both have a phase.

    The lag is straight between the members' points, so its mean direction is an exact integral,
    which no choice of step can alias.
    """
    value, angle = np.full((2, len(t)), np.nan)
    if len(ends := t[both]):
        knots = np.unique(np.concatenate((a.t, b.t, ends, ends - window)))
        middles, seconds = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
        lag = a.at(middles) - b.at(middles)
        slip = np.diff(np.interp(knots, a.t, a.phase) - np.interp(knots, b.t, b.phase))
        seconds[np.isnan(lag)] = 0.0
        vectors = seconds * np.sinc(slip / math.tau) * np.exp(1j * np.nan_to_num(lag))
        sums = np.cumsum(np.column_stack((np.zeros(2), [vectors, seconds])), axis=1)
        last, first = np.searchsorted(knots, ends), np.searchsorted(knots, ends - window)
        total, shared = sums[:, last] - sums[:, first]
        mean = total * (1 / np.where(shared.real >= MIN_OVERLAP * window, shared.real, np.nan))
        value[both], angle[both] = np.minimum(np.abs(mean), 1.0), np.angle(mean)
    return Locking(value, angle)
