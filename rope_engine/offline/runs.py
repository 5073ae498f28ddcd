"""Where the rhythm is: the runs of cycles, and the times at which each passes phase zero."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.follow.state import BINS
from rope_engine.jit import Floats, entry
from rope_engine.offline.smoothing import Path
from rope_engine.offline.survey import Model

EDGE = 0.5  # of the usual match; a cycle that does better is evidence for the rhythm
ODD = 0.3  # the most evidence against it in a cycle that moves
PAUSE = 1.0  # and in one that does not
SWITCH = 0.3  # the evidence that it takes to start or to end a run
MOSTLY = 0.8  # of a poor stretch must move, and have had a live phase, for it to be filled
UNSEEN = 0.07  # cycles at a run's ends, in which the movement is too slight to be found
MARGIN = 0.4  # cycles by which the phase goes on beyond a run's ends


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
    needed = np.maximum(EDGE * usual, np.where(seen, 0, chance))
    gain = np.maximum(match - needed, -ODD) - PAUSE * (1 - path.presence)
    inside = np.zeros(len(gain) + 2, np.int8)
    _choose(gain / BINS, SWITCH, inside[1:-1])
    surplus = np.maximum(path.shared - EDGE * usual * path.power, -1) - 1e-6  # or a gap is free
    spans: list[list[int]] = []
    for first, last in np.flatnonzero(np.diff(inside)).reshape(-1, 2).tolist():
        gap = slice(spans[-1][1] if spans else 0, first)
        # A poor stretch that moves, and that the live method coasted through, is part of the run.
        coasted = gap.stop > gap.start and min(seen[gap].mean(), path.presence[gap].mean()) > MOSTLY
        if spans and (coasted or gap.stop - gap.start < BINS):
            spans[-1][1] = last
        else:
            spans.append([first, last])
    runs = (_run(path, *_sharpen(surplus, *span)) for span in spans)
    return [run for run in runs if run]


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


def _sharpen(surplus: Floats, first: int, last: int) -> tuple[int, int]:
    """Move each end of a run to the step at which the movement starts or stops."""
    reach = min(3 * BINS // 4, (last - first) // 2)
    early, late = max(first - reach, 0), max(last - reach - 1, 0)
    start = early + int(np.cumsum(surplus[early : first + reach + 1]).argmin())
    return start, late + int(np.cumsum(surplus[late : last + reach]).argmax())


def _run(path: Path, first: int, last: int) -> Run | None:
    margin, times = int(MARGIN * BINS), path.times
    # An end that is near the recording's own goes all the way.
    begin = first - margin if first > 2 * margin else 0
    steps = slice(begin, last + margin + 1 if last + 2 * margin < len(times) else None)
    phase = path.phase[steps]
    # The path may step back a little, so it is made to rise from both ends.
    rising = 0.5 * (np.maximum.accumulate(phase) + np.minimum.accumulate(phase[::-1])[::-1])
    zeros = np.interp(np.arange(np.ceil(rising[0]), rising[-1]), rising, times[steps])
    cycles = path.phase[last] - path.phase[first] + UNSEEN
    if cycles < 0.5 or not len(zeros):
        return None
    start, end = times[steps][0] if begin else 0.0, times[steps][-1]
    usual = (end - start) / (rising[-1] - rising[0])
    lengths = np.diff(zeros) if len(zeros) > 1 else [usual]
    before, after = (
        min(zeros[0] - lengths[0], start),
        max(zeros[-1] + lengths[-1], end + 1e-9 * usual),
    )
    still = path.presence[min(last + BINS, len(times) - 1)] < 1
    return Run(start, end, np.r_[before, zeros, after], cycles, still)
