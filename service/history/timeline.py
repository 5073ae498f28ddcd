"""One member's phase over time, rebuilt from its stored cycles.

The phase is known at each cycle's end, and taken to rise evenly in between.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rope_engine.groups.clocks import line_under
from rope_engine.groups.synchrony import Floats, wrap
from service.history.reader import Timed
from service.session.events.entries import PHASE_STEPS, ConnectionEntry, CycleEntry, StatusEntry

CLOCK_POINTS = 200  # cycles to one fitted line; with fewer, jitter hides a clock's drift
MAX_STRETCH = 2.0  # times its duration; a cycle that ends later has a pause or a clock jump in it
MIN_PACE = 0.5  # arrivals this much closer together than their stamps are a backlog

Run = list[tuple[float, CycleEntry]]


class Timeline(NamedTuple):
    """Points in order of time. The stretch before a point is known if its `baseline` is not NaN."""

    t: Floats
    phase: Floats  # unwrapped
    baseline: Floats  # a hash of the one that phase zero is aligned to; 0 if none
    oriented: Floats  # 1 if that zero cannot be half a cycle off

    def at(self, times: Floats) -> Floats:
        """The unwrapped phase, and NaN where it is not known."""
        if not len(self.t):
            return np.full(len(times), np.nan)
        return np.asarray(np.interp(times, self.t, self.phase) + 0 * self.baseline_at(times))

    def baseline_at(self, times: Floats) -> Floats:
        return self._over_stretch(self.baseline, times)

    def oriented_at(self, times: Floats) -> Floats:
        return self._over_stretch(self.oriented, times)

    def frequency_at(self, times: Floats) -> Floats:
        """In Hz, over the cycle that holds each time."""
        seconds = np.diff(self.t, prepend=np.nan) + 0 * self.baseline
        turns = np.diff(self.phase, prepend=np.nan) / math.tau
        return self._over_stretch(turns / np.where(seconds > 0, seconds, np.nan), times)

    def unbroken_since(self, times: Floats) -> Floats:
        """From when the phase is known without a break. Phase zero may move at any break."""
        starts = np.where(np.isnan(self.baseline), self.t, -np.inf)
        return self._over_stretch(np.maximum.accumulate(starts), times)

    def stretches(self) -> Floats:
        """The start and end of each stretch over which the phase is known."""
        return np.column_stack((self.t[:-1], self.t[1:]))[np.isfinite(self.baseline[1:])]

    def _over_stretch(self, values: Floats, times: Floats) -> Floats:
        return np.append(values, np.nan)[np.searchsorted(self.t, times)]


def timeline_of(parts: Iterable[Iterable[Timed]], shared_clock: bool) -> Timeline:
    """`parts` are stretches of a session's events. Where times repeat, the latest run is kept."""
    kept: list[Floats] = []  # in order of time
    for run in (run for part in parts for run in _runs(part) if len(run) > 1):
        points = _points(run, shared_clock)
        start, end = points[0, [0, -1]]
        first = bisect_left(kept, start, key=lambda other: other[0, -1])
        stop = bisect_right(kept, end, key=lambda other: other[0, 0])
        before = [other[:, other[0] < start] for other in kept[first:stop] if other[0, 0] < start]
        kept[first:stop] = [*before, points]
    return Timeline(*np.hstack([np.empty((len(Timeline._fields), 0)), *kept]))


def _runs(events: Iterable[Timed]) -> Iterator[Run]:
    """Cycles with an unbroken phase between them, and one for each stamp."""
    run: Run = []
    for at, entry in events:
        if isinstance(entry, CycleEntry) and entry.phase is not None:
            if run and entry.t == run[-1][1].t:
                continue
            if run and not _continues(run[-1][1], entry):
                yield run
                run = []
            run.append((at, entry))
        elif _breaks(entry):
            yield run
            run = []
    yield run


def _continues(before: CycleEntry, after: CycleEntry) -> bool:
    longest = MAX_STRETCH * (after.duration or 0)
    same_zero = (after.baseline, after.oriented) == (before.baseline, before.oriented)
    return 0 < after.seconds - before.seconds <= longest and same_zero


def _breaks(entry: CycleEntry | StatusEntry | ConnectionEntry) -> bool:
    return not isinstance(entry, ConnectionEntry) or entry.state == "ended"


def _points(run: Run, shared_clock: bool) -> Floats:
    rows = [
        (at, c.seconds, c.wait / 1e6, c.duration, c.phase, c.baseline, c.oriented) for at, c in run
    ]
    arrival, t, wait, duration, steps, baseline, oriented = np.array(rows, np.float64).T
    phase = steps * (math.tau / PHASE_STEPS)
    # Nearly always one turn, but cycles from before a lock are counted late, in mid-cycle.
    expected = math.tau * np.diff(t) / duration[1:]
    advance = expected + wrap(np.diff(phase) - expected)
    baseline[0] = np.nan
    if not shared_clock:
        t = np.maximum.accumulate(t + _offsets(t, t + wait, arrival))
    return np.array([t, np.cumsum(np.r_[phase[0], advance]), baseline, oriented])


def _offsets(t: Floats, sent: Floats, arrival: Floats) -> Floats:
    """What to add to these stamps to get the server's time, from when their messages arrived."""
    prompt = np.r_[np.diff(arrival) > MIN_PACE * np.diff(sent), True]
    sent, first = np.unique(sent[prompt], return_index=True)
    transit = arrival[prompt][first] - sent
    knots = []
    for piece in np.array_split(np.column_stack((sent, transit)), len(sent) // CLOCK_POINTS or 1):
        fit = line_under(piece.tolist())
        knots += [(stamp, fit.receiver_time(stamp) - stamp) for stamp in piece[[0, -1], 0]]
    return np.asarray(np.interp(t, *np.array(knots).T))
