"""Draw an analysis. Importing this module needs the `plot` extra."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rope_engine.analysis.plotting import (
    INK,
    MUTED,
    Axes,
    caption,
    saved_figure,
    shortened,
    thinned,
)
from rope_engine.analysis.tables import Columns, Results, irregular
from rope_engine.recording.table import Floats, printable

SHOWN_CHANNELS = 4
WHOLE_CYCLES = 50  # with more than this the sawtooth is a blur, so a detail is drawn
DETAIL_CYCLES = 15
UNTRACKED, DETAIL = "#ececec", "#ffe9b8"
PHASE_TICKS = ([0, math.pi, math.tau], ["0", "π", "2π"])


def draw(analysis: Results, curves: Columns, path: Path, title: str) -> None:
    with saved_figure(path, _headline(analysis, title)) as figure:
        panels = figure.subplot_mosaic(
            [["signal", "loop"], ["phase", "cycle"], ["confidence", "cycle"], ["rate", "cycle"]],
            width_ratios=[2.6, 1],
            height_ratios=[1.6, 1, 1, 1],
        )
        channels = _largest_channels(analysis)
        _draw_over_time(analysis, panels, channels)
        _draw_loop(analysis, panels["loop"])
        if len(curves["mean"]):
            _draw_curves(analysis, curves, panels["cycle"], channels)
        else:
            _draw_learned_cycle(analysis, panels["cycle"], channels)


def _headline(analysis: Results, title: str) -> str:
    summary = analysis.summary
    facts = "no rhythm found"
    if summary.stretches:
        facts = (
            f"{summary.cycles:,} cycles, {summary.rate_per_minute:.1f} a minute, "
            f"{summary.tracked_while_recording:.0%} tracked"
        ) + ", with hindsight" * summary.hindsight
    return f"{printable(title)}: {facts}" if title else facts.capitalize()


def _largest_channels(analysis: Results) -> list[int]:
    """The measured channels, or else any, that move the most in the loop, in the file's order."""
    names = analysis.recording.columns
    channels = [names.index(name) for name in analysis.summary.measured or names]
    if analysis.loop is not None:
        spread = analysis.loop.positions.std(axis=0)
        channels.sort(key=lambda channel: -spread[channel])
    return sorted(channels[:SHOWN_CHANNELS])


def _draw_over_time(analysis: Results, panels: dict[str, Axes], channels: list[int]) -> None:
    recording, out, summary = analysis.recording, analysis.estimates, analysis.summary
    t = recording.t
    whole = shown = (float(t.min()), float(t.max()))
    if summary.stretches and whole[1] - whole[0] > WHOLE_CYCLES * summary.period:
        longest = max(summary.stretches, key=lambda stretch: stretch.end - stretch.start)
        start = max(
            longest.start, (longest.start + longest.end - DETAIL_CYCLES * longest.period) / 2
        )
        shown = (start, float(t[t <= start + DETAIL_CYCLES * longest.period].max()))
    rows = (t >= shown[0]) & (t <= shown[1])

    signal = panels["signal"]
    for place, channel in enumerate(channels):
        values = recording.x[rows, channel]
        values = _unit_range(values) - 1.1 * place if len(channels) > 1 else values
        signal.plot(*thinned(t[rows], values), color=f"C{place}", linewidth=0.9)
    names = [printable(recording.columns[channel]) for channel in channels]
    if len(channels) > 1:
        signal.set_yticks(0.5 - 1.1 * np.arange(len(channels)), list(map(shortened, names)))
    else:
        signal.set_ylabel(names[0])
    some = f", {len(channels)} of {summary.channels} channels" * (len(channels) < summary.channels)
    detail = " (detail: the yellow band below)" * (shown != whole)
    caption(signal, f"Signal{some}{detail}. Grey: no phase.")

    panels["phase"].plot(*thinned(t[rows], out.phase[rows]), color=INK, linewidth=1)
    panels["phase"].set_yticks(*PHASE_TICKS)
    panels["phase"].set_ylabel("Phase")
    panels["confidence"].plot(*thinned(t, out.confidence), color=INK, linewidth=1)
    panels["confidence"].set(ylabel="Confidence", ylim=(0, 1.02))
    _draw_rates(analysis.cycles, panels["rate"])
    panels["rate"].set(ylabel="Cycles a minute", xlabel="Time (s)")

    edges = [whole[0], *(edge for s in summary.stretches for edge in (s.start, s.end)), whole[1]]
    for name, span in (("signal", shown), ("phase", shown), ("confidence", whole), ("rate", whole)):
        panel = panels[name]
        gaps = [(a, b - a) for a, b in zip(edges[::2], edges[1::2], strict=True)]
        across = panel.get_xaxis_transform()
        limits = panel.get_ylim()
        panel.broken_barh(gaps, (0, 1), transform=across, color=UNTRACKED, linewidth=0, zorder=0)
        if span != shown:
            panel.axvspan(*shown, color=DETAIL, zorder=0)
        panel.set(xlim=span, ylim=limits)


def _draw_rates(cycles: Columns, panel: Axes) -> None:
    size = 6 if len(cycles["cycle"]) < 200 else 2
    odd = irregular(cycles)
    movements = list(dict.fromkeys(filter(None, cycles["movement"])))
    for place, movement in enumerate([None, *movements]):
        colour = f"C{place + SHOWN_CHANNELS - 1}" if movement else INK
        own = cycles["movement"] == movement
        for rows, mark in (own & ~odd, "."), (own & odd, "x"):
            rates = cycles["rate_per_minute"][rows]
            panel.plot(cycles["end"][rows], rates, mark, color=colour, markersize=size)
    if movements:
        names = [shortened(name) for name in movements]
        above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 0.95)}
        panel.legend(panel.lines[2::2], names, ncols=6, fontsize=8, frameon=False, **above)
    if odd.any():
        caption(panel, "×: not regular")


def _draw_curves(analysis: Results, curves: Columns, space: Axes, channels: list[int]) -> None:
    """A band for each channel, of the movement that has the most cycles."""
    most = int(np.argmax(curves["cycles"]))
    movement, count = curves["movement"][most], curves["cycles"][most]
    space.set_axis_off()
    whose = f" of {shortened(movement)}" if movement else ""
    caption(space, f"Mean ± SD, {count:,} regular cycle{'s' * int(count != 1)}{whose}")
    height = 1 / len(channels)
    for place, channel in enumerate(channels):
        panel = space.inset_axes((0, 1 - (place + 1) * height, 1, 0.92 * height))
        name = analysis.recording.columns[channel]
        rows = (curves["movement"] == movement) & (curves["channel"] == name)
        percent, mean, sd = (curves[column][rows] for column in ("percent", "mean", "sd"))
        panel.fill_between(percent, mean - sd, mean + sd, color=f"C{place}", alpha=0.25, lw=0)
        panel.plot(percent, mean, color=f"C{place}")
        panel.set_ylabel(shortened(name), size=8)
        panel.set_xlim(0, 100)
        panel.tick_params(labelbottom=place == len(channels) - 1, labelsize=8)
    panel.set_xlabel("Cycle (%)")


def _draw_learned_cycle(analysis: Results, panel: Axes, channels: list[int]) -> None:
    caption(panel, "One learned cycle")
    panel.set_xticks(*PHASE_TICKS)
    panel.set(xlabel="Phase", yticks=[])
    if analysis.loop is not None:
        loop = analysis.loop.positions
        phase = np.linspace(0, math.tau, len(loop), endpoint=False)
        for place, channel in enumerate(channels):
            panel.plot(phase, _unit_range(loop[:, channel]) - 1.1 * place, color=f"C{place}")


def _draw_loop(analysis: Results, shape: Axes) -> None:
    shape.set(xticks=[], yticks=[])
    caption(shape, "Learned loop, coloured by phase")
    if analysis.loop is None:
        shape.text(0.5, 0.5, "None", ha="center", color=MUTED, transform=shape.transAxes)
        return
    loop = analysis.loop.positions
    phase = np.linspace(0, math.tau, len(loop) + 1)
    closed = np.vstack([loop, loop[:1]])
    if loop.shape[1] == 1:
        across, up = closed[:, 0], np.gradient(closed[:, 0])
        shape.set(xlabel="Value", ylabel="Rate of change")
    else:
        centred = closed - loop.mean(axis=0)
        across, up = (centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T).T
        shape.set(xlabel="First principal axis", ylabel="Second principal axis")
    shape.plot(across, up, color="#bbbbbb", linewidth=1, zorder=1)
    shape.scatter(across, up, c=phase, cmap="viridis", s=16, zorder=2)
    shape.scatter(across[0], up[0], s=110, facecolor="none", edgecolor="black", zorder=3)
    shape.annotate("0", (across[0], up[0]), xytext=(8, 6), textcoords="offset points")


def _unit_range(values: Floats) -> Floats:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return (values - float(low)) / float(high - low) if high > low else values * 0 + 0.5
