"""Run an estimator over a whole recording."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rope_engine.analysis import tables
from rope_engine.analysis.checks import checked_settings
from rope_engine.analysis.export import write_table
from rope_engine.analysis.loops import median_loop
from rope_engine.analysis.pauses import pauses, with_pauses_marked, without_rows
from rope_engine.analysis.proposal import propose_tau_max, without_hum_channels
from rope_engine.analysis.tables import Columns, Results
from rope_engine.conditioning import condition
from rope_engine.errors import InputError
from rope_engine.estimator import PhaseEstimator
from rope_engine.geometry import Baseline
from rope_engine.offline import hindsight as whole_recording
from rope_engine.recording import Recording, read_recording
from rope_engine.recording.table import Floats, Progress
from rope_engine.results import Alignment, Estimates, Reason, Status

StrPath = str | os.PathLike[str]

FALLBACK_TAU = 5.0  # seconds; with no rhythm to go by, it covers gait, heart and most breathing
BLOCKS = 500  # the learned loop is looked at, and progress reported, this often at most
SETTLED_CYCLES = 8  # a loop that is younger than this is still being averaged


@dataclass(frozen=True, eq=False)
class Analysis(Results):
    """`samples` and `cycles` are tables: each maps a column's name to an array."""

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
            while name in table or name == "uncertainty":
                name += " (signal)"
            table[name] = signal
        return table | {"uncertainty": out.uncertainty}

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
    hindsight: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Analysis:
    """Analyse a recording, or the file at a path. `settings` go to `PhaseEstimator`.

    Without `tau_max`, one is proposed from the recording. `reference` may name columns. The phases
    are those of a live stream, unless `hindsight` lets each use the later samples too.
    """
    if isinstance(recording, list | tuple | dict):
        raise InputError("analyze takes one recording; analyze_group takes several.")
    if hindsight and settings.get("method") == "paper":
        raise InputError("hindsight needs the adaptive method.", field="method")
    if not isinstance(recording, Recording):
        recording = read_recording(recording)
    settings = checked_settings(recording, tau_max, settings)
    proposed = propose_tau_max(recording, **settings) if tau_max is None else None
    used = recording if tau_max or proposed else without_hum_channels(recording)
    tau_max = tau_max or proposed or max(FALLBACK_TAU, 4 * (settings.get("tau_min") or 0))
    estimator = PhaseEstimator(tau_max, **settings)
    t, x, added = with_pauses_marked(used.t, used.x, tau_max)
    out, loop, alignment = _track(estimator, t, x, progress)
    reason = estimator.reason
    if hindsight:  # the live run has told what was repaired, and how the baseline fits
        out = whole_recording(t, x, tau_max, **settings)
        x = condition(t, x, tau_max, estimator.settings.repair)[1]
        loop = median_loop(x, out, estimator.settings.frame)
        reasons = [event.reason for event in out.events if event.reason]
        reason = None if out.phase[-1] >= 0 else (reasons or [reason or Reason.NO_RHYTHM])[-1]
    out = without_rows(out, added)
    if reason is Reason.FLAT and np.isnan(out.phase).all() and _moves(recording):
        reason = Reason.NO_RHYTHM  # it is not flat throughout
    cycles = tables.cycle_table(recording.t, out, pauses(recording.t, tau_max))
    summary = tables.summarise(
        recording,
        out,
        cycles,
        estimator.settings.tau_max,
        tau_max_proposed=proposed is not None,
        stale=estimator.stale,
        reason=reason,
        alignment=alignment,
        repairs=estimator.repairs,
        hindsight=hindsight,
    )
    return Analysis(recording, out, cycles, summary, loop)


def _moves(recording: Recording) -> bool:
    return bool((np.fmax.reduce(recording.x) > np.fmin.reduce(recording.x)).any())


def _track(
    estimator: PhaseEstimator, t: Floats, x: Floats, progress: Progress | None
) -> tuple[Estimates, Baseline | None, Alignment | None]:
    """Every sample's estimate, and the loop and alignment at their best in the longest stretch."""
    count = len(t)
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
        block = estimator.process(t[rows], x[rows])
        for name in ("phase", "cycle", "period", "confidence", "status_codes", "uncertainty"):
            getattr(out, name)[rows] = getattr(block, name)
        for event in block.events:
            events.append(event._replace(index=(at := start + event.index)))
            if event.kind == "tracking" and (at == 0 or np.isnan(out.phase[at - 1])):
                began = at
        latest = estimator.latest
        if latest.status is Status.TRACKING:
            age = min(1, (latest.cycle - out.cycle[began] + 1) / SETTLED_CYCLES)
            merit = latest.confidence * age
            if began not in best or merit > best[began][0]:
                best[began] = (merit, estimator.capture_baseline(), estimator.alignment)
        if progress:
            progress(min(1, rows.stop / count))
    out.events = (*events, *(e._replace(index=count - 1) for e in estimator.finish().events))
    lengths = {first: stop - first for first, stop in tables.tracked_spans(out).tolist()}
    if not best:
        return out, None, None
    return out, *best[max(best, key=lambda first: lengths.get(first, 0))][1:]
