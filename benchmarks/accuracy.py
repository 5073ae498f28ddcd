"""Phase error of both methods and of the paper's rivals: python benchmarks/accuracy.py FOLDER"""

import argparse
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
from corpus import Labelled, load, print_table
from rivals import pca_h, pca_t

from rope_engine import Estimates, PhaseEstimator

LOST = 0.5  # radians of mean error
CONFIDENCE_EDGES = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 1)
PLOTTED = ("spiral", "gait", "heart", "breath")


def estimate(r: Labelled, method: str = "adaptive", slack: float = 1) -> Estimates:
    return PhaseEstimator(slack * r.tau_max, method=method).process(r.t, r.x)


COLUMNS: dict[str, Callable[[Labelled], float]] = {
    "adaptive": lambda r: r.error(estimate(r).phase),
    "with 2 × tau_max": lambda r: r.error(estimate(r, slack=2).phase),
    "played backwards": lambda r: (back := r.backwards()).error(estimate(back).phase),
    "paper": lambda r: r.error(estimate(r, "paper").phase),
    "PCA-H": lambda r: r.error(pca_h(r.t, r.x, r.tau_max)),
    "PCA-T": lambda r: r.error(pca_t(r.t, r.x, r.tau_max)),
}


def by_family(recordings: list[Labelled]) -> dict[str, list[float]]:
    errors = np.array([[column(r) for column in COLUMNS.values()] for r in recordings])
    families = np.array([r.family for r in recordings])
    means = {name: errors[families == name].mean(axis=0) for name in dict.fromkeys(families)}
    rows = [[name, *(f"{value:.3f}" for value in row)] for name, row in means.items()]
    rows.append([f"lost, of {len(errors)}", *map(str, (errors > LOST).sum(axis=0))])
    print_table(["family", *COLUMNS], rows)
    print("Lost:", *(r.name for r, row in zip(recordings, errors, strict=True) if row[0] > LOST))
    print()
    return means


def by_confidence(recordings: list[Labelled]) -> None:
    """Every recording weighs the same, however many samples it has."""
    parts = []
    for r in recordings:
        out = estimate(r)
        misses = r.misses(out.phase)
        kept = np.isfinite(misses) & np.isfinite(out.phase)
        parts.append([out.confidence[kept], misses[kept], np.full(kept.sum(), 1 / kept.sum())])
    confidence, misses, weight = np.concatenate(parts, axis=1)
    rows = []
    for low, high in pairwise(CONFIDENCE_EDGES):
        band = (confidence >= low) & (confidence < high + (high == 1))
        if band.any():
            share = weight[band].sum() / weight.sum()
            mean = np.average(misses[band], weights=weight[band])
            rows.append([f"{low} to {high}", f"{share:.1%}", f"{mean:.3f}"])
    print_table(["confidence", "share of time", "mean error"], rows)


def plot(recordings: list[Labelled], means: dict[str, list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    firsts = {r.family: r for r in reversed(recordings)}
    shown = [name for name in PLOTTED if name in firsts] or list(firsts)[:4]
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["means", name] for name in shown], width_ratios=[2, 3])
    for name, style in {"adaptive": "oC0", "paper": "sC1", "PCA-H": "^C7", "PCA-T": "xC7"}.items():
        errors = [row[list(COLUMNS).index(name)] for row in means.values()]
        axes["means"].semilogx(errors, list(means), style, label=name)
    axes["means"].set(xlabel="mean error (rad)", title="Lower is better")
    axes["means"].invert_yaxis()
    axes["means"].grid(alpha=0.3)
    axes["means"].legend(loc="lower left")
    for name in shown:
        r, axis = firsts[name], axes[name]
        start = max(0, r.onset - r.period)
        part = (r.t >= start) & (r.t < start + 8 * r.period)
        signal = r.x[part, np.nanstd(r.x, axis=0).argmax()]
        signal = (signal - np.nanmin(signal)) / (np.nanmax(signal) - np.nanmin(signal))
        axis.plot(r.t[part], 2 * np.pi * signal, color="0.7", linewidth=0.8)
        axis.plot(r.t[part], estimate(r).phase[part], ".", markersize=1.5)
        axis.set(ylabel=name, yticks=[0, np.pi, 2 * np.pi], yticklabels=["0", "π", "2π"])
    axes[shown[0]].set_title("The first cycles: one channel (grey) and the adaptive phase")
    axes[shown[-1]].set_xlabel("seconds")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds manifest.json; see corpus.py")
    parser.add_argument("--plot", type=Path, help="write a picture here")
    options = parser.parse_args()
    recordings = load(options.folder)
    means = by_family(recordings)
    by_confidence(recordings)
    if options.plot:
        plot(recordings, means, options.plot)


if __name__ == "__main__":
    main()
