import numpy as np
import pytest

from rope_engine import simulate

SIMULATORS = [simulate.movement, simulate.ecg, simulate.breathing, simulate.rossler]


def cycle_lengths(run):
    return np.diff(run.t[1:][np.diff(run.phase) < 0])


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_the_seed_decides_the_signal(simulator):
    t, x, phase = simulator(20, 50, seed=1)
    assert t.shape == phase.shape == x.shape[:1] == (1000,)
    assert ((phase >= 0) & (phase < 2 * np.pi)).all()
    assert np.array_equal(x, simulator(20, 50, seed=1).x)
    assert not np.array_equal(x, simulator(20, 50, seed=2).x)


@pytest.mark.parametrize("simulator", SIMULATORS[:3])
def test_period_variability_and_noise_mean_what_they_say(simulator):
    run = simulator(1000, 100, period=1.2, variability=0.1, noise=0.2)
    clean = simulator(1000, 100, period=1.2, variability=0.1, noise=0)
    assert cycle_lengths(run).mean() == pytest.approx(1.2, rel=0.02)
    assert cycle_lengths(run).std() == pytest.approx(0.12, rel=0.1)
    assert (run.x - clean.x).std(axis=0) == pytest.approx(0.2 * clean.x.std(axis=0), rel=0.02)


@pytest.mark.parametrize("system", range(1, 6))
def test_a_rossler_cycle_is_two_turns(system):
    run = simulate.rossler(system=system)
    turns = np.unwrap(np.arctan2(run.x[:, 1], run.x[:, 0]))[1:][np.diff(run.phase) < 0]
    assert np.diff(turns) == pytest.approx(4 * np.pi, abs=0.1)
    assert cycle_lengths(run).max() < simulate.ROSSLER_CYCLE


def test_the_r_wave_is_at_phase_zero():
    _, x, phase = simulate.ecg(noise=0)
    assert np.abs(np.angle(np.exp(1j * phase[x[:, 0] > 1]))).max() < 0.05


@pytest.mark.parametrize("shape", simulate.SHAPES)
def test_a_given_phase_drives_the_movement(shape):
    free = simulate.movement(shape=shape, noise=0)
    driven = simulate.movement(shape=shape, noise=0, phase=free.phase - 6 * np.pi)
    assert np.allclose(driven.x, free.x)
    assert np.array_equal(driven.t, free.t)


@pytest.mark.parametrize(
    "bad",
    [
        {"duration": 0},
        {"rate": np.nan},
        {"period": 1e-9},
        {"variability": 2},
        {"noise": -1},
        {"shape": "square"},
        {"phase": [np.nan]},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        simulate.movement(**bad)
