"""How well a group's lags survive a bad network, how often locking is significant, and costs.

OPENBLAS_NUM_THREADS=1 python benchmarks/groups.py
"""

import time

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from rope_engine import simulate
from rope_engine.groups import Group, locking_significance
from rope_engine.groups.group import MAX_MEMBERS
from rope_engine.groups.synchrony import wrap

Floats = NDArray[np.float64]

PACKET = np.arange(-19, 1) / 100  # 200 ms at 100 Hz
PACKETS = 400
SENT = np.arange(1, 601) / 10  # a packet every 100 ms for a minute
LAGS = np.array([0, np.pi, 1.0])
OFFSETS, DRIFTS = (0, 421.37, -180.5), (0, 1e-4, -2e-4)
RUNS = 40
PAIRS = 1000


def network(sent: Floats, rng: np.random.Generator) -> Floats:
    """Return arrival times with 50 ms of jitter and, every 3 s or so, a stall of up to 1.5 s."""
    arrival = sent + 0.02 + rng.gamma(2, 0.05 / np.sqrt(2), len(sent))
    for start in rng.uniform(0, sent[-1], int(sent[-1] / 3)):
        end = start + rng.uniform(0.2, 1.5)
        arrival[(arrival > start) & (arrival < end)] = end
    return np.maximum.accumulate(arrival)


def lag_errors(seed: int, variability: float) -> tuple[Floats, Floats]:
    """Return the errors of the instant and the windowed lags, for true phases at 1 Hz."""
    rng = np.random.default_rng(seed)
    t, _, phase = simulate.movement(60.01, period=1, variability=variability, seed=seed)
    arrivals = [(at, k, i) for k in range(len(LAGS)) for i, at in enumerate(network(SENT, rng))]
    group, instant, windowed = Group("abc"), [], []
    for count, (arrival, k, i) in enumerate(sorted(arrivals)):
        packet = slice(10 * i + 1, 10 * i + 11)
        stamps = t[packet] * (1 + DRIFTS[k]) + OFFSETS[k]
        period = 0.01 * 2 * np.pi / wrap(np.diff(phase[packet])).mean()
        group.feed("abc"[k], stamps, phase[packet] - LAGS[k], period=period, arrival=arrival)
        if arrival > 10 and count % 10 == 0:
            report = group.report(arrival, pairs=True)
            instant.append(report.phase[0] - report.phase - LAGS)
            windowed.append(report.pairs.lag[0] - LAGS)
    return np.abs(wrap(np.array(instant)))[:, 1:], np.abs(wrap(np.array(windowed)))[:, 1:]


def accuracy() -> None:
    for variability in 0, 0.05:
        runs = zip(*(lag_errors(seed, variability) for seed in range(RUNS)), strict=True)
        for name, errors in zip(("instant", "windowed"), map(np.concatenate, runs), strict=True):
            print(
                f"tempo varying by {variability:.0%}, {name:8} lag: mean error "
                f"{np.nanmean(errors):.3f}, worst {np.nanmax(errors):.3f} rad"
            )


def significance() -> None:
    """How often pairs get p < 0.05: with unrelated tempi, and when one follows the other."""
    for cycles in 30, 120:
        phases = [
            simulate.movement(cycles, 25, period=1, variability=0.05, seed=seed).phase
            for seed in range(2 * PAIRS)
        ]
        rng = np.random.default_rng(0)
        slips = lfilter([0.05], [1, -0.96], rng.normal(size=(PAIRS, 25 * cycles)))
        kinds = {"unrelated": phases[PAIRS:], "coupled": phases[:PAIRS] + slips}
        for kind, others in kinds.items():
            p = [locking_significance(*pair).p_value for pair in zip(phases, others, strict=False)]
            print(f"{cycles} cycles, {kind:9}: p < 0.05 in {np.mean(np.array(p) < 0.05):.1%}")


def cost() -> None:
    rng = np.random.default_rng(0)
    group = Group(map(str, range(MAX_MEMBERS)))
    spent: dict[str, list[float]] = {"feed every member": [], "report": [], "report with pairs": []}
    for now in np.arange(PACKETS) * 0.2:
        t = now + PACKET
        phase = 2 * np.pi * (t % 1)
        arrivals = (now + rng.exponential(0.05, MAX_MEMBERS)).tolist()
        marks = [time.process_time()]
        for member, arrival in zip(group.members, arrivals, strict=True):
            group.feed(member, t, phase, period=1.0, arrival=arrival)
        for pairs in False, True:
            marks.append(time.process_time())
            group.report(now + 0.2, pairs=pairs)
        for costs, took in zip(spent.values(), np.diff([*marks, time.process_time()]), strict=True):
            costs.append(took)
    print(f"{MAX_MEMBERS} members on separate clocks, 20 samples a packet")
    for name, costs in spent.items():
        print(f"{name:18} {1e3 * np.mean(costs):5.1f} ms of CPU")


if __name__ == "__main__":
    accuracy()
    significance()
    cost()
