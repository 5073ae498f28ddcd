"""The phase of a whole recording."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter

from rope_engine import Baseline, InputError, PhaseEstimator, Reason, hindsight, simulate
from rope_engine.adaptive.tuning import tuned
from rope_engine.offline import run
from tests.engine.measures import error
from tests.engine.scenes import cycles_of
from tests.engine.signals import baseline_loop, beats, bigeminy, exercise_set, heart


@pytest.mark.parametrize(
    ("signal", "tau_max", "bar"),
    [
        (simulate.movement(30, variability=0.08), 3.0, 0.08),
        (simulate.movement(30, period=2, shape="spiral"), 3.0, 0.06),
        (simulate.breathing(variability=0.15), 8.0, 0.2),
        (heart(beats(80, 0.7, 0.2)), 1.5, 0.08),
        (bigeminy(), 1.5, 0.15),
    ],
    ids=["movement", "spiral", "breathing", "fibrillation", "bigeminy"],
)
def test_it_has_a_phase_from_the_first_cycle_and_beats_the_live_one(signal, tau_max, bar):
    t, x, truth = signal
    out = hindsight(t, x, tau_max)
    assert error(out.phase, truth) < min(
        bar, error(PhaseEstimator(tau_max).process(t, x).phase, truth)
    )
    assert abs(out.cycle[-1] - np.ptp(np.unwrap(truth)) / (2 * np.pi)) < 1


def test_each_cycle_ends_on_the_r_wave_and_has_its_own_length():
    lengths = beats(40, 0.8, 0.15)
    t, x, _ = heart(lengths)
    cycles = [event for event in hindsight(t, x, 1.5).events if event.kind == "cycle"][1:-1]
    marks = 0.3 + np.cumsum(lengths)
    nearest = [np.abs(marks - t[event.index]).argmin() for event in cycles]
    np.testing.assert_allclose(t[[event.index for event in cycles]], marks[nearest], atol=0.02)
    np.testing.assert_allclose([event.duration for event in cycles], lengths[nearest], atol=0.02)
    assert len(cycles) >= 37


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("shape", ["ellipse", "infinity", "backforth"])
def test_a_short_set_is_counted_and_the_rest_has_no_phase(shape, count):
    t, x, truth = exercise_set(count, shape)
    out = hindsight(t, x, 4.0)
    assert out.cycle[-1] == count
    assert error(out.phase, truth) < 0.2
    assert np.isnan(out.phase[(t < 1.5) | (t > t[-1] - 4.5)]).all()
    assert [(event.kind, event.reason) for event in out.events if event.kind != "cycle"] == [
        ("tracking", None),
        ("lost", Reason.STOPPED),
    ]


def test_a_short_gap_is_filled_and_a_long_one_is_not():
    t, x, truth = simulate.movement(60, variability=0.02)
    x[1500:1600] = x[3000:4000] = np.nan
    out = hindsight(t, x, 3.0, baseline=Baseline(baseline_loop("ellipse")))
    assert error(out.phase[1500:1600], truth[1500:1600], shift=0) < 0.2
    assert np.isnan(out.phase[3150:3850]).all()
    assert error(out.phase[4000:], truth[4000:], shift=0) < 0.1
    assert min(event.fit for event in out.events if event.kind == "cycle") > 0.5


def test_late_repeated_and_far_apart_samples_each_get_an_answer():
    t, x, truth = simulate.movement(40)
    t[2000:] += 50
    order = np.r_[0:1000, 980:4000]
    out = hindsight(t[order], x[order], 3.0)
    assert len(out) == len(order)
    assert (np.diff(out.cycle) >= 0).all()
    assert (out.phase[1000:1020] == out.phase[999]).all()
    assert error(out.phase, truth[order]) < 0.1


@pytest.mark.parametrize(
    "x",
    [
        np.random.default_rng(0).normal(size=(20_000, 2)),
        np.random.default_rng(0).normal(size=20_000).cumsum(),
        np.zeros(2000),
        np.full(2000, np.nan),
        np.ones(1),
        np.empty((0, 3)),
    ],
    ids=["white", "walk", "flat", "missing", "one sample", "empty"],
)
def test_no_rhythm_gets_no_phase(x):
    out = hindsight(np.arange(len(x)) / 50, x, 2.0)
    assert len(out) == len(x)
    assert np.isnan(out.phase).all()
    assert not out.cycle.any()


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-9, 0.002, 0.02, 0.02, 0.7, 9, -3, 1e9]),
            st.sampled_from([0, 1e-300, 1, 1, 1e6, 1e29, np.nan]),
            st.integers(1, 300),
        ),
        max_size=6,
    )
)
def test_wild_recordings_give_sane_answers(stretches):
    stretches = [(0.02, 1, 300), *stretches]
    t = np.cumsum(np.concatenate([np.full(count, step) for step, _, count in stretches]))
    x = np.concatenate([k * simulate.movement(phase=np.arange(n) / 9).x for _, k, n in stretches])
    out = hindsight(t, x, 2.0)
    np.testing.assert_array_equal(np.isfinite(out.phase), out.status == "tracking")
    assert ((out.confidence >= 0) & (out.confidence <= 1)).all()
    assert (np.diff(out.cycle) >= 0).all()


def test_the_outputs_keep_to_their_ranges_and_the_input_is_left_alone():
    t, x, _ = exercise_set(6)
    copy = x.copy()
    out = hindsight(t, x, 4.0)
    tracking = out.status == "tracking"
    np.testing.assert_array_equal(x, copy)
    for values in out.phase, out.period, out.uncertainty:
        np.testing.assert_array_equal(np.isfinite(values), tracking)
    assert ((out.phase[tracking] >= 0) & (out.phase[tracking] < 2 * np.pi)).all()
    assert ((out.confidence >= 0) & (out.confidence <= 1)).all()
    assert [event.cycle for event in out.events if event.kind == "cycle"] == list(range(1, 7))


@pytest.mark.parametrize(
    ("t", "x", "keywords", "cause"),
    [
        ([0, 1], [1, 2], {"method": "paper"}, "adaptive"),
        ([0, 1], [1, 2], {"lead": 0.1}, "no lead"),
        ([0, 1], [1, 2], {"reference": [3]}, "reference"),
        ([0, 1], [1, np.inf], {}, "sample 1"),
        ([0, 1, 2], [1, 2], {}, "shape"),
    ],
)
def test_bad_input_is_named(t, x, keywords, cause):
    with pytest.raises(InputError, match=cause):
        hindsight(t, x, 2.0, **keywords)


@pytest.mark.parametrize("rate", [128, 250, 1000])
def test_beats_are_timed_between_samples_whatever_the_grid(rate):
    lengths = beats(60, 0.8, 0.05)
    t, x, _ = heart(lengths, rate=rate)
    marks = 0.3 + np.r_[0, np.cumsum(lengths)]
    for tau_max in 1.2, 3.0:
        ends = np.array([event.end for event in cycles_of(hindsight(t, x, tau_max))])[1:-1]
        late = ends - marks[np.abs(ends[:, None] - marks).argmin(axis=1)]
        assert np.abs(late).max() < 0.004
        assert late.std() < 0.001


@pytest.mark.parametrize("height", [1.0, 1.5])
def test_the_peak_is_the_r_wave_even_under_a_taller_t_wave(height):
    lengths = beats(60, 0.55, 0.03)
    t, x, truth = heart(lengths)
    for mark in 0.3 + np.r_[0, np.cumsum(lengths)]:
        x += (height - 0.25) * np.exp(-0.5 * ((t - mark - 0.24) / 0.05) ** 2)
    assert error(hindsight(t, x, 1.5).phase, truth, shift=0) < 0.1
    live = PhaseEstimator(1.5, zero="peak").process(t, x).phase
    assert error(live[t > 8], truth[t > 8], shift=0) < 0.25


def test_one_zero_serves_every_set_of_a_movement():
    sets = [exercise_set(6, "infinity", period, seed=i) for i, period in enumerate((2, 1.3, 2.4))]
    x, truth = (np.concatenate([each[part] for each in sets]) for part in (1, 2))
    out = hindsight(np.arange(len(x)) / 50, x, 4.0)
    assert out.cycle[-1] == 18
    assert error(out.phase, truth) < 0.15
    assert not any(event.zero_moved for event in out.events)


def test_marks_give_zero():
    t, x, truth = simulate.movement(30)
    marks = np.interp(2 + 2 * np.pi * np.arange(3, 7), np.unwrap(truth), t)
    assert error(hindsight(t + 9, x, 3.0, marks=marks + 9).phase, truth, shift=-2) < 0.08
    with pytest.raises(InputError, match="outside the recording"):
        hindsight(t, x, 3.0, marks=[31.0])


def test_it_finds_a_rhythm_that_the_live_method_never_counted(monkeypatch):
    monkeypatch.setattr(tuned, "lock", 1e9)
    t, x, truth = simulate.movement(30)
    assert PhaseEstimator(3.0).process(t, x).cycle[-1] == 0
    out = hindsight(t, x, 3.0)
    assert error(out.phase, truth) < 0.08
    assert abs(out.cycle[-1] - np.ptp(np.unwrap(truth)) / (2 * np.pi)) < 1


def test_progress_rises_to_one():
    shares = []
    hindsight(*simulate.movement(30)[:2], 3.0, progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


def misled(monkeypatch, start, end, period):
    """Make the live pass report another period, and count cycles of it, from `start` to `end`."""
    survey = run.survey

    def wrong(*arguments):
        found = survey(*arguments)
        said = found.periods.copy()
        said[(said[:, 0] > start) & (said[:, 0] < end), 1] = period
        outside = (found.cycles[:, 1] < start) | (found.cycles[:, 0] > end)
        starts = np.arange(start, end - period, period)
        inside = np.c_[starts, starts + period, np.full(len(starts), found.cycles[:, 2].mean())]
        return found._replace(periods=said, cycles=np.vstack([found.cycles[outside], inside]))

    monkeypatch.setattr(run, "survey", wrong)


def walk(lengths):
    """Two channels that repeat with each step and one with each stride, and the true phase."""
    t = np.arange(0, np.sum(lengths), 0.02)
    phase = 2 * np.pi * np.interp(t, np.r_[0, np.cumsum(lengths)], np.arange(len(lengths) + 1))
    x = np.c_[np.sin(2 * phase), np.cos(2 * phase + 1), np.sin(phase)]
    return t, x + 0.2 * np.random.default_rng(0).normal(size=x.shape), phase % (2 * np.pi)


@pytest.mark.parametrize("stretch", [(0, 15), (20, 40)])
def test_a_walk_keeps_to_strides_where_the_live_pass_followed_steps(monkeypatch, stretch):
    misled(monkeypatch, *stretch, 0.55)
    t, x, truth = walk(beats(60, 1.1, 0.02))
    out = hindsight(t, x, 2.0)
    assert abs(out.cycle[-1] - 60) <= 1
    assert error(out.phase, truth) < 0.1


def test_a_rest_keeps_its_own_rate_before_a_far_longer_run():
    lengths = np.r_[beats(40, 0.9, 0.02), beats(400, 0.45, 0.02)]
    t = np.arange(0, lengths.sum(), 0.02)
    phase = 2 * np.pi * np.interp(t, np.r_[0, np.cumsum(lengths)], np.arange(441))
    out = hindsight(t, np.sin(phase) + np.sin(2 * phase), 1.2)
    assert abs(out.cycle[-1] - 440) <= 1


@pytest.mark.parametrize(("first", "second"), [(0.7, 1.8), (0.7, 1.4), (1.4, 0.7)])
def test_a_short_movement_keeps_its_period_when_a_longer_one_follows(first, second):
    short = simulate.movement(15 * first, 50, period=first).x
    x = np.vstack([short, simulate.movement(60 * second, 50, period=second).x[:, ::-1]])
    assert abs(hindsight(np.arange(len(x)) / 50, x, 2.0).cycle[-1] - 75) <= 1


def test_a_weak_cycle_in_a_steady_rhythm_counts():
    t = np.arange(1500) / 50
    x = simulate.movement(rate=50, phase=2 * np.pi * t / 1.2).x
    x -= x[0]
    x[720:780] *= 0.2
    x += 0.02 * np.random.default_rng(0).normal(size=x.shape)
    assert hindsight(t, x, 2.0).cycle[-1] == 25


def smooth_noise(count, cutoff, seed):
    noise = lfilter(*butter(2, cutoff), np.random.default_rng(seed).normal(size=count))
    return noise / noise.std()


def test_a_few_chance_cycles_do_not_make_all_of_smooth_noise_a_rhythm():
    out = hindsight(np.arange(6000) / 10, smooth_noise(6000, 0.2, 2), 2.0)
    assert np.isfinite(out.phase).mean() < 0.4


def running(t, x, stray):
    """Add an arm's swing, then its two axes, and `stray` motion that they do not measure."""
    arm = simulate.movement(t[-1] + 1, 1 / t[1], period=0.72, seed=1).x[: len(t), :2]
    arm /= arm.std(axis=0)
    motion = 3 * arm[:, 0] + stray * smooth_noise(len(t), 8 * t[1], 1)
    return np.c_[x.ravel() + x.std() * motion, arm]


def test_a_pulse_is_timed_through_motion_that_the_reference_misses():
    t, x, truth = simulate.breathing(60, 50, period=0.47, variability=0.02, noise=0.05)
    assert error(hindsight(t, running(t, x, 0.5), 1.2, reference=[1, 2]).phase, truth) < 0.19


def test_a_reference_does_not_even_out_beats_that_can_be_timed():
    t, x, truth = heart(beats(50, 0.6, 0.2))
    out = hindsight(t, running(t, x, 0.5), 1.5, reference=[1, 2])
    assert error(out.phase[t > 5], truth[t > 5]) < 0.06


def test_motion_is_not_counted_once_the_pulse_has_gone():
    t, pulse, _ = simulate.breathing(90, 50, period=0.47, variability=0.02, noise=0.05)
    x = running(t, pulse, 0.5)
    x[t > 30, 0] -= pulse[t > 30, 0]
    assert np.isfinite(hindsight(t, x, 1.2, reference=[1, 2]).phase[t > 30]).mean() < 0.3


@pytest.mark.parametrize("zero", ["peak", "rest"])
def test_the_uncertainty_covers_the_error_without_being_far_wider(zero):
    t, x, truth = simulate.breathing(variability=0.15)
    out = hindsight(t, x, 8.0, zero=zero)
    turns = np.exp(1j * (out.phase - truth))
    misses = np.abs(np.angle(turns / np.nanmean(turns)))
    assert np.mean(misses < out.uncertainty) > 0.8
    assert np.nanmean(out.uncertainty) < 3 * np.nanmean(misses)


@pytest.mark.parametrize(("early", "width"), [(0.15, 0.1), (0.25, 0.04)])
def test_an_artefact_just_before_a_beat_does_not_take_its_place(early, width):
    lengths = beats(40, 0.85, 0.02)
    t, x, _ = heart(lengths)
    marks = 0.3 + np.cumsum(lengths)
    x += 3 * np.exp(-0.5 * ((t - marks[20] + early) / width) ** 2)
    ends = np.array([event.end for event in cycles_of(hindsight(t, x, 1.5))])
    assert np.abs(ends - marks[20]).min() < 0.005
