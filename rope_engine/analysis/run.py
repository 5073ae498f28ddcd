"""Run an estimator over a whole recording."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rope_engine.analysis import tables
from rope_engine.analysis.export import write_table
from rope_engine.analysis.proposal import propose_tau_max
from rope_engine.analysis.tables import Columns, Summary
from rope_engine.errors import InputError
from rope_engine.estimator import PhaseEstimator
from rope_engine.geometry import Baseline
from rope_engine.limits import MAX_CHANNELS, MAX_MAGNITUDE
from rope_engine.recording import Recording, read_recording
from rope_engine.recording.table import Progress, printable
from rope_engine.results import Alignment, Estimates, Reason, Status

StrPath = str | os.PathLike[str]

FALLBACK_TAU = 5.0  # seconds; with no rhythm to go by, it covers gait, heart and most breathing
BLOCKS = 500  # the learned loop is looked at, and progress reported, this often at most
SETTLED_CYCLES = 8  # a loop that is younger than this is still being averaged


@dataclass(frozen=True, eq=False)
class Analysis:
    """`samples` and `cycles` are tables: each maps a column's name to an array."""

    recording: Recording
    estimates: Estimates
    cycles: Columns
    summary: Summary
    loop: Baseline | None  # learned in the longest stretch; pass it on to tether other recordings

    @property
    def samples(self) -> Columns:
        out = self.estimates
        table: Columns = {
            "time": self.recording.t,
            "phase": out.phase,
            "cycle": out.cycle,
            "period": out.period,
            "confidence": out.confidence,
            "status": np.array([status.value for status in Status], object)[out.status_codes],
        }
        for name, signal in zip(self.recording.columns, self.recording.x.T, strict=True):
            while name in table:
                name += " (signal)"
            table[name] = signal
        return table

    def write_samples(self, path: StrPath, progress: Progress | None = None) -> None:
        """Write one row a sample, as CSV or JSON by the file's suffix."""
        write_table(self.samples, Path(path), progress)

    def write_cycles(self, path: StrPath) -> None:
        """Write one row a cycle, as CSV or JSON by the file's suffix."""
        write_table(self.cycles, Path(path))

    def plot(self, path: StrPath, title: str = "") -> None:
        """Draw the signal, phase, confidence, rate and learned loop. Needs the `plot` extra."""
        from rope_engine.analysis.figure import draw

        draw(self, Path(path), title)


def analyze(
    recording: Recording | StrPath,
    tau_max: float | None = None,
    *,
    progress: Progress | None = None,
    **settings: Any,
) -> Analysis:
    """Analyse a recording, or the file at a path. `settings` go to `PhaseEstimator`.

    Without `tau_max`, one is proposed from the recording. The phases are those of a live stream.
    """
    if not isinstance(recording, Recording):
        recording = read_recording(recording)
    t, channels = recording.t, recording.x.shape[1]
    if channels > MAX_CHANNELS:
        raise InputError(
            f"The recording has {channels} signals; pick at most {MAX_CHANNELS} with --columns.",
            field="columns",
            code="wrong_channels",
        )
    if len(huge := np.argwhere(np.abs(recording.x) > MAX_MAGNITUDE)):
        row, channel = huge[0]
        raise InputError(
            f'"{printable(recording.columns[channel])}" is {recording.x[row, channel]:g} at '
            f"{t[row]:g} s, beyond ±{MAX_MAGNITUDE:g}. If that marks a missing value, blank it.",
            field="x",
        )
    estimator = PhaseEstimator(FALLBACK_TAU if tau_max is None else tau_max, **settings)
    if (expected := estimator.settings.channels) not in (None, channels):
        raise InputError(
            f"The {'baseline' if estimator.settings.baseline else 'frame'} has {expected} channels "
            f"and the recording {channels}; pick the same ones with --columns.",
            field="columns",
            code="wrong_channels",
        )
    proposed = propose_tau_max(recording) if tau_max is None else None
    if proposed:
        estimator = PhaseEstimator(proposed, **settings)
    out, loop, alignment = _track(estimator, recording, progress)

    cycles = tables.cycle_table(t, out)
    stretches = tables.stretches(t, out, cycles)
    tracked = ~np.isnan(out.phase)
    period = tables.median(out.period[tracked])
    # A pause in the file is time with no phase, however the sample before it ended.
    steps = np.diff(t).clip(min=0)
    held = steps[tracked[1:] & tracked[:-1] & (steps < estimator.settings.tau_max)]
    changes = sum(stretch.ended is Reason.CHANGED for stretch in stretches)
    summary = Summary(
        samples=len(t),
        channels=channels,
        duration=float(steps.sum()),
        sample_rate=recording.rate,
        tau_max=estimator.settings.tau_max,
        tau_max_proposed=proposed is not None,
        cycles=int(out.cycle[-1]),
        period=period,
        rate_per_minute=60 / period,
        variability=tables.variability(cycles),
        tracked=float(held.sum() / steps.sum()),
        confidence=float(out.confidence[tracked].mean()) if tracked.any() else np.nan,
        changes=changes,
        stops=sum(stretch.ended is not None for stretch in stretches) - changes,
        stale=estimator.stale,
        stretches=stretches,
        reason=estimator.reason,
        alignment=alignment,
    )
    return Analysis(recording, out, cycles, summary, loop)


def _track(
    estimator: PhaseEstimator, recording: Recording, progress: Progress | None
) -> tuple[Estimates, Baseline | None, Alignment | None]:
    """Every sample's estimate, and the loop and alignment at their best in the longest stretch."""
    count = len(recording.t)
    out = Estimates(
        np.empty(count), np.empty(count, np.int64), np.empty(count), np.empty(count),
        np.empty(count, np.uint8),
    )  # fmt: skip
    size = max(1, count // BLOCKS)
    events = []
    began = 0
    best: dict[int, tuple[float, Baseline, Alignment | None]] = {}  # by a stretch's first sample
    for start in range(0, count, size):
        rows = slice(start, start + size)
        block = estimator.process(recording.t[rows], recording.x[rows])
        for name in ("phase", "cycle", "period", "confidence", "status_codes"):
            getattr(out, name)[rows] = getattr(block, name)
        for event in block.events:
            events.append(event._replace(index=start + event.index))
            began = start + event.index if event.kind == "tracking" else began
        latest = estimator.latest
        if latest.status is Status.TRACKING:
            age = min(1, (latest.cycle - out.cycle[began] + 1) / SETTLED_CYCLES)
            merit = latest.confidence * age
            if began not in best or merit > best[began][0]:
                best[began] = (merit, estimator.capture_baseline(), estimator.alignment)
        if progress:
            progress(min(1, rows.stop / count))
    out.events = tuple(events)
    lengths = {first: stop - first for first, stop in tables.tracked_spans(out).tolist()}
    if not best:
        return out, None, None
    return out, *best[max(best, key=lambda first: lengths.get(first, 0))][1:]
