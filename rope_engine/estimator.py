"""PhaseEstimator: checks samples, keeps the clock, and hands them to a method."""

import dataclasses
import importlib
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rope_engine import snapshot
from rope_engine.arrays import as_floats
from rope_engine.clock import CLOCK, PATIENCE, admit
from rope_engine.errors import InputError, SnapshotError
from rope_engine.events import events_in, tally
from rope_engine.geometry import Baseline, Frame
from rope_engine.jit import Floats
from rope_engine.limits import MAX_CHANNELS, MAX_MAGNITUDE
from rope_engine.loops import main_peak, turned
from rope_engine.results import REASONS, STATUSES, Alignment, Estimate, Estimates, Reason, Status
from rope_engine.settings import Method, Settings, Zero
from rope_engine.tracker import ROWS, Tracker

_TRACKERS = {"adaptive": "AdaptiveTracker", "paper": "PaperTracker"}
_FLOAT = np.dtype(np.float64)
_SLOW_RATE = 2.5  # Hz; no rhythm at a rate below this more likely means milliseconds
_FROZEN_SAMPLES = 5000  # with the very first stamp: more than a second's worth at any rate


class PhaseEstimator:
    """Gives each sample of a repeating signal its phase, using only that sample and earlier ones.

    tau_max: the longest cycle to expect, in seconds.
    method: "adaptive", or "paper" for the published algorithm.
    baseline: a loop whose first row is phase zero (tethered mode).
    frame: this body's axes, to compare it with a baseline that faces another way.
    lead: return the phase expected this many seconds ahead (adaptive).
    zero: without a baseline, phase zero is where the rhythm began ("start") or on the loop's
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
        method: Method = "adaptive",
        baseline: Baseline | None = None,
        frame: Frame | None = None,
        lead: float = 0.0,
        zero: Zero = "start",
        window: tuple[float, float] | None = None,
        elapsed_time: bool = False,
    ) -> None:
        self._settings = Settings(
            tau_max, method, baseline, frame, lead, zero, window, elapsed_time
        )
        self._clock = np.zeros(1, CLOCK)
        self._clock["tau_max"] = self._settings.tau_max
        self._tracker: Tracker | None = None
        self._channels: int | None = None
        self._base = 0  # cycles counted by earlier trackers
        self._latest = Estimate(math.nan, 0, math.nan, 0.0, Status.LISTENING)
        self._status = 0
        self._reason = 0
        # `update` reuses these, as making arrays would cost more than the estimate.
        self._stamp, self._time = np.empty(1), np.empty(1)
        self._row, self._column = np.empty((1, 0)), np.empty((ROWS, 1))

    def update(self, t: float, x: ArrayLike) -> Estimate:
        """Take one sample: a number, or one number for each channel."""
        row = x if type(x) is np.ndarray and x.dtype is _FLOAT else as_floats(x, "x")
        if row.ndim > 1 or row.size != self._channels:
            return self._update_first(t, row)
        self._stamp[0] = t if isinstance(t, float) else _one_time(t)
        self._row[0] = row
        self._run(self._stamp, self._row, self._time, self._column)
        cycle, status = self._latest.cycle, self._status
        latest = self._remember(self._column.ravel().tolist())
        if latest.cycle == cycle and self._status == status:
            return latest
        return latest._replace(events=tuple(events_in(self._column, self._base, cycle, status)))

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
        table = np.empty((ROWS, count))
        out = Estimates(
            table[0], np.empty(count, np.int64), table[2], table[3], np.empty(count, np.uint8)
        )
        if count:
            self._run(_plain(t), _plain(x.reshape(count, x.size // count)), np.empty(count), table)
            before = (self._base, self._latest.cycle, self._status)
            if tally(table, *before, out.cycle, out.status_codes):
                out.events = tuple(events_in(table, *before))
            self._remember(table[:, -1].tolist())
        return out

    def reconfigure(self, **changes: Any) -> bool:
        """Change any of the constructor's keywords. Return whether it has to listen again."""
        settings = dataclasses.replace(self._settings, **changes)
        if self._channels is not None and settings.channels not in (None, self._channels):
            field = "baseline" if settings.baseline else "frame"
            raise InputError(
                f"The {field} has {settings.channels} channels, but the stream has "
                f"{self._channels}.",
                field=field,
                code="wrong_channels",
            )
        kept = self._tracker is None or (
            settings.method == self._settings.method and self._tracker.retune(settings)
        )
        self._settings = settings
        self._clock["tau_max"] = settings.tau_max
        if not kept and self._channels is not None:
            self._start(self._channels)
            self._base = self._latest.cycle
            self._remember([math.nan, 0, math.nan, 0.0, 0, 0, math.nan, math.nan])
        return not kept

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def latest(self) -> Estimate:
        """The answer to the latest sample, without its events."""
        return self._latest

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
    def sample_rate(self) -> float:
        """The recent sampling rate in Hz, NaN before the second stamp."""
        interval = float(self._clock["interval"][0])
        return float(self._clock["sharing"][0]) / interval if interval else math.nan

    @property
    def reason(self) -> Reason | None:
        """Why the latest sample has no phase; None while tracking."""
        if self._latest.status is Status.TRACKING:
            return None
        reason, clock = REASONS[self._reason], self._clock[0]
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
        if self._tracker is None or loop is None or self._latest.status is not Status.TRACKING:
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
        return Baseline(loop, self._settings.frame)

    def snapshot(self) -> bytes:
        """Return the whole state, settings included, for `restore`."""
        keywords, geometry = snapshot.from_settings(self._settings)
        header = {
            "settings": keywords,
            "channels": self._channels,
            "base": self._base,
            "latest": [*self._latest[:4], self._status, self._reason],
        }
        return snapshot.pack(header, geometry | self._state())

    @classmethod
    def restore(cls, data: bytes) -> "PhaseEstimator":
        """Return a copy of the estimator that gave `data`; its later output is identical."""
        header, blocks = snapshot.unpack(data)
        try:
            estimator = cls(**snapshot.to_keywords(header["settings"], blocks))
            if header["channels"] is not None:
                estimator._start(header["channels"])
            estimator._remember([*header["latest"], math.nan, math.nan])
            estimator._base = header["base"]
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise SnapshotError(f"The snapshot is damaged: {error}") from error
        snapshot.fill(estimator._state(), blocks)
        return estimator

    def _state(self) -> dict[str, Any]:
        tracker = self._tracker.state if self._tracker else {}
        return {"clock": self._clock} | {f"tracker.{name}": a for name, a in tracker.items()}

    def _start(self, channels: int) -> None:
        method = self._settings.method
        module = importlib.import_module(f"rope_engine.{method}")
        self._tracker = getattr(module, _TRACKERS[method])(self._settings, channels)
        self._channels = channels
        self._row = np.empty((1, channels))

    def _update_first(self, t: float, row: Floats) -> Estimate:
        """Take the slow way, which starts the tracker or explains what is wrong."""
        if row.ndim > 1:
            raise InputError(
                "x must be one sample; pass a block to process().", field="x", code="wrong_shape"
            )
        events = self.process([_one_time(t)], row.reshape(1, row.size)).events
        return self._latest._replace(events=events)

    def _run(self, stamps: Floats, x: Floats, times: Floats, table: Floats) -> None:
        channels = x.shape[1]
        if channels != self._channels:
            _check_channels(channels, self._channels or self._settings.channels)
        bad = admit(self._clock, stamps, x, times)
        if bad >= 0:
            raise _out_of_range(bad, stamps[bad], x[bad])
        if self._tracker is None:
            self._start(channels)
        self._tracker.run(times, x, table)  # type: ignore[union-attr]

    def _remember(self, column: list[float]) -> Estimate:
        phase, cycle, period, confidence, status, reason, _, _ = column
        self._status, self._reason = int(status), int(reason)
        fields = phase, self._base + int(cycle), period, confidence, STATUSES[self._status], ()
        self._latest = tuple.__new__(Estimate, fields)  # twice as fast as its constructor
        return self._latest


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that no sample has to wait."""
    methods: tuple[Method, ...] = ("adaptive", "paper")
    t = np.arange(400) / 50
    x = np.sin(math.tau * t)
    for method in methods:
        estimator = PhaseEstimator(1.5, method=method)
        estimator.process(t, x)
        estimator.reconfigure(baseline=estimator.capture_baseline("peak"), tau_max=2.0)
        estimator.update(8.0, 0.0)


def _plain(array: Floats) -> Floats:
    """Return the one kind of array that the kernels are compiled for."""
    return array if array.flags.carray else np.array(array, order="C")


def _one_time(t: float) -> float:
    stamp = as_floats(t, "t")
    if stamp.ndim:
        raise InputError("t must be one time; pass a block to process().", field="t")
    return float(stamp)


def _check_channels(channels: int, expected: int | None) -> None:
    if expected not in (None, channels):
        message = f"x has {channels} channels, but this stream has {expected}."
    elif not 1 <= channels <= MAX_CHANNELS:
        message = f"x has {channels} channels; it must have 1 to {MAX_CHANNELS}."
    else:
        return
    raise InputError(message, field="x", code="wrong_channels")


def _out_of_range(index: int, stamp: float, row: Floats) -> InputError:
    limit = f"within ±{MAX_MAGNITUDE:g}"
    if not abs(stamp) <= MAX_MAGNITUDE:
        return InputError(f"t of sample {index} must be a number {limit}.", field="t")
    channel = int(np.argmax(np.abs(row) > MAX_MAGNITUDE))
    return InputError(
        f"x of sample {index}, channel {channel}, must be {limit}, or missing (NaN or null).",
        field="x",
    )
