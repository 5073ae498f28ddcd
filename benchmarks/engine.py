"""The engine's speed and memory, as ratios within one run: python benchmarks/engine.py

Each figure is the best of several rounds of CPU time, and the rounds of all cases take turns,
so that a busy machine slows them alike.
"""

import gc
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from rivals import numpy_windowed_search

from rope_engine import PhaseEstimator, hindsight, simulate, warm_up
from rope_engine.jit import Floats

TAU_MAX = 2.0
PERIOD = 1.2
ROUNDS = 15
HOUR = 3600.0
Case = Callable[[], float]  # returns seconds of CPU for each sample


def movement(duration: float, rate: float = 100, channels: int = 3) -> tuple[Floats, Floats]:
    t, x, _ = simulate.movement(duration, rate, period=PERIOD)
    if channels != 3:
        x = x @ np.random.default_rng(0).standard_normal((3, channels))
    return t, x


def timed(work: Callable[[], object], samples: int) -> float:
    start = time.thread_time()
    work()
    return (time.thread_time() - start) / samples


def in_blocks(t: Floats, x: Floats, **keywords: Any) -> Case:
    return lambda: timed(lambda: PhaseEstimator(TAU_MAX, **keywords).process(t, x), len(t))


def one_by_one(t: Floats, x: Floats) -> Case:
    samples = list(zip(t.tolist(), x, strict=True))

    def feed() -> None:
        update = PhaseEstimator(TAU_MAX).update
        for sample in samples:
            update(*sample)

    return lambda: timed(feed, len(t))


def oscillator(t: Floats, x: Floats) -> Case | None:
    """meegkit's resonant oscillator, on one channel and told the true frequency."""
    try:
        from meegkit.phase import ResOscillator
    except ImportError:
        return None
    warnings.filterwarnings("ignore", "Buffer overflow")  # it keeps only recent samples
    return lambda: timed(lambda: ResOscillator(fs=100, nu=1 / PERIOD).transform(x[:, :1]), len(t))


def slowest_sample(t: Floats, x: Floats) -> float:
    """The longest any one sample takes. A sample's best of three runs leaves out interruptions."""
    runs = np.empty((3, len(t)))
    for run in runs:
        update = PhaseEstimator(TAU_MAX).update
        for i, stamp in enumerate(t.tolist()):
            start = time.perf_counter()
            update(stamp, x[i])
            run[i] = time.perf_counter() - start
    return float(runs.min(axis=0).max())


def hindsight_memory(t: Floats, x: Floats) -> float:
    """The most bytes that hindsight holds at once, for each sample."""
    tracemalloc.start()
    hindsight(t, x, TAU_MAX)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / len(t)


def long_run() -> tuple[float, float, int]:
    """Time a sample and memory after ten hours over those after one, and that memory in bytes."""
    t, x = movement(HOUR)
    tracemalloc.start()
    estimator = PhaseEstimator(TAU_MAX)
    memory, snapshots = [], []
    for hour in range(10):
        estimator.process(t + hour * HOUR, x)
        gc.collect()
        memory.append(tracemalloc.get_traced_memory()[0] - sum(map(len, snapshots)))
        if hour in (0, 9):
            snapshots.append(estimator.snapshot())
    tracemalloc.stop()

    def next_hour(snapshot: bytes, start: float) -> float:
        copy, later = PhaseEstimator.restore(snapshot), t + start
        return timed(lambda: copy.process(later, x), len(t))

    early, late = np.min(
        [(next_hour(snapshots[0], HOUR), next_hour(snapshots[1], 10 * HOUR)) for _ in range(5)],
        axis=0,
    )
    return late / early, memory[-1] / memory[0], memory[-1]


def main() -> None:
    warm_up()
    t, x = movement(600)
    noise = np.random.default_rng(0).standard_normal(x.shape)
    short = t[:6000], x[:6000]
    cases = {
        "NumPy windowed search": lambda: timed(
            lambda: numpy_windowed_search(*short, TAU_MAX), len(short[0])
        ),
        "process": in_blocks(t, x),
        "update": one_by_one(t[:20_000], x[:20_000]),
        "process, 1 kHz": in_blocks(*movement(600, rate=1000)),
        "process, 100 channels": in_blocks(*movement(600, channels=100)),
        "process, noise": in_blocks(t, noise),
        'process, method="paper"': in_blocks(t, x, method="paper"),
        "process, tau_min": in_blocks(t, x, tau_min=0.3),
        "process, a reference": in_blocks(t, x, reference=[2]),
        "hindsight": lambda: timed(lambda: hindsight(t, x, TAU_MAX), len(t)),
        "hindsight, a tenth as long": lambda: timed(lambda: hindsight(*short, TAU_MAX), 6000),
    }
    if case := oscillator(*short):
        cases["meegkit oscillator, 1 channel"] = case
    else:
        print("To measure meegkit's oscillator too: pip install meegkit\n")
    best = np.min([[case() for case in cases.values()] for _ in range(ROUNDS)], axis=0)
    cost = dict(zip(cases, best, strict=True))
    for name, seconds in cost.items():
        print(f"{name:32}{seconds * 1e6:8.2f} µs a sample")

    numpy, process = cost["NumPy windowed search"], cost["process"]
    mixed = np.concatenate([noise[:3000], x[3000:6000], x[6000:9000, ::-1]])
    tracked = PhaseEstimator(TAU_MAX)
    tracked.process(*short)
    later_time, later_memory, memory = long_run()
    print()
    for name, value, bar in [
        ("NumPy search / process", numpy / process, "at least 30"),
        ("NumPy search / update", numpy / cost["update"], "at least 4"),
        ("1 kHz / 100 Hz, a second", 10 * cost["process, 1 kHz"] / process, "at most 3"),
        ("100 channels / 3", cost["process, 100 channels"] / process, "at most 10"),
        ("noise / tracking", cost["process, noise"] / process, "at most 3"),
        ("hindsight / process", cost["hindsight"] / process, "at most 5"),
        ("hindsight, 10 min / 1 min", cost["hindsight"] / cost["hindsight, a tenth as long"], "1"),
        ("its memory a sample, the same", hindsight_memory(t, x) / hindsight_memory(*short), "1"),
        ("snapshot, KB", len(tracked.snapshot()) / 1e3, "at most 40"),
        ("slowest sample, ms", 1e3 * slowest_sample(t[:9000], mixed), "at most 2"),
        ("time at 10 h / at 1 h", later_time, "1"),
        ("memory at 10 h / at 1 h", later_memory, f"1 (it is {memory / 1e3:.0f} KB)"),
    ]:
        print(f"{name:32}{value:8.2f}   bar: {bar}")


if __name__ == "__main__":
    main()
