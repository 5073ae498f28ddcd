"""Samples stamped on arrival, so that each packet's stamps are bunched together.

import numpy as np
from numpy.typing import NDArray
from rope_engine.jit import Grid, Rows
from rope_engine.jit import Floats, Singles, Record, Rows, array, derived

A straight line is fitted to the packets' arrival times against the number of samples so far. Its
slope is the even clock's step, and a packet far behind the line follows a true gap.
"""

import math

import numpy as np

from rope_engine.jit import Record, kernel

MIN_PAUSE = 0.003  # seconds between packets; handing over one sample takes less
PAUSE = 0.25  # of the packet interval; a longer pause starts a packet
BUNCHED = 1 / 3  # of the interval to the next packet, within which a packet's stamps lie
MAX_INTERVAL = 5.0  # seconds between packets
INSTANT = 1e-4  # seconds between samples; at this, one packet of CLEAR_COUNT is enough evidence
CLEAR_COUNT = 8
EVIDENCE = 48  # samples over which the share in bunched packets is averaged
START, STOP = 0.7, 0.3  # that share, to start and stop re-timing
SETTLED, MEMORY = 6, 64  # packets in the fit: before it can show a gap, and at most
LOST = 0.6  # packets late, to follow a gap, if that is also JITTERS times the usual lateness
JITTERS = 4.0
SURELY_LOST = 4.0  # packets late, and in a stream that stalls also LONGEST_STALL seconds
LONGEST_STALL = 1.5
MISFITS = 4  # packets in a row that do not fit mean a new rate


class Bursts(Record):
    """The fit of an even clock to bunched stamps."""

    lasted: float  # seconds since this packet began
    interval: float  # usual seconds between packets; 0 if there are none
    share: float
    step: float  # seconds between samples
    size: float  # mean samples in a packet
    lag: float  # this packet's arrival, less the line at the previous packet's end
    jitter: float  # mean distance of arrivals from the line
    owed: float  # how far the previous packet was behind the line, if it did not fit
    held: int  # samples in this packet
    fitted: int  # packets in the fit; 0 while stamps are taken as they are
    misfits: int
    stalls: int  # whether late samples have ever caught up, rather than being lost
    count: int


@kernel
def retime(b: Bursts, delta: float) -> float:
    """Return the even clock's advance for a stamp `delta` on, or NaN to go by the stamps."""
    gap = 0.0
    if delta > max(MIN_PAUSE, PAUSE * b.interval):
        if b.held > 1 or b.share:
            gap = _next_packet(b, b.lasted + delta)
        b.held, b.lasted = 1, 0.0
    else:
        b.held += 1
        b.lasted += delta
        if b.lasted > b.interval:
            b.interval, b.share, b.fitted = 0.0, 0.0, 0
    if not b.fitted:
        return math.nan
    b.count += 1
    return float(b.step + gap)


@kernel
def _next_packet(b: Bursts, interval: float) -> float:
    """Learn from the packet that ended, and return the gap before the one that begins."""
    bunched = b.held > 1 and b.lasted <= BUNCHED * interval and interval <= MAX_INTERVAL
    clear = bunched and b.held >= CLEAR_COUNT and b.lasted <= INSTANT * b.held
    b.share += (1.0 if clear else min(b.held / EVIDENCE, 0.5)) * (bunched - b.share)
    if b.share < STOP:
        b.fitted = 0
    if b.fitted and b.misfits < MISFITS:
        return _fit(b) + _gap_before(b, interval)
    b.interval = interval if bunched else 0.0
    b.fitted, b.misfits = 2 if bunched and b.share > START else 0, 0
    b.step, b.size, b.lag = interval / max(b.held, 1), b.held, interval
    b.jitter = b.owed = 0.0
    if b.share < 0.01:
        b.share = 0.0
    return 0.0


@kernel
def _tolerance(b: Bursts) -> float:
    return float(max(LOST * b.interval, JITTERS * b.jitter))


@kernel
def _fit(b: Bursts) -> float:
    """Move the line towards the packet that ended. Return a gap that only now is certain."""
    miss, owed, b.owed = b.lag - b.held * b.step, b.owed, 0.0
    if b.fitted >= SETTLED and abs(miss) > _tolerance(b):
        b.misfits += miss >= owed or miss < 0
        b.lag = 0.0
        if miss < 0:
            b.stalls = 1
        elif abs(miss - owed) < _tolerance(b) / 2:  # it is not catching up
            return float(miss)
        else:
            b.lag = b.owed = miss
        return 0.0
    k = b.fitted = min(b.fitted + 1, MEMORY)
    b.size += (b.held - b.size) / (k - 1)
    # Recursive least squares for a line through k points.
    b.lag = miss * (1 - 2 * (2 * k - 1) / (k * (k + 1)))
    b.step = max(b.step + 6 / (k * (k + 1)) * miss / b.size, b.step / 2)
    b.interval = b.size * b.step
    return 0.0


@kernel
def _gap_before(b: Bursts, interval: float) -> float:
    b.lag += interval
    late, tolerance = b.lag - b.interval, _tolerance(b)
    limit = tolerance if b.fitted >= SETTLED else SURELY_LOST * b.interval
    if b.stalls:
        limit = max(limit, SURELY_LOST * b.interval, LONGEST_STALL)
    if late <= limit:
        b.jitter += (min(abs(late), tolerance) - b.jitter) / min(b.fitted - 1, MEMORY / 4)
        b.misfits *= abs(late) > tolerance
        return 0.0
    packets = np.rint(late / b.interval) * b.interval
    gap = packets if abs(late - packets) < 3 * b.jitter else late
    b.lag -= gap
    b.misfits += 1
    return float(gap)
