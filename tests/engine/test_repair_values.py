"""Repairs of values: hum, zeros, level steps, angles and quaternions, and what is no fault."""

import numpy as np
import pytest

from rope_engine import PhaseEstimator, Reason, simulate
from rope_engine.conditioning import condition
from tests.engine.faults import orientation, wrapped
from tests.engine.measures import after, error, offset

TURN = 2 * np.pi
T, X, TRUTH = simulate.movement(40, period=1.2)
NOISE = np.random.default_rng(0).standard_normal(X.shape)


def tone(t, hertz):
    return np.sin(TURN * hertz * t + 1)[:, None]


@pytest.mark.parametrize(
    ("rate", "tones"),
    [
        (250, {50.03: 5}),
        (360, {59.96: 2, 119.92: 0.5, 179.88: 0.3}),
        (1000, {100: 0.1}),
        (4000, {50: 1}),
        (125, {100.1: 1}),
        (100, {50.02: 2}),
        (130, {60: 1}),
        (250, {33.3: 1}),
    ],
    ids=str,
)
def test_hum_is_removed(rate, tones):
    t, x, _ = simulate.ecg(20, rate, noise=0.01)
    hum = sum(size * tone(t, hertz) for hertz, size in tones.items())
    _, values, repairs = condition(t, x + 500 + hum, 1.5)
    assert np.std((values - x)[t > 8]) < 0.025
    assert repairs.keys() == {"hum"}


def test_a_slow_alias_of_the_mains_is_removed():
    t, x, _ = simulate.breathing(60, 25.5, noise=0.005)
    assert np.std((condition(t, x + tone(t, 60), 8.0).values - x)[t > 20]) < 0.02


def test_removing_hum_does_not_delay_the_phase():
    t, x, truth = simulate.ecg(30, 360)
    clean, out = (PhaseEstimator(1.5, zero="peak").process(t, y) for y in (x, x + 3 * tone(t, 50)))
    assert abs(offset(out.phase, after(10, t, clean.phase))) < 0.02
    assert error(out.phase, after(10, t, truth)) < error(clean.phase, after(10, t, truth)) + 0.02
    assert out.cycle[-1] == pytest.approx(clean.cycle[-1], abs=1)


def test_hum_may_come_and_go_and_samples_may_be_lost():
    t, x, _ = simulate.ecg(40, 250)
    kept = np.random.default_rng(0).random(len(t)) > 0.03
    t, x = t[kept], x[kept]
    values = condition(t, x + ((t > 10) & (t < 25))[:, None] * tone(t, 50), 1.5).values
    assert np.std((values - x)[(t > 16) & (t < 25)]) < 0.03
    np.testing.assert_array_equal(values[t > 35], x[t > 35])


@pytest.mark.parametrize("channels", [[0, 1, 2], [1]])
@pytest.mark.parametrize("length", [1, 20])
def test_zeros_for_unseen_frames_become_missing_values(channels, length):
    x, unseen = X + 2, np.arange(len(T)) % 170 >= 170 - length
    x[np.ix_(unseen, channels)] = 0
    _, values, repairs = condition(T, x, 2.0)
    np.testing.assert_array_equal(values, np.where(x == 0, np.nan, x))
    assert repairs == {"zero_frames": unseen.sum()}


def test_zeros_before_the_person_is_in_view_cost_nothing():
    estimator = PhaseEstimator(2.0)
    estimator.process(T[:500], 0 * X[:500])
    assert estimator.reason is Reason.FLAT
    phase = estimator.process(T[500:], X[500:] + 50).phase
    assert error(phase, after(10, T, TRUTH)[500:]) < 0.1


def test_mostly_zeros_are_named_as_the_reason():
    estimator = PhaseEstimator(2.0)
    estimator.process(T, (X + 2) * (T < 20)[:, None])
    assert estimator.reason is Reason.ZERO_FRAMES


@pytest.mark.parametrize("size", [5, -30, 1000])
@pytest.mark.parametrize("samples", [1, 3])
def test_level_steps_are_absorbed(size, samples):
    x = X[:, :1]
    level = np.convolve(T // 7 % 3, np.ones(samples) / samples)[: len(T), None]
    _, values, repairs = condition(T, x + 4 * size * x.std() * level, 2.0)
    assert np.abs(values - x).max() < samples * 0.25 * np.ptp(x)
    assert np.abs(np.diff(values, axis=0)).max() <= np.abs(np.diff(x, axis=0)).max() * 1.5
    assert repairs == {"level_steps": 5}


@pytest.mark.parametrize("turn", [TURN, 360, 2**16])
@pytest.mark.parametrize("centred", [True, False])
def test_angles_are_unwrapped(turn, centred):
    angle = turn * (0.5 * centred + 0.2 * X[:, :1] / np.ptp(X[:, 0]) + 0.1 * np.sin(T / 6)[:, None])
    angle[1000:1015] = np.nan
    sent = wrapped(angle, turn) if centred else angle % turn
    _, values, repairs = condition(T, sent, 2.0)
    np.testing.assert_allclose(values - values[0], angle - angle[0], atol=1e-9 * turn)
    assert repairs.keys() == {"angle_wraps"}


@pytest.mark.parametrize("scale", [1, 2**14])
@pytest.mark.parametrize("flips", ["positive", "every second"])
def test_quaternions_keep_their_sign(scale, flips):
    q = scale * orientation(X)
    sign = np.sign(q[:, :1]) if flips == "positive" else 1 - 2 * (T // 1.07 % 2)[:, None]
    beside = np.full((len(T), 1), 0.01)
    _, values, repairs = condition(T, np.c_[beside, q * sign, beside, NOISE], 2.0)
    np.testing.assert_array_equal(values, np.c_[beside, q * sign[0], beside, NOISE])
    assert repairs == {"quaternion_flips": np.count_nonzero(np.diff(sign, axis=0))}


@pytest.mark.parametrize("kind", ["angle", "quaternion"])
def test_a_crank_that_keeps_turning_keeps_one_cycle_a_turn(kind):
    half = wrapped(TRUTH + 2, TURN) / 2
    x = 2 * half if kind == "angle" else np.c_[np.cos(half), np.outer(np.sin(half), [0.6, 0, 0.8])]
    out = PhaseEstimator(2.0).process(T, x)
    assert out.period[-1] == pytest.approx(1.2, rel=0.15)
    assert out.cycle[-1] == pytest.approx(40 / 1.2, abs=3)


CYCLES = T / 1.2
CLEAN = {
    "movement": X,
    "from zero": np.c_[np.sin(TURN * CYCLES), np.sin(2 * TURN * CYCLES)],
    "ecg": simulate.ecg(40, 100).x,
    "whole counts": np.round(20 * X + NOISE),
    "noise": NOISE,
    "noise the size of an angle": np.clip(2 * NOISE, -np.pi, np.pi),
    "switch": np.floor(2 * CYCLES + 0.3) % 2,
    "noisy square wave": np.floor(2 * CYCLES + 0.3) % 2 + 0.01 * NOISE[:, 0],
    "sawtooth": (CYCLES + 0.701) % 1,
    "pressure that rests at zero": np.outer(np.maximum(np.sin(TURN * CYCLES), 0), [1, 2, 3]),
    "fast rhythm": np.sin(TURN * 9 * T) + 0.3 * np.sin(TURN * 18 * T) + 0.01 * NOISE[:, 0],
    "rest, then movement": 0.001 * NOISE + (X - X[2000]) * (T >= 20)[:, None],
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_signals_come_through_unchanged(name):
    x = CLEAN[name]
    times, values, repairs = condition(T + 100, x, 2.0)
    assert repairs == {}
    np.testing.assert_array_equal(values, x.reshape(len(T), -1))
    np.testing.assert_allclose(times, T, atol=1e-9)


def test_a_square_wave_that_starts_after_a_rest_keeps_its_edges():
    x = (T > 10) * (np.floor(2 * CYCLES) % 2) + 0.01 * NOISE[:, 0]
    values = condition(T, x, 2.0).values[:, 0]
    assert np.ptp((values - x)[T > 13]) < 1e-9


def test_repair_can_be_turned_off():
    x = X + tone(T, 40) + 100 * (T > 20)[:, None]
    assert condition(T, x, 2.0).repairs.keys() == {"hum", "level_steps"}
    _, values, repairs = condition(T, x, 2.0, repair=False)
    assert repairs == {}
    np.testing.assert_array_equal(values, x)
