"""Repair a finished recording's stamps: rows out of order, repeated stamps, and bursts.

The live estimator does the like from past samples alone. A file also has the later ones, which
settle the rate and tell a late packet from a lost one from the first sample on.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rope_engine.recording.table import Floats

Indices = NDArray[np.intp]

REPEATED = 0.2  # share of repeated stamps above which the clock is coarse, not just unlucky
RATE_TOLERANCE = 0.02  # a sensor's own oscillator may be this far from its nominal rate
BURST_STEP = 0.25  # of the mean step; stamps that are usually closer than this come in bursts
LONGEST_PACKET = 5.0  # seconds; a longer wait is a pause
CATCH_UP = 12  # packets within which a late one's delay is made up; a lasting delay is a gap
LOST = 0.6  # of the time between packets; a lasting delay this long means that one is missing
SMOOTHED = 5.0  # seconds of stamps that are averaged, which still follows a drifting clock


def usual_step(values: Floats) -> float:
    """The mean step, leaving out pauses and jumps. It sees through rounding and short packets."""
    return _mean_step(values, 0.99)


def overall_step(values: Floats) -> float:
    """The mean step, leaving out only the rarest pauses. It sees through long packets too."""
    return _mean_step(values, 0.999)


def _mean_step(values: Floats, quantile: float, longest: float = 0.0) -> float:
    steps = np.diff(values)
    steps = steps if 2 * np.count_nonzero(steps > 0) >= np.count_nonzero(steps < 0) else -steps
    if not (steps > 0).any():
        return 0.0
    longest = max(longest, 3 * float(np.quantile(steps[steps > 0], quantile, method="lower")))
    mean = float(steps[np.abs(steps) <= longest].mean())
    return mean if mean > 0 else float(np.median(steps[steps > 0]))


def unwrapped(t: Floats, notes: list[str]) -> Floats:
    """Continue a clock that again and again falls from its highest value to its lowest."""
    steps = np.diff(t)
    wraps = steps < -0.9 * np.ptp(t)
    if not 2 <= np.count_nonzero(wraps) < len(t) / 10:
        return t
    size = np.median(-steps[wraps]) + steps[~wraps].mean()
    notes.append(f"The clock restarts every {size:.4g} s; made it continuous.")
    return np.asarray(t + size * np.append(0, np.cumsum(wraps)))


def time_order(t: Floats, notes: list[str]) -> Indices | None:
    """The order that puts late rows back, or None. Rows sent twice or after a reset stay put."""
    if not (late := int(np.count_nonzero(t < np.maximum.accumulate(t)))):
        return None
    order = np.argsort(t, kind="stable")
    steps = np.abs(np.diff(t))
    near = 0.75 * np.median(steps[steps > 0])
    crowded = np.count_nonzero(np.diff(t[order]) < near) - np.count_nonzero(steps < near)
    if crowded > late / 4:
        return None
    notes.append(f"Rows that came late, put in time order: {late:,}.")
    return order


def evened(t: Floats, stated_rate: float | None, notes: list[str]) -> Floats:
    """Give their own times to samples that share a stamp, or were stamped as a packet arrived."""
    steps = np.abs(np.diff(t))
    repeats = int(np.count_nonzero(steps == 0))
    if repeats == len(steps):
        return t
    step = _mean_step(t, 0.99, LONGEST_PACKET)
    starts = _burst_starts(steps, step, stated_rate)
    if starts is not None and len(starts) < 0.9 * (len(t) - repeats):
        notes.append(
            f"The samples were stamped on arrival, in {len(starts):,} bursts; spaced them evenly."
        )
        return _fitted(t, starts, step, on_arrival=True)
    if not repeats:
        return t
    notes.append(f"Samples that repeat a stamp, spread out in time: {repeats:,}.")
    starts = np.flatnonzero(np.append(True, steps > 0))
    if repeats > REPEATED * len(t) and len(starts) > 2:
        fitted = _fitted(t, starts, step, on_arrival=False)
        return fitted + float(t[0] - fitted[0])
    counts = np.diff(starts, append=len(t))
    spans = np.minimum(counts * step, np.abs(np.diff(t[starts], append=np.inf)))
    within: Floats = np.arange(len(t), dtype=float) - np.repeat(starts, counts)
    return t + within * np.repeat(spans / counts, counts)


def _burst_starts(steps: Floats, step: float, stated_rate: float | None) -> Indices | None:
    """The first sample of each burst, or None if the samples didn't come in bursts."""
    short = float(np.quantile(steps, 0.4))  # in packets of two, just under half are short
    if short >= BURST_STEP * step or 0.5 < short * (stated_rate or 0) < 2:
        return None
    starts = np.flatnonzero(np.append(True, steps > step / 2))
    counts = np.diff(starts, append=len(steps) + 1)[1:]
    # A burst follows a wait in which its samples were taken. A spell at a high rate doesn't.
    awaited = (counts > 1) & (steps[starts[1:] - 1] > counts * step / 4)
    return starts if len(starts) > 2 and counts[awaited].sum() > len(steps) / 2 else None


def _fitted(t: Floats, starts: Indices, step: float, on_arrival: bool) -> Floats:
    """An even clock through the stamps of the packets that begin at `starts`, with their gaps."""
    stamps, ends = t[starts], np.append(starts[1:], len(t)) - 1
    # A stamp belongs to its packet's first or last sample: whichever leaves less jitter.
    first, last = (np.abs(np.diff(stamps - step * rows, 2))[1:-1].sum() for rows in (starts, ends))
    rows = ends if last - first < (step if on_arrival else -step) * len(starts) / 10 else starts
    if rows is starts and not on_arrival:  # a coarse clock's first tick began before the file did
        rows = np.append(min(0, starts[1] - round(np.median(np.diff(starts[1:])))), starts[1:])
    lag = min(4, len(rows) - 1)
    slope = float(np.median((stamps[lag:] - stamps[:-lag]) / (rows[lag:] - rows[:-lag])))
    step = slope if 0 < slope < step else step  # lost packets lengthen the mean
    interval = float(np.median(np.abs(np.diff(stamps))))
    for _ in range(3):
        runs = _unbroken_runs(stamps, rows, step, interval)
        across, up = (values - _means(values, runs)[runs] for values in (rows, stamps))
        step = float(across @ up / (across @ across)) if across.any() else step

    # Average the stamps a few seconds at a time, and join the averages with straight lines.
    heads = np.flatnonzero(np.diff(runs, prepend=-1))
    sizes = np.diff(heads, append=len(runs))
    parts = np.maximum(1, sizes // max(CATCH_UP, round(SMOOTHED / interval)))
    first_part = np.cumsum(parts) - parts
    groups = first_part[runs] + (np.arange(len(runs)) - heads[runs]) * parts[runs] // sizes[runs]
    knots, offsets = _means(rows, groups), _means(stamps - step * rows, groups)
    samples = np.arange(len(t), dtype=float)
    lengths = np.diff(starts[heads], append=len(t))
    low, high = (np.repeat(knots[part], lengths) for part in (first_part, first_part + parts - 1))
    return np.asarray(step * samples + np.interp(samples.clip(low, high), knots, offsets))


def _unbroken_runs(stamps: Floats, rows: Indices, step: float, interval: float) -> Indices:
    """Number the packets by the run that they are in. A gap or a step back begins a new run."""
    delays = np.append(stamps - step * rows, np.full(CATCH_UP - 1, np.inf))
    lasting = sliding_window_view(delays, CATCH_UP).min(axis=1)
    waits = np.diff(stamps)
    pauses = waits - step * np.diff(rows) > max(LONGEST_PACKET, interval)
    breaks = (np.diff(lasting) > LOST * interval) | pauses | (waits < 0)
    return np.cumsum(np.append(False, breaks), dtype=np.intp)


def _means(values: Floats | Indices, groups: Indices) -> Floats:
    return np.bincount(groups, values) / np.bincount(groups)
