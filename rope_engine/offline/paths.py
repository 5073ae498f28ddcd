"""Aligning the whole recording to its loops with the live counter's model, and tracing back."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.model import JOINED, advance, prepare, push, weigh
from rope_engine.adaptive.count.state import POINTS, Aligner, Ring
from rope_engine.adaptive.follow.state import FEATURES
from rope_engine.jit import Floats, Rows, Singles, entry, kernel, records, scratch
from rope_engine.offline.flags import Flags
from rope_engine.offline.learning import OFF, Loops, Points


class Path(NamedTuple):
    """The likeliest path, step by step."""

    points: Points  # OFF for anything else
    moves: Points  # points gone on by; JOINED at a run's first step
    arc: Singles  # the share of the way round
    shape: Singles  # the likelihood of the loop's shape there
    still: NDArray[np.bool_]  # the signal
    resting: NDArray[np.bool_]  # and the path too


def align(levels: Singles, loops: Loops, others: Floats, steady: Flags) -> Path:
    """Return the path. `others` has the likelihood of anything else at each step.

    Where the rhythm is known to be `steady`, a step's evidence counts half against the tempo's,
    so that a weak cycle is not taken for a pause.
    """
    count = len(others)
    path = Path(*(np.empty(count, kind) for kind in ["i1", "i1", "f4", "f4", "?", "?"]))
    came = np.empty((count, POINTS), np.int8)
    arcs, shapes = (
        np.empty((len(loops.points), POINTS), np.float32),
        np.empty((count, POINTS), np.uint8),
    )
    state = records.zeros(1, Aligner), records.zeros(len(levels), Ring)
    _forwards(*state, levels, *loops, others, steady, came, shapes, arcs, path.points, path.still)
    _backwards(came, path.points, path.moves)
    steps = np.arange(count)
    path.arc[:] = arcs[steps // POINTS, path.points]
    path.shape[:] = shapes[steps, path.points] / 255
    return path._replace(resting=path.still & (path.moves == 0))


@kernel
def take_loop(
    a: Aligner, rings: Rows[Ring], points: Singles, share: Singles, noise: Singles
) -> None:
    """Give an aligner one block's loop."""
    for i in range(len(rings)):
        for j in range(POINTS):
            rings[i].points[j] = points[i, j]
        for k in range(FEATURES):
            rings[i].share[k], rings[i].noise[k] = share[i, k], noise[i, k]
    prepare(a, rings)


@entry
def _forwards(
    aligner: NDArray[Any],
    rings: NDArray[Any],
    levels: Singles,
    points: Singles,
    share: Singles,
    noise: Singles,
    level: Singles,
    others: Floats,
    steady: Flags,
    came: Points,
    shapes: NDArray[np.uint8],
    arcs: Singles,
    leaves: Points,
    still: NDArray[np.bool_],
) -> None:
    """Also write, in `leaves`, the point from which the best path to anything else would leave."""
    a, moves, shape = aligner[0], scratch(POINTS, np.float32), scratch(POINTS, np.float32)
    for i in range(len(rings)):
        rings[i].levels[:] = np.nan
    for step in range(len(others)):
        if step % POINTS == 0:
            block = step // POINTS
            take_loop(a, rings, points[block], share[block], noise[block])
            for j in range(POINTS):
                arcs[block, j] = a.arc[j]
        for i in range(len(rings)):
            rings[i].level = level[i, step]
            push(rings[i], levels[i, step])
        rest = weigh(a, rings, others[step], moves, shape)
        still[step] = rest > 0.9
        if steady[step]:
            rest = math.sqrt(rest)
            for j in range(POINTS):
                moves[j] = np.sqrt(moves[j])
        confirmed = advance(a, moves, rest, came[step])
        leaves[step] = a.best if confirmed else OFF
        for j in range(POINTS):
            shapes[step, j] = 255 * min(shape[j], 1)
    leaves[-1] = a.best if a.odds[a.best] > 1 else OFF


@entry
def _backwards(came: Points, points: Points, moves: Points) -> None:
    point = OFF
    for step in range(len(points) - 1, -1, -1):
        point = points[step] if point == OFF else point
        points[step], moves[step] = point, 0 if point == OFF else came[step, point]
        if point != OFF:
            point = OFF if moves[step] == JOINED else (point - moves[step]) % POINTS
