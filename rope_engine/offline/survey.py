"""One pass of the live method, which leaves the cleaned signal and a first guess at the cycles."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rope_engine.adaptive import AdaptiveTracker
from rope_engine.adaptive.signal.history import TICKS
from rope_engine.jit import Floats, Singles, entry
from rope_engine.settings import Settings
from rope_engine.tracker import CYCLE, END, MATCH, PERIOD, REASON, ROWS, START

STRETCH = 1.9  # tau_max from one look at the live method to the next
WILDEST = 1e12  # times the usual size
LOOKS = 16
LONGEST_GAP = 2  # tau_max; with STRETCH, less than the history holds


class Survey(NamedTuple):
    """A recording on the history's even grid."""

    ticks: Singles  # (channels, ticks), in the tracker's order of channels and less `base`
    base: Floats
    scale: float  # that both were divided by, so that squares fit single precision
    origin: float  # the time at which the first tick starts
    tick: float  # seconds
    spacing: float  # between samples
    cycles: Floats  # the start, end and match of each that was counted live
    periods: Floats  # a time and the live period then, or NaN, LOOKS times in each stretch
    reason: int  # for having no phase at the end

    def middles(self) -> Floats:
        """Return the time of each tick."""
        return self.origin + (np.arange(self.ticks.shape[1]) + 0.5) * self.tick

    def means(self, edges: Floats) -> Singles:
        """Return each channel's mean from each time to the next; NaN if any of it is missing."""
        means = np.empty((len(self.ticks), len(edges) - 1), np.float32)
        _means(
            self.ticks, np.clip((edges - self.origin) / self.tick, 0, self.ticks.shape[1]), means
        )
        return means


@entry
def _means(ticks: Singles, edges: Floats, means: Singles) -> None:
    for c in range(len(ticks)):
        for i in range(len(edges) - 1):
            start, end, area = edges[i], edges[i + 1], 0.0
            for tick in range(int(start), math.ceil(end)):
                area += ticks[c, tick] * (min(end, tick + 1) - max(start, tick))
            means[c, i] = area / (end - start) if end > start else math.nan


def survey(
    times: Floats, values: Floats, settings: Settings, done: Callable[[float], None]
) -> Survey:
    """Track a recording whose times start at zero and have no gap over LONGEST_GAP."""
    tracker = AdaptiveTracker(settings, values.shape[1])
    history, traces = tracker.stream["history"], tracker.followed["history"]
    origin, tick = float(history["origin"]), float(history["tick"])
    ticks = np.full((len(traces), int((times[-1] - origin) / tick) + 1), np.nan)
    marks = np.arange(0, times[-1] + tick, STRETCH * settings.tau_max)
    edges = np.unique(np.r_[np.searchsorted(times, marks), len(times)]).tolist()
    cycles, filled, counted = [np.empty((3, 0))], 0, 0.0
    periods, looking = [], np.arange(LOOKS) * STRETCH * settings.tau_max / LOOKS
    ring, base = traces["ticks"], traces["base"][:, None]
    for first, last in pairwise(edges):
        table = np.empty((ROWS, last - first))
        tracker.run(times[first:last], values[first:last], table)
        new = np.arange(filled, filled := int(history["ticks"]))
        ticks[:, new[0] if len(new) else filled : filled] = ring[:, new % TICKS] + base
        rises = np.searchsorted(table[CYCLE], np.arange(counted, counted := table[CYCLE, -1]) + 1)
        cycles.append(table[:, rises][[START, END, MATCH]])
        looks = np.searchsorted(times[first:last], times[first] + looking)
        looks = looks[looks < last - first]
        periods.append([times[first + looks], table[PERIOD, looks]])
        done(last / len(times))
    some = ticks[:, :: max(ticks.shape[1] // 1000, 1)]
    # The middle value, so that single precision is enough. Missing ones are sorted last.
    some = np.sort(some, axis=1)
    middle = np.nan_to_num(some[np.arange(len(some)), np.isfinite(some).sum(axis=1) // 2])
    ticks -= middle[:, None]
    sizes = np.abs(some - middle[:, None])
    scale = 2.0 ** np.frexp(np.median(sizes[sizes > 0]))[1] if (sizes > 0).any() else 1.0
    ticks = np.clip(ticks / scale, -WILDEST, WILDEST)
    reason, spacing = int(tracker.stream["answer"][REASON]), float(history["spacing"])
    return Survey(
        ticks.astype(np.float32),
        middle / scale,
        scale,
        origin,
        tick,
        spacing,
        np.hstack(cycles).T,
        np.hstack(periods).T,
        reason,
    )
