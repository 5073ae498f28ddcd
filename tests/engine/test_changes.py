"""Starting, stopping, changing movement, and saying when there is no rhythm."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from rope_engine import Baseline, PhaseEstimator, Reason, simulate
from tests.engine.measures import error, offset
from tests.engine.signals import baseline_loop

PERIOD = 1.2
_, X, TRUTH = simulate.movement(30, period=PERIOD)


def run(*parts, tau_max=2.0):
    x = np.concatenate(parts)
    t = np.arange(len(x)) / 100
    return t, PhaseEstimator(tau_max).process(t, x)


def first(t, where):
    return t[where][0]


def resting(seconds, at):
    return at + 0.002 * np.random.default_rng(0).normal(size=(int(100 * seconds), 3))


def noise(kind, count, channels):
    white = np.random.default_rng(channels).normal(size=(count, channels))
    return white if kind == "white" else white.cumsum(axis=0)


@pytest.mark.parametrize("kind", ["white", "walk"])
@pytest.mark.parametrize(
    ("rate", "tau_max", "channels"),
    [(10, 2, 1), (100, 2, 1), (100, 2, 3), (50, 2, 2), (360, 1, 1), (30, 4, 40)],
)
def test_noise_gets_no_phase(kind, rate, tau_max, channels):
    """Long enough for lucky locks to happen, and to show if one of them never ends."""
    x = noise(kind, 6000 * tau_max * rate // channels, channels)
    out = PhaseEstimator(tau_max).process(np.arange(len(x)) / rate, x)
    assert np.isfinite(out.phase).mean() < 0.02


@pytest.mark.parametrize(("tau_max", "tau_min"), [(10, 1), (10, 2), (1.5, 0.3), (2, 0.8)])
def test_noise_that_tau_min_has_smoothed_seldom_gets_a_phase(tau_max, tau_min):
    x = noise("white", int(2000 * tau_max * 25), 1)
    out = PhaseEstimator(tau_max, tau_min=tau_min).process(np.arange(len(x)) / 25, x)
    assert np.isfinite(out.phase).mean() < 0.05


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (lambda t: 0 * t + 9.81, Reason.FLAT),
        (lambda t: 3 * t, Reason.FLAT),
        (lambda t: np.nan * t, Reason.NO_DATA),
        (lambda t: np.sin(t), Reason.NO_RHYTHM),  # far slower than tau_max
    ],
)
def test_no_phase_comes_with_a_reason(signal, reason):
    t = np.arange(3000) / 100
    estimator = PhaseEstimator(2.0)
    assert np.isnan(estimator.process(t, signal(t)).phase).all()
    assert estimator.reason is reason
    assert estimator.loop() is None


@pytest.mark.parametrize(
    "before",
    [resting(7, X[0]), np.full((700, 3), np.nan), 5 * noise("walk", 700, 3)],
    ids=["still", "occluded", "fiddling"],
)
def test_starts_by_itself(before):
    t, out = run(before, X)
    assert (out.status[t > 7 + 2.5 * PERIOD] == "tracking").all()
    assert error(out.phase[1100:], TRUTH[400:]) < 0.08
    assert abs(out.cycle[-1] - np.ptp(np.unwrap(TRUTH)) / (2 * np.pi)) < 1.5


@pytest.mark.parametrize("stop", [1500, 1530, 1560, 1590])
def test_a_pause_is_noticed_and_the_movement_picked_up_with_its_zero(stop):
    t, out = run(X[:stop], resting(8, X[stop]), X[stop:])
    assert first(t, out.status == "lost") - t[stop] < 2 * PERIOD
    assert [event.reason for event in out.events if event.kind == "lost"] == [Reason.STOPPED]
    assert first(t, (out.status == "tracking") & (t > t[stop] + 5)) - t[stop + 800] < 1.3 * PERIOD
    zero = offset(out.phase[600:stop], TRUTH[600:stop])
    assert error(out.phase[stop + 1100 :], TRUTH[stop + 300 :], shift=zero) < 0.12
    assert abs(out.cycle[-1] - run(X)[1].cycle[-1]) <= 1


@pytest.mark.parametrize("start", range(1500, 1650, 15))
def test_a_dropout_of_one_cycle_does_not_change_a_tethered_period(start):
    t, x, _ = simulate.movement(35, period=1.5, variability=0.02)
    x[start : start + 150] = np.nan
    out = PhaseEstimator(3.0, baseline=Baseline(baseline_loop("ellipse"))).process(t, x)
    np.testing.assert_allclose(out.period[start + 350 :], 1.5, rtol=0.1)


def test_a_long_gap_is_followed_by_a_new_lock():
    t = np.arange(len(X)) / 100 + 30 * (np.arange(len(X)) >= 1500)
    out = PhaseEstimator(2.0).process(t, X)
    assert [event.reason for event in out.events if event.kind == "lost"] == [Reason.NO_DATA]
    zero = offset(out.phase[600:1500], TRUTH[600:1500])
    assert error(out.phase[1800:], TRUTH[1800:], shift=zero) < 0.1


@pytest.mark.parametrize(
    ("shape", "period"), [("infinity", 1.2), ("spiral", 1.8), ("ellipse", 0.5)]
)
def test_another_movement_is_announced_and_then_tracked(shape, period):
    _, other, truth = simulate.movement(20, period=period, shape=shape, seed=1)
    t, out = run(X, other[:, ::-1])
    lost = first(t, out.status == "lost")
    assert 30 < lost < 30 + 2 * PERIOD
    settled = t > lost + 4 * period
    assert error(out.phase[settled], truth[settled[len(X) :]]) < 0.1


def test_a_faster_set_after_a_rest_has_its_own_period_at_once_and_stops_once():
    plan = [(8, 1.0), (12, 1.5), (6, 1.0)]
    speeds = np.concatenate(
        [np.r_[np.full(int(50 * n * p), 1 / p), np.zeros(500)] for n, p in plan]
    )
    t, x, _ = simulate.movement(rate=50, phase=2 * np.pi * np.cumsum(speeds) / 50, noise=0.001)
    out = PhaseEstimator(2.5).process(t, x)
    assert [event.kind for event in out.events if event.kind != "cycle"] == ["tracking", "lost"] * 3
    np.testing.assert_allclose(out.period[(t < 52) & (t > 46) & (out.phase >= 0)], 1.0, rtol=0.05)


def test_a_movement_that_grows_out_of_its_line_is_announced():
    """The first channel goes on as before, as when back-and-forth becomes circles."""
    t, x, _ = simulate.movement(30, period=PERIOD, shape="backforth", noise=0.1)
    wide = 3 * np.ptp(x[:, 0]) * np.c_[0 * t, np.sin(3.1 * t), np.cos(3.1 * t)]
    t, out = run(x + wide * (t > 10)[:, None])
    assert 10 < first(t, out.status == "lost") < 10 + 2 * PERIOD


def test_the_weakest_locks_on_noise_give_out_no_cycles():
    x = lfilter(*butter(2, 0.2), noise("white", 60_000, 1), axis=0)
    out = PhaseEstimator(2.0).process(np.arange(len(x)) / 10, x)
    starts = [event.index for event in out.events if event.kind == "tracking"]
    counted = np.add.reduceat(np.diff(out.cycle, prepend=0), starts)
    assert len(starts) > 10
    assert (counted == 0).mean() > 0.15  # each lock takes two cycles, which would be counted


def test_a_lock_on_part_of_a_cycle_is_corrected_later():
    """Each cycle's two halves are alike at first, and differ from 30 s on."""
    t = np.arange(6000) / 100
    truth = 2 * np.pi * t / 1.8
    x = np.c_[np.sin(2 * truth), np.cos(2 * truth), np.sin(truth) * (t > 30)]
    out = PhaseEstimator(2.0).process(t, x + 0.02 * noise("white", len(t), 3))
    assert out.period[2900] == pytest.approx(0.9, rel=0.05)
    assert out.period[-1] == pytest.approx(1.8, rel=0.05)
