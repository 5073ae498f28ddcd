"""From a sender's stamps to the engine's seconds."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from service.wire.stream import Stamp

TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# A packet that overlaps the one before by up to this share of its length was only stamped with
# jitter, so its samples are new. By more, it is a repeat.
MAX_OVERLAP = 0.5
_MAX_WHOLE = 2**62  # leaves room in 64 bits for the rest of a packet


@dataclass(slots=True)
class Timebase:
    """Stamps in other units count from the first one, so that whole numbers stay exact."""

    ticks: int
    origin: int | None = None
    packet_end: float | None = None  # seconds, of the latest packet's last sample

    def seconds(self, t: Stamp) -> float:
        if self.ticks == 1:
            return float(t)
        return (t - self._origin(t)) / self.ticks

    def many_seconds(self, stamps: list[Stamp]) -> NDArray[np.float64]:
        if self.ticks == 1 or not stamps:
            return np.array(stamps, np.float64)
        origin, ticks = self._origin(stamps[0]), self.ticks
        return np.array([(t - origin) / ticks for t in stamps])

    def spread(
        self, t: Stamp, count: int, rate: float, stamp_first: bool
    ) -> tuple[list[Stamp], NDArray[np.float64]]:
        """Give each sample of a packet its stamp, in the sender's unit and in seconds."""
        offsets = (np.arange(count) - (0 if stamp_first else count - 1)) / rate
        seconds = self.seconds(t) + offsets
        end = self.packet_end
        if end is not None and seconds[0] <= end < seconds[int(MAX_OVERLAP * (count - 1))]:
            seconds = np.linspace(end, seconds[-1], count + 1)[1:]
        if self.ticks > 1 and isinstance(t, int) and abs(t) < _MAX_WHOLE:
            return (t + np.rint(offsets * self.ticks).astype(np.int64)).tolist(), seconds
        return (float(t) + offsets * self.ticks).tolist(), seconds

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
