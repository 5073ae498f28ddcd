"""Starts, stops, changes of movement and noise: python benchmarks/changes.py FOLDER"""

import argparse
import json
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np
from corpus import Labelled, load, print_table
from scipy.signal import butter, lfilter

from rope_engine import PhaseEstimator, read_recording
from rope_engine.jit import Floats

SAME_PERIOD = 0.3  # log ratio within which a period is the labelled one
PAUSE = 5  # cycles
REST_NOISE = 0.02  # of each channel's standard deviation


def run(x: Floats, step: float, tau_max: float, period: float) -> tuple[Floats, Floats]:
    """Return the times with no phase, and those with a phase at about `period`."""
    t = np.arange(len(x)) * step
    out = PhaseEstimator(tau_max).process(t, x)
    return t[np.isnan(out.phase)], t[np.abs(np.log(out.period / period)) < SAME_PERIOD]


def wait(times: Floats, since: float) -> float:
    return float(times[times >= since].min(initial=np.inf) - since)


def spacing(r: Labelled) -> float:
    return float((r.t[-1] - r.t[0]) / (len(r.t) - 1))


def opening(r: Labelled) -> Floats:
    """The recording up to a mark well into its rhythm."""
    return r.x[r.t < r.marks[min(len(r.marks) - 2, 7)]]


def start(r: Labelled) -> float:
    return wait(run(r.x, spacing(r), r.tau_max, r.period)[1], r.onset) / r.period


def pause(r: Labelled) -> tuple[float, float]:
    """Hold still for a while, then start over from the first mark."""
    before, step = opening(r), spacing(r)
    rest = np.random.default_rng(0).normal(size=(int(PAUSE * r.period / step), r.x.shape[1]))
    rest = before[-1] + REST_NOISE * np.nanstd(r.x, axis=0) * rest
    x = np.concatenate([before, rest, r.x[r.t >= r.marks[0]]])
    without, found = run(x, step, r.tau_max, r.period)
    stop = len(before) * step
    return wait(without, stop) / r.period, wait(found, stop + len(rest) * step) / r.period


def change(old: Labelled, new: Labelled) -> tuple[float, float]:
    before, step = opening(old), spacing(old)
    x = np.concatenate([before, new.x])
    without, found = run(x, step, max(old.tau_max, new.tau_max), new.period)
    noticed = wait(without, len(before) * step)
    if np.isinf(noticed):
        return np.inf, np.nan
    return noticed / old.period, wait(found, len(before) * step + noticed) / new.period


def splices(recordings: list[Labelled]) -> Iterator[tuple[Labelled, Labelled]]:
    """Pairs of different movements from the same kind of sensor and the same trial."""
    for old, new in permutations(recordings, 2):
        alike = old.x.shape[1] == new.x.shape[1] > 1 and abs(spacing(old) / spacing(new) - 1) < 0.01
        if alike and old.family != new.family and Path(old.name).name == Path(new.name).name:
            yield old, new


def noise() -> None:
    rows = []
    for name, shape in {
        "white noise": lambda white: white,
        "random walk": lambda white: white.cumsum(axis=0),
        "noise low-passed at a tenth of the rate": lambda white: lfilter(*butter(2, 0.2), white, 0),
        "flat line": np.zeros_like,
    }.items():
        shares = []
        for rate, tau_max, channels in [(10, 2, 1), (25, 8, 1), (100, 2, 1), (100, 2, 3)]:
            x = shape(np.random.default_rng(7).normal(size=(1000 * tau_max * rate, channels)))
            shares.append(1 - len(run(x, 1 / rate, tau_max, 1)[0]) / len(x))
        rows.append([name, f"{np.mean(shares):.1%}", f"{max(shares):.1%}"])
    print_table(["no rhythm", "samples with a phase", "worst setting"], rows)


def routines(folder: Path) -> None:
    rows = []
    for name, segments in json.loads((folder / "segments.json").read_text()).items():
        recording = read_recording(folder / name)
        out = PhaseEstimator(3.0).process(recording.t, recording.x)
        for segment in segments:
            during = (recording.t >= segment["from"]) & (recording.t < segment["to"])
            kinds = [event.kind for event in out.events if during[event.index]]
            counts = [str(kinds.count(kind)) for kind in ("lost", "tracking", "cycle")]
            rows.append([name, segment["exercise"], f"{np.ptp(recording.t[during]):.1f}", *counts])
    print_table(["routine", "exercise", "seconds", "losses", "locks", "cycles"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds manifest.json; see corpus.py")
    folder = parser.parse_args().folder
    recordings = load(folder)
    pauses = np.array([pause(r) for r in recordings])
    changes = np.array([change(*pair) for pair in splices(recordings)]).reshape(-1, 2)
    rows = []
    for name, cycles, aim in [
        ("onset to a phase at the right period", np.array([start(r) for r in recordings]), 2.5),
        ("stop to `lost`", pauses[:, 0], 2),
        ("restart to `tracking`", pauses[:, 1], 2),
        ("change of movement to `lost`", changes[:, 0], 2),
        ("that `lost` to tracking the new one", changes[np.isfinite(changes[:, 0]), 1], 4),
    ]:
        if len(cycles):
            within = f"{(cycles <= aim).sum()} of {len(cycles)} within {aim}"
            rows.append([name, f"{np.median(cycles):.1f}", f"{cycles.max():.1f}", within])
    print_table(["in cycles", "median", "worst", "cases"], rows)
    noise()
    if (folder / "routines/segments.json").exists():
        routines(folder / "routines")


if __name__ == "__main__":
    main()
