"""From a sender's stamps to the engine's seconds."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.limits import MAX_MAGNITUDE
from service.wire.stream import Stamp

TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Packets with one stamp. Lengths are in packets.
ON_TIME = 0.6  # a stamp up to this late has only jitter; a lost packet makes it 1 late
JITTERS = 4.0  # so has one within this many times the usual jitter
MEMORY = 16  # packets over which the clock follows the stamps, and jitter is averaged
MAX_SENSORS = 8  # sets of channels whose packets are timed separately
_EXACT = 1e-4  # a stamp nearer than this to its due time is used as it is
_DIGEST_SAMPLES = 2
_CACHED_SAMPLES = 256  # offsets are kept for packets up to this long
_MAX_WHOLE = 2**62  # leaves room in 64 bits for the rest of a packet


class PacketClock(NamedTuple):
    """Where one sensor's latest packet was put, in seconds."""

    sensor: str  # the channels that it left empty
    end: float
    stamped_end: float
    digest: int  # of its last values
    jitter: float


@dataclass(slots=True)
class Timebase:
    """Stamps in other units count from the first one, so that whole numbers stay exact."""

    ticks: int
    origin: int | None = None
    clocks: dict[str, PacketClock] = field(default_factory=dict)

    def seconds(self, t: Stamp) -> float:
        if self.ticks == 1:
            return float(t)
        return (t - self._origin(t)) / self.ticks

    def many_seconds(self, stamps: Sequence[Stamp]) -> Sequence[float]:
        if self.ticks == 1 or not stamps:
            return stamps
        origin, ticks = self._origin(stamps[0]), self.ticks
        return [(t - origin) / ticks for t in stamps]

    def spread(
        self, t: Stamp, count: int, rate: float, stamp_first: bool
    ) -> tuple[list[Stamp], NDArray[np.float64]]:
        """Give each sample of a packet its stamp, in the sender's unit and in seconds."""
        make = _cached_offsets if count <= _CACHED_SAMPLES else _offsets
        offsets, in_ticks, whole = make(count, rate, stamp_first, self.ticks)
        exact = self.ticks > 1 and isinstance(t, int) and abs(t) < _MAX_WHOLE
        return (t + whole if exact else float(t) + in_ticks).tolist(), self.seconds(t) + offsets

    def evened(
        self, seconds: NDArray[np.float64], x: NDArray[np.float64], rate: float
    ) -> tuple[NDArray[np.float64], PacketClock]:
        """Take the jitter out of a packet's times. Pass the clock to `keep` if it is accepted."""
        stamped, length, sensor = seconds.item(-1), len(x) / rate, _empty_channels(x)
        digest = _digest(x)
        if (before := self.clocks.get(sensor)) is None or not abs(stamped) <= MAX_MAGNITUDE:
            return seconds, PacketClock(sensor, stamped, stamped, digest, 0.0)
        since = stamped - before.stamped_end
        shared = round((length - since) * rate)  # samples that the stamps say were sent before
        if len(x) / 2 < shared <= len(x) and _digest(x[:shared]) == before.digest:
            seconds = seconds + (before.end - before.stamped_end)
            seconds[:shared] = np.minimum(seconds[:shared], before.end)  # which makes them stale
            return seconds, PacketClock(sensor, seconds.item(-1), stamped, digest, before.jitter)
        miss = stamped - before.end - length
        tolerance = max(ON_TIME * length, JITTERS * before.jitter)
        if since >= 0 and miss <= tolerance and abs(miss) > _EXACT * length:
            step = max(length + miss / MEMORY, length / MEMORY) / len(x)
            seconds = before.end + step * np.arange(1, len(x) + 1)
        jitter = before.jitter + (min(abs(miss), tolerance) - before.jitter) / MEMORY
        return seconds, PacketClock(sensor, seconds.item(-1), stamped, digest, jitter)

    def keep(self, clock: PacketClock) -> None:
        self.clocks.pop(clock.sensor, None)
        self.clocks[clock.sensor] = clock
        if len(self.clocks) > MAX_SENSORS:
            del self.clocks[next(iter(self.clocks))]

    @property
    def offset(self) -> float:
        """What to add to the engine's seconds to get seconds on the sender's clock."""
        return (self.origin or 0) / self.ticks

    def settle(self, t: Stamp) -> None:
        """Fix the origin at the first stamp that the engine accepted."""
        self.origin = 0 if self.ticks == 1 else self._origin(t)

    def _origin(self, t: Stamp) -> int:
        if self.origin is not None:
            return self.origin
        return int(t) if math.isfinite(t) and abs(t) < 2**63 else 0


def _digest(x: NDArray[np.float64]) -> int:
    return zlib.crc32(x[-_DIGEST_SAMPLES:].tobytes())


def _empty_channels(x: NDArray[np.float64]) -> str:
    if x.ndim < 2 or not math.isnan(sum(x[0].tolist())):
        return ""
    empty = np.isnan(x).all(axis=0)
    return np.packbits(empty).tobytes().hex() if 0 < empty.sum() < x.shape[1] else ""


def _offsets(
    count: int, rate: float, stamp_first: bool, ticks: int
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.int64]]:
    """Of a packet's samples from its stamp: in seconds, in ticks, and in whole ticks."""
    seconds = (np.arange(count) - (0 if stamp_first else count - 1)) / rate
    return seconds, seconds * ticks, np.rint(seconds * ticks).astype(np.int64)


_cached_offsets = lru_cache(maxsize=256)(_offsets)
