"""From runs and records to an answer for each sample."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from rope_engine.adaptive.count.state import POINTS
from rope_engine.adaptive.output.uncertainty import HALF_SURE
from rope_engine.adaptive.stream import LAST_PHASE
from rope_engine.events import Outputs
from rope_engine.jit import Floats
from rope_engine.offline.cycles import Run
from rope_engine.offline.learning import REACH
from rope_engine.offline.tuning import tuned
from rope_engine.tracker import END, MATCH, START, TRACKING

MARGIN = 0.4  # cycles by which the phase goes on where the movement starts or stops


class Span(NamedTuple):
    """A stretch with a phase, which is a straight line from each of `times` to the next."""

    times: Floats
    phases: Floats
    movement: int


def spans(run: Run, end: float) -> list[Span]:
    """Cut a run at its standstills. `end` is the recording's."""
    edges = np.array([run.times[0], *np.ravel(run.standstills), run.times[-1]]).reshape(-1, 2)
    whole, found = run.first + np.arange(len(run.zeros)), []
    longest = 2 * POINTS * float(np.diff(run.times).mean())
    for first, last in edges.tolist():
        inside = (run.zeros >= first) & (run.zeros <= last)
        ends = np.interp([first, last], run.times, run.phases)
        if ends[1] - ends[0] < MARGIN / 2:
            continue
        times, phases = run.zeros[inside], whole[inside]
        if len(times) < 2:
            times, phases = np.array([first, last]), ends
        # Its first and last part go at the pace of the cycle beside them.
        before, after = (
            np.diff(times[at])[0] / np.diff(phases[at])[0] for at in (np.s_[:2], np.s_[-2:])
        )
        before, after = min(before, longest), min(after, longest)
        first = first - MARGIN * before if first > 2 * MARGIN * before else -1e-9
        last = last + MARGIN * after if last + 2 * MARGIN * after < end else end + 1e-9
        first, last = min(first, times[0] - 1e-9), max(last, times[-1] + 1e-9)
        phases = np.r_[
            phases[0] - (times[0] - first) / before, phases, phases[-1] + (last - times[-1]) / after
        ]
        found.append(Span(np.r_[first, times, last], phases, run.movement))
    return found


def fill(
    out: Outputs, times: Floats, found: list[Span], rows: Floats, blur: Floats
) -> NDArray[np.int64]:
    """Write the phase and what goes with it. Return the movement at each sample that has one."""
    movements = np.zeros(len(times), np.int64)
    match, middles = rows[:, MATCH], rows[:, [START, END]].mean(axis=1)
    bounds = tuned.bound * _steadied(np.sqrt(blur)) ** 0.75 * _steadied(1 - match) ** 0.25
    for span in found:
        edges = np.searchsorted(times, span.times)
        sizes, during = np.diff(edges), slice(edges[0], edges[-1])
        nearest = np.rint(
            np.interp(0.5 * (span.times[1:] + span.times[:-1]), middles, np.arange(len(rows)))
        )
        bound, fit = np.minimum(bounds[nearest.astype(int)], math.pi), match[nearest.astype(int)]
        phase = np.interp(times[during], span.times, span.phases)
        out.floats[0, during] = np.minimum(math.tau * (phase - np.floor(phase)), LAST_PHASE)
        each = (
            np.diff(span.times) / np.maximum(np.diff(span.phases), 1e-300),
            fit**2 / (1 + (bound / HALF_SURE) ** 2),
            bound,
        )
        for row, values in zip(out.floats[1:], each, strict=True):
            row[during] = np.repeat(values, sizes)
        out.statuses[during], movements[during] = TRACKING, span.movement
    return movements


def _steadied(values: Floats) -> Floats:
    """Draw each cycle's value towards its neighbours' median, as one cycle measures it poorly."""
    return 0.15 * values + 0.85 * median_filter(values, 2 * REACH + 1, mode="reflect")
