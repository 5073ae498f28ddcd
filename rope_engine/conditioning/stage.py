"""The conditioning stage's state for one stream, set up and read from Python."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rope_engine.arrays import as_block, check_channels, out_of_range
from rope_engine.conditioning import channel, hum, late, stream
from rope_engine.jit import Floats, records, unchecked
from rope_engine.results import REPAIRS, Reason
from rope_engine.settings import Settings
from rope_engine.snapshot import Blocks, fill, packed

_NO_TABLE = np.empty((0, 0))
_REASONS = {
    stream.ALL_ZEROS: Reason.FLAT,
    stream.MOSTLY_ZEROS: Reason.ZERO_FRAMES,
    stream.MOSTLY_STALE: Reason.STALE_STAMPS,
    stream.ALL_STALE: Reason.STALE_STAMPS,
    stream.STOPPED: Reason.CLOCK_STOPPED,
    stream.SPARSE: Reason.TOO_SPARSE,
}


def _word(*path: str) -> int:
    """Return where a field of the stream's record lies, in 8-byte words."""
    record, offset = stream.Stream.dtype, 0
    for name in path:
        record, within = record.fields[name][:2]  # type: ignore[index]
        offset += within
    return offset // 8


# A server reads these after every packet, and NumPy is slow to find a record's fields.
_TROUBLE, _ORIGIN = _word("trouble"), _word("origin")
_COUNTS = {name: _word("clock", name) for name in ("samples", "stale", "jumps")}
_PARTS = {"arrival_stamps": "bursts", "clock_wraps": "wraps", "late_samples": "late"}
_REPAIRS = {k: _word(_PARTS[k], "count") if k in _PARTS else _word("values", k) for k in REPAIRS}


class Conditioner:
    """Repairs a stream, sample by sample.

    `run(stamps, x, start, times, values, table)` is the compiled loop of `stream.py`.
    """

    def __init__(self, settings: Settings, channels: int, reorder: bool = True) -> None:
        self._stream = records.zeros(1, stream.Stream)
        self._channels = np.frombuffer(bytearray(channel.UNUSED * channels), channel.Channel.dtype)
        self._hums = np.zeros(channels, hum.Hum.dtype)
        self._tones = np.zeros((channels, hum.TONES), hum.Tone.dtype)
        self.make_queue(0)
        self._words = np.frombuffer(self._stream, np.int64)
        self._stream["reorder"], self._stream["repair"] = reorder, settings.repair
        self._stream["clock"]["tau_max"] = settings.tau_max

    def make_queue(self, rows: int = late.CAPACITY) -> None:
        """Make room for the samples that wait for a late sensor, which few streams have."""
        self._queue = np.empty((rows, 1 + len(self._channels)))
        state = self._stream, self._channels, self._hums, self._tones, self._queue
        self.run = partial(unchecked(stream.run, *state, *self._nothing()), *state)

    def retune(self, settings: Settings) -> None:
        """Take on new settings."""
        self._stream["clock"]["tau_max"] = settings.tau_max
        if self._stream["repair"][0] != settings.repair:
            self._stream["repair"] = settings.repair
            self._forget()

    def count(self, name: str) -> int:
        """Return the clock's count of "samples", "stale" or "jumps"."""
        return self._words.item(_COUNTS[name])

    @property
    def sample_rate(self) -> float:
        return float(self._stream["rate"][0])

    @property
    def origins(self) -> Floats:
        """The table's rows from ORIGIN on, as they are now."""
        return self._words[_ORIGIN : _ORIGIN + 3].view(np.float64)

    @property
    def now(self) -> float:
        """The latest sample's time."""
        return float(self._stream["clock"]["now"][0])

    @property
    def repairs(self) -> dict[str, int]:
        return {kind: n for kind, word in _REPAIRS.items() if (n := self._words.item(word))}

    def explain(self, reason: Reason | None) -> Reason | None:
        """Return what is wrong with the stream if anything is, or else the method's `reason`."""
        trouble = self._words.item(_TROUBLE)
        if trouble == stream.FINE or (reason is None and trouble != stream.ALL_STALE):
            return reason
        if trouble == stream.SLOW:
            return Reason.TOO_SPARSE if reason is Reason.NO_RHYTHM else reason
        return _REASONS[trouble]

    def flush(self) -> tuple[Floats, Floats]:
        """Stop waiting for late sensors. Return the times and values that were held back."""
        q, rows = self._stream["late"], self._queue[self._waiting()]
        times = np.maximum.accumulate(np.r_[q["released"], rows[:, 0]])
        q["released"], q["waiting"] = times[-1], 0
        return times[1:], rows[:, 1:].copy()

    def save(self) -> Blocks:
        """Return the blocks of a snapshot. Tones and waiting samples take room only if in use."""
        blocks = {"conditioning": packed(self._stream), "channels": packed(self._channels)}
        blocks["hums"] = packed(self._hums)
        if self._hums["tones"].any():
            blocks["tones"] = packed(self._tones, self._used())
        if self._words.item(_REPAIRS["late_samples"]):
            blocks["queue"] = self._queue[self._waiting()]
        return blocks

    def load(self, blocks: Blocks) -> None:
        """Undo `save`, or take on an older snapshot. Version 1 has only the clock."""
        s = self._stream
        if "clock" in blocks:
            fill(s["clock"], blocks, "clock")
            s["late"]["released"] = s["clock"]["now"]
            self._forget()
            self.run(*self._nothing())  # works out the rate and the trouble
        else:
            fill(s, blocks, "conditioning")
            fill(self._channels, blocks, "channels")
            fill(self._hums, blocks, "hums")
        if "tones" in blocks:
            fill(self._tones, blocks, "tones", self._used())
        if "queue" in blocks:
            self.make_queue()
            fill(self._queue, blocks, "queue", self._waiting())
        if "clock" in blocks or "origin" not in (blocks["conditioning"].dtype.names or ()):
            origin = s["clock"]["stamp"] - s["wraps"]["offset"] - s["clock"]["stamp_time"]
            s["origin"] = s["former_origin"] = origin

    def _used(self) -> NDArray[np.bool_]:
        return np.arange(hum.TONES) < self._hums["tones"][:, None]

    def _waiting(self) -> NDArray[np.int64]:
        q = self._stream[0]["late"]
        return np.arange(q["first"], q["first"] + q["waiting"]) % late.CAPACITY

    def _nothing(self) -> tuple[Floats, Floats, int, Floats, Floats, Floats]:
        times, values = np.empty(0), np.empty((0, len(self._channels)))
        return times, values, 0, times, values, _NO_TABLE

    def _forget(self) -> None:
        """Start a running stream's repairs afresh from where its clock stands."""
        s, c = self._stream[0], self._channels
        clock, wraps = s["clock"], s["wraps"]
        c[:], self._hums["tones"] = np.frombuffer(channel.UNUSED, channel.Channel.dtype), 0
        c["stamp"], c["heard"] = clock["stamp"], clock["now"]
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
    bad, _, _ = stage.run(stamps, samples, 0, times, values, _NO_TABLE)
    if bad >= 0:
        raise out_of_range(bad, stamps, samples)
    return Conditioned(times, values, stage.repairs)
