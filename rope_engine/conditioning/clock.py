"""Turning senders' stamps into a time that starts at zero and never falls."""

import math

from rope_engine.jit import Record, kernel

STALE_SECONDS = 10.0  # a step back up to this, or to tau_max, is a late or repeated packet
JUMP_SECONDS = 60.0  # a step forward beyond this and JUMP_TAUS is a new clock, not a pause
JUMP_TAUS = 8.0
MEMORY = 16.0  # stamps over which the sampling interval is averaged
GAP = 4.0  # usual intervals; a longer one counts as this long in the average
PULL = 0.25  # share of their error by which spread-out samples return to their stamps
SPARSE_TAUS = 0.25  # samples farther apart than this cannot show a cycle
PATIENCE = 4  # stamps in a row before the stream is believed to be sparse, or unrounded


class Clock(Record):
    """A stream's time, and its usual sampling interval."""

    tau_max: float
    now: float
    stamp: float  # the latest stamp taken
    stamp_time: float  # the time that stamp stands for
    before: float  # the stamp before it
    interval: float  # mean seconds between distinct stamps
    sharing: float  # mean samples to a stamp
    digest: float  # of the latest sample's values
    run: int  # samples with the latest stamp
    intervals: int
    unshared: int  # stamps in a row that had one sample each
    sparse: int  # sparse intervals in a row
    replaying: int  # whether the latest sample was stale
    samples: int
    stale: int
    jumps: int


@kernel
def advance(c: Clock, stamp: float, digest: float) -> bool:
    """Move `c.now` to this sample, or return False if it is stale."""
    delta = stamp - c.stamp
    step = c.interval / c.sharing if c.intervals else 0.0
    if c.samples == 0:
        c.stamp = stamp
    elif delta == 0:
        if c.replaying or (digest == c.digest and c.unshared >= PATIENCE):
            return False
        c.run += 1
        c.now += step
        c.digest = digest
        return True
    elif delta < 0:
        # One stamp far ahead, then the old clock again: that stamp was the faulty one.
        glitch = stamp > c.before and -delta > 2 * GAP * c.interval and c.intervals > 0
        if not glitch and -delta <= max(STALE_SECONDS, c.tau_max):
            return False
        _jump(c, step)
    else:
        c.sparse = c.sparse + 1 if delta > SPARSE_TAUS * c.tau_max * c.run else 0
        if delta > max(JUMP_SECONDS, JUMP_TAUS * c.tau_max):
            _jump(c, step)
        else:
            _follow(c, delta)
    c.before, c.stamp, c.digest, c.run = c.stamp, stamp, digest, 1
    return True


@kernel
def _jump(c: Clock, step: float) -> None:
    c.jumps += 1
    c.now += step
    c.stamp_time = c.now


@kernel
def _follow(c: Clock, delta: float) -> None:
    """Take a later stamp. Samples that share stamps are spread evenly over them."""
    c.intervals += 1
    c.unshared = c.unshared + 1 if c.run == 1 else 0
    usual = GAP * c.interval if c.intervals > MEMORY else math.inf
    share = 1.0 / min(c.intervals, MEMORY)
    c.interval += share * (min(delta, usual) - c.interval)
    c.sharing += share * (c.run - c.sharing)
    c.stamp_time += delta
    expected = c.now + c.interval / c.sharing
    error = c.stamp_time - expected
    if c.unshared >= min(c.intervals, PATIENCE) or abs(error) > c.interval or c.intervals == 1:
        c.now = max(c.now, c.stamp_time)
        c.stamp_time = c.now
    else:
        c.now = max(c.now, expected + PULL * error)
