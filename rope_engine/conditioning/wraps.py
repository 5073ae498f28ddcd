"""A clock that is a short counter, and so falls back to its lowest value again and again."""

from rope_engine.conditioning.clock import STALE_SECONDS, Clock
from rope_engine.jit import Floats, Record, array, kernel

SLACK = 2.5  # stamp intervals within which two stamps are at the same place on the counter
AT_ONCE = 0.5  # seconds; a shorter fall may be a packet out of order, so it must happen twice
OPENING = 16  # first samples remembered, to tell a wrap from a stream that is sent again
TRIES = 3  # samples after a fall that may show it to be a wrap; one can repeat a value by chance


class Wraps(Record):
    """What is known of the counter."""

    offset: float  # added to every stamp
    span: float  # of the counter; 0 until it has wrapped
    lowest: float  # stamp as sent
    previous: float  # stamp as sent
    suspected: float  # the span, after a fall that was not believed
    agreeing: int  # wraps that gave this span
    behind: int  # samples since the stamps last fell
    count: int
    opening: Floats = array(OPENING)  # their stamps plus their digests


@kernel
def unwrap(w: Wraps, c: Clock, stamp: float, digest: float, step: float, late: bool) -> float:
    """Return the stamp on a clock that does not wrap. `step` is the usual time between stamps.

    `late` says that the sample's channels have not reached this stamp, so it may only be late.
    """
    if c.samples < OPENING:
        w.opening[c.samples] = stamp + digest
    delta = stamp + w.offset - c.stamp
    fell = stamp < w.previous - 1.5 * SLACK * step
    w.behind = 0 if fell else w.behind + 1
    if w.span and delta > 0.75 * w.span:
        if delta <= w.span:
            return float(stamp + w.offset - w.span)  # sent before the latest wrap
        if w.agreeing == 1:  # the old clock carries on, so that was one faulty stamp
            w.offset, w.span, w.agreeing = w.offset - w.span, 0.0, 0
            w.count -= 1
    elif w.agreeing > 1 and -w.span <= delta < -0.5 * w.span:
        _wrap(w, c, step - delta, step)
    elif delta < -1.5 * SLACK * step and w.behind < TRIES and c.intervals > 2 and not late:
        span = (1 + w.behind) * step - delta
        if _is_wrap(w, c, stamp, stamp + digest, span, step):
            _wrap(w, c, span, step)
    w.previous = stamp
    w.lowest = min(w.lowest, stamp) if c.samples else stamp
    return float(stamp + w.offset)


@kernel
def _is_wrap(w: Wraps, c: Clock, stamp: float, mark: float, span: float, step: float) -> bool:
    """A repeated packet stays among stamps that were seen. A wrap falls to their very bottom."""
    slack = (SLACK + w.behind) * step
    if stamp > w.lowest + slack:
        return False
    for i in range(min(c.samples, OPENING)):
        if w.opening[i] == mark:
            return False
    if w.behind == 0:
        again, w.suspected = abs(span - w.suspected) <= slack, span
        if again:
            return True
    if span > max(STALE_SECONDS, c.tau_max):  # a new clock, unless it starts as a counter does
        return bool(min(abs(stamp), abs(stamp + span / 2)) <= slack)
    return span >= AT_ONCE and abs(stamp) <= span


@kernel
def _wrap(w: Wraps, c: Clock, span: float, step: float) -> None:
    if w.span and abs(span - w.span) <= SLACK * step:
        w.agreeing += 1
        w.span += (span - w.span) / w.agreeing
    elif w.agreeing < 2:  # otherwise samples were lost around the wrap
        w.span, w.agreeing = span, 1
    w.offset += w.span
    w.count += 1
    c.jumps += w.span > max(STALE_SECONDS, c.tau_max)
