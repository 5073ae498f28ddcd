"""Turning streams away before the process falls behind those that it has.

The load is the share of the event loop's time that real-time streams need. What a sender adds by
running ahead of real time, as a replayed file does, is not counted: it only gets the spare time.
"""

import logging
import math
import time
from collections.abc import Mapping
from pathlib import Path

from service.errors import Refusal, Unavailable
from service.runtime.sessions.live import Live

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.1
SMOOTHING = 0.3  # share of each tick's reading in the load
AHEAD_SECONDS = 0.25  # a sender further ahead of real time than this is not counted
MIN_ADVANCE, MAX_ADVANCE = 0.001, 1.0  # seconds of signal that one message is taken to cover
MAX_OVERHEAD = 4.0  # the whole cost of a message is at most this many times its handler's
ACTIVE_SECONDS = 2.0  # a stream that has sent within this time is part of the load
MIN_STREAMS = 16  # so few cannot crowd each other out, as each takes turns with the rest
ADMIT_SHARE = 0.25  # of the spare room is given out in a tick; new streams take a few to show
OVERLOAD_SECONDS = 0.45  # on end, before any stream is closed
SHED_SHARE = 0.04  # of the streams are closed in each further tick
MAX_LATE_TICKS = 5  # a tick that comes late counts for up to this many


def busy() -> Refusal:
    return Unavailable("busy", "This server has as many streams as it can keep up with. Try again.")


class Admission:
    def __init__(self, live: Mapping[str, Live], max_load: float) -> None:
        self.load = 0.0
        self._live, self._max_load = live, max_load
        self._clock = _BusyClock()
        self._at, self._busy = time.monotonic(), self._clock.seconds()
        self._paced = self._other = 0.0  # seconds of work since the last tick
        self._places = math.inf
        self._overloaded_for = 0.0

    def is_paced(self, live: Live, now: float) -> bool:
        """Note a session's latest message. Return whether it came no faster than real time."""
        until, advance = live.paced_until, live.session.advance
        if until > now + AHEAD_SECONDS:
            return False
        if not MIN_ADVANCE < advance < MAX_ADVANCE:
            advance = MAX_ADVANCE if advance >= MAX_ADVANCE else MIN_ADVANCE
        # A stream that has been kept waiting is still in real time while it catches up.
        live.paced_until = (until if until > now - ACTIVE_SECONDS else now) + advance
        return True

    def spent(self, seconds: float, paced_share: float) -> None:
        """Note time that the event loop spent on sessions."""
        self._paced += seconds * paced_share
        self._other += seconds * (1 - paced_share)

    def has_room(self, live: Live | None) -> bool:
        """For a stream. One that is only reconnecting always has."""
        return self._places >= 1 or _is_active(live)

    def admit(self, live: Live | None) -> None:
        if not self.has_room(live):
            raise busy()
        if not _is_active(live):
            self._places -= 1
            if live:
                live.admitted_at = time.monotonic()

    def tick(self) -> list[Live]:
        """Measure the load. Return the streams that have to be closed, newest first."""
        ticks = min(max(1.0, (time.monotonic() - self._at) / TICK_SECONDS), MAX_LATE_TICKS)
        reading = self._measure()
        self.load += (1 - (1 - SMOOTHING) ** ticks) * (reading - self.load)
        self._places, limit = math.inf, self._max_load
        overloaded = reading > (1 + limit) / 2
        self._overloaded_for = self._overloaded_for + ticks * TICK_SECONDS if overloaded else 0.0
        if limit >= 1 or self.load < limit / 2:
            return []
        since = time.monotonic() - ACTIVE_SECONDS
        active = [live for live in self._live.values() if live.paced_until > since]
        if len(active) < MIN_STREAMS:
            return []
        self._places = math.ceil(ADMIT_SHARE * len(active) * (limit / self.load - 1))
        if self._overloaded_for < OVERLOAD_SECONDS:
            return []
        newest = sorted((live for live in active if live.writer), key=lambda x: -x.admitted_at)
        shed = newest[: math.ceil(SHED_SHARE * ticks * len(active))]
        for live in shed:
            live.paced_until = -math.inf
        logger.warning("overloaded; closing the newest streams", extra={"count": len(shed)})
        return shed

    def _measure(self) -> float:
        now, busy_seconds = time.monotonic(), self._clock.seconds()
        elapsed, used, paced = now - self._at, busy_seconds - self._busy, self._paced
        share = paced / (paced + self._other) if paced else 0.0
        self._at, self._busy, self._paced, self._other = now, busy_seconds, 0.0, 0.0
        return min(used * share, MAX_OVERHEAD * paced, elapsed) / elapsed if paced else 0.0


def _is_active(live: Live | None) -> bool:
    return live is not None and live.paced_until > time.monotonic() - ACTIVE_SECONDS


class _BusyClock:
    """Seconds in which this thread had work: on Linux, also those spent waiting for a core."""

    def __init__(self) -> None:
        self._path = Path("/proc/thread-self/schedstat")
        self._has_waits = self._path.exists()

    def seconds(self) -> float:
        waited = int(self._path.read_bytes().split()[1]) / 1e9 if self._has_waits else 0.0
        return time.thread_time() + waited
