"""Repairs of time stamps: arrival times, clocks that wrap, and late sensors."""

import numpy as np
import pytest

from rope_engine import PhaseEstimator, Reason, simulate
from rope_engine.conditioning import condition
from tests.engine.faults import on_arrival, two_sensors
from tests.engine.measures import after, error

T, X, TRUTH = simulate.ecg(40, 250)
STEP, LATER = 1 / 250, T > 10


def drift(times, truth):
    """How far recovered times stray from true ones, apart from their origin."""
    return np.ptp(times - truth)


@pytest.mark.parametrize(
    ("seconds", "jitter"), [(0.008, 0), (0.02, 0.5), (0.1, 0), (0.2, 0.5), (0.48, 0), (1.0, 0.1)]
)
def test_arrival_stamps_give_an_even_clock(seconds, jitter):
    times, values, repairs = condition(on_arrival(T, seconds, jitter), X, 1.5)
    assert np.diff(times[LATER]) == pytest.approx(STEP, rel=0.02 if jitter else 1e-6)
    assert repairs.keys() == {"arrival_stamps"}
    np.testing.assert_array_equal(values, X)


def test_arrival_stamps_rounded_to_milliseconds_give_the_rate_and_count():
    stamps = (T // 0.48 * 0.48 + T % 0.48 * 0.07).round(3)
    estimator, clean = PhaseEstimator(1.5), PhaseEstimator(1.5).process(T, X)
    out = estimator.process(stamps, X)
    assert (estimator.sample_rate, estimator.stale) == (pytest.approx(250, rel=0.01), 0)
    assert out.cycle[-1] == pytest.approx(clean.cycle[-1], abs=2)
    assert error(out.phase, after(10, T, TRUTH)) < error(clean.phase, after(10, T, TRUTH)) + 0.02


@pytest.mark.parametrize("jitter", [0, 0.3])
@pytest.mark.parametrize("packets", [1, 12])
def test_lost_packets_leave_their_gap(jitter, packets):
    kept = np.r_[0:5000, 5000 + 50 * packets : len(T)]
    times = condition(on_arrival(T, 0.2, jitter)[kept], X[kept], 1.5).times
    assert drift(times[LATER[kept]], T[kept][LATER[kept]]) < 0.03


def test_a_stall_that_catches_up_is_no_gap_once_the_stream_is_known_to_stall():
    stamps = on_arrival(T, 0.04)
    stamps = np.where(stamps % 7 > 6.5, np.ceil(stamps / 7) * 7, stamps)
    times = condition(np.maximum.accumulate(stamps), X, 1.5).times
    assert drift(times[LATER], T[LATER]) < 0.03


def test_true_stamps_are_trusted_again_when_the_bursts_end():
    stamps = np.where(T < 20, on_arrival(T, 0.2) - 0.21, T + 0.001 * np.sin(99 * T))
    times = condition(stamps, X, 1.5).times
    assert drift(times[T > 21], stamps[T > 21]) < 1e-9


@pytest.mark.parametrize("rate", [30, 100, 1000])
def test_uneven_but_true_stamps_are_left_alone(rate):
    t = np.cumsum(np.random.default_rng(0).exponential(1 / rate, 5000))
    times, _, repairs = condition(t, np.sin(6 * t), 2.0)
    assert (repairs, drift(times, t)) == ({}, pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize(
    ("span", "start", "bottom"),
    [
        (2**16 / 32768, 0, 0),
        (2**16 / 32768, 1.7, -1.7),
        (2**16 / 8192, 3, -4),
        (2**16 / 1e3, 50, 0),
        (2**32 / 1e6, 4280, 0),
    ],
    ids=["16 bits", "from the first stamp", "signed", "16-bit ms", "32-bit µs"],
)
def test_a_counter_that_wraps_is_unwrapped(span, start, bottom):
    stamps = (T + start) % span + bottom
    times, _, repairs = condition(stamps, X, 1.5)
    np.testing.assert_allclose(times, T, atol=1e-6)
    assert repairs == {"clock_wraps": np.count_nonzero(np.diff(stamps) < 0)}


def test_a_very_short_counter_is_unwrapped_from_its_second_wrap():
    times = condition(T % 0.065536, X, 1.5).times
    assert np.diff(times[T > 1]) == pytest.approx(STEP, rel=0.3)
    assert drift(times[LATER], T[LATER]) < 0.02


def test_a_gap_across_a_wrap_is_kept():
    kept = np.abs(T - 20) > 0.3
    np.testing.assert_allclose(condition(T[kept] % 2, X[kept], 1.5).times, T[kept], atol=1e-6)


@pytest.mark.parametrize(("first", "stop"), [(0, 500), (1, 500), (450, 520)])
def test_samples_sent_again_are_no_wrap(first, stop):
    order = np.r_[0:stop, first:stop, first : len(T)]
    times, _, repairs = condition(T[order], X[order], 1.5)
    assert repairs == {}
    np.testing.assert_allclose(times[np.isfinite(times)], T, atol=1e-9)


def test_one_stamp_of_zero_is_no_wrap():
    times, _, repairs = condition(np.where(T[1000] == T, 0, T), X, 1.5)
    assert repairs == {}
    np.testing.assert_allclose(times, T, atol=1e-6)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize(("seconds", "packet"), [(0.03, 1e-9), (0.25, 1e-9), (0.02, 0.2)])
def test_a_late_sensor_is_used_and_each_answer_is_for_its_own_stamp(method, seconds, packet):
    t, x, truth = simulate.movement(30, period=1.2, variability=0.01)
    together = PhaseEstimator(2.0, method=method).process(t, x).phase
    stamps, values, rows = two_sensors(t, x[:, 2:], x[:, :2], seconds, packet)
    estimator = PhaseEstimator(2.0, method=method)
    phase = estimator.process(stamps, values).phase
    truth = after(8, t, truth)
    assert error(phase, truth[rows]) < error(together, truth) + 0.03
    assert (estimator.stale, estimator.repairs.keys()) == (0, {"late_samples"})
    assert estimator.sample_rate == pytest.approx(100)


def test_a_late_sensors_repeated_samples_are_still_stale():
    stamps, values, _ = two_sensors(T, X, X, 0.1)
    order = np.r_[0:3000, 2900 : len(stamps)]
    assert np.isnan(condition(stamps[order], values[order], 1.5).times).sum() == 100


def test_waiting_ends_when_the_late_sensor_falls_silent():
    t, x, truth = simulate.movement(40, period=1.2)
    stamps, values, rows = two_sensors(t, x[:, :2], x[:, 2:], 0.5)
    kept = np.isfinite(values[:, 0]) | (stamps < 5)
    estimator = PhaseEstimator(2.0)
    phase = estimator.process(stamps[kept], values[kept]).phase
    alone = PhaseEstimator(2.0).process(t, x[:, :2]).phase
    truth = after(25, t, truth)
    assert error(phase, truth[rows[kept]]) < error(alone, truth) + 0.01


def test_sensors_that_take_turns_keep_their_stamps():
    stamps, values, _ = two_sensors(T, X, X, 1e-4)
    stamps[1::2] += 5e-5
    times, _, repairs = condition(stamps, values, 1.5)
    assert repairs == {}
    np.testing.assert_allclose(times, stamps, atol=2e-4)


def test_without_repair_a_wrapping_clock_is_named_as_the_reason():
    estimator = PhaseEstimator(1.5, repair=False)
    estimator.process(T[:3000] % 0.6, X[:3000])
    assert (estimator.repairs, estimator.reason) == ({}, Reason.STALE_STAMPS)
    assert "wrapping" in estimator.reason.explanation
    estimator.reconfigure(repair=True)
    estimator.process(T[3000:] % 0.6, X[3000:])
    assert (estimator.latest.status, estimator.reason) == ("tracking", None)


def test_a_phase_frozen_by_stale_samples_has_a_reason():
    estimator = PhaseEstimator(1.5)
    estimator.process(T[:5000], X[:5000])
    estimator.process(T[4000:4100], X[4000:4100])
    assert estimator.reason is None
    estimator.process(T[4100:5000], X[4100:5000])
    assert estimator.reason is Reason.STALE_STAMPS
