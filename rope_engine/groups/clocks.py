"""A device's clock against the receiver's, from when its packets were stamped and arrived.

A network only adds delay, so the quickest packets say most about the clock. The estimate is the
line that runs under all of them and closest to them. The delay that even the quickest packet
suffers cannot be told from clock offset, and ends up in it.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.errors import InputError

SLOT = 1.0  # seconds of arrivals of which only the quickest is kept
SLOTS = 60  # slots remembered: enough to see drift, and few enough to forget a changed route
MIN_SLOTS = 4  # a line rests on two points, so fewer say nothing of the scatter
USUAL_DRIFT = 5e-4  # seconds a second; a slope that the scatter could explain shrinks towards zero
MAX_DRIFT = 0.05  # seconds a second; even a clock counted from a nominal sampling rate is closer
JUMP = 1.0  # seconds off the line that mean the clock was set, or that packets are held up
SAME_STAMP = 1e-3  # seconds; stamps closer than this are one packet's, and give no slope
PATIENCE = 5.0  # seconds for which packets may be that late before the clock gets the blame


class ClockFit(NamedTuple):
    """The receiver's time is `stamp + offset + drift * (stamp - at)`."""

    offset: float
    drift: float
    uncertainty: float  # seconds, not counting a constant delay; NaN in the first few seconds
    at: float

    def receiver_time(self, stamp: float) -> float:
        return stamp + self.offset + self.drift * (stamp - self.at)


class DeviceClock:
    """Follows one device's clock in bounded memory, starting afresh when the clock is set."""

    def __init__(self) -> None:
        self._quickest: deque[tuple[float, float]] = deque(maxlen=SLOTS)  # stamp, arrival − stamp
        self._slot_end = -math.inf
        self._on_time = -math.inf  # when a packet last came within JUMP of the line
        self._fit: ClockFit | None = None

    def add(self, stamp: float, arrival: float) -> None:
        """Note a packet: the stamp of its newest sample, and the receiver's time when it came."""
        if not math.isfinite(stamp + arrival):
            raise InputError(f"stamp and arrival must be finite, not {stamp!r} and {arrival!r}")
        quickest, transit = self._quickest, arrival - stamp
        late = arrival - self.fit.receiver_time(stamp) if quickest else 0.0
        if quickest and self._was_set(stamp, arrival, late):
            quickest.clear()
            late = 0.0
        if late < JUMP:
            self._on_time = arrival
        if quickest and stamp <= quickest[-1][0]:
            return
        if not quickest or arrival >= self._slot_end:
            quickest.append((stamp, transit))
            self._slot_end, self._fit = arrival + SLOT, None
        elif transit < quickest[-1][1]:
            quickest[-1] = stamp, transit
            if late < 0:
                self._fit = None

    @property
    def fit(self) -> ClockFit:
        """The current estimate; all NaN before the first packet."""
        if self._fit is None:
            self._fit = line_under(list(self._quickest))
        return self._fit

    def _was_set(self, stamp: float, arrival: float, late: float) -> bool:
        stepped_back = stamp < self._quickest[-1][0] - JUMP
        # After a silence the first packets are a backlog, which must not count as staying late.
        if arrival > self._slot_end + PATIENCE:
            self._on_time = arrival
        stayed_late = late >= JUMP and arrival - self._on_time > PATIENCE
        return late < -JUMP or stepped_back or stayed_late


def fit_clock(stamps: ArrayLike, arrivals: ArrayLike) -> ClockFit:
    """Return the estimate that a `DeviceClock` holds after these packets, in order of arrival."""
    stamps, arrivals = np.asarray(stamps, np.float64), np.asarray(arrivals, np.float64)
    if stamps.ndim != 1 or stamps.shape != arrivals.shape:
        raise InputError("stamps and arrivals must both have shape (packets,)")
    clock = DeviceClock()
    for stamp, arrival in zip(stamps.tolist(), arrivals.tolist(), strict=True):
        clock.add(stamp, arrival)
    return clock.fit


def line_under(points: list[tuple[float, float]]) -> ClockFit:
    """Fit a clock to (stamp, arrival − stamp) points, in order of stamp."""
    if not points:
        return ClockFit(math.nan, math.nan, math.nan, math.nan)
    at = points[-1][0]
    points = _distinct([(stamp - at, transit) for stamp, transit in points])
    drift = 0.0
    if len(points) >= MIN_SLOTS:
        slope = max(-MAX_DRIFT, min(_hull_slope(points), MAX_DRIFT))
        slope_error = _floor_and_scatter(points, slope)[1] / -points[0][0]
        # A slope far beyond its own error is believed even when it is unusual.
        expected = max(USUAL_DRIFT, abs(slope) - 2 * slope_error)
        drift = slope / (1 + (slope_error / expected) ** 2)
    offset, scatter = _floor_and_scatter(points, drift)
    return ClockFit(offset, drift, scatter if len(points) >= MIN_SLOTS else math.nan, at)


def _distinct(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Keep the quickest of the points that share a stamp."""
    kept = points[:1]
    for point in points[1:]:
        if point[0] - kept[-1][0] >= SAME_STAMP:
            kept.append(point)
        elif point[1] < kept[-1][1]:
            kept[-1] = point
    return kept


def _floor_and_scatter(points: list[tuple[float, float]], slope: float) -> tuple[float, float]:
    """Return the highest line of this slope under the points, and their usual height above it."""
    heights = [transit - slope * stamp for stamp, transit in points]
    return min(heights), median(heights) - min(heights)


def _hull_slope(points: list[tuple[float, float]]) -> float:
    """Return the slope of the lower hull at the mean stamp: the closest line under the points."""
    hull: list[tuple[float, float]] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    middle = fmean(stamp for stamp, _ in points)
    return next(_slope(left, right) for left, right in pairwise(hull) if right[0] >= middle)


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
