"""Fit the uncertainty's weights: python benchmarks/uncertainty.py FOLDER

The weights in rope_engine/adaptive/output/uncertainty.py turn the tracker's own measures into a
bound on its error. They are fitted so that it holds about nine times in ten in every family.
corpus.py describes the folder of wearable recordings. Only the people in the `tune` fold are used.
"""

import argparse
from pathlib import Path

import numpy as np
from corpus import Labelled, load_wild, print_table
from scipy.optimize import differential_evolution

from rope_engine.adaptive import AdaptiveTracker
from rope_engine.jit import Floats
from rope_engine.settings import Settings
from rope_engine.tracker import PHASE, ROWS

SHARE = 0.9  # of errors that are to be within the bound
WIDEST = 2.6  # times the mean error; a wider bound says little
UNEVEN = 0.1  # the usual change in length from one cycle to the next
LOOKS = 300  # at each recording
NAMES = ["IRREGULARITY", "MISMATCH", "BLUR", "VAGUENESS"]


def observe(r: Labelled) -> Floats:
    """Return a row for each look at the tracker: its measures, and then its error."""
    tracker = AdaptiveTracker(Settings(r.tau_max, **r.keywords), r.x.shape[1])
    ends = np.unique(np.random.default_rng(0).integers(1, len(r.t), LOOKS))
    phase, rows, start = np.full(len(r.t), np.nan), [], 0
    for end in ends:
        table = np.empty((ROWS, end - start))
        tracker.run(r.t[start:end] - r.t[0], np.ascontiguousarray(r.x[start:end]), table)
        phase[start:end], start = table[PHASE], end
        choice = tracker.stream["choice"]
        hypothesis = tracker.stream["hypotheses"][choice["chosen"]]
        f, usual = hypothesis["follower"], hypothesis["score"]["usual"]
        match, focus = f["match"], f["filter"]["focus"]
        blur = np.sqrt((1 - usual) * match["smoothness"] / max(match["independent"], 1))
        row = [f["timing"]["irregularity"] ** 2, 1 - match["value"], blur, np.sqrt(1 - focus)]
        rows.append(row if choice["parts"] == 1 else [np.nan] * len(row))
    errors = np.where(np.isnan(phase), np.nan, r.misses(phase))[ends - 1]
    table = np.c_[rows, errors]
    return table[np.isfinite(table).all(axis=1)]


def grade(recordings: list[Floats], weights: Floats) -> Floats:
    """Return the share of errors within the bound, and the mean bound over the mean error."""
    pairs = [(table[:, :-1] @ weights, table[:, -1]) for table in recordings if len(table)]
    return np.mean([(np.mean(e <= bound), bound.mean() / e.mean()) for bound, e in pairs], axis=0)


def fit(families: dict[str, list[Floats]]) -> Floats:
    """Return the weights that bring every family nearest to SHARE, without passing WIDEST."""

    def loss(logs: Floats) -> float:
        share, width = np.array([grade(each, np.exp(logs)) for each in families.values()]).T
        return np.sum(np.abs(share - SHARE) ** 3) + np.sum(np.maximum(width - WIDEST, 0) ** 2) / 100

    return np.exp(differential_evolution(loss, [(-3, 5)] * len(NAMES), maxiter=30, seed=0).x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    families: dict[str, list[Floats]] = {}
    for r in load_wild(options.folder, "tune"):
        # The bound must hold for uneven rhythms too, not only on average over a family.
        uneven = np.median(np.abs(np.diff(np.log(np.diff(r.marks))))) > UNEVEN
        families.setdefault(r.family + ", uneven" * int(uneven), []).append(observe(r))
    weights = fit(families)
    print_table(NAMES, [[f"{weight:.2f}" for weight in weights]])
    grades = {name: grade(recordings, weights) for name, recordings in families.items()}
    rows = [[name, f"{share:.0%}", f"{width:.1f}"] for name, (share, width) in grades.items()]
    print_table(["family", "errors within the bound", "mean bound / mean error"], rows)


if __name__ == "__main__":
    main()
