"""From runs of cycles to an answer for each sample, and the events."""

import math

import numpy as np

from rope_engine.adaptive.output.uncertainty import HALF_SURE
from rope_engine.adaptive.stream import LAST_PHASE
from rope_engine.jit import Floats
from rope_engine.offline.runs import Run
from rope_engine.offline.smoothing import Path
from rope_engine.offline.survey import Model
from rope_engine.tracker import (
    CHANGED,
    CONFIDENCE,
    CYCLE,
    DURATION,
    FIT,
    LOST,
    MATCH,
    PERIOD,
    PHASE,
    REASON,
    STATUS,
    STOPPED,
    TRACKING,
    UNCERTAINTY,
    ZERO_MOVED,
)

# The uncertainty, in radians for each unit of what they are named after.
BASE = 0.07
BLUR = 2.2  # of a smooth signal
MISMATCH = 0.5  # of the cycle with its loop
UNEVENNESS = 0.3  # the log of the ratio of its length to its neighbours'


def fill(
    table: Floats, times: Floats, runs: list[Run], path: Path, models: list[Model], tethered: bool
) -> None:
    """Write the runs into a table that has no phase yet. `times` never fall."""
    starts = np.searchsorted(times, [run.start for run in runs]).tolist()
    fits, moves, blur = np.array([(model.fit, model.moves, model.blur) for model in models]).T
    counted, first_moves = 0, models[0].moves
    for run, first, following in zip(runs, starts, [*starts[1:], len(times)], strict=True):
        last = min(int(np.searchsorted(times, run.end, "right")), following)
        if last <= first:
            table[CYCLE, first:following] = counted
            continue
        t, during, after = times[first:last], table[:, first:last], table[:, last:following]
        lengths = np.diff(run.zeros)
        middles = np.minimum(
            np.searchsorted(path.times, run.zeros[:-1] + lengths / 2), len(path.times) - 1
        )
        match, model = path.match[middles], path.model[middles]
        around = np.convolve(np.pad(lengths, 1, "edge"), [0.5, 0, 0.5], "valid")
        bound = BASE + BLUR * blur[model] + MISMATCH * (1 - match)
        bound += UNEVENNESS * np.abs(np.log(lengths / around))

        sizes = np.diff(np.searchsorted(t, run.zeros))
        sizes[-1] += len(t) - sizes.sum()
        # Each of these describes the cycle that a sample is in, or the one completed before it.
        done = np.maximum(np.arange(len(lengths)) - 1, 0)
        whole = math.floor(run.cycles + 0.5)
        began = (run.zeros[1] - run.start) / lengths[0] > 0.75
        for row, values in {
            PERIOD: lengths,
            UNCERTAINTY: np.minimum(bound, math.pi),
            CONFIDENCE: match**2 / (1 + (bound / HALF_SURE) ** 2),
            CYCLE: counted + np.clip(np.arange(len(lengths)) - (not began), 0, whole),
            DURATION: lengths[done],
            MATCH: match[done],
            FIT: np.minimum(fits[model], match)[done] if tethered else np.full(len(done), np.nan),
            ZERO_MOVED: np.maximum.accumulate(moves[model]) - first_moves,
        }.items():
            during[row] = np.repeat(values, sizes)
        elapsed = t - np.repeat(run.zeros[:-1], sizes)
        during[PHASE] = np.clip(math.tau * elapsed / during[PERIOD], 0, LAST_PHASE)
        counted += whole
        during[STATUS], during[CYCLE, -1] = TRACKING, counted
        after[STATUS], after[REASON] = LOST, STOPPED if run.still else CHANGED
        after[CYCLE], after[ZERO_MOVED] = counted, during[ZERO_MOVED, -1]
