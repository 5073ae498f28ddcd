"""When cues are given."""

import numpy as np
import pytest

from rope_engine import PhaseEstimator, simulate
from rope_engine.cues import CueSchedule
from tests.engine.scenes import body, repetitions, stay


def cues_of(t, x, edges, phases=(0.0,), ahead=0.1, tau_max=2.0, **settings):
    """Each cue with the time at which it was given, and the cycles."""
    estimator, schedule = PhaseEstimator(tau_max, **settings), CueSchedule(phases, ahead)
    cues, cycles = [], []
    for times, samples in zip(np.split(t, edges), np.split(x, edges), strict=True):
        cycles += [e for e in estimator.process(times, samples).events if e.kind == "cycle"]
        cues += [(times[-1], cue) for cue in schedule.poll(estimator, times[-1])]
    return cues, cycles


@pytest.mark.parametrize("lead", [0, 0.3])
@pytest.mark.parametrize(("packet", "ahead"), [(1, 0.0), (20, 0.1), (20, 1.5), (150, 0.1)])
def test_each_phase_is_cued_once_a_cycle_and_early_enough(packet, ahead, lead):
    t, x, _ = simulate.movement(30, period=1.0, variability=0.01)
    edges = np.arange(packet, len(t), packet)
    cues, cycles = cues_of(t, x, edges, (0.0, np.pi, 6.2), ahead, lead=lead)
    assert all(cue.due - now >= ahead for now, cue in cues)
    ends = [cycle.end for cycle in cycles]
    for phase in 0.0, np.pi, 6.2:
        own = [cue for _, cue in cues if cue.phase == phase and 8 < cue.due < 27]
        assert len(own) >= 18
        assert set(np.diff([cue.cycle for cue in own])) == {1}
        turns = [cue.cycle + phase / (2 * np.pi) for cue in own]
        misses = np.interp(turns, [cycle.cycle for cycle in cycles], ends) - [c.due for c in own]
        assert np.abs(misses).max() < 0.08
        assert np.mean(np.abs(misses) < [cue.uncertainty for cue in own]) > 0.8


def test_packets_with_bunched_stamps_lose_no_cue():
    t, x, _ = simulate.movement(60, period=0.93, variability=0.01)
    arrivals = np.repeat(t[19::20] + np.random.default_rng(0).uniform(0, 0.03, 300), 20)
    cues, _ = cues_of(arrivals, x, np.arange(20, len(t), 20), (0.0, 2.0))
    for phase in 0.0, 2.0:
        dues = [cue.due for _, cue in cues if cue.phase == phase and cue.due > 10]
        assert len(dues) > 50
        np.testing.assert_allclose(np.diff(dues), 0.93, atol=0.1)


def test_no_cue_comes_while_the_body_is_still():
    before = [*repetitions(8)]
    t, x = body(*before, stay(10), *repetitions(8))
    stopped = t[sum(map(len, before))]
    cues, _ = cues_of(t, x, np.arange(6, len(t), 6), (0.0, 3.0), tau_max=5.0, zero="rest")
    given = np.array([now for now, _ in cues]) - stopped
    assert (given < 0).any()
    assert (given > 10).any()
    assert not ((given > 1) & (given < 10)).any()


def test_a_cue_that_is_too_uncertain_is_held_back():
    t, x, _ = simulate.movement(30, period=1.0, variability=0.12)
    near, far = (cues_of(t, x, np.arange(5, len(t), 5), ahead=ahead)[0] for ahead in (0.05, 6.0))
    assert len(near) > 15
    assert not far
