"""Turn several people's phases into tables of synchrony and a summary."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rope_engine.analysis.tables import Columns, Results, Summary
from rope_engine.errors import InputError
from rope_engine.geometry import Baseline
from rope_engine.groups import locking_significance, synchrony
from rope_engine.groups.lags import judge_lags, lag_ms, member_lags_ms
from rope_engine.recording.table import Floats

MAX_RATE = 100.0  # Hz on the common time axis, unless cycles are very short
CYCLE_POINTS = 16  # the fewest instants on that axis in the shortest cycle
MAX_CELLS = 50_000_000  # in one table
WINDOW_CYCLES = 8.0  # of the slowest member, in the default window for locking over time
WINDOW_STEPS = 20  # rows of the locking table in a window


@dataclass(frozen=True)
class Pair:
    """How two members are locked, over the time in which both have a phase."""

    a: str
    b: str
    plv: float  # the phase-locking value, 0 to 1
    lag: float  # radians by which a is ahead of b, in (−π, π]
    lag_seconds: float
    lag_meaningful: bool  # each has marks or fits a baseline; if not, the lag's zero is arbitrary
    p_value: float  # see `rope_engine.groups.locking_significance`
    chance_plv: float  # the locking value that one surrogate in twenty exceeds
    duration: float  # seconds
    lag_ms: float = math.nan
    half_cycle_ambiguous: bool = False  # without a frame or marks for both, the lag may be off by π


@dataclass(frozen=True)
class GroupSummary:
    """A figure that needs a phase from two members at once, and never has it, is NaN."""

    duration: float  # seconds in which at least two were recorded
    order: float  # the Kuramoto order parameter's mean over time
    lags_meaningful: bool  # all who have a phase have marks or fit a baseline
    window: float  # seconds, for the locking over time
    offsets: dict[str, float]  # seconds added to each member's times
    members: dict[str, Summary]
    pairs: tuple[Pair, ...]
    notes: tuple[str, ...]
    half_cycle_ambiguous: bool = False  # as for a pair


@dataclass(frozen=True, eq=False)
class GroupResults:
    """What the analysis of a group found. Tables are dicts of arrays."""

    members: Mapping[str, Results]  # each on its recording's own clock
    baseline: Baseline | None  # where phase zero came from, if all share one
    t: Floats
    phases: Floats  # (instants, members)
    samples: Columns
    locking: Columns
    summary: GroupSummary


def common_phases(
    members: Mapping[str, Results], offsets: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """Even instants for as long as two members were recorded, and everyone's phase at them."""
    times = [each.recording.t + offsets[name] for name, each in members.items()]
    start, end = sorted(t.min() for t in times)[1], sorted(t.max() for t in times)[-2]
    summaries = [each.summary for each in members.values()]
    needed = max((CYCLE_POINTS / each.period for each in summaries if each.period > 0), default=0)
    rate = float(f"{max(min(MAX_RATE, *(each.sample_rate for each in summaries)), needed):.3g}")
    count = math.floor((end - start) * rate + 1e-6) + 1
    if count * 3 * len(members) > MAX_CELLS:
        raise InputError(
            f"The recordings span {end - start:,.0f} s, which makes a table of over {MAX_CELLS:,} "
            "values. Check their clocks for a jump, or analyse a part at a time."
        )
    t = (start + np.arange(count) / rate).round(9)
    phases = [
        phase_at(t, own, each.estimates.phase, each.summary.period)
        for own, each in zip(times, members.values(), strict=True)
    ]
    return t, np.column_stack(phases)


def phase_at(instants: Floats, t: Floats, phase: Floats, period: float) -> Floats:
    """The phase between samples. There is none across a gap of half a cycle."""
    fresh = np.append(True, t[1:] > np.maximum.accumulate(t)[:-1])
    t, phase = t[fresh], phase[fresh]
    after = np.searchsorted(t, instants).clip(1, len(t) - 1)
    step = t[after] - t[after - 1]
    share = (instants - t[after - 1]) / step
    between = phase[after - 1] + share * synchrony.wrap(phase[after] - phase[after - 1])
    inside = (np.abs(share - 0.5) < 0.501) & (step < period / 2)
    return np.where(inside, between % math.tau % math.tau, np.nan)


def sample_table(t: Floats, phases: Floats, members: Mapping[str, Results]) -> Columns:
    order, mean_phase = synchrony.order_parameter(phases)
    alone = np.isfinite(phases).sum(axis=1) < 2
    order[alone] = mean_phase[alone] = np.nan
    table: Columns = {"time": t, "order": order, "mean_phase": mean_phase}
    for name, phase in zip(members, phases.T, strict=True):
        table[f"phase:{name}"], table[f"lag:{name}"] = phase, synchrony.wrap(phase - mean_phase)
    lags = member_lags_ms(synchrony.wrap(phases - mean_phase[:, None]), _frequencies(members))
    return table | {f"lag_ms:{name}": own for name, own in zip(members, lags.T, strict=True)}


def default_window(members: Mapping[str, Results]) -> float:
    periods = [each.summary.period for each in members.values() if each.summary.period > 0]
    return float(f"{WINDOW_CYCLES * max(periods, default=1.0):.2g}")


def locking_table(
    t: Floats, phases: Floats, members: Mapping[str, Results], window: float
) -> Columns:
    """Each pair's locking and lag in the window that ends at each time, once half has a phase."""
    names, hertz = list(members), _frequencies(members)
    in_window = max(1.0, window / _step(t))
    pairs = list(combinations(range(len(names)), 2))
    stride = max(1, round(in_window / WINDOW_STEPS), math.ceil(3 * len(pairs) * len(t) / MAX_CELLS))
    rows = np.arange(len(t) - 1, -1, -stride)[::-1]
    first = np.searchsorted(t, t[rows] - window, side="right")
    table: Columns = {"time": t[rows]}
    for i, j in pairs:
        locking = synchrony.windowed_locking(t, phases[:, i], phases[:, j], window)
        known = np.append(0, np.cumsum(np.isfinite(phases[:, i] + phases[:, j])))
        enough = known[rows + 1] - known[first] >= min(in_window, len(t)) / 2
        for figure, values in zip(("plv", "lag"), locking, strict=True):
            table[f"{figure}:{names[i]}:{names[j]}"] = np.where(enough, values[rows], np.nan)
    for i, j in pairs:
        pair = f"{names[i]}:{names[j]}"
        table[f"lag_ms:{pair}"] = lag_ms(table[f"lag:{pair}"], hertz[[i, j]].mean())
    return table


def pairs_of(
    t: Floats, phases: Floats, members: Mapping[str, Results], framed: Collection[str]
) -> tuple[Pair, ...]:
    hertz = _frequencies(members)
    locking = synchrony.phase_locking(phases)
    pairs = []
    for (i, a), (j, b) in combinations(enumerate(members), 2):
        meaningful, ambiguous = judged({a: members[a], b: members[b]}, framed)
        lag = float(locking.lag[i, j])
        milliseconds = float(lag_ms(lag, hertz[[i, j]].mean()))
        significance = locking_significance(phases[:, i], phases[:, j])
        pairs.append(
            Pair(
                a,
                b,
                plv=float(locking.value[i, j]),
                lag=lag,
                lag_seconds=milliseconds / 1000,
                lag_meaningful=meaningful,
                p_value=significance.p_value,
                chance_plv=significance.chance,
                duration=int(np.isfinite(phases[:, i] + phases[:, j]).sum()) * _step(t),
                lag_ms=milliseconds,
                half_cycle_ambiguous=ambiguous,
            )
        )
    return tuple(pairs)


def judged(members: Mapping[str, Results], framed: Collection[str]) -> tuple[bool, bool]:
    """Whether the lags of those with a phase mean something, and may still be half a cycle off."""
    summaries = [each.summary for each in members.values()]
    counted = [bool(each.stretches) for each in summaries]
    oriented = [name in framed or each.summary.marked for name, each in members.items()]
    meaningful, ambiguous = judge_lags(counted, [s.zero_is_fixed for s in summaries], oriented)
    return bool(meaningful) and sum(counted) > 1, bool(ambiguous)


def _frequencies(members: Mapping[str, Results]) -> Floats:
    return np.array([1 / each.summary.period for each in members.values()])


def _step(t: Floats) -> float:
    return float(t[1] - t[0]) if len(t) > 1 else 1.0
