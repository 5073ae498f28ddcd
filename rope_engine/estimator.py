"""PhaseEstimator: the public face of one stream, which checks what it is given."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from rope_engine import snapshot
from rope_engine.adaptive import AdaptiveTracker
from rope_engine.arrays import (
    as_block,
    as_floats,
    as_number,
    check_channels,
    one_time,
    out_of_range,
)
from rope_engine.conditioning.late import shift_phases
from rope_engine.conditioning.stream import first_out_of_range
from rope_engine.errors import InputError, SnapshotError
from rope_engine.events import Outputs
from rope_engine.geometry import Baseline, Frame
from rope_engine.jit import Floats
from rope_engine.limits import MARK_TAUS
from rope_engine.loops import main_peak, turned
from rope_engine.pipeline import PACKET, TRACKERS, Pipeline, Workspace
from rope_engine.results import (
    Alignment,
    Curves,
    Estimate,
    Estimates,
    Event,
    Forecast,
    Reason,
    Status,
)
from rope_engine.settings import Method, Settings, Zero
from rope_engine.snapshot import Blocks
from rope_engine.tracker import PHASE, ROWS

_BEFORE_ANY = Estimate(math.nan, 0, math.nan, 0.0, Status.LISTENING)
_TRACKER = "tracker."  # begins the names of the tracker's arrays in a snapshot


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
    zero: without a baseline, phase zero is where the lock began ("start"), on the loop's
        main peak ("peak"), or where the body rests between repetitions ("rest") (adaptive).
    measure: up to 8 channels whose range and curve are reported; by default all, if there are no
        more (adaptive).
    baselines: up to 16 movements by name, to say which one each cycle was (adaptive).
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
        measure: Sequence[int] | None = None,
        baselines: Mapping[str, Baseline] | None = None,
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
            cast("tuple[int, ...] | None", measure),
            baselines,
        )
        self._pipeline: Pipeline | None = None  # the first sample starts it

    def update(self, t: float, x: ArrayLike) -> Estimate:
        """Take one sample: a number, or one number for each channel."""
        stamp, row, pipeline = one_time(t), as_floats(x, "x"), self._pipeline
        if row.ndim > 1:
            raise InputError(
                "x must be one sample; pass a block to process().", field="x", code="wrong_shape"
            )
        if pipeline is None or row.size != pipeline.channels:
            pipeline = self._admit(*as_block([stamp], row.reshape(1, row.size)))
        return pipeline.one(stamp, row)

    def process(self, times: ArrayLike, samples: ArrayLike) -> Estimates:
        """Take a block of shape (samples, channels), or (samples,) for one channel."""
        t, x = as_block(times, samples)
        pipeline = self._pipeline
        if pipeline and x.shape[1] == pipeline.channels and 0 < x.size <= PACKET:
            return pipeline.packet(t, x)
        out = Outputs.empty(len(t))
        events = self._admit(t, x).block(t, x, out) if len(t) else ()
        return out.estimates(events)

    def finish(self) -> Estimate:
        """Say that the recording has ended. Return the final count, with any last events.

        Samples may still follow.
        """
        return self._pipeline.finish() if self._pipeline else _BEFORE_ANY

    def mark(self, t: float) -> None:
        """Say that phase zero belongs at this recent instant. Marks are averaged (adaptive)."""
        stamp, oldest = one_time(t), MARK_TAUS * self._settings.tau_max
        if self._settings.method != "adaptive":
            raise InputError('A mark needs method="adaptive".', field="method")
        if self._pipeline is None:
            raise InputError("A mark must follow the samples around it; none has come.", field="t")
        conditioner = self._pipeline.conditioner
        time = stamp - conditioner.origins[0]
        ahead = time - conditioner.now
        # A stamp of the latest sample itself may have been rounded or re-timed.
        if not -oldest <= ahead <= np.fmax(1 / conditioner.sample_rate, 0):
            raise InputError(
                f"A mark must lie within the last {oldest:g} seconds of samples, which end at "
                f"{conditioner.origins[0] + conditioner.now:.3f}, not at {stamp:.3f}.",
                field="t",
            )
        self._pipeline.reader.column[PHASE] = cast(AdaptiveTracker, self._pipeline.tracker).mark(
            time
        )

    def due(self, phase: float) -> float:
        """Return when a phase is next expected, on the sender's clock.

        It is NaN if there is no phase, or while the body is still.
        """
        return self.forecast(phase).due

    def forecast(self, phase: float) -> Forecast:
        """Return `due`, and the seconds within which it is right nine times in ten."""
        phase, latest, tracker = (
            as_number(phase, "phase", 0, math.tau, "radians"),
            self.latest,
            self._adaptive,
        )
        if self._pipeline is None or math.isnan(latest.phase) or (tracker and tracker.resting):
            return Forecast(math.nan, math.nan)
        # `lead` has moved the phase that is given out.
        ahead = ((phase - latest.phase) / math.tau + self._settings.lead / latest.period) % 1
        bound = latest.uncertainty + (tracker.bound_ahead(ahead) if tracker else 0.0)
        now = self._pipeline.conditioner.origins[0] + self._pipeline.conditioner.now
        return Forecast(float(now + ahead * latest.period), bound / math.tau * latest.period)

    def curves(self) -> Curves | None:
        """Return each measured channel's mean and sd over the regular cycles, once there is one."""
        return self._adaptive.curves() if self._adaptive else None

    def reconfigure(self, **changes: Any) -> bool:
        """Change any of the constructor's keywords. Return whether it has to listen again."""
        settings, kept = dataclasses.replace(self._settings, **changes), True
        if self._pipeline:
            settings.check_stream(self._pipeline.channels)
            kept = self._pipeline.retune(self._settings, settings)
        self._settings = settings
        return not kept

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def marked(self) -> bool:
        """Whether phase zero comes from marks."""
        return bool(self._adaptive and self._adaptive.marked)

    @property
    def _adaptive(self) -> AdaptiveTracker | None:
        tracker = self._pipeline and self._pipeline.tracker
        return tracker if isinstance(tracker, AdaptiveTracker) else None

    @property
    def latest(self) -> Estimate:
        """The answer to the latest sample, without its events."""
        return self._pipeline.reader.latest if self._pipeline else _BEFORE_ANY

    @property
    def channels(self) -> int | None:
        """The stream's number of channels, which its first sample fixes."""
        return self._pipeline.channels if self._pipeline else None

    @property
    def samples(self) -> int:
        """How many samples were answered."""
        return self._pipeline.conditioner.count("samples") if self._pipeline else 0

    @property
    def stale(self) -> int:
        """How many of them were out of order or repeated, and so ignored."""
        return self._pipeline.conditioner.count("stale") if self._pipeline else 0

    @property
    def clock_jumps(self) -> int:
        """How often the sender's clock jumped."""
        return self._pipeline.conditioner.count("jumps") if self._pipeline else 0

    @property
    def repairs(self) -> dict[str, int]:
        """How many repairs were made, by kind. Kinds that never occurred are left out."""
        return self._pipeline.conditioner.repairs if self._pipeline else {}

    @property
    def sample_rate(self) -> float:
        """The recent sampling rate in Hz, NaN before the second stamp."""
        return self._pipeline.conditioner.sample_rate if self._pipeline else math.nan

    @property
    def reason(self) -> Reason | None:
        """Why the latest sample has no phase, or only an old one. Otherwise None."""
        if self._pipeline is None:
            return Reason.WARMING_UP
        return self._pipeline.conditioner.explain(self._pipeline.reader.reason)

    @property
    def alignment(self) -> Alignment | None:
        """How the learned loop sits on the baseline, once there are both."""
        return self._pipeline.tracker.alignment() if self._pipeline else None

    def loop(self) -> Floats | None:
        """Return the learned loop, (points, channels), evenly spaced in time from phase zero."""
        return self._pipeline.tracker.loop() if self._pipeline else None

    def capture_baseline(self, zero: Literal["current", "peak"] | float = "current") -> Baseline:
        """Return the learned loop as a baseline, in this estimator's frame.

        Its zero is today's phase zero ("current"), the main peak, or the given phase in radians.
        """
        loop = self.loop()
        if self._pipeline is None or loop is None or self.latest.status is not Status.TRACKING:
            raise InputError(
                "There is no loop to capture, as the status is not tracking.",
                code="not_tracking",
            )
        if zero == "peak":
            loop = turned(loop, main_peak(loop, self._pipeline.tracker.trust()))
        elif isinstance(zero, int | float) and math.isfinite(zero):
            loop = turned(loop, zero / math.tau)
        elif zero != "current":
            raise InputError('zero must be "current", "peak" or a phase in radians.', field="zero")
        return Baseline(loop, self._settings.frame, self._pipeline.tracker.period())

    def snapshot(self) -> bytes:
        """Return the whole state, settings included, for `restore`."""
        keywords, arrays = snapshot.from_settings(self._settings)
        header = {"settings": keywords, "channels": self.channels}
        if pipeline := self._pipeline:
            header |= pipeline.reader.save()
            arrays |= pipeline.conditioner.save()
            arrays |= {_TRACKER + name: array for name, array in pipeline.tracker.state.items()}
        return snapshot.pack(header, arrays)

    @classmethod
    def restore(cls, data: bytes) -> "PhaseEstimator":
        """Return a copy of the estimator that gave `data`; its later output is identical."""
        header, blocks = snapshot.unpack(data)
        try:
            estimator = cls(**snapshot.to_keywords(header["settings"], blocks))
            if header["channels"] is not None:
                estimator._load(header, blocks)
        except SnapshotError:
            raise
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise SnapshotError(f"The snapshot is damaged: {error}") from error
        return estimator

    def __reduce__(self) -> tuple[Any, ...]:
        # A plain deep copy would part the buffers from their views.
        return self.restore, (self.snapshot(),)

    def _load(self, header: dict[str, Any], blocks: Blocks) -> None:
        self._pipeline = pipeline = Pipeline(self._settings, header["channels"])
        own = {n.removeprefix(_TRACKER): b for n, b in blocks.items() if n.startswith(_TRACKER)}
        pipeline.reader.load(header)
        pipeline.conditioner.load(blocks)
        (pipeline.tracker.migrate if header["version"] == 1 else pipeline.tracker.load)(own)
        pipeline.tracker.restored()

    def _admit(self, t: Floats, x: Floats) -> Pipeline:
        """Check a whole block before any of it is used. A first block starts the pipeline."""
        channels = x.shape[1]
        if channels != self.channels:
            check_channels(channels, self.channels or self._settings.channels)
            self._settings.check_stream(channels)
        if (bad := first_out_of_range(t, x, 0, len(t))) >= 0:
            raise out_of_range(bad, t, x)
        self._pipeline = self._pipeline or Pipeline(self._settings, channels)
        return self._pipeline


class ManyEstimates(NamedTuple):
    """The answers to a packet for each of many estimators, which are numbered in their order."""

    estimates: Estimates  # for all rows, without events
    events: dict[int, tuple[Event, ...]]  # of those that have any, indexed within the packet
    stale: dict[int, int]  # samples newly kept out, of those that have any


def process_many(
    estimators: Sequence[PhaseEstimator], t: Floats, x: Floats, ends: Sequence[int]
) -> ManyEstimates:
    """Give estimator i the rows `ends[i - 1]:ends[i]`, as `process` would but at less cost.

    Every estimator must have had samples with these channels, and every packet needs a row. A
    sample that is out of range raises InputError after the packets before it were taken.
    """
    t, x = as_block(t, x)
    out, start, channels = Outputs.empty(len(t)), 0, x.shape[1]
    if len(ends) != len(estimators) or (ends[-1] if ends else 0) != len(t):
        raise InputError("ends must give each estimator's last row, up to len(t).", field="ends")
    events, stale, workspaces = {}, {}, dict[int, Workspace]()
    for i, end in enumerate(ends):
        pipeline, count = estimators[i]._pipeline, end - start
        if pipeline is None or pipeline.channels != channels or count < 1 or end > len(t):
            raise InputError(f"Packet {i} is empty, or does not suit its estimator.", field="x")
        if count not in workspaces:
            workspaces[count] = Workspace.empty(count, channels)
        work = workspaces[count]
        if kept_out := pipeline.track(t, x, start, work):
            stale[i] = kept_out
        if happened := pipeline.reader.block(work.table, start, out, 0):
            events[i] = happened
        start = end
    return ManyEstimates(out.estimates(), events, stale)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that no sample has to wait."""
    t = np.arange(400) / 50
    x = np.sin(math.tau * t)
    for method in TRACKERS:
        estimator = PhaseEstimator(1.5, method=method)
        estimator.process(t, x)
        estimator.reconfigure(baseline=estimator.capture_baseline("peak"), tau_max=2.0)
        estimator.update(8.0, 0.0)
    shift_phases(np.empty((ROWS, 0)))
