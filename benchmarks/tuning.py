"""What each rule of the adaptive method buys, and a fit of its numbers.

    python benchmarks/tuning.py FOLDER rules [NAME ...]    # switch each rule off in turn
    python benchmarks/tuning.py FOLDER try NAME=VALUE ...  # score other values
    python benchmarks/tuning.py FOLDER fit NAME ...        # fit with CMA-ES; needs `cma`

FOLDER holds `rhythms` and `wild` (see corpus.py). Only the `tune` fold is read. Each recording runs
at nearby tau_max and starting points. The loss is the sum over families of each figure's mean, in
units of SCALES. Its error bar is the standard error of the change, from person to person.
"""

import argparse
import dataclasses
import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from changes import opening, spacing, splices
from corpus import Labelled, load, load_wild, print_table
from scipy.signal import butter, lfilter

from rope_engine import PhaseEstimator, simulate
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats

RUNS = ((0.96, 0.0), (1.04, 0.13))  # times tau_max, and the tau_max left out at the start
LONGEST = 200  # tau_max of a labelled recording, from its middle
# What adds 1 to the loss. A phase error counts by its logarithm, so that all families weigh alike.
SCALES = {"miscount": 0.05, "sets": 0.15, "wrong": 0.25, "false an hour": 20.0, "phase": 0.1}
SMOOTH = ("log error", "phase")

Scores = dict[tuple[str, str], dict[str, list[float]]]  # by family and figure, then by person


class Case(NamedTuple):
    family: str
    person: str
    t: Floats
    x: Floats
    settings: dict[str, Any]
    score: Callable[[Floats, Floats, int], dict[str, float]]  # of the phases, counts and last count
    may_start_late: bool = True


def labelled(r: Labelled, person: str) -> Case:
    if r.t[-1] > LONGEST * r.tau_max and r.onset < r.t[-1] / 4:
        start = (r.t[-1] - LONGEST * r.tau_max) / 2
        rows = (r.t >= start) & (r.t < r.t[-1] - start)
        marks = r.marks[(r.marks > start) & (r.marks < r.t[rows][-1])]
        r = dataclasses.replace(r, t=r.t[rows], x=r.x[rows], marks=marks, score_from=marks[4])
    every = max(1, round(r.period / 50 / (r.t[1] - r.t[0])))
    thinned, ends = dataclasses.replace(r, t=r.t[::every]), np.searchsorted(r.t, r.marks[[0, -1]])

    def score(phase: Floats, cycle: Floats, _: int) -> dict[str, float]:
        counted, true = np.ptp(cycle[np.minimum(ends, len(cycle) - 1)]), len(r.marks) - 1
        if r.family == "phone" and counted > 1.5 * true:  # steps are as good as strides
            phase, counted = np.unwrap(np.nan_to_num(phase)) / 2 + 0 * phase, counted / 2
        figures = {"log error": np.log(thinned.error(phase[::every]) + 0.02)}
        miscount = min(max(abs(counted - true) - 1, 0) / true, 0.2)
        return figures | ({"miscount": miscount} if r.keywords or "npz" in r.name else {})

    return Case(r.family, person, r.t, r.x, {"tau_max": r.tau_max, **r.keywords}, score)


def wearables(folder: Path) -> Iterator[Case]:
    for r in load_wild(folder, "tune"):
        if r.family != "daily":  # its files are all one recording
            yield labelled(r, Path(r.name).stem.split("-")[0])
    for entry in json.loads((folder / "manifest.json").read_text()):
        if entry["fold"] == "tune" and entry["count"] is not None:
            x = np.load(folder / entry["file"])["x"].astype(float)
            t, true = np.arange(len(x)) / entry["rate"], entry["count"]

            def score(_: Floats, cycle: Floats, __: int, n: int = true, t: Floats = t) -> Any:
                if not n:
                    return {"false an hour": cycle[-1] * 3600 / t[-1]}
                return {"sets": min(abs(cycle[-1] - n) / n, 1)}

            yield Case(entry["family"], entry["file"], t, x, entry["settings"], score, False)


def situations(folder: Path) -> Iterator[Case]:
    """The corpus's own generators of rests, holds and device faults."""
    sys.dont_write_bytecode = True
    sys.path.append(str(folder))
    import sets
    import situations

    def within(true: int, allowed: float) -> Any:
        return lambda _, __, last: {"wrong": float(abs(last - true) > allowed)}

    for name, rate, cycles in sets.repetitions(folder):
        for kind, pieces, true in sets.arrangements(cycles, rate, (2.0,)):
            if kind != "silence between sets" or rate < 100:  # the others take longest
                t, x = sets.join(pieces, rate)
                yield Case("rests", name + kind, t, x, {"tau_max": 5.0}, within(true, 0), False)
    for name, (make, sizes) in situations.CASES.items():
        for seed in range(10, 13):
            t, x, settings, marks = make(sizes[-1], seed)
            score = within(len(marks), max(2, 0.03 * len(marks)) if len(marks) > 20 else 0)
            yield Case("situations", f"{name}{seed}", t, x, settings, score, False)


def changes(recordings: list[Labelled]) -> Iterator[Case]:
    """One movement and then another, which must be announced within two cycles."""
    for old, new in splices(recordings):
        before, step = opening(old), spacing(old)
        x = np.concatenate([before, opening(new)])
        soon = slice(len(before), len(before) + int(2 * old.period / step))

        def score(phase: Floats, *_: Any, soon: slice = soon) -> dict[str, float]:
            return {"wrong": float(np.isfinite(phase[soon]).all())}

        settings = {"tau_max": max(old.tau_max, new.tau_max)}
        yield Case("changes", old.name, np.arange(len(x)) * step, x, settings, score)


def simulated() -> Iterator[Case]:
    for seed in range(4):
        white = np.random.default_rng(seed).normal(size=(8000, 12))
        smooth = lfilter(*butter(2, 0.08), white, axis=0)
        for kind, x, more in (
            ("white", white[:, :1], {}),
            ("low-passed", white[:, :1], {"tau_min": 0.5}),
            ("walk", white[:, :1].cumsum(axis=0), {}),
            ("walks", white.cumsum(axis=0), {}),
            ("smooth", smooth[:, :1], {}),
            ("smooth in 3", smooth[:, :3], {}),
        ):
            t, settings = np.arange(len(x)) / 20, {"tau_max": 2.0, **more}
            yield Case("noise", f"{kind}{seed}", t, x, settings, _share_with_phase, False)
    for system in range(1, 6):
        t, x, truth = simulate.rossler(250, system=system)
        marks = t[1:][np.diff(truth) < -np.pi]
        r = Labelled(str(system), "simulated rossler", 12.27, 0.0, 40.0, marks, t, x)
        yield labelled(r, r.name)


def _share_with_phase(phase: Floats, *_: Any) -> dict[str, float]:
    return {"phase": float(np.isfinite(phase).mean())}


def cases(folder: Path) -> list[Case]:
    recordings = load(folder / "rhythms")
    clean = [labelled(r, r.name)._replace(family="rhythms") for r in recordings]
    made = [*situations(folder / "rhythms"), *changes(recordings), *simulated()]
    return [*wearables(folder / "wild"), *clean, *made]


@contextmanager
def changed(values: dict[str, float]) -> Iterator[None]:
    before = {name: getattr(tuned, name) for name in values}
    try:
        for name, value in values.items():
            setattr(tuned, name, value)
        yield
    finally:
        for name, value in before.items():
            setattr(tuned, name, value)


def measure(every: list[Case], values: dict[str, float]) -> Scores:
    scores: Scores = defaultdict(lambda: defaultdict(list))
    with changed(values):
        for case in every:
            for times, late in RUNS:
                tau_max = case.settings["tau_max"]
                first = np.searchsorted(case.t, case.t[0] + late * tau_max * case.may_start_late)
                estimator = PhaseEstimator(**case.settings | {"tau_max": times * tau_max})
                out = estimator.process(case.t[first:], case.x[first:])
                phase = np.r_[np.full(first, np.nan), out.phase]
                cycle = np.r_[np.zeros(first), out.cycle]
                for figure, value in case.score(phase, cycle, estimator.finish().cycle).items():
                    scores[case.family, figure][case.person].append(value)
    return scores


def terms(scores: Scores) -> dict[tuple[str, str], Floats]:
    """Each person's part of the loss. The many clean recordings count as three families."""
    return {
        (family, figure): np.array([np.mean(runs) for runs in people.values()])
        * (3 if family == "rhythms" else 1)
        / SCALES.get(figure, 1)
        for (family, figure), people in scores.items()
    }


def loss(scores: Scores) -> float:
    return float(sum(each.mean() for each in terms(scores).values()))


def compare(name: str, scores: Scores, base: Scores) -> list[str]:
    before = terms(base)
    changes = {key: each - before[key] for key, each in terms(scores).items()}
    error = np.sqrt(sum(each.var(ddof=1) / len(each) for each in changes.values()))
    most = sorted(changes, key=lambda key: -abs(changes[key].mean()))[:3]
    where = ", ".join(f"{' '.join(key)} {changes[key].mean():+.2f}" for key in most)
    row = [name, f"{loss(scores) - loss(base):+.2f} ± {error:.2f}", where]
    print(*row, sep="  ", file=sys.stderr, flush=True)
    return row


def fit(every: list[Case], names: list[str], generations: int) -> dict[str, float]:
    """Fit to the phase errors and to noise. A count changes in jumps, which would drown them."""
    import cma

    def smooth_loss(values: dict[str, float]) -> float:
        scores = measure([case for case in every if case.family in phased], values)
        return loss({key: each for key, each in scores.items() if key[1] in SMOOTH})

    phased = {family for family, figure in measure(every, {}) if figure in SMOOTH}

    start = np.array([getattr(tuned, name) for name in names])

    def values(logs: Floats) -> dict[str, float]:
        return dict(zip(names, (start * np.exp(logs)).round(3).tolist(), strict=True))

    search = cma.CMAEvolutionStrategy(np.zeros(len(names)), 0.25, {"seed": 1, "verbose": -9})
    for _ in range(generations):
        tries = search.ask()
        search.tell(tries, [smooth_loss(values(logs)) for logs in tries])
        print(values(search.mean), file=sys.stderr, flush=True)
    return values(search.mean)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("task", choices=("rules", "try", "fit"))
    parser.add_argument("names", nargs="*", help="for try, commas join values that go together")
    parser.add_argument("--generations", type=int, default=8)
    options = parser.parse_args()
    every = cases(options.folder)
    if options.task == "rules":
        offs = {field.name: field.metadata["off"] for field in dataclasses.fields(tuned)}
        names = options.names or [name for name, off in offs.items() if off is not None]
        trials = {name: {name: offs[name]} for name in names}
    elif options.task == "try":
        pairs = {each: [pair.split("=") for pair in each.split(",")] for each in options.names}
        trials = {each: {n: float(v) for n, v in values} for each, values in pairs.items()}
    else:
        trials = {"the fit": fit(every, options.names, options.generations)}
    base = measure(every, {})
    rows = [compare(name, measure(every, values), base) for name, values in trials.items()]
    print_table(["change", "change of loss", "mostly in"], rows)


if __name__ == "__main__":
    main()
