"""The adaptive method's accuracy on simulated signals, whatever form they come in."""

import numpy as np
import pytest

from rope_engine import PhaseEstimator, simulate
from tests.engine.measures import after, error, offset

SIGNALS = {
    **{
        shape: (simulate.movement(40, period=2, shape=shape), 2.0, 0.08)
        for shape in ("ellipse", "infinity", "spiral", "backforth")
    },
    "ecg": (simulate.ecg(40), 0.85, 0.08),
    "noisy ecg": (simulate.ecg(40, noise=0.3, variability=0.06), 0.85, 0.12),
    "breathing": (simulate.breathing(), 4.0, 0.2),
}
T, X, TRUTH = simulate.movement(40, period=1.2)
SCORED = after(6, T, TRUTH)


def phase_of(x, t=T, tau_max=2.0, **keywords):
    return PhaseEstimator(tau_max, **keywords).process(t, x).phase


@pytest.mark.parametrize("slack", [1.3, 2.6])
@pytest.mark.parametrize("name", SIGNALS)
def test_tracks_from_the_third_cycle_with_a_tight_or_loose_tau_max(name, slack):
    (t, x, truth), period, bar = SIGNALS[name]
    out = PhaseEstimator(slack * period).process(t, x)
    assert (out.status[t > 2.7 * period] == "tracking").all()
    assert error(out.phase, after(3 * period, t, truth)) < bar
    assert np.nanmedian(out.period) == pytest.approx(period, rel=0.1)
    assert abs(out.cycle[-1] - np.ptp(np.unwrap(truth)) / (2 * np.pi)) < 1.5


@pytest.mark.parametrize("system", [1, 2, 3, 4, 5])
def test_a_rossler_cycle_is_two_turns(system):
    t, x, truth = simulate.rossler(200, system=system)
    assert error(phase_of(x, t, 12.27), after(40, t, truth)) < 0.03


@pytest.mark.parametrize("rate", [10, 25, 400, 2000])
def test_the_sampling_rate_does_not_matter(rate):
    t, x, truth = simulate.movement(30, rate, period=1.2)
    assert error(phase_of(x, t), after(6, t, truth)) < 0.08


@pytest.mark.parametrize("channels", [1, 2, 256])
def test_any_number_of_channels(channels):
    mixed = X[:, :1] if channels == 1 else X @ np.random.default_rng(0).normal(size=(3, channels))
    assert error(phase_of(mixed), SCORED) < 0.1


@pytest.mark.parametrize(
    "change",
    [
        lambda x: -x,
        lambda x: x * 1e-20,
        lambda x: x * 1e25,
        lambda x: x * [9.81, 57e3, 1e-4],
        lambda x: x + np.array([1e6, -5e4, 0]),
        lambda x: np.c_[x, np.full(len(x), 9.81), np.zeros(len(x)), np.full(len(x), np.nan)],
    ],
    ids=["sign", "tiny", "huge", "units", "offset", "dead channels"],
)
def test_the_same_movement_gives_the_same_phase(change):
    assert error(phase_of(change(X)), after(6, T, phase_of(X)), shift=0) < 0.005


def test_drift_and_noisy_channels_do_not_matter():
    rng = np.random.default_rng(1)
    drifting = X + np.ptp(X) * T[:, None]
    junk = 100 * np.c_[rng.normal(size=(len(T), 8)), rng.normal(size=(len(T), 3)).cumsum(0), T]
    assert error(phase_of(drifting), SCORED) < 0.08
    assert error(phase_of(np.c_[junk, X]), SCORED) < 0.08


@pytest.mark.parametrize("period", np.linspace(0.9, 1.5, 7))
def test_a_counter_among_the_channels_is_ignored(period):
    t, x, truth = simulate.breathing(30, 100, period=period, noise=0.1)
    assert error(phase_of(np.c_[x, np.arange(len(t))], t), after(8, t, truth)) < 0.2


def test_channels_may_come_and_go():
    x = X.copy()
    x[:1000, 1] = x[2000:, 0] = np.nan
    x[::3, 2] = np.nan
    assert error(phase_of(x), SCORED) < 0.12


def test_one_wild_value_or_a_short_dropout_is_ridden_out():
    x = X.copy()
    x[1500, 0] = 1e12
    x[2500:2530] = np.nan
    out = PhaseEstimator(2.0).process(T, x)
    assert (out.status[600:] == "tracking").all()
    assert error(out.phase, SCORED) < 0.08


def test_follows_a_tempo_that_triples():
    t = np.arange(5000) / 100
    truth = 2 * np.pi * (0.6 * t + 0.012 * t**2)
    assert error(phase_of(np.sin(truth), t), after(6, t, truth)) < 0.1


def test_an_early_beat_pulls_the_phase_at_once():
    t = np.arange(7500) / 250
    beats = np.r_[np.arange(0.4, 20, 0.8), np.arange(20.15, 30, 0.8)]  # one comes 0.25 s early
    since = t[:, None] - beats
    x = (np.exp(-((since / 0.02) ** 2)) + 0.3 * np.exp(-(((since - 0.25) / 0.06) ** 2))).sum(1)
    x += 0.02 * np.random.default_rng(0).normal(size=len(t))
    truth = np.interp(t, beats, 2 * np.pi * np.arange(len(beats)))
    soon = (t > 20.25) & (t < 20.9)
    assert error(phase_of(x, t, 1.5, zero="peak")[soon], truth[soon], shift=0) < 0.25


def test_the_phase_never_runs_backwards():
    t, x, _ = simulate.breathing(variability=0.2, noise=0.2)
    steps = np.angle(np.exp(1j * np.diff(phase_of(x, t, 8.0)[t > 20])))
    assert np.nanmin(steps) >= 0


def test_lead_gives_the_phase_ahead():
    now, ahead = phase_of(X), phase_of(X, lead=0.2)
    assert error(ahead[600:-20], now[620:], shift=0) < 0.1
    assert offset(ahead, now) == pytest.approx(2 * np.pi * 0.2 / 1.2, rel=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_zero_stays_on_the_r_wave_for_an_hour(sign):
    t, x, truth = simulate.ecg(3600, 125)
    phase = phase_of(sign * x, t, 1.5, zero="peak")
    for minute in (0, 30, 59):
        part = slice(minute * 7500, (minute + 1) * 7500)
        assert abs(offset(phase[part], truth[part])) < 0.05


def test_confidence_falls_as_the_error_rises():
    confidences, errors = [], []
    for noise, variability in [(0.01, 0.02), (0.2, 0.1), (0.5, 0.2)]:
        t, x, truth = simulate.breathing(400, noise=noise, variability=variability)
        out = PhaseEstimator(8.0).process(t, x)
        confidences.append(out.confidence[t > 30].mean())
        errors.append(error(out.phase, after(30, t, truth)))
    assert errors == sorted(errors)
    assert np.diff(confidences).max() < -0.05


def test_cycle_events_give_each_duration():
    out = PhaseEstimator(2.0).process(T, X)
    cycles = [event for event in out.events if event.kind == "cycle"][4:]
    turns = np.unwrap(TRUTH) / (2 * np.pi)
    for event in cycles:
        began = np.interp(T[event.index] - event.duration, T, turns)
        assert turns[event.index] - began == pytest.approx(1, abs=0.04)
    assert min(event.match for event in cycles) > 0.9
