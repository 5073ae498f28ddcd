"""Recordings that hold hum, long stillness or pauses."""

import numpy as np
import pytest

from rope_engine import Reason, Recording, analyze, simulate
from rope_engine.analysis import propose_tau_max


def recording(t, x):
    x = x.reshape(len(t), -1)
    return Recording(t, x, list("xyz")[: x.shape[1]], [""] * x.shape[1], [])


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(("hum", "rate"), [(50, 125), (60, 125), (60, 100), (50, 250), (60, 360)])
@pytest.mark.parametrize("level", [0, 0.02])
def test_mains_hum_is_no_rhythm(hum, rate, level):
    t = np.arange(20 * rate) / rate
    x = np.sin(2 * np.pi * (hum + 0.02) * t) + level * noise(len(t))
    summary = analyze(recording(t, x)).summary
    assert (summary.tau_max_proposed, summary.cycles) == (False, 0)


def test_a_tremor_is_found_beside_a_channel_of_hum():
    t = np.arange(5000) / 250
    x = np.sin(2 * np.pi * np.outer(t, [8, 50])) + 0.02 * noise(len(t), 2)
    assert 1 / 8 < propose_tau_max(recording(t, x)) < 2 / 8


@pytest.mark.parametrize("level", [0, 0.002])
def test_a_short_bout_in_a_long_stillness_is_found(level):
    x = simulate.movement(37, period=0.8).x
    x = np.pad(x, ((0, 60_000), (0, 0)), "edge") + level * noise(len(x) + 60_000, 3)
    summary = analyze(recording(np.arange(len(x)) / 100, x)).summary
    assert summary.tau_max_proposed
    assert summary.cycles == pytest.approx(37 / 0.8, abs=2)


def test_only_a_recording_that_never_moves_is_called_flat():
    t = np.arange(10_000) / 100
    assert analyze(recording(t, 0 * t), 2.0).summary.reason is Reason.FLAT
    assert analyze(recording(t, noise(len(t)) * (t < 37)), 2.0).summary.reason is Reason.NO_RHYTHM


@pytest.mark.parametrize("pause", [5, 180, 100_000])
@pytest.mark.parametrize("hindsight", [False, True])
def test_no_stretch_and_no_cycle_spans_a_pause(pause, hindsight):
    t, x, _ = simulate.movement(40)
    analysis = analyze(recording(t + pause * (t > 20.3), x), 2.0, hindsight=hindsight)
    before, after = analysis.summary.stretches
    assert (before.end, before.ended) == (20.3, Reason.NO_DATA)
    assert after.start > 20.3 + pause
    start, end = analysis.cycles["start"], analysis.cycles["end"]
    assert not ((start < 20.3 + pause) & (end > 20.31)).any()
    assert np.isfinite(end).sum() > 18
    assert len(analysis.estimates) == len(t)
