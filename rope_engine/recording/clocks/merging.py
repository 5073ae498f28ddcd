"""Put the chosen columns on one clock."""

from dataclasses import dataclass

import numpy as np

from rope_engine.recording.clocks.stamps import (
    RATE_TOLERANCE,
    Indices,
    evened,
    time_order,
    unwrapped,
    usual_step,
)
from rope_engine.recording.table import Column, Floats, listed, refusal

LONGEST_BRIDGE = 4.0  # of a signal's own steps; a longer gap in it stays missing
SAME_TIME = 1e-6  # seconds; Unix times in floating point differ by less through rounding
OVERHANG = 1.0  # seconds by which a signal must outlast the fastest to lengthen the recording


@dataclass(eq=False)
class Stream:
    """Columns that share their times."""

    columns: list[Column]
    t: Floats
    stated_rate: float | None
    notes: list[str]


def merge(streams: list[Stream], rate: float | None, notes: list[str]) -> Floats:
    """Resample every column to the fastest stream's times, and return those.

    With `rate`, the longest stream has that rate and the others cover the same time.
    """
    for stream in streams:
        _repair(stream)
    if rate:
        fastest = max(streams, key=lambda stream: len(stream.t))
        count = len(fastest.t)
        step = float(np.median(np.diff(fastest.t)))
        if len(streams) > 1 or abs(step * rate - 1) > 1e-6:  # else it is counted, with any gaps
            for stream in streams:
                stream.t = np.arange(len(stream.t)) * (count / len(stream.t)) / rate
    else:
        fastest = min(streams, key=lambda stream: usual_step(stream.t) or np.inf)
    t = fastest.t
    for stream in streams:
        before, after = stream.t < t.min(), stream.t > t.max()
        if stream.t.min() < t.min() - OVERHANG or stream.t.max() > t.max() + OVERHANG:
            t = np.concatenate([stream.t[before], t, stream.t[after]])
    moved = [stream for stream in streams if not _same_times(stream.t, t)]
    for stream in moved:
        _resample(stream, t)
    if moved:
        columns = [column for stream in moved for column in stream.columns]
        notes.append(f"Resampled to the fastest signal's times: {listed(columns)}.")
    return t


def _repair(stream: Stream) -> None:
    """Keep the rows that have a time, oldest first and each with a time of its own."""
    t, notes = stream.t, stream.notes
    stamped = np.flatnonzero(~np.isnan(t))
    if len(stamped) < 2:
        raise refusal("it holds fewer than two samples")
    first = int(stamped[0])
    if first == 1 and not all(np.isnan(column.values[0]) for column in stream.columns):
        first = 0
        t = np.append(t[1] - (t[stamped[1]] - t[1]) / (stamped[1] - 1), t[1:])
    rows = slice(first, int(stamped[-1]) + 1)
    if outside := len(t) - (rows.stop - rows.start):
        notes.append(f"Rows with no time at the start or end, left out: {outside:,}.")
    if inside := rows.stop - rows.start - len(stamped):
        notes.append(f"Rows with no time, placed by their neighbours: {inside:,}.")
        t = np.where(np.isnan(t), np.interp(np.arange(len(t)), stamped, t[stamped]), t)
    del stamped
    stream.t = t
    _keep(stream, rows)
    if np.sign(np.diff(stream.t)).sum() < 0:
        notes.append("The newest row comes first; reversed the order.")
        _keep(stream, slice(None, None, -1))
    stream.t = unwrapped(stream.t, notes)
    if (order := time_order(stream.t, notes)) is not None:
        _keep(stream, order)
    stream.t = evened(stream.t, stream.stated_rate, notes)
    step, stated = usual_step(stream.t), stream.stated_rate
    # Single lost samples lengthen the mean step, and rounding skews the median.
    steps = step, float(np.median(np.diff(stream.t)))
    if stated and step and all(abs(each * stated - 1) > RATE_TOLERANCE for each in steps):
        notes.append(
            f"The file states {stated:g} Hz, but its stamps give {1 / step:.4g} Hz. Used the "
            f"stamps; --rate {stated:g} uses the stated rate."
        )


def _keep(stream: Stream, rows: slice | Indices) -> None:
    stream.t = stream.t[rows]
    for column in stream.columns:
        column.values = column.values[rows]


def _same_times(a: Floats, b: Floats) -> bool:
    return a is b or (len(a) == len(b) and bool(np.abs(a - b).max() < SAME_TIME))


def _resample(stream: Stream, t: Floats) -> None:
    _keep(stream, np.argsort(stream.t, kind="stable"))
    own, step = stream.t, usual_step(stream.t)
    after = np.searchsorted(own, t).clip(1, len(own) - 1)
    nearest = after - (t - own[after - 1] < own[after] - t)
    unbridged = (own[after] - own[after - 1] > LONGEST_BRIDGE * step) | (t < own[0]) | (t > own[-1])
    missing = unbridged & (np.abs(t - own[nearest]) > step)
    for column in stream.columns:
        values = column.values
        # Values between the two sides of an angle's wrap would hide that it is one.
        jumps = np.abs(np.diff(values)) > np.ptp(column.known) * 0.9
        held = unbridged | jumps[after - 1]
        column.values = np.where(held, values[nearest], np.interp(t, own, values))
        column.values[missing] = np.nan
