"""The loop over samples: check each, give it a time, repair its values, and put it in order."""

import math
from typing import Any

from numpy.typing import NDArray

from rope_engine.conditioning import bursts, clock, late, wraps
from rope_engine.conditioning.channel import Channel
from rope_engine.conditioning.state import Values
from rope_engine.conditioning.values import repair
from rope_engine.jit import Floats, Record, Rows, entry, kernel
from rope_engine.limits import MAX_MAGNITUDE
from rope_engine.tracker import FORMER_ORIGIN, ORIGIN, ORIGIN_SINCE, SHIFT

MEMORY = 64  # samples over which the share that is kept out is averaged
MANY = 0.45  # that share, for it to be given as the reason for no phase
FROZEN = 256  # stale samples in a row, after which the last phase means nothing
STOPPED_CLOCK = 5000  # samples in a row with one stamp: more than a second's worth at any rate
NEW_CLOCK = 1.0  # seconds from a sample's time to its stamp; rounding and bunching make less
SLOW_RATE = 2.5  # Hz; no rhythm at a rate below this more likely means milliseconds
# What is wrong with the stream, from the least to the most certain.
FINE, SLOW, ALL_ZEROS, MOSTLY_ZEROS, MOSTLY_STALE, STOPPED, SPARSE, ALL_STALE = range(8)
NEEDS_QUEUE = -2


class Stream(Record):
    """What all of a stream's channels share."""

    repair: int
    reorder: int  # whether late sensors are put in time order
    trouble: int
    stale_run: int
    stale_share: float
    zero_share: float
    rate: float
    origin: float  # the stamp that time zero has on the sender's present clock
    former_origin: float
    origin_since: float
    clock: clock.Clock
    wraps: wraps.Wraps
    bursts: bursts.Bursts
    late: late.Late
    values: Values


@entry
def first_out_of_range(stamps: Floats, x: Floats, start: int, stop: int) -> int:
    """Return the first of these samples whose stamp or values are too large, or -1."""
    for i in range(start, stop):
        bad = not abs(stamps[i]) <= MAX_MAGNITUDE
        for j in range(x.shape[1]):
            bad |= abs(x[i, j]) > MAX_MAGNITUDE
        if bad:
            return i
    return -1


@entry
def run(
    stream: NDArray[Any],
    channels: NDArray[Any],
    hums: NDArray[Any],
    held: NDArray[Any],
    queue: Floats,
    stamps: Floats,
    x: Floats,
    start: int,
    times: Floats,
    values: Floats,
    table: Floats,
) -> tuple[int, int, bool]:
    """Fill `times`, `values` and any columns of the table from the samples that begin at `start`.

    Return -1, how many samples were stale, and whether any shift is not zero. If a sample is out
    of range, change nothing and return its index in place of -1. Do the same with NEEDS_QUEUE
    if `queue` is empty and a sensor may be late.
    """
    bad = first_out_of_range(stamps, x, start, start + len(times))
    if bad >= 0:
        return bad, 0, False
    s = stream[0]
    c, q = s.clock, s.late
    if s.reorder and not len(queue) and x.shape[1] > 1 and _falls(s, stamps[start:][: len(times)]):
        return NEEDS_QUEUE, 0, False
    stale_before, shifted = c.stale, False
    for i in range(len(times)):
        row, digest = values[i], 0.0
        for j in range(len(row)):
            row[j] = x[start + i, j]
            digest += 0.0 if math.isnan(row[j]) else (j + 1.0) * row[j]
        time = _time(s, channels, stamps[start + i], row, digest)
        stale = math.isnan(time)
        if c.samples == 0 or abs(stamps[start + i] - time - s.origin) > NEW_CLOCK:
            s.former_origin, s.origin, s.origin_since = s.origin, stamps[start + i] - time, time
        blank = (
            s.repair and not stale and repair(s.values, channels, hums, held, time, row, c.tau_max)
        )
        c.samples, c.stale, c.replaying = c.samples + 1, c.stale + stale, stale
        s.stale_run = s.stale_run + 1 if stale else 0
        s.stale_share = _average(s.stale_share, stale)
        s.zero_share = _average(s.zero_share, blank)
        times[i] = time
        if not stale:
            if s.reorder and (q.wait or q.waiting):
                times[i] = late.exchange(q, queue, channels, c.now, _step(s), time, row)
            else:
                times[i] = q.released = max(time, q.released) if s.reorder else time
            q.shift = time - q.released
        if i < table.shape[1]:
            table[SHIFT, i], table[ORIGIN, i] = q.shift, s.origin
            table[FORMER_ORIGIN, i], table[ORIGIN_SINCE, i] = s.former_origin, s.origin_since
        shifted |= q.shift != 0
    s.rate = 1 / _step(s) if _step(s) else math.nan
    s.trouble = _trouble(s)
    return -1, c.stale - stale_before, shifted


@kernel
def _falls(s: Stream, stamps: Floats) -> bool:
    """Return whether any of these stamps may be earlier than one before it."""
    falls, before = s.wraps.span != 0, s.clock.stamp if s.clock.samples else -math.inf
    for i in range(len(stamps)):
        falls, before = falls | (stamps[i] + s.wraps.offset < before), stamps[i] + s.wraps.offset
    return falls


@kernel
def _time(s: Stream, channels: Rows[Channel], stamp: float, row: Floats, digest: float) -> float:
    """Return the sample's time, or NaN if it is stale. Blank the channels for which it is."""
    c, b = s.clock, s.bursts
    if not s.repair:
        return c.now if clock.advance(c, stamp + s.wraps.offset, digest) else math.nan
    oldest, newest = math.inf, -math.inf  # of the stamps that this sample's channels last had
    for j in range(len(row)):
        if not math.isnan(row[j]):
            oldest, newest = min(oldest, channels[j].stamp), max(newest, channels[j].stamp)
    step = b.interval if b.fitted else c.interval
    stamp = wraps.unwrap(s.wraps, c, stamp, digest, step, oldest < stamp + s.wraps.offset)
    delta = stamp - c.stamp if c.samples else 0.0
    if oldest < stamp and -max(clock.STALE_SECONDS, c.tau_max) <= delta < 0:
        late.note(s.late, c.now, -delta, c.tau_max)
        for j in range(len(row)):
            row[j] = row[j] if channels[j].stamp < stamp else math.nan
        time = c.now + delta
    elif oldest <= newest < c.stamp and c.digest != 0 and 0 <= delta <= _moment(s):
        # Another sensor's sample of the same moment: the latest had values, but not these.
        time = c.now + delta
    else:
        before, jumps = c.now, c.jumps
        if b.fitted:
            c.unshared = 0  # within a packet, a repeated stamp and value is no repeated sample
        if not clock.advance(c, stamp, digest):
            return math.nan
        even = bursts.retime(b, delta if c.jumps == jumps else step)
        if not math.isnan(even):
            c.now = c.stamp_time = before + even
        time = c.now
    for j in range(len(row)):
        if not math.isnan(row[j]):
            channels[j].stamp, channels[j].heard = stamp, time
    return float(time)


@kernel
def _step(s: Stream) -> float:
    """Return the usual seconds between samples, or 0 before that is known."""
    if s.bursts.fitted:
        return float(s.bursts.step)
    return float(s.clock.interval / s.clock.sharing) if s.clock.intervals else 0.0


@kernel
def _moment(s: Stream) -> float:
    return min(_step(s) / 4, bursts.MIN_PAUSE)


@kernel
def _average(share: float, happened: bool) -> float:
    return share + (happened - share) / MEMORY if happened or share > 0.01 else 0.0


@kernel
def _trouble(s: Stream) -> int:
    if s.stale_run >= FROZEN:
        return ALL_STALE
    if s.clock.sparse >= clock.PATIENCE:
        return SPARSE
    if s.clock.run > STOPPED_CLOCK:
        return STOPPED
    if s.stale_share > MANY:
        return MOSTLY_STALE
    if s.zero_share > MANY:
        return ALL_ZEROS if s.values.leading >= 0 else MOSTLY_ZEROS
    return SLOW if s.rate < SLOW_RATE else FINE
