"""What senders' clocks do."""

import numpy as np
import pytest

from rope_engine import PhaseEstimator, Reason, simulate
from tests.engine.measures import after, error

T, X, _ = simulate.ecg(30, 360)
INDEX = np.arange(len(T))


@pytest.fixture(scope="module")
def clean():
    return PhaseEstimator(1.5, zero="peak").process(T, X).phase


def run(t, x=X):
    estimator = PhaseEstimator(1.5, zero="peak")
    return estimator, estimator.process(t, x).phase


@pytest.mark.parametrize("decimals", [3, 2, 1])
def test_rounded_stamps_lose_nothing(clean, decimals):
    estimator, phase = run(T.round(decimals))
    assert estimator.stale == 0
    assert estimator.sample_rate == pytest.approx(360, rel=0.03)
    assert error(phase, after(5, T, clean), shift=0) < 0.03


@pytest.mark.parametrize("size", [1, 73])
def test_a_repeated_packet_is_answered_counted_and_kept_out(clean, size):
    order = np.r_[0:5000, 5000 - size : len(T)]
    estimator, phase = run(T[order], X[order])
    assert estimator.stale == size
    np.testing.assert_array_equal(phase[5000 : 5000 + size], clean[4999])
    np.testing.assert_array_equal(phase[5000 + size :], clean[5000:])


@pytest.mark.parametrize(
    ("shift", "jumps"),
    [
        (2e5 * (INDEX >= 5000), 1),
        (-2e5 * (INDEX >= 5000), 1),
        (2e5 * (INDEX == 5000), 2),
        (-2e5 * (INDEX // 73 == 70), 2),
        (1.7e9, 0),
    ],
    ids=["forward", "back", "one stamp", "one packet", "epoch"],
)
def test_a_clock_that_jumps_costs_nothing(clean, shift, jumps):
    estimator, phase = run(T + shift)
    assert (estimator.stale, estimator.clock_jumps) == (0, jumps)
    assert error(phase, after(5, T, clean), shift=0) < 0.01


def test_one_stamp_a_little_ahead_does_not_make_the_rest_stale(clean):
    estimator, phase = run(T + 5.0 * (INDEX == 5000))
    assert estimator.stale == 0
    assert error(phase, after(17, T, clean), shift=0) < 0.05


def test_a_rate_that_sinks_is_followed():
    t, x, truth = simulate.movement(40, 400)
    keep = (t < 15) | (np.arange(len(t)) % 20 == 0)
    phase = PhaseEstimator(2.0).process(t[keep], x[keep]).phase
    assert error(phase, after(6, t, truth)[keep]) < 0.08


def test_arrival_times_in_bursts_will_do():
    t, x, truth = simulate.movement(40)
    arrival = np.ceil(t / 0.05) * 0.05 + np.arange(len(t)) * 1e-6
    assert error(PhaseEstimator(2.0).process(arrival, x).phase, after(6, t, truth)) < 0.12


@pytest.mark.parametrize("rate", [10, 100, 1000, 2000])
@pytest.mark.parametrize("tau_max", [1.5, 8])
def test_milliseconds_are_named(rate, tau_max):
    t, x, _ = simulate.movement(10, rate, period=1)
    estimator = PhaseEstimator(tau_max)
    estimator.process(1000 * t[:100], x[:100])
    assert estimator.reason is Reason.TOO_SPARSE
    assert "milliseconds" in estimator.reason.explanation


def test_a_stopped_clock_is_named():
    assert run(0 * T)[0].reason is Reason.CLOCK_STOPPED
