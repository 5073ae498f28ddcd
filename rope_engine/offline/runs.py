"""Where the rhythm is: the runs of cycles, and the times at which each passes phase zero."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.decide.evidence import LOWEST
from rope_engine.adaptive.follow.state import BINS
from rope_engine.jit import Floats, entry
from rope_engine.offline.smoothing import Path
from rope_engine.offline.survey import Model

EDGE = 0.6  # of the usual match; a cycle that does better is evidence for the rhythm
ODD = 0.15  # the most evidence against it in a cycle that moves
PAUSE = 1.0  # and in one that does not
SWITCH = 0.25  # the evidence that it takes to start or to end a run
ALONE = 0.85  # of the usual match, that a run needs if the live method never had a phase in it
MARGIN = 0.25  # cycles by which the phase goes on beyond a run's ends


class Run(NamedTuple):
    """An unbroken series of cycles. Times are in seconds."""

    start: float
    end: float
    zeros: Floats  # the times of phase zero, from one before the start to one after the end
    cycles: float  # from start to end
    still: bool  # whether the body is at rest after it


def find_runs(path: Path, models: list[Model]) -> list[Run]:
    """Return the runs, in order of time."""
    described = np.array([(m.start, m.end, m.usual, m.chance) for m in models])
    start, end, usual, chance = described[path.model].T
    seen, match = (path.times >= start) & (path.times <= end), path.match * path.presence
    # Where the live method found nothing, the match has to beat chance as well.
    needed = np.maximum(np.maximum(EDGE * usual, LOWEST), np.where(seen, 0, chance))
    gain = np.maximum(match - needed, -ODD) - PAUSE * (1 - path.presence)
    inside = np.zeros(len(gain) + 2, np.int8)
    _choose(gain / BINS, SWITCH, inside[1:-1])
    runs = []
    for first, last in np.flatnonzero(np.diff(inside)).reshape(-1, 2).tolist():
        steps = slice(first, last)
        proven = seen[steps].any() or (match[steps] > ALONE * usual[steps]).mean() > 0.5
        if proven and (run := _run(path, first, last - 1)):
            runs.append(run)
    return runs


@entry
def _choose(gain: Floats, cost: float, inside: NDArray[np.int8]) -> None:
    """Viterbi's algorithm on two states: mark the steps whose gains less the costs are most."""
    lead = -cost  # of being inside over being outside
    for step in range(len(gain)):
        lead = min(max(lead, -cost), cost) + gain[step]
        inside[step] = (lead > cost) - (lead < -cost)
    state = lead > 0
    for step in range(len(gain) - 1, -1, -1):
        state = inside[step] > 0 if inside[step] else state
        inside[step] = state


def _run(path: Path, first: int, last: int) -> Run | None:
    margin, times = int(MARGIN * BINS), path.times
    steps = slice(max(first - margin, 0), last + margin + 1)
    phase = path.phase[steps]
    # The path may step back a little, so it is made to rise from both ends.
    rising = 0.5 * (np.maximum.accumulate(phase) + np.minimum.accumulate(phase[::-1])[::-1])
    zeros = np.interp(np.arange(np.ceil(rising[0]), rising[-1]), rising, times[steps])
    cycles = path.phase[last] - path.phase[first]
    if cycles < 0.5 or not len(zeros):
        return None
    start, end = times[steps][[0, -1]]
    usual = (end - start) / (rising[-1] - rising[0])
    lengths = np.diff(zeros) if len(zeros) > 1 else [usual]
    before, after = (
        min(zeros[0] - lengths[0], start),
        max(zeros[-1] + lengths[-1], end + 1e-9 * usual),
    )
    still = path.presence[min(last + BINS, len(times) - 1)] < 1
    return Run(start, end, np.r_[before, zeros, after], cycles, still)
