"""What long, untidy recordings do: odd cycles, patterns, other shapes, and rival rhythms."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from rope_engine import PhaseEstimator, hindsight, simulate
from tests.engine.measures import after, error, offset
from tests.engine.signals import beats, belt_with_steps, bigeminy, heart, pulse_with_motion


def test_an_ectopic_beat_is_counted_and_keeps_the_lock():
    lengths, ectopic = np.full(90, 0.8), np.arange(20, 85, 9)
    lengths[ectopic - 1], lengths[ectopic] = 0.52, 1.08
    t, x, truth = heart(lengths, ectopic)
    out = PhaseEstimator(1.5).process(t, x)
    assert (out.status[t > 4] == "tracking").all()
    assert abs(out.cycle[-1] - 90) <= 1
    assert error(out.phase, after(4, t, truth)) < 0.3


@pytest.mark.parametrize("zero", ["start", "peak"])
def test_paired_beats_stay_two_cycles_with_the_same_zero(zero):
    t, x, truth = bigeminy()
    out = PhaseEstimator(1.5, zero=zero).process(t, x)
    before, paired, again = (t > 5) & (t < 25), (t > 40) & (t < 70), t > 85
    assert np.nanmedian(out.period[paired]) == pytest.approx(0.7, rel=0.05)
    assert abs(out.cycle[-1] - np.ptp(np.unwrap(truth)) / (2 * np.pi)) <= 3
    assert error(out.phase[again], truth[again], offset(out.phase[before], truth[before])) < 0.15
    assert not any(event.zero_moved for event in out.events)


@pytest.mark.parametrize("seed", range(4))
def test_a_stride_at_half_the_heart_rate_does_not_halve_the_count(seed):
    t, x, _ = heart(beats(240, 0.39, 0.02, seed), rate=125)
    stride = 2 * np.pi * t / 0.78
    x += 0.5 * np.clip((t - 30) / 10, 0, 1) * (np.sin(2 * stride) + 0.4 * np.sin(stride + 1))
    assert abs(PhaseEstimator(1.5).process(t, x).cycle[-1] - 240) <= 2


def test_a_wave_that_repeats_every_four_beats_does_not_become_the_cycle():
    t, x, truth = heart(beats(200, 0.39, 0.02), rate=125)
    x += 0.4 * np.clip((t - 20) / 10, 0, 1) * np.sin(0.75 * np.unwrap(truth))
    assert abs(PhaseEstimator(1.8).process(t, x).cycle[-1] - 200) <= 1


@pytest.mark.parametrize("part", [0.125, 0.25, 0.5, 0.75])
def test_a_flat_line_is_not_taken_for_the_rest_between_two_beats(part):
    t, x, truth = heart(beats(20, 0.8, 0.04))
    stop = np.searchsorted(np.unwrap(truth), 2 * np.pi * (12 + part))
    x[stop:] = x[stop] + 0.002 * np.random.default_rng(0).normal(size=len(x) - stop)
    [lost] = [event for event in PhaseEstimator(1.5).process(t, x).events if event.kind == "lost"]
    assert lost.reason == "stopped"
    assert t[lost.index] - t[stop] < 1.5 * 0.8


def test_a_heart_that_drops_to_half_its_rate_is_not_taken_for_a_pattern():
    t, x, _ = heart(np.r_[np.full(50, 0.6), np.full(50, 1.2)])
    period = PhaseEstimator(1.5).process(t, x).period[(t > 45) & (t < 85)]
    np.testing.assert_allclose(period, 1.2, rtol=0.05)


@pytest.mark.parametrize("zero", ["start", "peak"])
def test_zero_comes_back_to_the_r_wave_after_a_loss_and_a_new_rate(zero):
    t, x, truth = heart(np.r_[np.full(50, 0.9), np.full(90, 0.55)])
    x[(t > 42) & (t < 50)] = np.nan
    phase = PhaseEstimator(1.5, zero=zero).process(t, x).phase
    on_beat = np.flatnonzero(np.diff(truth) < 0) + 1
    first, second = (phase[on_beat[part]] for part in (slice(10, 40), slice(80, None)))
    assert abs(offset(second, offset(first, 0))) < 0.2


def test_a_new_shape_takes_its_zero_from_the_phase_that_led_into_it():
    t, x, truth = simulate.movement(60, period=1.2, variability=0.02)
    other = simulate.movement(phase=np.unwrap(truth), shape="infinity", seed=1).x
    mix = np.clip((t - 25) / 6, 0, 1)[:, None]
    out = PhaseEstimator(2.0).process(t, (1 - mix) * x + mix * other)
    zero = offset(out.phase[500:2500], truth[500:2500])
    assert error(out.phase[4000:], truth[4000:], zero) < 0.3
    assert not any(event.zero_moved for event in out.events)


def test_the_former_loop_is_known_again_at_once():
    """Four cycles of another shape, as on a flight of stairs, and then the first again."""
    t, x, truth = simulate.movement(45, period=1.2, variability=0.02)
    cycles = np.unwrap(truth) / (2 * np.pi)
    stairs = (cycles > 20) & (cycles < 24)
    x = np.where(stairs, 0.6 * x[:, 0].std() * np.sin(truth + 1) ** 5, x[:, 0] - x[:, 0].mean())
    phase = PhaseEstimator(2.0).process(t, x).phase
    back = (cycles > 25.2) & (cycles < 28)
    assert error(phase[back], truth[back], offset(phase[500:2000], truth[500:2000])) < 0.12


def test_the_former_loop_is_known_again_after_a_loss_and_another_period():
    t, x, truth = simulate.movement(45, period=1.2, variability=0.02)
    cycles = np.unwrap(truth) / (2 * np.pi)
    other = simulate.movement(45, period=1.7, shape="infinity", seed=1).x[:, ::-1]
    x = np.where(((cycles > 20) & (cycles < 26))[:, None], other, x)
    phase = PhaseEstimator(2.0).process(t, x).phase
    back = (cycles > 27.7) & (cycles < 31)
    assert error(phase[back], truth[back], offset(phase[500:2000], truth[500:2000])) < 0.05


@pytest.mark.parametrize("period", [3.5, 4.0])
def test_a_lock_on_two_slow_breaths_soon_gives_way_to_the_usual_rate(period):
    starts = np.r_[0, 7.5, 15 + period * np.arange(13)]
    t = np.arange(0, starts[-1], 0.1)
    x = np.exp(np.cos(2 * np.pi * np.interp(t, starts, np.arange(len(starts)))))
    out = PhaseEstimator(10.0, tau_min=1.0).process(t, x)
    assert out.period[t > 15.5][0] > 6
    np.testing.assert_allclose(out.period[t > 15 + 2.5 * period], period, rtol=0.15)


def test_smooth_noise_is_not_followed_as_if_it_were_an_uneven_pace():
    t, errors = np.arange(6000) / 50, []
    truth = 2 * np.pi * t / 0.6
    for seed in range(6):
        noise = lfilter(*butter(2, 3, fs=50), np.random.default_rng(seed).normal(size=len(t)))
        out = PhaseEstimator(1.2).process(t, np.sin(truth) + 0.45 * noise / noise.std())
        errors.append(error(out.phase, after(20, t, truth)))
    assert np.mean(errors) < 0.29


def test_deep_and_shallow_breaths_are_not_taken_for_early_or_late_ones():
    t = np.arange(3000) / 10
    depth = np.exp(0.4 * np.random.default_rng(0).normal(size=75))[(t // 4).astype(int)]
    truth = 2 * np.pi * t / 4
    out = PhaseEstimator(10.0).process(t, depth * (1 - np.cos(truth)))
    assert error(out.phase, after(30, t, truth)) < 0.1


def test_a_sway_well_under_the_noise_mostly_makes_two_steps_one_stride():
    strides = []
    for seed in range(30):
        t, _, truth = simulate.movement(40, period=1.1, variability=0.02, seed=seed)
        x = np.c_[np.sin(2 * truth), np.cos(2 * truth), 0.4 * np.sin(truth)]
        x += np.random.default_rng(seed).normal(size=x.shape) * [0.5, 0.5, 0.8]
        strides.append(np.isclose(PhaseEstimator(2.0).process(t, x).period[t > 8], 1.1, rtol=0.1))
    assert np.mean(strides) > 0.9


def test_a_zero_that_cannot_be_carried_over_is_announced():
    first, second = simulate.movement(20, period=1.7).x, simulate.ecg(20, 100, period=0.5).x
    x = np.r_[first, second * [1, -1, 0.5]]
    out = PhaseEstimator(2.0).process(np.arange(len(x)) / 100, x)
    locks = [event for event in out.events if event.kind == "tracking"]
    assert [event.zero_moved for event in locks] == [False, True]


def test_the_small_steps_of_a_turn_are_no_stop_and_are_counted():
    t, x, truth = simulate.movement(36, period=1.2, variability=0.02)
    cycles, x = np.unwrap(truth) / (2 * np.pi), x - x.mean(axis=0)
    steps = 0.6 * x.std(axis=0) * np.sin(np.outer(t, [5.9, 4.3, 6.9]) + np.arange(1, 4))
    x = np.where(((cycles > 10) & (cycles < 13))[:, None], steps, x)
    out = PhaseEstimator(2.0).process(t, x)
    assert [event.reason for event in out.events if event.kind == "lost"] == ["changed"]
    assert abs(out.cycle[-1] - np.ptp(cycles)) < 1


def test_one_channel_that_strays_does_not_blind_the_others():
    t, x, truth = simulate.movement(40, period=1.1, variability=0.08, noise=0.2)
    turn = 20 * np.exp(-(((t - 25) / 0.8) ** 2))
    out = PhaseEstimator(2.0).process(t, np.c_[x, x[:, 0] + turn])
    during = (t > 23) & (t < 28)
    assert (out.status[t > 4] == "tracking").all()
    assert error(out.phase[during], truth[during], offset(out.phase, truth)) < 0.2


@pytest.mark.parametrize("seed", range(4))
def test_a_minute_of_irregular_breathing_gets_a_phase(seed):
    t, x, truth = simulate.breathing(60, 10, variability=0.22, noise=0.05, seed=seed)
    out = PhaseEstimator(10.0).process(t, x)
    assert (out.status[t > 30] == "tracking").all()
    assert abs(out.cycle[-1] - np.ptp(np.unwrap(truth)) / (2 * np.pi)) < 2


def test_tau_min_keeps_footsteps_out_of_a_breath():
    t, x, truth = belt_with_steps()
    assert np.nanmedian(PhaseEstimator(10.0).process(t, x).period) < 1
    out = PhaseEstimator(10.0, tau_min=1.0).process(t, x)
    assert error(out.phase, after(20, t, truth)) < 0.2


def test_no_multiple_of_a_rhythm_under_tau_min_is_taken_instead():
    t = np.arange(6000) / 50
    out = PhaseEstimator(10.0, tau_min=1.0).process(t, np.sin(2 * np.pi * t / 0.6))
    assert np.isnan(out.phase).all()


def test_tau_min_delays_neither_zero_nor_the_loop():
    t, x, truth = simulate.ecg(40)
    estimator = PhaseEstimator(1.5, tau_min=0.4, zero="peak")
    assert error(estimator.process(t, x).phase, after(8, t, truth), shift=0) < 0.12
    assert estimator.loop().argmax() == 0


def test_a_reference_takes_the_motion_out_of_a_pulse():
    t, x, truth = pulse_with_motion()
    assert error(PhaseEstimator(1.2).process(t, x[:, 0]).phase, after(30, t, truth)) > 1
    estimator = PhaseEstimator(1.2, reference=[1, 2])
    assert error(estimator.process(t, x).phase, after(30, t, truth)) < 0.25
    assert np.ptp(estimator.loop(), axis=0).astype(bool).tolist() == [True, False, False]
    assert error(hindsight(t, x, 1.2, reference=[1, 2]).phase, after(30, t, truth)) < 0.2


@pytest.mark.parametrize("channel", [0, 1])
def test_a_wild_or_missing_value_does_not_spoil_the_reference_fit(channel):
    t, x, truth = pulse_with_motion()
    x[2000, channel], x[2200:2220, channel] = 1e12, np.nan
    out = PhaseEstimator(1.2, reference=[1, 2]).process(t, x)
    assert error(out.phase, after(55, t, truth)) < 0.25


def test_a_still_reference_changes_nothing():
    t, x, truth = simulate.movement(20)
    out = PhaseEstimator(2.0, reference=[0]).process(t, np.c_[np.full(len(t), 9.81), x])
    assert error(out.phase, after(6, t, truth)) < 0.08


@pytest.mark.parametrize(
    ("signal", "tau_max"),
    [
        (simulate.movement(120, variability=0.08), 3.0),
        (simulate.ecg(120, variability=0.06, noise=0.2), 1.5),
        (simulate.breathing(600, variability=0.15, noise=0.1), 8.0),
    ],
    ids=["movement", "ecg", "breathing"],
)
def test_the_uncertainty_holds_nine_times_in_ten_and_is_not_vague(signal, tau_max):
    t, x, truth = signal
    out = PhaseEstimator(tau_max).process(t, x)
    np.testing.assert_array_equal(np.isnan(out.uncertainty), np.isnan(out.phase))
    kept = np.isfinite(out.phase)
    misses = np.abs(np.angle(np.exp(1j * (out.phase - truth - offset(out.phase, truth)))))[kept]
    assert (misses <= out.uncertainty[kept]).mean() > 0.82
    assert out.uncertainty[kept].mean() < 7 * misses.mean()


def test_the_uncertainty_grows_with_an_uneven_rhythm():
    even, uneven = (
        PhaseEstimator(1.5).process(*heart(beats(100, 0.7, spread))[:2]) for spread in (0.02, 0.2)
    )
    assert np.nanmean(uneven.uncertainty) > 3 * np.nanmean(even.uncertainty)


def test_a_snapshot_of_three_channels_is_under_40_kb():
    estimator = PhaseEstimator(2.0)
    estimator.process(*simulate.movement(20)[:2])
    assert len(estimator.snapshot()) <= 40_000


@pytest.mark.parametrize("seed", [3, 5])
def test_two_turns_stay_one_cycle_while_they_are_briefly_alike(seed):
    t, x, _ = simulate.rossler(100, system=5, seed=seed)
    assert (PhaseEstimator(12.27).process(t, x).period[t > 28] > 10).all()
