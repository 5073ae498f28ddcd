"""Analyse several people's recordings together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.analysis import group_tables, members
from rope_engine.analysis.export import write_table
from rope_engine.analysis.group_tables import GroupResults, GroupSummary, Pair
from rope_engine.analysis.members import Align, Source
from rope_engine.analysis.run import Analysis, StrPath, analyze, part_of
from rope_engine.analysis.tables import Columns, stacked
from rope_engine.errors import InputError
from rope_engine.geometry import Baseline, Frame
from rope_engine.recording.table import Progress


@dataclass(frozen=True, eq=False)
class GroupAnalysis(GroupResults):
    """`samples`, `locking`, `pairs`, `cycles` and `curves` are tables, on the common time axis."""

    members: Mapping[str, Analysis]

    @property
    def pairs(self) -> Columns:
        """One row for each pair of members."""
        pairs = self.summary.pairs
        return {f.name: np.array([getattr(pair, f.name) for pair in pairs]) for f in fields(Pair)}

    @property
    def cycles(self) -> Columns:
        """One row for each cycle of each member."""
        parts = []
        for name, member in self.members.items():
            own, offset = member.cycles, self.summary.offsets[name]
            times = {edge: own[edge] + offset for edge in ("start", "end", "turn")}
            parts.append(_of_member(name, own | times))
        return stacked(parts)

    @property
    def curves(self) -> Columns:
        """Each member's curves."""
        return stacked([_of_member(name, each.curves) for name, each in self.members.items()])

    def write_samples(self, path: StrPath, progress: Progress | None = None) -> None:
        """Write the order, and each member's phase and lag, as CSV or JSON by the suffix."""
        write_table(self.samples, Path(path), progress)

    def write_locking(self, path: StrPath) -> None:
        """Write each pair's locking value and lag over time."""
        write_table(self.locking, Path(path))

    def write_pairs(self, path: StrPath) -> None:
        """Write one row for each pair."""
        write_table(self.pairs, Path(path))

    def write_cycles(self, path: StrPath) -> None:
        """Write one row for each cycle of each member."""
        write_table(self.cycles, Path(path))

    def write_curves(self, path: StrPath) -> None:
        """Write each member's curves."""
        write_table(self.curves, Path(path))

    def plot(self, path: StrPath, title: str = "") -> None:
        """Draw the phases, the order, and the pairs' locking and lag. Needs the `plot` extra."""
        from rope_engine.analysis.group_figure import draw

        draw(self, Path(path), title)


def _of_member(name: str, table: Columns) -> Columns:
    return {"member": np.full(len(table["movement"]), name, object)} | table


def analyze_group(
    recordings: Sequence[Source] | Mapping[str, Source],
    tau_max: float | None = None,
    *,
    baseline: Baseline | Sequence[Baseline | None] | None = None,
    marks: Sequence[ArrayLike | None] | None = None,
    frames: Sequence[Frame | None] | None = None,
    align: Align | None = None,
    locking_window: float | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> GroupAnalysis:
    """Measure the synchrony of recordings, or of the files at paths. A mapping names them.

    Phase zero comes from `marks` or `baseline`, or else from the first recording's loop. `marks`
    and `frames` have an entry for each member, in order, and `baseline` may. `align` is "clock", to
    go by the recordings' times, or "start", if they began at one instant. `locking_window` is the
    seconds over which the locking at each time is measured; the default is eight cycles.
    `settings` go to `analyze`, for every member.
    """
    if locking_window is not None and not 0 < locking_window < math.inf:
        raise InputError("The locking window must be above 0 seconds.", field="locking_window")
    if "frame" in settings:
        raise InputError("Give frames, with one frame for each member.", field="frame")
    named = members.named_recordings(recordings)
    notes: list[str] = []
    own_frames = members.frames_for(named, frames, notes if marks is None else [])
    own_marks = members.one_each(named, marks, "marks")
    offsets = members.time_offsets(named, align, notes)
    if baseline is None and marks is None:
        baseline = members.first_loop(named, own_frames, tau_max, settings, notes)
    shared = baseline if isinstance(baseline, Baseline) else None
    each = [baseline] * len(named) if isinstance(baseline, Baseline) else baseline
    baselines = members.one_each(named, each, "baseline")
    analyses: dict[str, Analysis] = {}
    for done, (name, recording) in enumerate(named.items()):
        with members.naming_member(name):
            analyses[name] = analyze(
                recording,
                tau_max,
                baseline=baselines[name],
                frame=own_frames[name],
                marks=own_marks[name],
                progress=part_of(progress, done / len(named), (done + 1) / len(named)),
                **settings,
            )

    t, phases = group_tables.common_phases(analyses, offsets)
    samples = group_tables.sample_table(t, phases, analyses)
    window = locking_window or group_tables.default_window(analyses)
    order = samples["order"][np.isfinite(samples["order"])]
    framed = [name for name, frame in own_frames.items() if frame]
    meaningful, ambiguous = group_tables.judged(analyses, framed)
    summary = GroupSummary(
        duration=float(t[-1] - t[0]),
        order=float(order.mean()) if len(order) else math.nan,
        lags_meaningful=meaningful,
        window=window,
        offsets=offsets,
        members={name: each.summary for name, each in analyses.items()},
        pairs=group_tables.pairs_of(t, phases, analyses, framed),
        notes=tuple(notes),
        half_cycle_ambiguous=ambiguous,
    )
    locking = group_tables.locking_table(t, phases, analyses, window)
    return GroupAnalysis(analyses, shared, t, phases, samples, locking, summary)
