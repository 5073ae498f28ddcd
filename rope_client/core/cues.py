"""When, on this machine's clock, a cue is due."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rope_client.models import Cue

Clock = Callable[[], float]  # the present, in seconds on the clock that stamps the samples

LATE_SECONDS = 0.1  # a cue that is later than this would mislead, so it is dropped
MEMORY_SECONDS = 10.0  # over which delays are compared; clocks hardly drift in that time
MAX_DELAYS = 256


class TimedCue(NamedTuple):
    at: float  # monotonic seconds
    session: str
    cue: Cue


class ClockOffset:
    """Takes the least delayed of the recent packets to have been sent as its last sample came."""

    def __init__(self) -> None:
        self._seen: deque[tuple[float, float]] = deque(maxlen=MAX_DELAYS)
        self._stamped = -math.inf

    def local(self, cue: Cue, sent_at: float) -> float:
        """Return when a cue is due, given when the packet that brought it was sent."""
        stamped = cue.due - cue.ahead
        if stamped < self._stamped - LATE_SECONDS:  # the sender's clock started again
            self._seen.clear()
        self._stamped = stamped
        self._seen.append((sent_at, sent_at - stamped))
        return cue.due + min(offset for at, offset in self._seen if at >= sent_at - MEMORY_SECONDS)
