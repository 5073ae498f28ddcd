"""The real recordings, judged by their own scorer."""

import subprocess
import sys

import numpy as np
import pytest

from rope_engine import PhaseEstimator, Reason, hindsight, read_recording

# docs/accuracy.md explains why these two stay above their bars; they must not get worse.
CEILINGS = {"spiral": 0.16, "pulse": 0.2}


def run_script(path, *flags):
    command = [sys.executable, "-B", path, *flags]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("flags", [[], ["--rough"]])
def test_families_meet_their_bars_and_no_recording_is_lost(shared, flags):
    run = run_script(shared / "rhythms/score.py", *flags)
    rows = [line.split() for line in run.stdout.splitlines()[1:-1]]
    assert len(rows) == 13, run.stderr
    for family, mean, bar, _, lost, *_ in rows:
        assert float(mean) <= max(float(bar), CEILINGS.get(family, 0)), run.stdout
        assert family == "arrhythmia" or lost.startswith("0/"), run.stdout


@pytest.mark.parametrize("check", [["score.py", "--pairs"], ["warm.py"]], ids=["pairs", "warm"])
def test_pairs_and_warm_starts_hold(shared, check):
    run = run_script(shared / "rhythms" / check[0], *check[1:])
    assert run.returncode == 0, run.stdout + run.stderr


def test_wearables_do_not_get_worse(shared):
    """Only the people who were tuned on, so that the others stay out of every decision."""
    ceilings = {
        **{"run_pulse": 0.56, "foot": 0.16, "back": 0.17, "phone": 0.2, "stairs": 0.26},
        **{"belt": 0.255, "belt_moving": 0.5},
    }
    run = run_script(shared / "wild/score.py", "--fold", "tune", "--only", ",".join(ceilings))
    rows = [line.split() for line in run.stdout.splitlines()[1:-1]]
    errors = {row[0]: float(row[2]) for row in rows}
    assert all(float(row[4]) < 0.05 for row in rows), run.stdout  # the miscounts
    assert errors.keys() == ceilings.keys(), run.stderr
    assert all(errors[family] <= most for family, most in ceilings.items()), run.stdout


def test_a_faint_channel_seldom_doubles_the_cycle_by_chance(shared):
    doubled = []
    for path in sorted((shared / "rhythms/pairs").glob("*.csv")):
        recording = read_recording(path)
        for start in range(0, 1500, 100):
            t, x = recording.t[start : start + 1500], recording.x[start : start + 1500]
            period = PhaseEstimator(2.0).process(t, x).period
            doubled.append(np.nanmax(period) > 1.6 * np.nanmedian(period))
    assert np.mean(doubled) < 0.06


@pytest.mark.parametrize("tau_max", [4.0, 6.0, 8.0])
def test_ten_repetitions_count_as_ten(shared, tau_max):
    recordings = [read_recording(path) for path in (shared / "rhythms/rehab").glob("*.csv")]
    assert len(recordings) == 6
    for recording in recordings:
        estimator = PhaseEstimator(tau_max)
        estimator.process(recording.t, recording.x)
        assert estimator.finish().cycle == 10
        assert hindsight(recording.t, recording.x, tau_max).cycle[-1] == 10


def test_a_walker_who_stands_still_has_stopped(shared):
    recording = read_recording(shared / "rhythms/gait/left.csv")
    estimator = PhaseEstimator(2.0)
    estimator.process(recording.t, recording.x)
    assert (estimator.latest.status, estimator.reason) == ("lost", Reason.STOPPED)


@pytest.mark.parametrize("tau_max", [1.0, 1.5, 3.0])
def test_faint_ripple_on_a_pulse_is_not_counted(shared, tau_max):
    recording = read_recording(shared / "exports/biosppy_pulse.txt")
    assert PhaseEstimator(tau_max).process(recording.t, recording.x).cycle[-1] in (30, 31)
