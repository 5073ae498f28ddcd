"""How often a cycle is named right on real lifts: python benchmarks/movements.py FOLDER

FOLDER has the wearable recordings (see corpus.py), whose file names give the lift. Each set is run
with a baseline for each lift, captured from the first other set of that lift that gives one.
"""

import argparse
import json
from collections import Counter
from pathlib import Path

import numpy as np
from corpus import print_table

from rope_engine import Baseline, PhaseEstimator
from rope_engine.jit import Floats
from rope_engine.limits import MAX_BASELINES


def capture(t: Floats, x: Floats, tau_max: float) -> Baseline | None:
    """Return the loop two thirds of the way through the cycles, if it is being tracked then."""
    cycle = PhaseEstimator(tau_max).process(t, x).cycle
    upto, estimator = np.searchsorted(cycle, 0.66 * cycle[-1]) + 1, PhaseEstimator(tau_max)
    tracking = estimator.process(t[:upto], x[:upto]).status[-1] == "tracking"
    return estimator.capture_baseline() if tracking else None


def score(folder: Path, family: str, fold: str) -> list[str]:
    sets = []
    for entry in json.loads((folder / "manifest.json").read_text()):
        if entry["family"] == family and fold in (entry["fold"], "both"):
            x = np.load(folder / entry["file"])["x"].astype(float)
            run = np.arange(len(x)) / entry["rate"], x, entry["settings"]["tau_max"]
            sets.append((Path(entry["file"]).stem.split("-")[1], run, capture(*run)))
    counts = Counter(lift for lift, _, loop in sets if loop)
    lifts = [lift for lift, count in counts.most_common(MAX_BASELINES) if count > 1]
    names, right_sets = Counter[str](), []
    for lift, run, _ in (each for each in sets if each[0] in lifts):
        known = {
            k: loop for k, other, loop in sets[::-1] if k in lifts and loop and other is not run
        }
        events = PhaseEstimator(run[2], baselines=known).process(*run[:2]).events
        said = [event.movement for event in events if event.kind == "cycle"]
        names.update("right" if name == lift else "wrong" if name else "none" for name in said)
        right_sets.append(
            Counter(filter(None, said)).most_common(1)[:1] == [(lift, said.count(lift))]
        )
    shares = [f"{names[kind] / names.total():.0%}" for kind in ("right", "wrong", "none")]
    return [family, str(len(lifts)), str(len(right_sets)), *shares, f"{np.mean(right_sets):.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fold", choices=("tune", "check", "both"), default="tune")
    options = parser.parse_args()
    header = ["family", "lifts", "sets", "cycles right", "wrong", "unnamed", "sets right"]
    print_table(header, [score(options.folder, f, options.fold) for f in ("gym", "workout")])


if __name__ == "__main__":
    main()
