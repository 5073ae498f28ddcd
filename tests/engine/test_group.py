import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks.groups import SENT, lag_errors, network
from rope_engine import Baseline, Frame, PhaseEstimator
from rope_engine.groups import Group, fit_clock, zero_of
from rope_engine.groups.clocks import MAX_DRIFT, SAME_STAMP, line_under

TURN = 2 * np.pi


def feed_steady(group, name, hertz=1.0, start=0.0, t=SENT, **more):
    more = {"arrival": t[-1], **more}
    group.feed(name, t, (TURN * hertz * t + start) % TURN, period=1 / hertz, **more)


@pytest.mark.parametrize("drift", [0, 80e-6, -0.01])
def test_a_clean_link_gives_the_clock_exactly(drift):
    fit = fit_clock(SENT + 1.7e9, 500 + SENT * (1 + drift))
    assert fit.drift == pytest.approx(drift, abs=1e-7)
    assert fit.receiver_time(60 + 1.7e9) == pytest.approx(500 + 60 * (1 + drift), abs=1e-5)
    assert fit.uncertainty < 1e-5


def test_the_uncertainty_covers_the_error_without_being_idle():
    fits = [fit_clock(SENT - 300, network(SENT, np.random.default_rng(k))) for k in range(40)]
    errors = np.array([fit.receiver_time(-240) - 60.02 for fit in fits])
    uncertainty = np.array([fit.uncertainty for fit in fits])
    assert np.mean(np.abs(errors) < uncertainty) >= 0.95
    assert uncertainty.max() < 0.06


STEPS = st.sampled_from([0, 5e-324, 1e-15, 1e-9, 1e-6, SAME_STAMP]) | st.floats(0, 100)


@settings(derandomize=True, database=None, deadline=None)
@given(st.sampled_from([0, -5, 1.7e9]), st.lists(st.tuples(STEPS, st.floats(0, 2)), min_size=1))
@example(0, [(0.8, 0.1), (1e-16, 0.2), (1, 0.1), (60, 0.1)])
@example(0, [(0, 0.1)] * 4)
def test_equal_and_nearly_equal_stamps_give_a_line_that_touches_the_lowest_point(origin, packets):
    steps, transits = np.array(packets).T
    stamps = origin + np.cumsum(steps)
    fit = line_under(list(zip(stamps.tolist(), transits.tolist(), strict=True)))
    assert abs(fit.drift) <= MAX_DRIFT
    heights = transits - fit.offset - fit.drift * (stamps - fit.at)
    assert heights.min() == pytest.approx(0, abs=SAME_STAMP)


def test_no_uncertainty_is_claimed_from_a_few_packets():
    assert np.isnan(fit_clock(SENT[:15], SENT[:15]).uncertainty)


@pytest.mark.parametrize("jump", [200_000, -200_000, -1.5])
def test_a_clock_that_is_set_is_followed(jump):
    stamps = SENT + np.where(SENT > 50, jump, 0)
    assert fit_clock(stamps, SENT).receiver_time(stamps[-1]) == pytest.approx(60)


def test_a_backlog_after_an_outage_does_not_move_the_clock():
    arrivals = np.where(SENT > 40, 60.0, SENT)
    assert fit_clock(SENT[:450], arrivals[:450]).offset == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_lags_hold_across_separate_clocks_and_late_bursty_packets(seed):
    live, windowed = lag_errors(seed, variability=0)
    assert np.nanmax(live) < 0.15
    assert np.nanmax(windowed) < 0.15
    assert np.isnan(windowed).mean() < 0.05


def test_a_wandering_tempo_leaves_the_windowed_lag_alone():
    live, windowed = lag_errors(0, variability=0.05)
    assert np.nanmean(live) < 0.15
    assert np.nanmax(windowed) < 0.15


def test_a_constant_delay_looks_like_lag_unless_the_clock_is_shared():
    for clock, expected in ("separate", TURN * 0.04), ("shared", 0):
        group = Group("ab", clock=clock)
        feed_steady(group, "a")
        feed_steady(group, "b", arrival=60.04)
        assert group.report(60.1, pairs=True).pairs.lag[0, 1] == pytest.approx(expected, abs=1e-9)


def test_members_are_carried_to_one_instant():
    group = Group("ab", clock="shared")
    feed_steady(group, "a", 1.25, 0.3)
    feed_steady(group, "b", 0.5, 1.3, t=SENT[:-7])
    report = group.report(60)
    assert report.t == 60
    assert report.phase == pytest.approx([0.3, 1.3])
    assert report.frequency == pytest.approx([1.25, 0.5])
    assert report.lag == pytest.approx([-0.5, 0.5])
    assert (report.order, report.mean_phase) == pytest.approx((np.cos(0.5), 0.8))


def test_those_who_do_not_track_are_marked_and_left_out():
    group = Group(["a", "b", "quiet", "new", "lost", "wrong"], clock="shared")
    feed_steady(group, "a")
    feed_steady(group, "b")
    feed_steady(group, "quiet", start=2, t=SENT[:500])
    feed_steady(group, "lost", start=2, t=SENT[:-1])
    group.feed("lost", 60, None, period=np.nan, arrival=60, status="lost")
    feed_steady(group, "wrong", start=2, t=SENT + 900, arrival=60)
    report = group.report(60, pairs=True)
    assert report.status == ("tracking", "tracking", "silent", "silent", "lost", "out_of_time")
    assert report.order == pytest.approx(1)
    for figures in report.phase, report.frequency, report.lag, report.pairs.value[0]:
        assert np.isnan(figures).tolist() == [False] * 2 + [True] * 4


@pytest.mark.parametrize("clock", ["shared", "separate"])
@pytest.mark.parametrize("members", ["", "a"])
def test_a_group_with_nobody_to_compare_still_reports(clock, members):
    report = Group(members, clock=clock).report(0, pairs=True)
    assert np.isnan(report.order)
    assert not report.lags_meaningful


@pytest.mark.parametrize(
    ("references", "oriented", "meaningful", "ambiguous"),
    [
        ("xx", [True, True], True, False),
        ("xy", [True, True], True, False),
        ("xx", [True, False], True, True),
        (["x", None], [False, False], False, False),
    ],
)
def test_lags_mean_something_if_everyone_has_a_reference(
    references, oriented, meaningful, ambiguous
):
    group = Group(["a", "b", "absent"])
    for name, reference, each in zip("ab", references, oriented, strict=True):
        feed_steady(group, name, reference=reference, oriented=each)
    report = group.report(60)
    assert (report.lags_meaningful, report.half_cycle_ambiguous) == (meaningful, ambiguous)


def test_zero_is_fixed_by_marks_or_by_a_baseline_that_fits():
    t = np.arange(500) / 50
    x = np.cos(TURN * t[:, None] - [0, 1.3])

    def zero(marked=False, **settings):
        estimator = PhaseEstimator(2.0, **settings)
        estimator.process(t, x)
        return zero_of(estimator, "mine", marked)

    assert zero() == (None, False)
    assert zero(marked=True) == ("marks", True)
    assert zero(baseline=Baseline(x[:50])) == ("mine", False)
    assert zero(baseline=Baseline(x[:50]), frame=Frame(np.eye(2))) == ("mine", True)
    assert zero(baseline=Baseline(x[:50] * [1, -1])) == (None, False)


def test_lags_are_also_in_milliseconds():
    group = Group(["a", "b", "double", "absent"], clock="shared")
    feed_steady(group, "a", 1.25, TURN * 1.25 * 0.04)
    feed_steady(group, "b", 1.25)
    report = group.report(60, pairs=True)
    assert report.lag_ms == pytest.approx([20, -20, np.nan, np.nan], nan_ok=True)
    assert report.pair_lag_ms[0] == pytest.approx([0, 40, np.nan, np.nan], abs=1e-6, nan_ok=True)
    feed_steady(group, "double", 2.5, TURN * 2.5 * 0.03)
    report = group.report(60, ratios=[("double", "b", (2, 1))])
    assert report.ratio_lag_ms("double", "b", report.ratios[0]) == pytest.approx(30)


@pytest.mark.parametrize("move", [{"zero_moved": True}, {"reference": "x"}, {"oriented": True}])
def test_no_window_spans_a_move_of_zero_within_a_packet(move):
    group = Group("ab", clock="shared")
    feed_steady(group, "a")
    feed_steady(group, "b", t=SENT[:500])
    t = SENT[500:530]
    group.feed("b", t, TURN * t + 2 * (t > 52), period=1, arrival=53, **move)
    feed_steady(group, "b", start=2, t=SENT[530:], **move | {"zero_moved": False})
    value, lag = group.report(60, pairs=True).pairs
    assert (value[1, 0], lag[1, 0]) == pytest.approx((1, 2))


def test_a_new_lock_is_not_compared_with_the_old_one():
    group = Group("ab", clock="shared")
    for t, start, expected in (
        (SENT[:550], 0, 0),
        (SENT[550:570], 2, np.nan),
        (SENT[570:], 2, np.nan),
    ):
        feed_steady(group, "a", t=t)
        feed_steady(group, "b", start=start, t=t)
        lag = group.report(t[-1], pairs=True).pairs.lag[1, 0]
        assert lag == pytest.approx(expected, nan_ok=True, abs=1e-9)
        if not start:
            group.feed("b", t[-1] + 0.05, np.nan, period=np.nan, arrival=t[-1], status="lost")
    feed_steady(group, "a", t=SENT[:20] + 60)
    feed_steady(group, "b", start=2, t=SENT[:20] + 60)
    assert group.report(62, pairs=True).pairs.lag[1, 0] == pytest.approx(2)


def test_one_sample_a_packet_is_enough_and_repeats_are_ignored():
    group = Group("ab", clock="shared")
    feed_steady(group, "a", 2.0)
    for i in range(7, 600, 8):  # over a cycle and a half between samples
        feed_steady(group, "b", 2.0, -1, t=SENT[i : i + 1])
        feed_steady(group, "b", 2.0, 2, t=SENT[i - 1 : i])
    value, lag = group.report(60, pairs=True).pairs
    assert (value[0, 1], lag[0, 1]) == pytest.approx((1, 1))


def test_a_lead_is_taken_off():
    group = Group("ab", clock="shared")
    feed_steady(group, "a")
    feed_steady(group, "b", start=TURN * 0.2, lead=0.2)
    assert group.report(60).order == pytest.approx(1)


def test_a_slip_of_one_cycle_per_instant_does_not_look_locked():
    group, t = Group("ab", clock="shared", window=128), np.arange(3000) / 10
    feed_steady(group, "a", 1, t=t)
    feed_steady(group, "b", 2, t=t)
    assert group.report(300, pairs=True).pairs.value[0, 1] < 0.2


def test_heart_and_breath_lock_at_a_found_or_given_ratio():
    group = Group(["heart", "breath", "absent"], clock="shared", window=40)
    feed_steady(group, "heart", 1.05, 0.25)
    feed_steady(group, "breath", 0.3)
    asked = [("heart", "breath", None), ("heart", "breath", (4, 1)), ("heart", "absent", None)]
    found, given, absent = group.report(60, ratios=asked).ratios
    assert found == pytest.approx((7, 2, 1, 0.5))
    assert given[:3] == pytest.approx((4, 1, 0), abs=0.05)
    assert np.isnan(absent.value)


def test_members_who_stay_keep_their_history():
    group = Group("abc", clock="shared")
    for name in "abc":
        feed_steady(group, name)
    group.set_members("cda")
    report = group.report(60, pairs=True)
    assert report.members == ("c", "d", "a")
    assert report.pairs.value[0] == pytest.approx([1, np.nan, 1], nan_ok=True)


def test_memory_does_not_grow():
    group, sizes = Group("a"), []
    for minute in range(4):
        for t in (SENT + 60 * minute).reshape(-1, 10):
            feed_steady(group, "a", t=t)
        sizes.append(len(pickle.dumps(group)))
    assert sizes[1] == sizes[-1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Group(map(str, range(257))), "at most 256"),
        (lambda: Group(clock="atomic"), "clock"),
        (lambda: Group(window=0), "window"),
        (lambda: feed_steady(Group("a"), "b"), "not a member"),
        (lambda: Group("a").report(0, ratios=[("a", "b", None)]), "not a member"),
        (lambda: feed_steady(Group("a"), "a", arrival=np.inf), "finite"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
