"""From the path to each run's passings of zero, and to the cycles that count."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.aligner import NEARLY
from rope_engine.adaptive.count.state import POINTS
from rope_engine.adaptive.tuning import tuned as live
from rope_engine.jit import Floats
from rope_engine.offline.fitting import Fit
from rope_engine.offline.flags import stretches
from rope_engine.offline.zero import Anchor, place_zero
from rope_engine.settings import Settings

STANDSTILL = POINTS  # steps, from which a rest or a gap has no phase


class Run(NamedTuple):
    """An unbroken series of cycles. Phases are in cycles, and whole at each zero."""

    times: Floats  # of the steps in which the body moved
    phases: Floats
    arcs: Floats  # the way that it has come, in laps
    zeros: Floats  # the time of each whole phase
    first: int  # the first of those phases
    steps: NDArray[np.int64]  # in which they lie
    standstills: list[tuple[float, float]]
    movement: int  # at its start


def find_runs(fit: Fit, settings: Settings, marks: Floats) -> tuple[list[Run], list[Anchor]]:
    """Return the runs, and each movement's zero. Marks in a movement move its zero to them."""
    path, blocks = fit.path, np.arange(len(fit.path.points)) // POINTS
    movements, turned = fit.turns.movement[blocks], path.points - fit.turns.shift[blocks]
    anchors, on_loop = [], np.zeros(len(blocks), bool)
    for run in fit.runs:
        on_loop[run] = True
    marked = np.clip(np.searchsorted(fit.edges, marks) - 1, 0, len(blocks) - 1)
    for movement in range(fit.turns.movement.max() + 1):
        own = on_loop & (movements == movement)
        anchor = place_zero(fit.loops, fit.turns, movement, turned[own.argmax()] - 1, settings)
        if len(at := marked[own[marked]]):
            point = np.angle(np.exp(2j * np.pi * (turned[at] - 0.5) / POINTS).sum()) / 2 / np.pi
            anchor = anchor._replace(point=point * POINTS, peak=None)
        anchors.append(anchor)
    zero = fit.turns.shift[blocks] + np.array([anchor.point for anchor in anchors])[movements]
    parts = []  # of the runs: one that passes from a movement to another is cut at the rest between
    for run in fit.runs:
        cuts = [run.start, *(run.start + np.flatnonzero(np.diff(movements[run])) + 1), run.stop]
        for first, last in pairwise(cuts):
            moving = first + np.flatnonzero(~path.still[first:last])
            parts += [slice(moving[0], moving[-1] + 1)] if len(moving) > 1 else []
    unseen = np.logical_and.reduce(np.isnan(fit.levels))
    return [_run(fit, run, zero[run], unseen[run], movements[run.start]) for run in parts], anchors


def _run(fit: Fit, run: slice, zero: Floats, unseen: NDArray[np.bool_], movement: int) -> Run:
    path, times = fit.path, fit.edges[1:][run]
    travel = path.points[run.start] + np.cumsum(np.r_[0, path.moves[run][1:]])
    phases = np.maximum.accumulate(travel - np.unwrap(zero, period=POINTS)) / POINTS
    arcs = travel // POINTS + path.arc[run]
    still = path.resting[run] | unseen
    # A step or two on, in the noise of a rest, does not end it.
    still = np.convolve(still, np.ones(5))[2 : 2 + len(still)] > 2
    halts = [each for each in stretches(still) if each.stop - each.start >= STANDSTILL]
    standstills = [(times[max(h.start - 1, 0)], times[h.stop - 1]) for h in halts]
    seen = ~unseen
    whole = np.arange(np.floor(phases[0]) + 1, phases[-1] + 1e-9)
    zeros = np.interp(whole, phases[seen] + 1e-9 * np.flatnonzero(seen), times[seen])
    steps = run.start + np.minimum(np.searchsorted(times, zeros), len(times) - 1)
    return Run(
        times, phases, arcs, zeros, int(np.floor(phases[0])) + 1, steps, standstills, movement
    )


def counted(run: Run) -> Floats:
    """Return a row for each cycle that counts: its start, its end, and 1 if both are zeros.

    A run counts for its way rounded to whole cycles, so a part at either end may count too.
    """
    total = int(run.arcs[-1] - run.arcs[0] + 1 - live.part)
    step = run.times[1] - run.times[0]
    edges = np.r_[run.times[0] - step, run.zeros, run.times[-1]]
    rows = np.c_[edges[:-1], edges[1:], np.r_[0, np.ones(len(run.zeros))]]
    rows[-1, 2] = 0
    head = np.interp(edges[1], run.times, run.arcs) - run.arcs[0]
    rows = rows[int(head < live.part) :]
    tail = run.arcs[-1] - np.interp(edges[-2], run.times, run.arcs)
    return rows[: max(total, len(rows) - int(tail <= 1 - NEARLY))]  # type: ignore[no-any-return]
