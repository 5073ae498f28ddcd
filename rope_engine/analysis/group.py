"""Analyse several people's recordings together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from rope_engine.analysis import group_tables, members
from rope_engine.analysis.export import write_table
from rope_engine.analysis.group_tables import GroupResults, GroupSummary, Pair
from rope_engine.analysis.members import Align, Source
from rope_engine.analysis.run import Analysis, StrPath, analyze
from rope_engine.analysis.tables import Columns
from rope_engine.errors import InputError
from rope_engine.geometry import Baseline, Frame
from rope_engine.recording.table import Progress


@dataclass(frozen=True, eq=False)
class GroupAnalysis(GroupResults):
    """`samples`, `locking`, `pairs` and `cycles` are tables, with times on the common axis."""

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
            times = {edge: own[edge] + offset for edge in ("start", "end")}
            parts.append({"member": np.full(len(own["cycle"]), name, object)} | own | times)
        return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}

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

    def plot(self, path: StrPath, title: str = "") -> None:
        """Draw the phases, the order, and the pairs' locking and lag. Needs the `plot` extra."""
        from rope_engine.analysis.group_figure import draw

        draw(self, Path(path), title)


def analyze_group(
    recordings: Sequence[Source] | Mapping[str, Source],
    tau_max: float | None = None,
    *,
    baseline: Baseline | None = None,
    frames: Sequence[Frame | None] | None = None,
    align: Align | None = None,
    locking_window: float | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> GroupAnalysis:
    """Measure the synchrony of recordings, or of the files at paths. A mapping names them.

    Phase zero comes from `baseline`, or else from the first recording's loop. `frames` has one
    frame for each member, in order. `align` is "clock", to go by the recordings' times, or "start",
    if they began at one instant. `locking_window` is the seconds over which the locking at each
    time is measured; the default is eight cycles. `settings` go to `analyze`, for every member.
    """
    if locking_window is not None and not 0 < locking_window < math.inf:
        raise InputError("The locking window must be above 0 seconds.", field="locking_window")
    if "frame" in settings:
        raise InputError("Give frames, with one frame for each member.", field="frame")
    named = members.named_recordings(recordings)
    notes: list[str] = []
    own_frames = members.frames_for(named, frames, notes)
    offsets = members.time_offsets(named, align, notes)
    baseline = baseline or members.first_loop(named, own_frames, tau_max, settings, notes)
    analyses = {}
    for name, recording in named.items():
        with members.naming_member(name):
            frame = own_frames[name]
            analyses[name] = analyze(recording, tau_max, baseline=baseline, frame=frame, **settings)
        if progress:
            progress(len(analyses) / len(named))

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
    return GroupAnalysis(analyses, baseline, t, phases, samples, locking, summary)
