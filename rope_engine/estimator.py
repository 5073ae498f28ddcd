"""PhaseEstimator: checks samples, keeps the clock, and hands them to a method."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from rope_engine import snapshot
from rope_engine.adaptive import AdaptiveTracker
from rope_engine.arrays import as_floats, check_channels, one_time, out_of_range, plain
from rope_engine.clock import CLOCK, PATIENCE, admit
from rope_engine.errors import InputError, SnapshotError
from rope_engine.events import Reader
from rope_engine.geometry import Baseline, Frame
from rope_engine.jit import Floats, unchecked
from rope_engine.loops import main_peak, turned
from rope_engine.paper import PaperTracker
from rope_engine.results import (
    REASONS,
    Alignment,
    Estimate,
    Estimates,
    Event,
    Reason,
    Status,
)
from rope_engine.settings import Method, Settings, Zero
from rope_engine.tracker import ROWS, Tracker

_TRACKERS: dict[Method, type[Tracker]] = {"adaptive": AdaptiveTracker, "paper": PaperTracker}
_BLOCK = 4096  # samples to a table, which then stays in the processor's cache
_FLOAT = np.dtype(np.float64)
_SLOW_RATE = 2.5  # Hz; no rhythm at a rate below this more likely means milliseconds
_FROZEN_SAMPLES = 5000  # in a row with one stamp: more than a second's worth at any rate


class PhaseEstimator:
    """Gives each sample of a repeating signal its phase, using only that sample and earlier ones.

    tau_max: the longest cycle to expect, in seconds.
    tau_min: the shortest; nothing faster is taken for the rhythm (adaptive).
    reference: indices of channels that measure a disturbance, not the rhythm (adaptive).
    repair: repair device faults, such as hum and wrapping clocks, before estimating.
    method: "adaptive", or "paper" for the published algorithm.
    baseline: a loop whose first row is phase zero (tethered mode).
    frame: this body's axes, to compare it with a baseline that faces another way.
    lead: return the phase expected this many seconds ahead (adaptive).
    zero: without a baseline, phase zero is where the lock began ("start") or on the loop's
        main peak ("peak") (adaptive).
    window: how far to search (behind, ahead) of the last match, as shares of the loop. None is
        the authors' (0.05, 0.15), and (1, 1) is the whole loop (paper).
    elapsed_time: add the elapsed-time term to the search (paper).

    One estimator serves one stream, from one thread at a time.
    """

    def __init__(
        self,
        tau_max: float,
        *,
        tau_min: float | None = None,
        reference: Sequence[int] | None = None,
        repair: bool = True,
        method: Method = "adaptive",
        baseline: Baseline | None = None,
        frame: Frame | None = None,
        lead: float = 0.0,
        zero: Zero = "start",
        window: tuple[float, float] | None = None,
        elapsed_time: bool = False,
    ) -> None:
        self._settings = Settings(
            tau_max,
            method,
            baseline,
            frame,
            lead,
            zero,
            window,
            elapsed_time,
            tau_min,
            cast("tuple[int, ...] | None", reference),
            repair,
        )
        self._clock = np.zeros(1, CLOCK)
        self._clock["tau_max"] = self._settings.tau_max
        self._keep_time = unchecked(admit, self._clock, np.empty(0), np.empty((0, 1)), np.empty(0))
        self._tracker: Tracker | None = None
        self._channels: int | None = None
        self._reader = Reader()

    def update(self, t: float, x: ArrayLike) -> Estimate:
        """Take one sample: a number, or one number for each channel."""
        row = x if type(x) is np.ndarray and x.dtype is _FLOAT else as_floats(x, "x")
        if self._tracker is None or row.ndim > 1 or row.size != self._channels:
            return self._update_first(t, row)
        stamps, values, rows, times, table, cells = self._one
        stamps[0] = t if isinstance(t, float) else one_time(t)
        values[...] = row
        if self._keep_time(self._clock, stamps, rows, times) >= 0:
            raise out_of_range(0, stamps[0], values)
        self._tracker.run(times, rows, table)
        return self._reader.one(cells.tolist())

    def process(self, times: ArrayLike, samples: ArrayLike) -> Estimates:
        """Take a block of shape (samples, channels), or (samples,) for one channel."""
        t, x = as_floats(times, "t"), as_floats(samples, "x")
        if t.ndim != 1 or x.ndim not in (1, 2) or len(t) != len(x):
            raise InputError(
                f"t must have shape (samples,) and x (samples, channels), not {t.shape} and "
                f"{x.shape}.",
                field="x",
                code="wrong_shape",
            )
        count = len(t)
        floats = np.empty((4, count))
        cycles, statuses = np.empty(count, np.int64), np.empty(count, np.uint8)
        events: list[Event] = []
        if count:
            # The samples' times borrow the row that their phases then overwrite.
            x, clean = plain(x if x.ndim == 2 else x[:, None]), floats[0]
            tracker = self._admit(plain(t), x, clean)
            for start in range(0, count, _BLOCK):
                block = slice(start, start + _BLOCK)
                table = np.empty((ROWS, min(_BLOCK, count - start)))
                tracker.run(clean[block], x[block], table)
                events += self._reader.block(table, start, floats, cycles, statuses)
        return Estimates(
            floats[0], cycles, floats[1], floats[2], statuses, tuple(events), floats[3]
        )

    def finish(self) -> Estimate:
        """Say that the recording has ended. Return the final count, with any last events.

        Samples may still follow.
        """
        if self._tracker is None:
            return self.latest
        column = np.empty(ROWS)
        self._tracker.finish(column)
        return self._reader.one(column.tolist())

    def reconfigure(self, **changes: Any) -> bool:
        """Change any of the constructor's keywords. Return whether it has to listen again."""
        settings = dataclasses.replace(self._settings, **changes)
        if self._channels is not None:
            settings.check_stream(self._channels)
        kept = self._tracker is None or (
            settings.method == self._settings.method and self._tracker.retune(settings)
        )
        self._settings = settings
        self._clock["tau_max"] = settings.tau_max
        if not kept and self._channels is not None:
            self._start(self._channels)
            self._reader.restart()
        return not kept

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def latest(self) -> Estimate:
        """The answer to the latest sample, without its events."""
        return self._reader.latest

    @property
    def channels(self) -> int | None:
        """The stream's number of channels, which its first sample fixes."""
        return self._channels

    @property
    def samples(self) -> int:
        """How many samples were answered."""
        return int(self._clock["samples"][0])

    @property
    def stale(self) -> int:
        """How many of them were late or repeated, and so kept out."""
        return int(self._clock["stale"][0])

    @property
    def clock_jumps(self) -> int:
        """How often the sender's clock jumped."""
        return int(self._clock["jumps"][0])

    @property
    def repairs(self) -> dict[str, int]:
        """How many repairs were made, by kind. Kinds that never occurred are left out."""
        return {}

    @property
    def sample_rate(self) -> float:
        """The recent sampling rate in Hz, NaN before the second stamp."""
        interval = float(self._clock["interval"][0])
        return float(self._clock["sharing"][0]) / interval if interval else math.nan

    @property
    def reason(self) -> Reason | None:
        """Why the latest sample has no phase; None while tracking."""
        if self.latest.status is Status.TRACKING:
            return None
        reason, clock = REASONS[self._reader.reason], self._clock[0]
        if clock["sparse"] >= PATIENCE or (
            reason is Reason.NO_RHYTHM and self.sample_rate < _SLOW_RATE
        ):
            return Reason.TOO_SPARSE
        return Reason.CLOCK_STOPPED if clock["run"] > _FROZEN_SAMPLES else reason

    @property
    def alignment(self) -> Alignment | None:
        """How the learned loop sits on the baseline, once there are both."""
        return self._tracker.alignment() if self._tracker else None

    def loop(self) -> Floats | None:
        """Return the learned loop, (points, channels), evenly spaced in time from phase zero."""
        return self._tracker.loop() if self._tracker else None

    def capture_baseline(self, zero: Literal["current", "peak"] | float = "current") -> Baseline:
        """Return the learned loop as a baseline, in this estimator's frame.

        Its zero is today's phase zero ("current"), the main peak, or the given phase in radians.
        """
        loop = self.loop()
        if self._tracker is None or loop is None or self.latest.status is not Status.TRACKING:
            raise InputError(
                "There is no loop to capture yet. Wait until the status is tracking.",
                code="not_tracking",
            )
        if zero == "peak":
            loop = turned(loop, main_peak(loop, self._tracker.trust()))
        elif isinstance(zero, int | float) and math.isfinite(zero):
            loop = turned(loop, zero / math.tau)
        elif zero != "current":
            raise InputError('zero must be "current", "peak" or a phase in radians.', field="zero")
        return Baseline(loop, self._settings.frame, self._tracker.period())

    def snapshot(self) -> bytes:
        """Return the whole state, settings included, for `restore`."""
        keywords, geometry = snapshot.from_settings(self._settings)
        header = {"settings": keywords, "channels": self._channels} | self._reader.save()
        return snapshot.pack(header, geometry | self._state())

    @classmethod
    def restore(cls, data: bytes) -> "PhaseEstimator":
        """Return a copy of the estimator that gave `data`; its later output is identical."""
        header, blocks = snapshot.unpack(data)
        try:
            estimator = cls(**snapshot.to_keywords(header["settings"], blocks))
            if header["channels"] is not None:
                estimator._start(header["channels"])
            estimator._reader.load(header)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise SnapshotError(f"The snapshot is damaged: {error}") from error
        tracker = estimator._tracker
        if header["version"] == 1 and tracker:
            snapshot.fill({"clock": estimator._clock}, blocks)
            tracker.migrate(
                {name[8:]: block for name, block in blocks.items() if name.startswith("tracker.")}
            )
        else:
            snapshot.fill(estimator._state(), blocks)
        if tracker:
            tracker.restored()
        return estimator

    def __reduce__(self) -> tuple[Any, ...]:
        # A plain deep copy would part the buffers from their views.
        return self.restore, (self.snapshot(),)

    def _state(self) -> dict[str, Any]:
        tracker = self._tracker.state if self._tracker else {}
        return {"clock": self._clock} | {f"tracker.{name}": a for name, a in tracker.items()}

    def _start(self, channels: int) -> Tracker:
        self._tracker = _TRACKERS[self._settings.method](self._settings, channels)
        self._channels = channels
        # `update` reuses these, as making arrays would cost more than the estimate.
        rows, table = np.empty((1, channels)), np.empty((ROWS, 1))
        self._one = np.empty(1), rows[0], rows, np.empty(1), table, table[:, 0]
        return self._tracker

    def _update_first(self, t: float, row: Floats) -> Estimate:
        """Take the slow way, which starts the tracker or explains what is wrong."""
        if row.ndim > 1:
            raise InputError(
                "x must be one sample; pass a block to process().", field="x", code="wrong_shape"
            )
        events = self.process([one_time(t)], row.reshape(1, row.size)).events
        return self.latest._replace(events=events)

    def _admit(self, stamps: Floats, x: Floats, times: Floats) -> Tracker:
        """Check a block and write its times. Return the tracker, which a first block starts."""
        if x.shape[1] != self._channels:
            check_channels(x.shape[1], self._channels or self._settings.channels)
            self._settings.check_stream(x.shape[1])
        if (bad := self._keep_time(self._clock, stamps, x, times)) >= 0:
            raise out_of_range(bad, stamps[bad], x[bad])
        return self._tracker or self._start(x.shape[1])


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that no sample has to wait."""
    t = np.arange(400) / 50
    x = np.sin(math.tau * t)
    for method in _TRACKERS:
        estimator = PhaseEstimator(1.5, method=method)
        estimator.process(t, x)
        estimator.reconfigure(baseline=estimator.capture_baseline("peak"), tau_max=2.0)
        estimator.update(8.0, 0.0)
