"""The stored format. tests/engine/snapshots holds one of every version, which must keep opening.

To store a new version's: python -m tests.engine.test_snapshot
"""

import gzip
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_engine import Baseline, PhaseEstimator, SnapshotError, snapshot
from tests.engine.measures import error

STORED = sorted((Path(__file__).parent / "snapshots").glob("*.gz"))
# Each was taken after the first 1,000 of these samples, tethered to one loop from angle 0.
T = np.arange(2000) / 100
ANGLE = 2 * np.pi * T / 1.25
X = np.c_[np.cos(ANGLE), np.sin(ANGLE) + 0.3 * np.sin(2 * ANGLE)]


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_snapshot_carries_on(path):
    estimator = PhaseEstimator.restore(gzip.decompress(path.read_bytes()))
    assert (estimator.samples, estimator.settings.tau_max) == (1000, 2.0)
    assert estimator.settings.method == path.stem.split("-")[1]
    cycle = estimator.latest.cycle
    out = estimator.process(T[1000:], X[1000:])
    assert (out.status == "tracking").all()
    assert error(out.phase, ANGLE[1000:], shift=0) < 0.1
    assert out.cycle[-1] - cycle == pytest.approx(8, abs=1)


def test_every_version_has_stored_snapshots():
    versions = range(1, snapshot.VERSION + 1)
    due = {f"v{version}-{method}" for version in versions for method in ("adaptive", "paper")}
    assert due <= {path.stem for path in STORED}


@pytest.fixture(scope="module")
def data():
    estimator = PhaseEstimator(2.0)
    estimator.process(T, X)
    return estimator.snapshot()


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_damage_anywhere_is_noticed(data, where, flip):
    at = int(where * len(data))
    for damaged in data[:at], data[:at] + bytes([data[at] ^ flip]) + data[at + 1 :]:
        with pytest.raises(SnapshotError):
            PhaseEstimator.restore(damaged)


@pytest.mark.parametrize("at", range(14))
def test_damage_to_the_prefix_is_noticed(data, at):
    with pytest.raises(SnapshotError):
        PhaseEstimator.restore(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])


def test_a_newer_version_is_refused_by_name(data):
    with pytest.raises(SnapshotError, match="newer release"):
        PhaseEstimator.restore(data[:4] + struct.pack("<H", snapshot.VERSION + 1) + data[6:])


if __name__ == "__main__":
    for method in "adaptive", "paper":
        tethered = PhaseEstimator(2.0, method=method, baseline=Baseline(X[:125]))
        tethered.process(T[:1000], X[:1000])
        file = STORED[0].with_name(f"v{snapshot.VERSION}-{method}.gz")
        file.write_bytes(gzip.compress(tethered.snapshot(), mtime=0))
