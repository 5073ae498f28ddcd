"""Learning the loops and aligning the recording to them, in turns, until the path settles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.aligner import BRIDGE
from rope_engine.adaptive.count.model import JOINED
from rope_engine.adaptive.count.state import POINTS
from rope_engine.adaptive.tuning import tuned as live
from rope_engine.jit import Floats, Singles
from rope_engine.offline.flags import Flags, nearest, stretches, widened
from rope_engine.offline.learning import OFF, Loops, Points, learn
from rope_engine.offline.paths import Path, align
from rope_engine.offline.periods import Periods
from rope_engine.offline.survey import Survey
from rope_engine.offline.tuning import tuned
from rope_engine.offline.zero import Turns, find_turns

SETTLED = 0.005  # of the path's length, by which it may still change in a round
MAX_ROUNDS = 4
SEED = 3  # cycles that are taken as they come, to start a loop


class Fit(NamedTuple):
    """A recording in steps of 1/POINTS of its period, and its path round the loops."""

    edges: Floats  # of the steps, in seconds
    levels: Singles  # (channels, steps)
    loops: Loops
    path: Path
    runs: list[slice]  # of steps on the loop
    turns: Turns


def fit(
    found: Survey, periods: Periods, signals: int, end: float, done: Callable[[float], None]
) -> Fit | None:
    """Return the settled path, or None if no loop could be learned."""
    edges, frame = _steps(periods, end)
    levels, rhythmic = found.means(edges), periods.rhythmic[frame]
    others = np.where(widened(rhythmic, POINTS), tuned.other, live.other_alone)
    steady = ~widened(~rhythmic, POINTS)
    begun, ended = (np.searchsorted(np.sort(times), edges[1:]) for times in found.cycles.T[:2])
    known = rhythmic | (begun > ended)  # or counted live, however unevenly
    points, level, result, travel = _counted_live(found.cycles, edges, periods), None, None, 0
    for turn in range(MAX_ROUNDS):
        if turn == 1 or (turn == 0 and (points == OFF).all()):
            _seed(points, rhythmic, periods.strength[frame], result.runs if result else [])
            level = None
        if np.isnan(levels[:, points != OFF]).all():
            break
        loops = learn(levels, points, level, signals)
        path, level = align(levels, loops, others, steady), loops.level
        runs = _runs(path, known)
        turns = find_turns(loops, path, runs)
        result, points = Fit(edges, levels, loops, path, runs, turns), np.full_like(points, OFF)
        # Turned to one zero, so that the next round's path need not slip where two guesses met.
        shifts = np.repeat(np.rint(turns.shift), POINTS)
        # Loops are learned neither from a rest nor from a cycle of another shape.
        rests = ~widened(~path.still, POINTS // 2)
        odd = widened((path.shape < tuned.odd) & ~path.still, POINTS // 8)
        unfit = path.resting | widened(rests, POINTS // 2) | odd
        for run in runs:
            points[run] = np.where(unfit[run], OFF, (path.points[run] - shifts[run]) % POINTS)
        done((turn + 1) / MAX_ROUNDS)
        before, travel = travel, sum(int(path.moves[run].sum()) for run in runs)
        if turn and abs(travel - before) <= max(SETTLED * travel, POINTS / 4):
            break
    return _bridged(result) if result and result.runs else None


def _bridged(fit: Fit) -> Fit:
    """Join runs across short breaks in which the body kept moving, counting those by time."""
    path, turns, runs = fit.path, fit.turns, fit.runs[:1]
    for run in fit.runs[1:]:
        last, first = runs[-1].stop - 1, run.start
        between, before, after = slice(last + 1, first + 1), last // POINTS, first // POINTS
        halted = path.still[between] | np.isnan(fit.levels[:, between]).all(axis=0)
        if (
            not 0 < first - last < BRIDGE * POINTS
            or turns.movement[before] != turns.movement[after]
            or any(each.stop - each.start >= POINTS for each in stretches(halted))
        ):
            runs.append(run)
            continue
        least = (int(path.points[first]) - int(path.points[last])) % POINTS
        way = least + POINTS * max(round((first - last - least) / POINTS), 0)
        travel = np.rint(np.linspace(0, way, first - last + 1)).astype(np.int64)
        path.moves[between], path.resting[between] = np.diff(travel), False
        path.points[between] = (path.points[last] + travel[1:]) % POINTS
        path.arc[last + 1 : first] = path.points[last + 1 : first] / POINTS
        turns.movement[before:after], turns.shift[before:after] = (
            turns.movement[before],
            turns.shift[before],
        )
        runs[-1] = slice(runs[-1].start, run.stop)
    return fit._replace(runs=runs)


def _steps(periods: Periods, end: float) -> tuple[Floats, NDArray[np.int64]]:
    """Return the edges of whole blocks of steps, and each step's frame."""
    width = 2 * periods.times[0]
    steps = np.r_[0, np.cumsum(width * POINTS / periods.periods)]
    times = np.arange(len(steps)) * width
    count = (int(np.interp(end, times, steps)) // POINTS + 1) * POINTS
    steps[-1], times[-1] = steps[-1] + POINTS, times[-1] + periods.periods[-1]
    edges = np.interp(np.arange(count + 1), steps, times)
    return edges, np.minimum(edges[1:] / width, len(periods.times) - 1).astype(np.int64)


def _counted_live(cycles: Floats, edges: Floats, periods: Periods) -> Points:
    """Return each step's point in the live cycles that have about the path's period."""
    starts, ends, match = cycles[np.argsort(cycles[:, 1])].T
    ratio = (ends - starts) / np.interp(0.5 * (starts + ends), periods.times, periods.periods)
    usual = np.quantile(match, 0.75) if len(match) else 0.0
    fit = (np.abs(np.log(ratio)) < np.log(live.same)) & (match >= tuned.alike * usual)
    starts, ends = starts[fit], ends[fit]
    if not len(ends):
        return np.full(len(edges) - 1, OFF, np.int8)
    which = np.minimum(np.searchsorted(ends, edges[1:]), len(ends) - 1)
    part = (edges[1:] - starts[which]) / (ends - starts)[which]
    return np.where((part > 0) & (part <= 1), np.rint(part * POINTS) % POINTS, OFF).astype(np.int8)


def _seed(points: Points, rhythmic: NDArray[np.bool_], strength: Floats, runs: list[slice]) -> None:
    """Start a loop at the strongest part of each rhythmic stretch that has none."""
    unexplained = rhythmic.copy()
    for run in runs:
        unexplained[run] = False
    for stretch in stretches(unexplained):
        length = min(stretch.stop - stretch.start, SEED * POINTS)
        if length >= 2 * POINTS:
            sums = np.convolve(strength[stretch], np.ones(length), "valid")
            first = stretch.start + int(sums.argmax())
            points[first : first + length] = np.arange(length) % POINTS


def _runs(path: Path, rhythmic: NDArray[np.bool_]) -> list[slice]:
    """Return the runs on the loop, each from its first step of the loop's own shape to its last."""
    runs, ends = [], np.flatnonzero(np.r_[(path.moves == JOINED) | (path.points == OFF), True])
    for first in np.flatnonzero(path.moves == JOINED).tolist():
        run = slice(first, ends[np.searchsorted(ends, first, "right")])
        good = np.flatnonzero(
            (path.shape[run] > tuned.other) & (path.moves[run] != 0) & ~path.still[run]
        )
        if len(good) > 1:
            run = slice(first + int(good[0]), first + int(good[-1]) + 1)
            runs += _credible(path, run, rhythmic[run])
    return runs


def _credible(path: Path, run: slice, rhythmic: Flags) -> list[slice]:
    """Return a short run, or else its parts near a rhythm: with warping, smooth noise fits too."""
    way = np.cumsum(path.moves[run]) / POINTS
    if not rhythmic.any():
        sure = path.shape[run][~path.resting[run]].mean() > tuned.sure
        return [run] if sure and way[-1] < BRIDGE else []
    near = np.abs(way - way[nearest(rhythmic)]) < BRIDGE
    return [slice(run.start + part.start, run.start + part.stop) for part in stretches(near)]
