from itertools import pairwise

import numpy as np
import pytest
from scipy.special import j0

from rope_engine import groups, simulate

TURN = 2 * np.pi
T = np.arange(6000) / 100


def steady(hertz, start=0.0):
    return (TURN * hertz * T + start) % TURN


@pytest.mark.parametrize("apart", [0.0, 0.4, 2.0, 3.0])
def test_the_order_of_two_is_the_cosine_of_half_their_lag(apart):
    order, mean = groups.order_parameter([6.0, 6.0 + apart, np.nan])
    assert order == pytest.approx(np.cos(apart / 2))
    assert mean == pytest.approx((6.0 + apart / 2) % TURN)


def test_an_even_spread_has_no_order_and_no_mean_phase():
    order, mean = groups.order_parameter([np.arange(5) * TURN / 5, np.ones(5), np.full(5, np.nan)])
    assert order == pytest.approx([0, 1, np.nan], nan_ok=True)
    assert mean == pytest.approx([np.nan, 1, np.nan], nan_ok=True)


def test_locking_matches_closed_forms():
    wobbling = steady(1) + 0.8 * np.sin(TURN * 0.1 * T)
    slipping = steady(1.01)
    value, lag = groups.phase_locking(np.c_[steady(1), steady(1, -0.7), wobbling, slipping])
    assert value[0] == pytest.approx([1, 1, j0(0.8), np.sinc(0.01 * 60)], abs=1e-6)
    assert lag[0] == pytest.approx([0, 0.7, 0, -np.pi * 0.01 * 60], abs=1e-3)
    assert np.allclose(lag, -lag.T)


def test_a_pair_is_judged_on_the_samples_both_have():
    early, late = np.where(T < 31, steady(1, 0.5), np.nan), np.where(T >= 30, steady(1), np.nan)
    assert groups.phase_locking(np.c_[early, late], min_samples=100).lag[0, 1] == pytest.approx(0.5)
    assert np.isnan(groups.phase_locking(np.c_[early, late], min_samples=101).value[0, 1])


def test_a_window_forgets_an_earlier_lag():
    value, lag = groups.windowed_locking(T, steady(1) + np.where(T < 30, 0, 2), steady(1), 9.995)
    moments = [2999, 3499, 3999]
    assert value[moments] == pytest.approx([1, np.cos(1), 1])
    assert lag[moments] == pytest.approx([0, 1, 2], abs=1e-9)


def test_frequencies_skip_gaps():
    gappy = np.where((T > 10) & (T < 20.3), np.nan, steady(2.5))
    found = groups.frequencies(T, np.c_[steady(0.3), gappy, np.full(len(T), np.nan)])
    assert found == pytest.approx([0.3, 2.5, np.nan], nan_ok=True)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (4, 1), (7, 2), (10, 3), (2, 5)])
def test_a_ratio_is_found_whatever_the_tempo_does(n, m):
    driver = TURN * 0.11 * T + np.sin(0.3 * T)
    locking = groups.ratio_locking((n * driver + 0.2) % TURN, m * driver % TURN)
    assert locking == pytest.approx((n, m, 1, 0.2 * m))


def test_a_given_ratio_is_kept_even_when_it_does_not_hold():
    assert groups.ratio_locking(steady(1), steady(0.25), (3, 1))[:3] == pytest.approx((3, 1, 0))


def wandering(seed):
    return simulate.movement(60, 20, period=1, seed=seed).phase


def test_unrelated_rhythms_of_one_tempo_are_significant_one_time_in_twenty():
    phases = [wandering(seed) for seed in range(401)]
    p = np.array([groups.locking_significance(a, b).p_value for a, b in pairwise(phases)])
    assert 0.02 < np.mean(p < 0.05) < 0.09
    assert np.mean(p) == pytest.approx(0.5, abs=0.06)


def test_rhythms_that_vary_together_are_significant_across_a_gap():
    a = wandering(0)
    b = a - 2 + np.random.default_rng(0).normal(0, 0.1, len(a))
    b[300:407] = np.nan
    p_value, chance = groups.locking_significance(a, b)
    assert p_value < 0.02
    assert chance < groups.phase_locking(np.c_[a, b]).value[0, 1]


def test_two_metronomes_lock_by_chance_and_two_cycles_are_too_few():
    assert groups.locking_significance(steady(1.01), steady(1.01, 2)) == pytest.approx((1, 1))
    assert np.isnan(groups.locking_significance(steady(1)[:200], steady(1)[:200])).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: groups.phase_locking(T), "shape"),
        (lambda: groups.ratio_locking(T, T[1:]), "shape"),
        (lambda: groups.ratio_locking(T, T, (1.5, 1)), "ratio"),
        (lambda: groups.windowed_locking(-T, T, T, 1), "in order"),
        (lambda: groups.windowed_locking(T, T, T, 0), "window"),
        (lambda: groups.fit_clock([np.nan], [0]), "finite"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
