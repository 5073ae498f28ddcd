"""Every repetition of a set: a known movement from the first, and the last in full."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from rope_engine import Baseline, PhaseEstimator, simulate
from tests.engine.measures import error
from tests.engine.signals import baseline_loop, exercise_set

SHAPES = ["ellipse", "infinity", "spiral", "backforth"]


# A short set of spirals can be over before a whole spiral has been told from its turns.
@pytest.mark.parametrize(
    ("shape", "count"),
    [(shape, n) for shape in SHAPES for n in (3, 5, 10) if shape != "spiral" or n == 10],
)
@pytest.mark.parametrize("zero", ["start", "peak"])
def test_a_set_that_ends_in_rest_counts_in_full(zero, shape, count):
    t, x, _ = exercise_set(count, shape, seed=count)
    assert PhaseEstimator(4.0, zero=zero).process(t, x).cycle[-1] == count


@pytest.mark.parametrize("start", np.arange(8) / 8)
@pytest.mark.parametrize("shape", ["ellipse", "backforth"])
def test_it_does_so_wherever_a_baseline_puts_zero(shape, start):
    t, x, _ = exercise_set(5, shape)
    estimator = PhaseEstimator(4.0, baseline=Baseline(baseline_loop(shape, start)))
    assert estimator.process(t, x).cycle[-1] == 5


def test_sets_add_up():
    x = np.concatenate([exercise_set(count, after=9, seed=count)[1] for count in (5, 4, 6)])
    assert PhaseEstimator(4.0).process(np.arange(len(x)) / 50, x).cycle[-1] == 15


@pytest.mark.parametrize("start", [0.0, 0.3, 0.7])
def test_finish_counts_the_last_repetition_once(start):
    t, x, _ = exercise_set(8, before=0, after=6)
    end = np.flatnonzero(np.isfinite(exercise_set(5, before=0)[2]))[-1] - 5
    estimator = PhaseEstimator(4.0, baseline=Baseline(baseline_loop("ellipse", start)))
    so_far = estimator.process(t[:end], x[:end]).cycle[-1]
    final = estimator.finish()
    assert final.cycle == estimator.finish().cycle == 5
    assert [event.cycle for event in final.events] == list(range(so_far + 1, 6))
    assert estimator.process(t[end:], x[end:]).cycle[-1] == 8


def test_finish_does_not_count_the_start_of_a_repetition():
    t, x, truth = exercise_set(8, before=0)
    end = np.flatnonzero(np.diff(truth) < 0)[4] + 25
    estimator = PhaseEstimator(4.0)
    estimator.process(t[:end], x[:end])
    assert estimator.finish().cycle == 5


@pytest.mark.parametrize("period", [None, 1.6])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_known_movement_has_a_phase_within_its_first_cycle(shape, period):
    t, x, truth = exercise_set(5, shape)
    estimator = PhaseEstimator(4.0, baseline=Baseline(baseline_loop(shape), period=period))
    out = estimator.process(t, 1.5 * x + 7)
    assert np.isnan(out.phase[t < 3]).all()
    early = (t > 3 + 0.75 * 2) & (t < 7)
    assert error(out.phase[early], truth[early], shift=0) < 0.3
    assert min(event.fit for event in out.events if event.kind == "cycle") > 0.8


def test_one_known_repetition_counts():
    t, x, _ = exercise_set(1)
    estimator = PhaseEstimator(4.0, baseline=Baseline(baseline_loop("ellipse"), period=2.0))
    assert estimator.process(t, x).cycle[-1] == 1


@pytest.mark.parametrize("kind", ["rest", "white", "walk", "smooth"])
@pytest.mark.parametrize("shape", ["ellipse", "backforth"])
def test_rest_or_noise_gets_no_phase_from_a_baseline(shape, kind):
    white = np.random.default_rng(0).normal(size=(20_000, 3))
    x = {
        "rest": 0.002 * white,
        "white": 0.2 * white,
        "walk": 0.02 * white.cumsum(axis=0),
        "smooth": lfilter(*butter(2, 0.03), white, axis=0),
    }[kind]
    estimator = PhaseEstimator(4.0, baseline=Baseline(baseline_loop(shape), period=2.0))
    out = estimator.process(np.arange(len(x)) / 50, x)
    assert np.isfinite(out.phase).mean() <= (0.05 if kind == "smooth" else 0)


def test_another_exercise_is_tracked_and_its_cycles_say_so():
    t, x, truth = exercise_set(8, "infinity")
    out = PhaseEstimator(4.0, baseline=Baseline(baseline_loop("spiral"))).process(t, x)
    assert error(out.phase[t > 9], truth[t > 9]) < 0.1
    assert out.cycle[-1] == 8
    assert max(event.fit for event in out.events if event.kind == "cycle") < 0.6


def test_a_captured_baseline_remembers_its_period():
    estimator = PhaseEstimator(3.0)
    estimator.process(*simulate.movement(period=1.4, variability=0.01)[:2])
    assert estimator.capture_baseline().period == pytest.approx(1.4, rel=0.03)
