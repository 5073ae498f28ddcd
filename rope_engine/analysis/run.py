"""Run an estimator over a whole recording."""

import os
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.analysis import tables
from rope_engine.analysis.checks import checked_settings
from rope_engine.analysis.curves import curve_table
from rope_engine.analysis.export import write_table
from rope_engine.analysis.loops import median_loop
from rope_engine.analysis.marks import checked_marks
from rope_engine.analysis.pauses import with_pauses_marked, without_rows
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
LIVE_SHARE = 0.2  # of the work in hindsight, for progress


class _Learned(NamedTuple):
    loop: Baseline | None = None
    alignment: Alignment | None = None
    marked: bool = False


@dataclass(frozen=True, eq=False)
class Analysis(Results):
    """`samples`, `cycles` and `curves` are tables: each maps a column's name to an array."""

    @cached_property
    def curves(self) -> Columns:
        return curve_table(self)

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

    def write_curves(self, path: StrPath) -> None:
        """Write each measured signal's mean and standard deviation over the cycle."""
        write_table(self.curves, Path(path))

    def plot(self, path: StrPath, title: str = "") -> None:
        """Draw the signal, phase, confidence, rate, loop and curves. Needs the `plot` extra."""
        from rope_engine.analysis.figure import draw

        draw(self, self.curves, Path(path), title)


def analyze(
    recording: Recording | StrPath,
    tau_max: float | None = None,
    *,
    hindsight: bool = False,
    marks: ArrayLike | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Analysis:
    """Analyse a recording, or the file at a path. `settings` go to `PhaseEstimator`.

    Without `tau_max`, one is proposed from the recording. `reference` and `measure` may name
    columns. `marks` are times at which phase zero belongs. The phases are those of a live stream,
    unless `hindsight` lets each use the later samples too.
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
    times = checked_marks(marks, recording, tau_max)
    live = part_of(progress, 0, LIVE_SHARE if hindsight else 1)
    out, (loop, alignment, marked) = _track(estimator, t, x, times, live)
    reason = estimator.reason
    if hindsight:  # the live run has told what was repaired, and how the baseline fits
        rest = part_of(progress, LIVE_SHARE, 1)
        out = whole_recording(t, x, tau_max, marks=times, progress=rest, **settings)
        marked = bool(len(times))
        x = condition(t, x, tau_max, estimator.settings.repair)[1]
        loop = median_loop(x, out, estimator.settings.frame)
        reasons = [event.reason for event in out.events if event.reason]
        reason = None if out.phase[-1] >= 0 else (reasons or [reason or Reason.NO_RHYTHM])[-1]
    out = without_rows(out, added)
    if reason is Reason.FLAT and np.isnan(out.phase).all() and _moves(recording):
        reason = Reason.NO_RHYTHM  # it is not flat throughout
    cycles, summary = tables.tabulate(
        recording,
        out,
        estimator.settings.tau_max,
        tuple(recording.columns[i] for i in estimator.settings.measured(x.shape[1])),
        tau_max_proposed=proposed is not None,
        stale=estimator.stale,
        reason=reason,
        alignment=alignment,
        repairs=estimator.repairs,
        hindsight=hindsight,
        marked=marked,
    )
    return Analysis(recording, out, cycles, summary, loop)


def part_of(progress: Progress | None, start: float, end: float) -> Progress:
    """The progress of a part of the work, which lies between two shares of the whole."""
    return lambda share: progress(start + share * (end - start)) if progress else None


def _moves(recording: Recording) -> bool:
    return bool((np.fmax.reduce(recording.x) > np.fmin.reduce(recording.x)).any())


def _track(
    estimator: PhaseEstimator, t: Floats, x: Floats, marks: Floats, progress: Progress
) -> tuple[Estimates, _Learned]:
    """Every sample's estimate, and what was learned, at its best in the longest stretch."""
    count = len(t)
    out = Estimates(
        np.empty(count), np.empty(count, np.int64), np.empty(count), np.empty(count),
        np.empty(count, np.uint8),
    )  # fmt: skip
    # A mark is given as soon as the samples have reached it.
    reached = np.searchsorted(np.maximum.accumulate(t), marks) + 1
    stops = np.union1d(np.arange(count, 0, -max(1, count // BLOCKS)), reached).tolist()
    events = []
    began = 0
    best: dict[int, tuple[float, _Learned]] = {}  # by a stretch's first sample
    for start, stop in pairwise([0, *stops]):
        rows = slice(start, stop)
        block = estimator.process(t[rows], x[rows])
        for mark in marks[slice(*np.searchsorted(reached, [stop, stop + 1]))]:
            estimator.mark(mark)
        for name in ("phase", "cycle", "period", "confidence", "status_codes", "uncertainty"):
            getattr(out, name)[rows] = getattr(block, name)
        for event in block.events:
            events.append(event._replace(index=(at := start + event.index)))
            if event.kind == "tracking" and (at == 0 or np.isnan(out.phase[at - 1])):
                began = at
        latest = estimator.latest
        if latest.status is Status.TRACKING:
            age = min(1, (latest.cycle - out.cycle[began] + 1) / SETTLED_CYCLES)
            merit = latest.confidence * age + estimator.marked
            if began not in best or merit > best[began][0]:
                loop = estimator.capture_baseline()
                best[began] = merit, _Learned(loop, estimator.alignment, estimator.marked)
        progress(stop / count)
    out.events = (*events, *(e._replace(index=count - 1) for e in estimator.finish().events))
    lengths = {first: stop - first for first, stop in tables.tracked_spans(out).tolist()}
    if not best:
        return out, _Learned()
    return out, best[max(best, key=lambda first: lengths.get(first, 0))][1]
