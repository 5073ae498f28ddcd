"""Aligning the history to one loop as it comes, and finding the cycles that went round it.

No path is traced back. Each carries its own count and the times at which it passed zero.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.model import JOINED, advance, follow_level, prepare, push, weigh
from rope_engine.adaptive.count.state import POINTS, STILL, Aligner, Ring
from rope_engine.adaptive.follow.state import BINS, POSITION, VELOCITY, Loop
from rope_engine.adaptive.signal.history import History, Trace, earliest, latest, mean_between
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Rows, kernel, scratch

LOOK_BACK = 12  # cycles of history that a new loop is aligned to
WAIT = 1.5  # steps after zero, so that the signal on both sides can time it
NEARLY = 0.15  # of the way round: a body that rests this close before zero has finished
BRIDGE = 4.0  # cycles; after a longer break, the movement has begun anew
NEVER = -1e300  # a time


@kernel
def copy_loop(
    a: Aligner, rings: Rows[Ring], loops: Rows[Loop], zero: float, parts: int, new: bool
) -> None:
    """Take one cycle of a tracker's loop, from `zero` on. A `new` one brings its level too."""
    first, stride = (zero - math.floor(zero)) * BINS, BINS / POINTS / parts
    for i in range(len(rings)):
        ring, loop = rings[i], loops[i]
        for j in range(POINTS):
            b = int(first + j * stride)
            part = first + j * stride - b
            ring.points[j] = (1 - part) * loop.points[b % BINS] + part * loop.points[(b + 1) % BINS]
        if new or math.isnan(ring.level):
            ring.level, ring.wander = loop.base + loop.total / BINS, 0.0
        ring.share[POSITION] = tuned.level * loop.share[POSITION]
        ring.share[VELOCITY] = loop.share[VELOCITY]
        # A level that wanders, as an ECG's does, says little.
        wander = max(ring.wander - loop.noise[POSITION], 0.0)
        ring.noise[POSITION] = loop.noise[POSITION] + tuned.wander * wander
        ring.noise[VELOCITY] = 2 * loop.noise[VELOCITY]  # the step is twice the tracker's
    prepare(a, rings)


@kernel
def restart(g: History, a: Aligner, rings: Rows[Ring], time: float) -> None:
    """Forget all paths, and go on from `time` or as near to it as the history reaches."""
    a.time = max(time, earliest(g) + 2 * g.tick, latest(g) - LOOK_BACK * a.period)
    a.odds[:] = 0
    a.energy, a.resting, a.best = 0.0, 0, 0
    for i in range(len(rings)):
        rings[i].levels[:] = math.nan


@kernel
def start(g: History, a: Aligner, rings: Rows[Ring], period: float, since: float) -> None:
    """Begin to align the history, from `since` on, to the loop that has just been copied."""
    a.period = a.usual_length = period
    a.sure.laps = a.sure.arc = a.usual_match = 0.0
    a.sure.time = a.sure.crossed = a.sure.began = a.ended = NEVER
    a.found = a.idle = a.owed = a.sure.passes = 0
    restart(g, a, rings, since)


@kernel
def is_behind(g: History, a: Aligner) -> bool:
    """Return whether the history is complete for another step."""
    return bool(a.time + a.period / POINTS <= latest(g))


@kernel
def is_on_loop(a: Aligner) -> bool:
    """Return whether the signal is more likely on the loop than anything else."""
    return bool(a.odds[a.best] > 1)


@kernel
def step(g: History, channels: Rows[Trace], a: Aligner, rings: Rows[Ring], other: float) -> None:
    """Take one step through the history. `other` is the likelihood of anything else."""
    moves, shapes = scratch(POINTS, np.float32), scratch(POINTS, np.float32)
    came, before, former = scratch(POINTS, np.int8), a.time, a.best
    a.time += a.period / POINTS
    for i in range(len(rings)):
        push(rings[i], mean_between(g, channels[i], before, a.time))
    rest = weigh(a, rings, other, moves, shapes)
    confirmed = advance(a, moves, rest, came)
    _extend_paths(a, came)
    best, paths, sure = a.best, a.paths, a.sure
    # A path that has just passed zero from the confirmed one may have a little less.
    confirmed |= paths.began[best] == sure.crossed and a.odds[best] ** 2 > tuned.switch
    # A cycle of another shape counts only once the loop's own shape has followed it.
    if confirmed and shapes[best] > tuned.other:
        if abs(paths.laps[best] + a.arc[best] - sure.laps - sure.arc) > 1e-3:
            sure.time = a.time
        sure.laps, sure.passes, sure.arc = paths.laps[best], paths.passes[best], a.arc[best]
        sure.crossed, sure.began = paths.crossed[best], paths.began[best]
    moved = (best - former + POINTS // 2) % POINTS - POINTS // 2
    a.resting = max(a.resting + 1 - moved, 0) if rest > 0.99 and is_on_loop(a) else 0
    a.idle += shapes[best] == 0 or a.energy < STILL**2 * a.power
    if came[best] > 0 and is_on_loop(a):
        follow_level(rings, best)


@kernel
def _extend_paths(a: Aligner, came: NDArray[np.int8]) -> None:
    p, whole = a.paths, _rounded(a.sure.laps + a.sure.arc)
    laps, passes = scratch(POINTS, np.float32), scratch(POINTS, np.uint8)
    crossed, began = scratch(POINTS, np.float64), scratch(POINTS, np.float64)
    for j in range(POINTS):
        old = (j - came[j]) & (POINTS - 1)
        laps[j], passes[j] = p.laps[old], p.passes[old]
        crossed[j], began[j] = p.crossed[old], p.began[old]
    now, width = a.time, a.period / POINTS
    for j in range(POINTS):
        if came[j] == JOINED:
            laps[j], passes[j] = whole - a.arc[j], 0
            crossed[j] = began[j] = now - width
        elif j < came[j]:
            laps[j], passes[j] = laps[j] + 1, min(passes[j] + 1, 2)
            crossed[j], began[j] = now - width * j / came[j], crossed[j]
    for j in range(POINTS):
        p.laps[j], p.passes[j], p.crossed[j], p.began[j] = laps[j], passes[j], crossed[j], began[j]


@kernel
def _rounded(cycles: float) -> int:
    """Round a run's cycles: a part counts from about half way, as a lift to the top does."""
    return math.floor(cycles + 1 - tuned.part)


@kernel
def next_cycle(a: Aligner, final: bool) -> tuple[float, float, int]:
    """Return the start and end of a cycle that is due, and how many of those two are at zero.

    The start is NaN if none is due. The ends of cycles that were confirmed together are unknown.
    """
    sure, width = a.sure, a.period / POINTS
    if _rounded(sure.laps) < 1:
        a.owed = 0
    elif not a.owed:
        a.owed = _earlier(a) + 1
    earlier = max(min(a.owed, _rounded(sure.laps)) - 1, 0)
    due = _rounded(sure.laps) - (a.time - sure.crossed < WAIT * width and not final)
    start, end, zeros = sure.began, sure.crossed, int(sure.passes)
    if due < 1 and _rounded(sure.laps) < 1:
        start, end, zeros = sure.crossed, sure.time, 0
        if final or not is_on_loop(a):
            # A nearly whole last cycle counts, even if the run's first part was rounded up.
            way = sure.laps + sure.arc
            due = _rounded(way) or int(way > 0 and sure.arc > 1 - NEARLY)
        elif a.time - end > a.period / 4:
            due = math.floor(sure.laps + sure.arc + NEARLY)
    if due < 1:
        return math.nan, math.nan, 0
    if earlier:
        start, end, zeros = a.ended, a.ended + (start - a.ended) / earlier, 0
    # Time that this cycle overran by while moving may belong to an odd one after it.
    idle = max(a.idle, 0)
    overrun = min(max(round((end - start) / width) - idle - POINTS, 0), POINTS // 2)
    a.idle = min(idle, round((a.time - end) / width)) - overrun
    a.found, a.owed = a.found + 1, earlier
    _take_off(a, 1)
    start = max(start, a.ended)
    return start, max(end, start + width), zeros


@kernel
def _earlier(a: Aligner) -> int:
    """Settle how many cycles of another shape lie between the last good one and the next."""
    passed, between = _rounded(a.sure.laps) - 1, (a.sure.began - a.ended) / a.period
    earlier = passed if between < 2 * passed else 0
    if 0.5 < between < BRIDGE:  # the path may have lost its way in them, so they count by time
        moving = (a.sure.crossed - a.ended) / a.period - a.idle / POINTS
        earlier = max(earlier, min(round(moving) - 1, math.ceil(between)))
    _take_off(a, passed - earlier)
    return earlier


@kernel
def keep_part(a: Aligner, laps: float) -> None:
    """Give the run the part of a cycle that another aligner's `laps` have."""
    _take_off(a, a.sure.laps - _rounded(a.sure.laps) - laps + _rounded(laps))


@kernel
def _take_off(a: Aligner, cycles: float) -> None:
    a.sure.laps -= cycles
    for j in range(POINTS):
        a.paths.laps[j] -= cycles


@kernel
def joined_at(a: Aligner) -> int:
    """Return the point at which the best path joined the loop."""
    arc, point = -a.paths.laps[a.best], 0
    for j in range(POINTS):
        here, nearest = (a.arc[j] - arc + 0.5) % 1 - 0.5, (a.arc[point] - arc + 0.5) % 1 - 0.5
        point = j if abs(here) < abs(nearest) else point
    return point
