"""One pass of the live method, which leaves its cleaned history and the loops that it chose."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive import AdaptiveTracker
from rope_engine.adaptive.follow.state import MATCH
from rope_engine.adaptive.signal.history import TICKS
from rope_engine.jit import Floats
from rope_engine.settings import Settings
from rope_engine.tracker import REASON, ROWS, STATUS, TRACKING

STRETCH = 1.5  # tau_max from one look at the live method to the next
LONGEST_GAP = 2  # tau_max; with STRETCH, less than the history holds


@dataclass
class Model:
    """The chosen loop, as it was at the end of a stretch of time in which it gave the phase."""

    start: float
    end: float
    loops: NDArray[Any]
    match: NDArray[Any]  # one MATCH record
    period: float
    irregularity: float
    usual: float  # match
    chance: float  # the match that is no evidence either way
    blur: float  # as in the live uncertainty
    zero: float  # where on the loop it lies, in cycles
    fit: float  # to the baseline
    moves: int  # of zero so far
    locks: int  # so far


class Survey(NamedTuple):
    """What the live method learned of a recording."""

    models: list[Model]  # in order of time
    ticks: Floats  # the history from start to end, (channels, ticks)
    origin: float  # the time at which the first tick starts
    tick: float  # seconds
    reason: int  # for having no phase at the end


def survey(times: Floats, values: Floats, settings: Settings) -> Survey:
    """Track a recording whose times start at zero and have no gap over LONGEST_GAP."""
    tracker = AdaptiveTracker(settings, values.shape[1])
    history, traces = tracker.stream["history"], tracker.followed["history"]
    origin, tick = float(history["origin"]), float(history["tick"])
    ticks = np.full((len(traces), int((times[-1] - origin) / tick) + 1), np.nan)
    marks = np.arange(0, times[-1] + tick, STRETCH * settings.tau_max)
    edges = np.unique(np.r_[np.searchsorted(times, marks), len(times)]).tolist()
    models: list[Model] = []
    done = 0
    for first, last in pairwise(edges):
        table = np.empty((ROWS, last - first))
        tracker.run(times[first:last], values[first:last], table)
        new = np.arange(done, done := int(history["ticks"]))
        ticks[:, new] = traces["ticks"][:, new % TICKS] + traces["base"][:, None]
        tracked = times[first:last][table[STATUS] == TRACKING]
        if len(tracked) and tracker.stream["count"]["generations"]:
            _add_model(models, tracker, tracked[0], tracked[-1])
    return Survey(models, ticks, origin, tick, int(tracker.stream["answer"][REASON]))


def _add_model(models: list[Model], tracker: AdaptiveTracker, start: float, end: float) -> None:
    s = tracker.stream
    choice, zero = s["choice"], s["zero"]
    # The future shows each cycle of a pattern, so the plain loop from before it will do.
    if choice["parts"] > 1 and models:
        models[-1].end = end
        return
    since = float(choice["since"])
    if not models or choice["locks"] != models[-1].locks:
        # A new lock replaces whatever was made of the time since its rhythm began.
        while models and models[-1].start + models[-1].period >= since:
            since = min(since, models.pop().start)
        start = min(start, since)
    if models:
        models[-1].end = min(models[-1].end, start)
    hypothesis = s["hypotheses"][choice["chosen"]]
    f, usual = hypothesis["follower"], float(hypothesis["score"]["usual"])
    models.append(
        Model(
            start,
            end,
            tracker.followed["loops"][:, choice["chosen"]].copy(),
            np.array([f["match"]], MATCH),
            float(f["pace"]["period"]),
            float(f["timing"]["irregularity"]),
            usual,
            math.tanh(hypothesis["score"]["chance"]),
            math.sqrt((1 - usual) * f["match"]["smoothness"] / f["match"]["independent"]),
            float(zero["place"]),
            float(zero["fit"]),
            int(zero["moves"]),
            int(choice["locks"]),
        )
    )
