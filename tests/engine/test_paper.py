import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import special_ortho_group

from rope_engine import Baseline, Frame, PhaseEstimator, simulate
from tests.engine import paper_oracle as oracle

ROOT = Path(__file__).parents[2]
TURN = 2 * np.pi
EVEN = np.arange(200) * TURN / 200


def paper(tau_max=2.03, **options):
    return PhaseEstimator(tau_max, method="paper", **options)


def errors(phase, truth, remove_offset=True):
    turn = np.exp(1j * (phase - truth))[np.isfinite(phase)]
    return np.abs(np.angle(turn / turn.mean() if remove_offset else turn))


def waves(phase, channels):
    """A loop in any dimension."""
    k = np.arange(channels)
    return np.cos(np.outer(phase, 1 + k % 2) + k) + 0.4 * np.sin(2 * phase[:, None] + 2 * k)


@pytest.mark.parametrize("elapsed_time", [False, True])
@pytest.mark.parametrize("window", [(0.05, 0.15), (0.2, 0.3), None])
@pytest.mark.parametrize(
    ("signal", "rate", "tau_max"),
    [
        (lambda: simulate.movement(15, 100, shape="spiral", noise=0.03), 100, 2.03),
        (lambda: simulate.ecg(8, 250, noise=0.02), 250, 1.13),
        (lambda: simulate.rossler(90, 10, system=4), 10, 12.27),
    ],
    ids=["spiral", "ecg", "rossler"],
)
def test_the_kernels_match_the_oracle(signal, rate, tau_max, window, elapsed_time):
    t, x, _ = signal()
    out = paper(tau_max, window=window or (1, 1), elapsed_time=elapsed_time).process(t, x)
    expected, delimiters = oracle.phases(x, rate, tau_max, window, elapsed_time)
    np.testing.assert_allclose(out.phase, expected, atol=1e-6)
    assert out.cycle[-1] == len(delimiters) - 1
    assert out.period[-1] == pytest.approx(np.diff(delimiters)[-1] / rate)


@pytest.mark.parametrize("channels", [1, 2, 3, 7])
def test_tethering_matches_the_oracle_and_the_truth_in_any_dimension(channels):
    turns = [special_ortho_group.rvs(channels, random_state=seed) for seed in (1, 2)]
    own, theirs = turns if channels > 1 else (-np.eye(1), np.eye(1))
    t = np.arange(1000) / 100
    truth = TURN * t / 1.6 + 2.0
    x, positions = 3 * waves(truth, channels) @ own + 50, waves(EVEN, channels) @ theirs - 7
    estimator = paper(baseline=Baseline(positions, Frame(theirs)), frame=Frame(own))
    phase = estimator.process(t, x).phase

    untethered, (start, end, *_) = oracle.phases(x, 100, 2.03)
    offset = oracle.theta_offset(x[start:end].T, own.T, positions.T, theirs.T)
    assert errors(phase, untethered + offset, remove_offset=False).max() < 0.04
    assert errors(phase, truth, remove_offset=False).max() < 0.04
    assert estimator.alignment == (pytest.approx(1, abs=0.01), "aligned")
    assert np.abs(estimator.loop() - (3 * waves(EVEN[:1], channels) @ own + 50))[0].max() < 0.3


def test_an_axis_that_holds_only_noise_does_not_decide_the_offset():
    baseline = Baseline(simulate.movement(phase=EVEN, noise=0).x)
    for seed in range(5):
        t, x, truth = simulate.movement(8, variability=0, noise=0)
        x[:, 2] = np.random.default_rng(seed).normal(0, 1e-4, len(t))
        assert errors(paper(baseline=baseline).process(t, x).phase, truth, False).max() < 0.1


def test_a_baseline_comes_and_goes_without_losing_the_lock():
    t, x, truth = simulate.movement(15, variability=0, phase=np.arange(1500) * TURN / 150 + 2)
    estimator, plain = paper(), paper().process(t, x).phase
    estimator.process(t[:600], x[:600])
    assert not estimator.reconfigure(baseline=Baseline(simulate.movement(phase=EVEN).x))
    assert (
        errors(estimator.process(t[600:900], x[600:900]).phase, truth[600:900], False).mean() < 0.06
    )
    assert not estimator.reconfigure(baseline=None, tau_max=3.0)
    assert np.array_equal(estimator.process(t[900:], x[900:]).phase, plain[900:])
    assert estimator.reconfigure(tau_max=1.0)


@pytest.mark.parametrize(
    ("loop", "baseline", "verdict"),
    [
        (lambda a: np.sin(a), np.sin(5 * EVEN), "mismatch"),
        (lambda a: np.c_[np.cos(a) / 10, np.sin(2 * a), np.cos(2 * a)], None, "ambiguous"),
    ],
)
def test_a_poor_alignment_is_reported(loop, baseline, verdict):
    t = np.arange(600) / 100
    estimator = paper(baseline=Baseline(loop(EVEN) if baseline is None else baseline))
    estimator.process(t, loop(TURN * t / 1.6))
    assert estimator.alignment.verdict == verdict


@pytest.mark.parametrize("rate", [15, 100, 2000])
def test_any_rate_uneven_sampling_and_missing_values(rate):
    rng = np.random.default_rng(0)
    t, x, truth = simulate.movement(20, rate, noise=0.002)
    x = np.c_[x, np.full(len(t), 9.81), np.full(len(t), np.nan)]
    x[rng.random(x.shape) < 0.01] = np.nan
    x[(t > 10) & (t < 10.2)] = np.nan
    keep = rng.random(len(t)) > 0.1
    phase = paper().process(t[keep], x[keep]).phase
    assert np.isfinite(phase[t[keep] > 4.7]).all()
    assert errors(phase, truth[keep]).mean() < (0.15 if rate > 15 else 0.3)


def test_the_elapsed_time_term_carries_an_ecg_through_its_flat_stretches():
    t, x, truth = simulate.ecg(noise=0.02)
    assert errors(paper(1.1).process(t, x).phase, truth).mean() > 0.5
    helped = paper(1.1, elapsed_time=True, window=(1, 1)).process(t, x).phase
    assert errors(helped, truth).mean() < 0.15


@pytest.mark.parametrize(
    ("signal", "reason"),
    [(np.ones_like, "flat"), (np.square, "no_rhythm"), (lambda t: t * np.nan, "no_data")],
)
def test_no_rhythm_gives_no_phase_and_a_reason(signal, reason):
    t, estimator = np.arange(2000) / 100, paper()
    assert np.isnan(estimator.process(t, signal(t)).phase).all()
    assert estimator.reason == reason


@pytest.mark.parametrize(("pause", "reason"), [(0.1, "stopped"), (np.nan, "no_data")])
def test_it_locks_again_after_a_pause(pause, reason):
    t, x, truth = simulate.movement(45)
    x[(t > 10) & (t < 25)] = pause
    out = paper().process(t, x)
    changes = [(event.kind, event.reason) for event in out.events if event.kind != "cycle"]
    assert changes[:2] == [("tracking", None), ("lost", reason)]
    assert (out.status[t > 35] == "tracking").all()
    assert errors(out.phase[t > 35], truth[t > 35]).mean() < 0.15
    assert (np.diff(out.cycle) >= 0).all()


def test_a_twitch_that_is_over_before_it_is_found_counts_for_nothing():
    t = np.arange(1000) / 100
    out = paper().process(t, np.sin(TURN * np.minimum(t, 1) / 0.4))
    assert (set(out.status), out.cycle[-1]) == ({"listening"}, 0)


def test_memory_does_not_grow():
    t, x, _ = simulate.movement(200, 1000)
    estimator, sizes = paper(), []
    for part in np.split(np.arange(len(t)), 4):
        estimator.process(t[part], x[part])
        sizes.append(len(estimator.snapshot()))
    assert np.ptp(sizes) < 50  # the header spells out a few numbers


def test_it_beats_the_papers_table_on_its_own_recordings(shared):
    scorer = [sys.executable, "-B", shared / "rhythms/score.py", "--method", "paper"]
    run = subprocess.run([*scorer, "--only", "circles,infinity,rossler"], capture_output=True)
    means = {line.split()[0]: line.split()[1] for line in run.stdout.decode().splitlines()}
    assert float(means["circles"]) <= 0.150
    assert float(means["infinity"]) <= 0.111
    assert float(means["rossler"]) < 0.05


def test_uncertainty_covers_the_error_and_grows_with_an_uneven_rhythm():
    bounds = []
    for variability in 0.01, 0.15:
        t, x, truth = simulate.movement(60, period=1.2, variability=variability)
        out = paper().process(t, x)
        bounds.append(out.uncertainty[np.isfinite(out.phase)])
        assert np.mean(errors(out.phase, truth) <= bounds[-1]) > 0.85
    assert bounds[0].mean() < min(0.5, bounds[1].mean() / 2)


@pytest.mark.parametrize("tethered", [False, True])
def test_a_second_lock_moves_zero_unless_there_is_a_baseline(tethered):
    t = np.r_[0:12:0.01, 20:32:0.01]
    estimator = paper(baseline=Baseline(waves(EVEN, 2)) if tethered else None)
    events = estimator.process(t, waves(5 * t, 2)).events
    assert [e.zero_moved for e in events if e.kind == "tracking"] == [False, not tethered]
    assert events[-1].fit > 0.9 if tethered else np.isnan(events[-1].fit)


def test_unruly_streams_stay_inside_the_buffers(tmp_path):
    """Kernels check no index, so this compiles a copy that does."""
    script = "from tests.engine.test_paper import unruly_streams; unruly_streams(150)"
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=checked, cwd=ROOT, check=True)


def unruly_streams(count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        estimator, now, cycle = paper(1.0, window=tuple(rng.random(2) ** 4)), 0.0, 0
        for _ in range(6):
            step = rng.choice([0.002, 0.03, 0.03, 0.2, 0.45])
            t = now + np.cumsum(step * rng.choice([0, 1, 1, 2], min(int(3 / step), 700)))
            x = waves(t * rng.choice([0, 5, 9, 60]), 2) * 10.0 ** rng.choice([-200, 0, 0, 25])
            x += rng.choice([0, 0, 1]) * rng.standard_normal(x.shape)
            x[rng.random(x.shape) < rng.choice([0, 0.1, 0.9])] = np.nan
            out, now = estimator.process(t, x), t[-1]
            tracking = out.status == "tracking"
            assert np.array_equal(tracking, (out.phase >= 0) & (out.phase < TURN))
            assert ((out.confidence >= 0) & (out.confidence <= 1)).all()
            assert (np.diff(out.cycle, prepend=cycle) >= 0).all()
            cycle = out.cycle[-1]
            estimator.reconfigure(
                tau_max=rng.choice([1.0, 1.0, 1.0, 0.7, 5.0]),
                baseline=Baseline(waves(EVEN, 2)) if rng.random() < 0.5 else None,
            )
            assert estimator.alignment is None or 0 <= estimator.alignment.fit <= 1
