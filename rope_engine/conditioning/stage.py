"""The conditioning stage's state for one stream, set up and read from Python."""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rope_engine import snapshot
from rope_engine.arrays import as_block, check_channels, out_of_range
from rope_engine.conditioning import hum, late, stream
from rope_engine.conditioning.channel import CHANNEL
from rope_engine.jit import Floats, unchecked
from rope_engine.results import REPAIRS, Reason
from rope_engine.settings import Settings

_REASONS = {
    stream.ALL_ZEROS: Reason.FLAT,
    stream.MOSTLY_ZEROS: Reason.ZERO_FRAMES,
    stream.MOSTLY_STALE: Reason.STALE_STAMPS,
    stream.ALL_STALE: Reason.STALE_STAMPS,
    stream.STOPPED: Reason.CLOCK_STOPPED,
    stream.SPARSE: Reason.TOO_SPARSE,
}


class Conditioner:
    """Repairs a stream, sample by sample.

    `run(*arrays, stamps, x, start, times, values, shifts)` is the compiled loop of `stream.py`.
    """

    def __init__(self, settings: Settings, channels: int, reorder: bool = True) -> None:
        self._stream = np.zeros(1, stream.STREAM)
        self._channels = np.zeros(channels, CHANNEL)
        self._hums = np.zeros(channels, hum.HUM)
        self._tones = np.zeros((channels, hum.TONES), hum.TONE)
        # Takes memory only once a sensor is late, and one channel cannot be.
        self._queue = np.empty((late.CAPACITY if channels > 1 else 0, 1 + channels))
        self.arrays = self._stream, self._channels, self._hums, self._tones, self._queue
        self.run = unchecked(stream.run, *self.arrays, *self._nothing())
        self._trouble = self._stream["trouble"]
        self._stream["reorder"], self._stream["rate"] = reorder, math.nan
        self._forget()
        self.retune(settings)

    def retune(self, settings: Settings) -> None:
        """Take on new settings."""
        s = self._stream[0]
        s["clock"]["tau_max"] = settings.tau_max
        if s["repair"] != settings.repair:
            s["repair"] = settings.repair
            self._forget()

    def count(self, name: str) -> int:
        """Return the clock's count of "samples", "stale" or "jumps"."""
        return int(self._stream["clock"][name][0])

    @property
    def sample_rate(self) -> float:
        return float(self._stream["rate"][0])

    @property
    def repairs(self) -> dict[str, int]:
        s = self._stream[0]
        parts = {"arrival_stamps": "bursts", "clock_wraps": "wraps", "late_samples": "late"}
        counts = (
            s[parts[kind]]["count"] if kind in parts else s["values"][kind] for kind in REPAIRS
        )
        return {kind: int(count) for kind, count in zip(REPAIRS, counts, strict=True) if count}

    def explain(self, reason: Reason | None) -> Reason | None:
        """Return what is wrong with the stream if anything is, or else the method's `reason`."""
        trouble = self._trouble.item()
        if trouble == stream.FINE or (reason is None and trouble != stream.ALL_STALE):
            return reason
        if trouble == stream.SLOW:
            return Reason.TOO_SPARSE if reason is Reason.NO_RHYTHM else reason
        return _REASONS[trouble]

    def flush(self) -> tuple[Floats, Floats]:
        """Stop waiting for late sensors. Return the times and values that were held back."""
        q, rows = self._stream[0]["late"], self._queue[self._waiting()]
        times = np.maximum.accumulate(np.r_[q["released"], rows[:, 0]])
        q["released"], q["waiting"] = times[-1], 0
        return times[1:], rows[:, 1:].copy()

    def save(self) -> dict[str, NDArray[Any]]:
        """Return the arrays of a snapshot. Tones and waiting samples take room only if in use."""
        return self._fixed() | {
            "tones": self._tones[self._used()],
            "queue": self._queue[self._waiting()],
        }

    def load(self, blocks: dict[str, memoryview]) -> None:
        """Undo `save`."""
        snapshot.fill(self._fixed(), blocks)
        tones, queue = self._tones[self._used()], self._queue[self._waiting()]
        snapshot.fill({"tones": tones, "queue": queue}, blocks)
        self._tones[self._used()], self._queue[self._waiting()] = tones, queue

    def migrate(self, blocks: dict[str, memoryview]) -> None:
        """Take on a version 1 snapshot, which has only the clock."""
        clock = self._stream["clock"].copy()
        snapshot.fill({"clock": clock}, blocks)
        self._stream["clock"], self._stream["late"]["released"] = clock, clock["now"]
        self._forget()
        cast(Any, self.run)(*self.arrays, *self._nothing())

    def _fixed(self) -> dict[str, NDArray[Any]]:
        return {"conditioning": self._stream, "channels": self._channels, "hums": self._hums}

    def _used(self) -> NDArray[np.bool_]:
        return np.arange(hum.TONES) < self._hums["tones"][:, None]

    def _waiting(self) -> NDArray[np.int64]:
        q = self._stream[0]["late"]
        return np.arange(q["first"], q["first"] + q["waiting"]) % late.CAPACITY

    def _nothing(self) -> tuple[Floats, Floats, int, Floats, Floats, Floats]:
        times, values = np.empty(0), np.empty((0, len(self._channels)))
        return times, values, 0, times, values, times

    def _forget(self) -> None:
        """Start the repairs afresh from where the clock stands, and keep their counts."""
        s, c = self._stream[0], self._channels
        clock, wraps = s["clock"], s["wraps"]
        c.view(np.uint8)[:] = self._hums["tones"] = 0
        c["sign"], c["finest"] = 1, math.inf
        c["stepped"] = c["stepped_before"] = c["wrapped"] = -math.inf
        c["stamp"], c["heard"] = clock["stamp"] if clock["samples"] else -math.inf, clock["now"]
        wraps["previous"] = clock["stamp"] - wraps["offset"]
        wraps["lowest"] = wraps["previous"] - clock["now"]
        s["bursts"]["fitted"] = s["late"]["wait"] = s["values"]["search"]["size"] = 0


class Conditioned(NamedTuple):
    """A repaired recording, row for row."""

    times: Floats  # seconds from the first sample; NaN if stale. A late sensor's step back
    values: Floats
    repairs: dict[str, int]


def condition(t: ArrayLike, x: ArrayLike, tau_max: float, repair: bool = True) -> Conditioned:
    """Repair a whole recording as an estimator would, but leave its rows in their order."""
    stamps, samples = as_block(t, x)
    check_channels(samples.shape[1], None)
    stage = Conditioner(Settings(tau_max, repair=repair), samples.shape[1], reorder=False)
    times, values = np.empty_like(stamps), np.empty_like(samples)
    bad, _, _ = stage.run(*stage.arrays, stamps, samples, 0, times, values, np.empty_like(stamps))
    if bad >= 0:
        raise out_of_range(bad, stamps, samples)
    return Conditioned(times, values, stage.repairs)
