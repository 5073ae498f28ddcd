"""The engine's cost on real signals: python benchmarks/real.py FOLDER OTHER_CHECKOUT

Both checkouts take turns on the `tune` fold's phone and idle recordings, in 200 ms packets. Then
hindsight is timed on 30 minutes and 5 hours of ECG. corpus.py describes the folder.
"""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from corpus import print_table

from rope_engine import PhaseEstimator, hindsight, warm_up

ROUNDS = 3
PACKET = 0.2  # seconds
LONGEST = 120  # seconds of each recording


def measure(folder: Path) -> dict[str, float]:
    warm_up()
    figures = {}
    entries = [e for e in json.loads((folder / "manifest.json").read_text()) if e["fold"] == "tune"]
    for family in ("idle", "phone"):
        spent = packets = 0
        for entry in (entry for entry in entries if entry["family"] == family):
            x = np.load(folder / entry["file"])["x"][: int(LONGEST * entry["rate"])].astype(float)
            t = np.arange(len(x)) / entry["rate"]
            edges = np.flatnonzero(np.diff(t // PACKET)) + 1
            blocks = list(zip(np.split(t, edges), np.split(x, edges), strict=True))
            estimator, start = PhaseEstimator(**entry["settings"]), time.thread_time()
            for block in blocks:
                estimator.process(*block)
            spent, packets = spent + time.thread_time() - start, packets + len(blocks)
        figures[f"µs a packet, {family}"] = 1e6 * spent / packets
    PhaseEstimator.restore(estimator.snapshot())  # fills the caches that all streams share
    tracemalloc.start()
    copy = PhaseEstimator.restore(estimator.snapshot())
    figures["memory, KB"] = tracemalloc.get_traced_memory()[0] / 1e3
    return figures | {"snapshot, KB": len(copy.snapshot()) / 1e3}


def in_checkout(checkout: Path, folder: Path) -> dict[str, float]:
    variables = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output([sys.executable, __file__, folder], env=variables))


def long_recordings(folder: Path) -> None:
    ecg, rows = np.load(folder / "holter/100.npz")["x"].astype(float), []
    hindsight(np.arange(9000) / 360, ecg[:9000], 1.5)
    for copies in (1, 10):
        x = np.concatenate([ecg] * copies)
        t, start = np.arange(len(x)) / 360, time.thread_time()
        PhaseEstimator(1.5).process(t, x)
        live = time.thread_time() - start
        hindsight(t, x, 1.5)
        later = time.thread_time() - start - live
        tracemalloc.start()
        hindsight(t, x, 1.5)
        each = tracemalloc.get_traced_memory()[1] / len(t), 1e6 * later / len(t), later / live
        tracemalloc.stop()
        rows.append([f"{t[-1] / 3600:.1f}", *(f"{figure:.1f}" for figure in each)])
    print_table(["hours", "peak bytes a sample", "µs a sample", "times live"], rows)


def main(folder: Path, other: Path | None = None) -> None:
    if other is None:
        return print(json.dumps(measure(folder)))
    here = Path(__file__).resolve().parents[1]
    runs = [[in_checkout(each, folder) for each in (other, here)] for _ in range(ROUNDS)]
    best = {name: np.min([[r[name] for r in run] for run in runs], axis=0) for name in runs[0][0]}
    rows = [[name, f"{a:.0f}", f"{b:.0f}", f"{b / a:.2f}"] for name, (a, b) in best.items()]
    print_table(["", "other", "this", "ratio"], rows)
    long_recordings(folder)


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
