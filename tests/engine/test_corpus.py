"""The real recordings, judged by their own scorer."""

import subprocess
import sys

import pytest

from rope_engine import PhaseEstimator, read_recording

# docs/accuracy.md explains why these two stay above their bars; they must not get worse.
CEILINGS = {"spiral": 0.16, "pulse": 0.2}


def score(shared, *flags):
    command = [sys.executable, "-B", shared / "rhythms/score.py", *flags]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("flags", [[], ["--rough"]])
def test_families_meet_their_bars_and_no_recording_is_lost(shared, flags):
    run = score(shared, *flags)
    rows = [line.split() for line in run.stdout.splitlines()[1:-1]]
    assert len(rows) == 13, run.stderr
    for family, mean, bar, _, lost, *_ in rows:
        assert float(mean) <= max(float(bar), CEILINGS.get(family, 0)), run.stdout
        assert family == "arrhythmia" or lost.startswith("0/"), run.stdout


def test_pairs_hold(shared):
    run = score(shared, "--pairs")
    assert run.returncode == 0, run.stdout + run.stderr


def test_ten_repetitions_are_counted_within_one(shared):
    recordings = [read_recording(path) for path in (shared / "rhythms/rehab").glob("*.csv")]
    counts = [PhaseEstimator(4.0).process(r.t, r.x).cycle[-1] for r in recordings]
    assert counts
    assert all(9 <= count <= 11 for count in counts), counts
