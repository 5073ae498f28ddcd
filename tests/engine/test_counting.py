"""The count is what the body did, through rests, holds, gaps and odd cycles."""

from itertools import pairwise

import numpy as np
import pytest

from rope_engine import PhaseEstimator, hindsight, simulate
from tests.engine import scenes
from tests.engine.scenes import body, cycles_of, repetitions, stay
from tests.engine.signals import beats, bigeminy, heart


def live(t, x, tau_max, **keywords):
    estimator = PhaseEstimator(tau_max, **keywords)
    return cycles_of(estimator.process(t, x), estimator.finish())


def later(t, x, tau_max, **keywords):
    return cycles_of(hindsight(t, x, tau_max, **keywords))


both_ways = pytest.mark.parametrize("cycles", [live, later])


@both_ways
@pytest.mark.parametrize("zero", ["start", "peak", "rest", "baseline"])
@pytest.mark.parametrize("name", scenes.SETS)
def test_every_repetition_counts_once(cycles, name, zero):
    parts, count = scenes.SETS[name]
    keywords = {"baseline": scenes.baseline()} if zero == "baseline" else {"zero": zero}
    found = cycles(*body(*parts), 5.0, **keywords)
    assert len(found) == count
    assert all(event.start < event.end for event in found)
    assert all(one.end <= next_one.start + 1e-9 for one, next_one in pairwise(found))


@both_ways
def test_getting_into_place_is_no_repetition(cycles):
    assert len(cycles(*scenes.getting_into_place(), 4.0)) == 10


@both_ways
def test_a_bystander_in_a_tenth_of_the_frames_adds_nothing(cycles):
    assert len(cycles(*scenes.bystander(), 4.0)) == 20


@both_ways
@pytest.mark.parametrize("seed", range(3))
def test_the_heartbeat_in_a_held_breath_is_not_counted(cycles, seed):
    assert len(cycles(*scenes.breath_holds(seed=seed), 10.0, tau_min=1.0)) == 40


def test_a_rhythm_far_smaller_than_the_last_is_found_after_32_of_its_cycles():
    t = np.arange(6000) / 50
    x = np.where(t < 20, np.sin(np.pi * t), 0.03 * np.sin(2 * np.pi * t / 0.7))
    out = PhaseEstimator(3.0).process(t, x)
    assert np.isnan(out.phase[(t > 25) & (t < 80)]).all()
    np.testing.assert_allclose(out.period[t > 90], 0.7, rtol=0.05)


@both_ways
def test_the_same_movement_at_an_eighth_of_the_size_goes_on_counting(cycles):
    t, x, _ = simulate.breathing(96, 25, period=0.8, variability=0.02, noise=0.02)
    x = x * np.where(abs(t - 48) < 16, 1 / 8, 1)[:, None]
    assert len(cycles(t, x, 1.5)) == pytest.approx(120, abs=2)


@both_ways
def test_a_sensor_that_sleeps_gains_no_strides(cycles):
    t, x, _ = simulate.movement(220, 30, period=1.1, variability=0.02)
    awake = t % 20 < 10
    assert len(cycles(t[awake], x[awake], 2.0)) == pytest.approx(100, abs=3)


@both_ways
def test_a_beat_that_did_not_come_is_not_counted(cycles):
    lengths = beats(60, 0.8, 0.02) * np.where(np.arange(60) % 9 == 8, 2, 1)
    assert len(cycles(*heart(lengths)[:2], 2.0)) == pytest.approx(60, abs=1)


@both_ways
def test_ectopic_beats_are_counted(cycles):
    assert len(cycles(*bigeminy()[:2], 1.5)) == pytest.approx(150, abs=2)


def test_a_short_bout_of_an_earlier_movement_counts():
    other = np.roll(scenes.SQUATTING, 5) * np.tile([1, -1], 7)
    first = body(stay(2), *repetitions(8), stay(4))[1]
    second = body(*repetitions(8, down=0.6, up=0.7), stay(4), towards=other)[1]
    x = np.r_[first, second, body(*repetitions(1), stay(3))[1]]
    assert len(live(np.arange(len(x)) / scenes.RATE, x, 5.0)) == 17


def test_the_phase_stands_still_while_the_body_does():
    t, x, truth = simulate.movement(30, period=2.0, variability=0.02)
    x = np.r_[x[:1530], np.tile(x[1530], (150, 1)), x[1530:-150]]
    estimator = PhaseEstimator(3.0)
    phase = estimator.process(t[:1680], x[:1680]).phase
    assert np.nanmax(np.abs(np.unwrap(phase[1600:]) - phase[1600])) == 0
    assert np.isnan(estimator.due(0.0))
    assert estimator.process(t[1680:], x[1680:]).cycle[-1] == round(
        np.ptp(np.unwrap(truth[:-150])) / (2 * np.pi)
    )


@pytest.mark.parametrize(
    ("signal", "tau_max"),
    [(simulate.movement(60), 3.0), (simulate.ecg(60), 1.5), (simulate.breathing(200), 8.0)],
    ids=["movement", "ecg", "breathing"],
)
@pytest.mark.parametrize("zero", ["start", "peak"])
def test_in_a_steady_rhythm_the_count_rises_as_the_phase_wraps(signal, tau_max, zero):
    out = PhaseEstimator(tau_max, zero=zero).process(*signal[:2])
    late = np.angle(np.exp(1j * out.phase[[event.index for event in cycles_of(out)[6:]]]))
    assert np.abs(late).max() < 0.15 * 2 * np.pi


def test_cycles_before_the_lock_have_their_own_times():
    lengths = beats(12, 0.8, 0.06)
    t, x, _ = heart(lengths)
    found = live(t + 1000, x, 1.5, zero="peak")
    assert t[found[0].index] > found[0].end - 1000 + 0.4
    marks = 1000.3 + np.r_[0, np.cumsum(lengths)]
    assert max(np.abs(marks - event.end).min() for event in found[:10]) < 0.008
    assert found[0].end < marks[1] + 0.008


def test_times_follow_the_senders_clock_when_it_jumps():
    t, x, _ = simulate.movement(40)
    t = t + 500 * (t > 20.1)
    found = cycles_of(PhaseEstimator(3.0).process(t, x))
    assert all(np.abs(t - 0.5 * (event.start + event.end)).min() < 0.01 for event in found)
    assert all(0 <= (t[event.index] - event.end) % 500 < 0.4 for event in found[2:])
    assert all(event.end - event.start == pytest.approx(event.duration) for event in found)


@pytest.mark.parametrize("tau_max", [0.12, 0.25, 1.0])
@pytest.mark.parametrize("kind", ["hum", "bit", "rare bit"])
def test_hum_or_a_last_bit_is_no_rhythm(kind, tau_max):
    t, rng = np.arange(15_000) / 250, np.random.default_rng(0)
    x = {
        "hum": np.sin(2 * np.pi * 50.02 * t) + 0.05 * rng.normal(size=len(t)),
        "bit": 512 + (rng.random(len(t)) < 0.5),
        "rare bit": 512 + (rng.random(len(t)) < 0.03),
    }[kind]
    out = PhaseEstimator(tau_max).process(t, x)
    assert out.cycle[-1] < (12 if kind == "hum" else 1)  # hum passes until it has been found


def test_a_switch_is_no_flicker():
    t = np.arange(3000) / 100
    assert PhaseEstimator(2.0).process(t, t % 1.2 < 0.7).cycle[-1] == pytest.approx(25, abs=1)


@pytest.mark.parametrize("noisy", [125, 253])
def test_three_clean_channels_are_found_among_many_of_noise(noisy):
    t, x, _ = simulate.movement(20, period=1.25)
    x = np.c_[x, np.random.default_rng(0).normal(size=(len(t), noisy))]
    assert PhaseEstimator(2.0).process(t, x).cycle[-1] == pytest.approx(16, abs=1)


def test_a_wild_first_sample_does_not_delay_the_lock():
    t, x, _ = simulate.movement(10)
    clean = np.isfinite(PhaseEstimator(2.0).process(t, x).phase).argmax()
    x[0] = 2.0**31
    assert np.isfinite(PhaseEstimator(2.0).process(t, x).phase).argmax() < clean + 30


def test_half_of_a_repetition_is_not_counted_while_some_channels_do_the_opposite():
    t, rng = np.arange(3000) / 100, np.random.default_rng(0)
    angle = 2 * np.pi * t[:, None] / 2.7
    x = np.c_[np.sin(2 * angle + rng.uniform(0, 6, 90)), np.sin(angle + rng.uniform(0, 6, 20))]
    found = live(t, x + 0.02 * rng.normal(size=x.shape), 4.0)
    assert len(found) == 11
    assert min(event.duration for event in found) > 2


def varied_sets(seed):
    """Scenes at another tempo, with other rests."""
    rng = np.random.default_rng(seed)
    pace, rest = rng.uniform(0.7, 1.4), stay(rng.uniform(0.3, 3))
    ten = repetitions(10, seed, down=pace, up=1.2 * pace, pause=rng.choice([0, 0.2, 0.5]))
    faster = repetitions(8, seed, down=0.8 * pace, up=pace)
    begun = np.r_[scenes.move(0.4 * pace, 0, 0.25), scenes.move(0.4 * pace, 0.25, 0), stay(1)]
    yield [rest, *ten[:4], stay(rng.uniform(1, 8)), *ten[4:], rest], 10
    yield [rest, *ten[:4], begun, *ten[4:], rest], 10
    yield [*ten, rng.uniform(2, 5), *ten, rng.uniform(6, 30), *ten], 30
    yield [rest, *ten, stay(rng.uniform(5, 30)), *faster, stay(12), *ten[:5], rest], 23


@pytest.mark.parametrize("zero", ["start", "peak", "rest", "baseline"])
def test_counts_are_exact_at_other_tempos_and_rests(zero):
    keywords = {"baseline": scenes.baseline()} if zero == "baseline" else {"zero": zero}
    exact = [
        len(live(*body(*parts, seed=seed), 6.0, **keywords)) == count
        for seed in range(15)
        for parts, count in varied_sets(seed)
    ]
    assert np.mean(exact) >= 0.95


def test_a_change_that_ends_in_a_rest_becomes_a_stop():
    t, x, _ = simulate.movement(20, period=1.2)
    x[t > 12] = (
        x.std() * np.sin(np.outer(t[t > 12] ** 1.5, [1.3, 0.9, 1.7])) * (t[t > 12, None] < 15)
    )
    estimator = PhaseEstimator(2.0)
    lost = [event.reason for event in estimator.process(t, x + 1).events if event.kind == "lost"]
    assert (lost[0], estimator.reason) == ("changed", "stopped")
