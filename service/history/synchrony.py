"""A group's order, locking and lags over time, from its members' timelines."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.groups import lags, order_parameter
from rope_engine.groups.synchrony import Floats, wrap
from service.errors import Refusal
from service.history.timeline import Timeline

USUAL_STEP = 0.25  # seconds; several rows a cycle for most movements
MIN_OVERLAP = 0.5  # of the window, as in a live report


class PairLocking(NamedTuple):
    value: Floats
    lag: Floats
    lag_ms: Floats


class Synchrony(NamedTuple):
    """One row for each time. `phase`, `lag` and `lag_ms` have a column for each member."""

    step: float
    t: Floats
    order: Floats
    mean_phase: Floats
    lags_meaningful: NDArray[np.bool_]
    half_cycle_ambiguous: NDArray[np.bool_]
    phase: Floats
    lag: Floats
    lag_ms: Floats
    pairs: dict[tuple[int, int], PairLocking]


def measure(
    members: Sequence[Timeline], window: float, pairs: bool, step: float | None, max_rows: int
) -> Synchrony:
    """Without a `step`, the usual one is doubled until the rows fit."""
    step, t = _rows(_covered(members), step, max_rows)
    phase, frequency, baseline, oriented = np.empty((4, len(t), len(members)))
    for column, member in enumerate(members):
        phase[:, column], frequency[:, column] = member.at(t), member.frequency_at(t)
        baseline[:, column], oriented[:, column] = member.baseline_at(t), member.oriented_at(t)
    known = np.isfinite(phase)
    order, mean_phase = np.where(known.sum(axis=1) > 1, order_parameter(phase), np.nan)
    lag = wrap(phase - mean_phase[:, None])
    compared = combinations(range(len(members) if pairs else 0), 2)
    return Synchrony(
        step,
        t,
        order,
        mean_phase,
        *lags.judge_lags(known, baseline > 0, oriented > 0),
        phase % math.tau,
        lag,
        lags.member_lags_ms(lag, frequency),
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
) -> PairLocking:
    """Over the window before each time at which both have a phase, back to either's last break.

    The lag is straight between the members' points, so its mean direction is an exact integral,
    which no choice of step can alias.
    """
    value, angle, frequency = np.full((3, len(t)), np.nan)
    if len(ends := t[both]):
        starts = np.max([ends - window, a.unbroken_since(ends), b.unbroken_since(ends)], axis=0)
        knots = np.unique(np.concatenate((a.t, b.t, ends, starts)))
        phase_a, phase_b = (np.interp(knots, each.t, each.phase) for each in (a, b))
        lag = phase_a - phase_b
        # A gap counts for nothing: a clock's jump would cost the sums their precision.
        seconds = np.where(np.isnan(a.at(knots[1:]) + b.at(knots[1:])), 0.0, np.diff(knots))
        slip, middle = np.diff(lag), (lag[1:] + lag[:-1]) / 2
        sums = np.cumsum(np.r_[0, seconds * np.sinc(slip / math.tau) * np.exp(1j * middle)])
        last, first = np.searchsorted(knots, ends), np.searchsorted(knots, starts)
        per_second = 1 / np.where(ends - starts >= MIN_OVERLAP * window, ends - starts, np.nan)
        mean, turns = (sums[last] - sums[first]) * per_second, (phase_a + phase_b) / 2 / math.tau
        value[both], angle[both] = np.minimum(np.abs(mean), 1.0), np.angle(mean)
        frequency[both] = (turns[last] - turns[first]) * per_second
    return PairLocking(value, angle, lags.lag_ms(angle, frequency))
