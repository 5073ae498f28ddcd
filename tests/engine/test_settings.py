"""Choosing settings, and changing them on a live stream."""

import numpy as np
import pytest

from rope_engine import Baseline, InputError, PhaseEstimator, simulate
from tests.engine.measures import error, offset

T, X, TRUTH = simulate.movement(30, period=1.2)
LOOP = Baseline(simulate.movement(phase=np.arange(50) * 2 * np.pi / 50, noise=0).x)


@pytest.fixture
def live():
    estimator = PhaseEstimator(2.0)
    estimator.process(T[:1500], X[:1500])
    return estimator


@pytest.mark.parametrize(
    ("keywords", "field"),
    [
        *[({"tau_max": value}, "tau_max") for value in (0, -1, np.nan, np.inf, "2", None, True)],
        ({"method": "hilbert"}, "method"),
        ({"lead": -0.1}, "lead"),
        *[({"tau_min": value}, "tau_min") for value in (0, 2.0, np.nan, "1")],
        *[({"reference": value}, "reference") for value in (1, "0", [-1], [0, 0], [0.5], [True])],
        ({"method": "paper", "tau_min": 0.5}, "tau_min"),
        ({"method": "paper", "reference": [0]}, "reference"),
        ({"reference": range(33)}, "reference"),
        ({"repair": "no"}, "repair"),
        ({"zero": "top"}, "zero"),
        ({"window": (0.1, 0.2)}, "window"),
        ({"method": "paper", "window": 0.1}, "window"),
        ({"method": "paper", "lead": 0.1}, "lead"),
    ],
)
def test_bad_settings_name_the_field_and_change_nothing(live, keywords, field):
    with pytest.raises(InputError, match=field):
        PhaseEstimator(**{"tau_max": 2.0} | keywords)
    before = live.snapshot()
    with pytest.raises(InputError) as caught:
        live.reconfigure(**keywords)
    assert caught.value.field == field
    assert live.snapshot() == before


def test_a_baseline_must_suit_the_stream(live):
    with pytest.raises(InputError, match="1 channels, but the stream has 3"):
        live.reconfigure(baseline=Baseline([0, 1, 2, 1]))


@pytest.mark.parametrize(("reference", "cause"), [([3], "0 to 2"), ([0, 1, 2], "every channel")])
def test_reference_channels_must_suit_the_stream(live, reference, cause):
    with pytest.raises(InputError, match=cause):
        live.reconfigure(reference=reference)
    fresh = PhaseEstimator(2.0, reference=reference)
    with pytest.raises(InputError, match=cause):
        fresh.process(T, X)
    assert (fresh.channels, fresh.samples) == (None, 0)


def test_settings_and_a_captured_period_survive_a_snapshot(live):
    baseline = live.capture_baseline()
    assert baseline.period == pytest.approx(1.2, rel=0.1)
    live.reconfigure(baseline=baseline, tau_min=0.5, reference=np.array([2]), repair=False)
    settings = PhaseEstimator.restore(live.snapshot()).settings
    assert settings == live.settings
    assert (settings.reference, settings.baseline.period) == ((2,), baseline.period)


def test_a_baseline_moves_zero_at_once_and_leaves_it_when_removed(live):
    cycle = live.latest.cycle
    assert not live.reconfigure(baseline=LOOP)
    out = live.process(T[1500:2000], X[1500:2000])
    assert error(out.phase[:30], TRUTH[1500:1530], shift=0) < 0.15
    assert out.cycle[0] == cycle
    assert not live.reconfigure(baseline=None)
    assert live.alignment is None
    assert abs(offset(live.process(T[2000:], X[2000:]).phase, TRUTH[2000:])) < 0.1


@pytest.mark.parametrize("tau_max", [1.4, 8.0])
def test_a_tau_max_that_fits_keeps_the_lock(live, tau_max):
    unchanged = PhaseEstimator.restore(live.snapshot()).process(T[1500:], X[1500:])
    assert not live.reconfigure(tau_max=tau_max)
    assert error(live.process(T[1500:], X[1500:]).phase, unchanged.phase, shift=0) < 0.03


@pytest.mark.parametrize("changes", [{"tau_max": 0.5}, {"method": "paper"}])
def test_other_changes_listen_again_and_keep_the_count(live, changes):
    cycle = live.latest.cycle
    assert live.reconfigure(**changes)
    out = live.process(T[1500:], X[1500:])
    assert (out.status[0], out.cycle[0]) == ("listening", cycle)
