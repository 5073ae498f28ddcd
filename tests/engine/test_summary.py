"""Sets and their figures, from cycles whose records are given."""

import math

import numpy as np
import pytest

from rope_engine import Event
from rope_engine.summary import split_sets, summarize, variability


def cycles(lengths, pauses=0.0, **records):
    """Each of `records` has one value for each cycle."""
    ends = np.cumsum(np.add(lengths, pauses)).tolist()
    return [
        Event(0, "cycle", i + 1, length, start=end - length, end=end)._replace(
            **{name: values[i] for name, values in records.items()}
        )
        for i, (length, end) in enumerate(zip(lengths, ends, strict=True))
    ]


def counts(found, gap=None):
    return [len(found[part]) for part in split_sets(found, gap)]


def test_a_pause_or_another_movement_ends_a_set():
    paused = cycles([2.0] * 6, [0, 0, 2.9, 3.1, 0, 0])
    assert (counts(paused), counts(paused, 2), counts(paused, 4)) == ([3, 3], [2, 1, 3], [6])
    assert counts(cycles([5.0] * 2, [0, 4.5])) == [2]
    names = ["a", None, "a", "b", "b", None, None, "b"]
    assert counts(cycles([2.0] * 8, movement=names)) == [3, 2, 2, 1]
    assert counts([]) == []


def test_a_recounted_cycle_makes_no_pause():
    found = cycles([2.0] * 6)
    found.insert(4, found.pop(0))
    assert counts(found) == [6]


def test_a_set_gives_its_range_times_and_changes():
    lengths, depths = np.linspace(2, 2.5, 6).tolist(), np.linspace(1, 0.8, 6).tolist()
    high = [(10 + 100 * depth, math.nan) for depth in depths]
    found = cycles(lengths, size=depths, low=[(10, math.nan)] * 6, high=high, hold=[0.25] * 6)
    figures = summarize([cycle._replace(turn=cycle.start + 0.75) for cycle in found])
    assert (figures.count, figures.start, figures.end) == pytest.approx((6, 0, 13.5))
    assert (figures.time_out, figures.hold, figures.time_back) == pytest.approx((0.75, 0.25, 1.25))
    assert figures.range == pytest.approx((90, math.nan), nan_ok=True)
    changes = figures.range_change[0], figures.size_change, figures.tempo_change
    assert changes == pytest.approx((-0.2, -0.2, -0.2))


def test_one_odd_cycle_is_no_change_of_tempo():
    assert summarize(cycles([0.9, *[1.25] * 7])).tempo_change == 0


def test_what_one_bare_cycle_cannot_tell_is_nan():
    figures = summarize(cycles([2.0]))
    assert (figures.rate, figures.range, figures.movement) == (30, (), None)
    assert np.isnan([figures.sdnn, figures.rmssd, figures.time_back, figures.tempo_change]).all()


def test_variability_skips_irregular_cycles_and_differences_across_gaps():
    lengths = [0.8, 0.9, 0.5, 1.2, 0.7, 0.8, 1.0]
    regular = [True, True, False, False, True, True, True]
    found = variability(cycles(lengths, [0] * 6 + [2], regular=regular))
    assert found == pytest.approx((np.std([0.8, 0.9, 0.7, 0.8, 1.0], ddof=1), 0.1, 2))
