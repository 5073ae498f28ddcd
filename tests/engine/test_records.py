"""What is said of each cycle, phase zero from marks, and when a phase is due."""

import numpy as np
import pytest

from rope_engine import Baseline, InputError, PhaseEstimator, simulate
from tests.engine import scenes
from tests.engine.measures import error
from tests.engine.scenes import SQUATTING, STANDING, body, cycles_of, repetitions, stay
from tests.engine.signals import beats, heart
from tests.engine.test_counting import both_ways

LUNGING = np.roll(SQUATTING, 5) * np.tile([1, -1], 7)
LEANING = np.r_[np.tile([60.0, 10], 3), np.zeros(8)]


@both_ways
def test_a_repetition_has_its_times_hold_and_range(cycles):
    parts = [part for each in repetitions(8, hold=0.8, pause=0) for part in (stay(0.7), each)]
    t, x = body(*parts, stay(2))
    edges = np.cumsum([len(part) for part in parts]) / scenes.RATE
    found = cycles(t + 50, x, 6.0, zero="rest", measure=[1, 8])
    assert len(found) == 8
    for event, start, end in zip(found, edges[::2] + 50, edges[1::2] + 50, strict=True):
        assert (event.start, event.end) == pytest.approx((start, end), abs=0.2)
        assert event.turn - start == pytest.approx((end - start - 0.8) / 2.2, abs=0.2)
        assert event.hold == pytest.approx(0.8, abs=0.3)
        assert event.low == pytest.approx((STANDING[1], STANDING[8] + SQUATTING[8]), abs=3)
        assert event.high == pytest.approx((STANDING[1] + SQUATTING[1], STANDING[8]), abs=3)
        assert event.regular


@both_ways
@pytest.mark.parametrize("depth", [0.2, 0.6, 1.3])
def test_size_is_against_the_baseline(cycles, depth):
    t, x = body(stay(1), *repetitions(8, depth=depth), stay(1))
    sizes = [event.size for event in cycles(t, x, 5.0, baseline=scenes.baseline())]
    np.testing.assert_allclose(sizes, [depth] * 8, atol=0.06)


@both_ways
def test_a_shallow_repetition_is_small_against_the_learned_loop(cycles):
    ten = repetitions(10)
    ten[7] = 0.65 * ten[7]
    sizes = [event.size for event in cycles(*body(stay(1), *ten, stay(1)), 5.0, zero="rest")]
    np.testing.assert_allclose(sizes, [1] * 7 + [0.65, 1, 1], atol=0.1)


@both_ways
def test_each_cycle_is_named_by_its_baseline_or_not_at_all(cycles):
    sets = [body(*repetitions(6), stay(4), towards=way)[1] for way in (SQUATTING, LEANING, LUNGING)]
    x = np.concatenate(sets)
    known = {"lunge": scenes.baseline(LUNGING), "squat": scenes.baseline()}
    found = cycles(np.arange(len(x)) / scenes.RATE, x, 5.0, baselines=known, zero="rest")
    assert [event.movement for event in found] == ["squat"] * 6 + [None] * 6 + ["lunge"] * 6


@both_ways
def test_an_early_or_unseen_beat_is_not_regular(cycles):
    lengths = beats(60, 0.8, 0.02)
    lengths[29:31] = 0.5, 1.1
    t, x, _ = heart(lengths, [30])
    marks = 0.3 + np.r_[0, np.cumsum(lengths)]
    x[(t > marks[45] + 0.3) & (t < marks[45] + 0.5)] = np.nan
    found = cycles(t, x, 1.5, zero="peak")
    odd = {int(np.searchsorted(marks, e.end - 0.2)) - 1 for e in found[2:-1] if not e.regular}
    assert odd == {29, 30, 45}


def test_by_default_few_channels_are_measured_and_many_are_not():
    t, x, _ = simulate.movement(20)
    few, many, none = (
        cycles_of(PhaseEstimator(3.0, measure=measure).process(t, signal))[-1]
        for signal, measure in ((x, None), (np.tile(x, 3), None), (x, []))
    )
    assert few.high == pytest.approx(x.max(axis=0), abs=0.1 * np.ptp(x))
    assert many.low is many.high is none.low is None


def test_curves_give_the_mean_and_spread_over_a_cycle():
    depths = 1 + 0.1 * np.tile([1, 1, -1, 1, -1, -1, -1, 1, 1, -1], 2)
    t, x = body(stay(1), *(k * each for k, each in zip(depths, repetitions(20), strict=True)))
    estimator = PhaseEstimator(5.0, zero="rest", measure=[1])
    assert estimator.curves() is None
    estimator.process(t, x)
    curves = estimator.curves()
    assert (curves.channels, curves.mean.shape, curves.percent[-1]) == ((1,), (51, 1), 100)
    assert curves.cycles >= 17
    deepest = curves.mean.argmax()
    assert curves.percent[deepest] == pytest.approx(45, abs=7)
    assert curves.mean[[0, deepest], 0] == pytest.approx([80, 185], abs=4)
    assert curves.sd[[0, deepest], 0] == pytest.approx([0.7, 10.5], abs=2)
    np.testing.assert_array_equal(
        PhaseEstimator.restore(estimator.snapshot()).curves().sd, curves.sd
    )


T, X, TRUTH = simulate.movement(40, period=1.2, variability=0.02)
# The instants at which the true phase is 2 rad.
EVENTS = np.interp(2 + 2 * np.pi * np.arange(32), np.unwrap(TRUTH), T)


def marked(first, **keywords):
    """An estimator that has had 15 s of samples, and three marks a little after each happened."""
    estimator, done = PhaseEstimator(2.0, **keywords), 0
    for mark in EVENTS[first : first + 3]:
        upto = np.searchsorted(T, mark + 0.1)
        estimator.process(T[done:upto], X[done:upto])
        estimator.mark(mark)
        estimator, done = PhaseEstimator.restore(estimator.snapshot()), upto
    estimator.process(T[done:1500], X[done:1500])
    return estimator


@pytest.mark.parametrize("first", [0, 6], ids=["before the lock", "after it"])
@pytest.mark.parametrize("zero", ["start", "peak"])
def test_marks_put_zero_on_the_users_events(first, zero):
    estimator = marked(first, zero=zero)
    out = estimator.process(T[1500:], X[1500:])
    assert estimator.marked
    assert error(out.phase, TRUTH[1500:], shift=-2) < 0.12
    assert max(np.abs(EVENTS - event.end).min() for event in cycles_of(out)[:-2]) < 0.03
    assert out.cycle[-1] == pytest.approx(33, abs=1)


def test_a_captured_baseline_keeps_the_marked_zero():
    out = PhaseEstimator(2.0, baseline=marked(6).capture_baseline()).process(T, X)
    assert error(out.phase[1000:], TRUTH[1000:], shift=-2) < 0.12


@pytest.mark.parametrize("change", ["mark", "zero"])
def test_a_move_of_zero_is_announced(change):
    estimator = PhaseEstimator(2.0)
    estimator.process(T[:1500], X[:1500])
    estimator.mark(EVENTS[11]) if change == "mark" else estimator.reconfigure(zero="peak")
    events = estimator.process(T[1500:], X[1500:]).events
    assert [(e.index, e.zero_moved) for e in events if e.kind != "cycle"] == [(0, True)]


@pytest.mark.parametrize("lead", [0, 0.3])
def test_due_foretells_the_next_event(lead):
    estimator, misses, bounds = marked(6, lead=lead), [], []
    for start in range(1500, 3700, 20):
        estimator.process(T[start : start + 20], X[start : start + 20])
        due, bound = estimator.forecast(0.0)
        assert due == estimator.due(0.0) >= T[start + 19]
        misses.append(np.abs(EVENTS - due).min())
        bounds.append(bound)
    assert np.median(misses) < 0.02
    assert np.mean(np.array(misses) < bounds) > 0.85
    assert np.isnan(PhaseEstimator(2.0).due(1.0))


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda e: e.mark(15.5), "within the last 6 seconds"),
        (lambda e: e.mark(2.0), "within the last 6 seconds"),
        (lambda e: e.mark(np.nan), "within the last 6 seconds"),
        (lambda e: e.due(7.0), "phase must be"),
        (lambda e: e.reconfigure(measure=[3]), "measure names channel 3"),
        (lambda e: e.reconfigure(measure=range(9)), "at most 8"),
        (lambda e: e.reconfigure(baselines={"a": scenes.baseline()}), "14 channels"),
        (lambda e: e.reconfigure(baselines={"a": Baseline(X), "b": Baseline(T)}), "'b' has 1"),
        (lambda e: e.reconfigure(baselines=dict.fromkeys("abcdefghijklmnopq", Baseline(X))), "16"),
        (lambda e: e.reconfigure(baselines=[Baseline(X)]), "must map"),
        (lambda e: PhaseEstimator(2.0).mark(0.0), "none has come"),
        (lambda e: PhaseEstimator(2.0, method="paper").mark(0.0), "adaptive"),
    ],
)
def test_bad_values_are_named_and_change_nothing(act, cause):
    estimator = PhaseEstimator(2.0)
    estimator.process(T[:1500], X[:1500])
    before = estimator.snapshot()
    with pytest.raises(InputError, match=cause):
        act(estimator)
    assert estimator.snapshot() == before
