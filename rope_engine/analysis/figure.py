"""Draw an analysis. Importing this module needs the `plot` extra."""

import math
import warnings
from pathlib import Path

import numpy as np

from rope_engine.analysis.export import check_suffix
from rope_engine.analysis.run import Analysis
from rope_engine.errors import RopeError
from rope_engine.recording.table import Floats, printable

try:
    from matplotlib import rc_context
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise RopeError(
        'Plots need matplotlib. Install the plot extra: pip install ".[plot]" in ROPE\'s folder, '
        "or pip install matplotlib."
    ) from error

SUFFIXES = (".png", ".svg", ".pdf")
SHOWN_CHANNELS = 4
WHOLE_CYCLES = 50  # with more than this the sawtooth is a blur, so a detail is drawn
DETAIL_CYCLES = 15
DRAWN_POINTS = 4000  # about two for each pixel
INK, MUTED, UNTRACKED, DETAIL = "#1f5fbf", "#555555", "#ececec", "#ffe9b8"
PHASE_TICKS = ([0, math.pi, math.tau], ["0", "π", "2π"])


def draw(analysis: Analysis, path: Path, title: str) -> None:
    check_suffix(path, SUFFIXES)
    style = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    with rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure = Figure(figsize=(13, 7.5), layout="constrained")
        panels = figure.subplot_mosaic(
            [["signal", "loop"], ["phase", "loop"], ["confidence", "cycle"], ["rate", "cycle"]],
            width_ratios=[2.6, 1],
            height_ratios=[1.6, 1, 1, 1],
        )
        figure.suptitle(_headline(analysis, title), x=0.01, ha="left", fontweight="bold")
        channels = _liveliest(analysis)
        _draw_over_time(analysis, panels, channels)
        _draw_loop(analysis, panels["loop"], panels["cycle"], channels)
        figure.savefig(path, dpi=110)


def _headline(analysis: Analysis, title: str) -> str:
    summary = analysis.summary
    facts = "no rhythm found"
    if summary.stretches:
        facts = (
            f"{summary.cycles:,} cycles, {summary.rate_per_minute:.1f} a minute, "
            f"{summary.tracked:.0%} tracked"
        )
    return f"{printable(title)}: {facts}" if title else facts.capitalize()


def _liveliest(analysis: Analysis) -> list[int]:
    """The channels that move the most within the loop, in the file's order."""
    x = analysis.recording.x
    if analysis.loop is None or x.shape[1] <= SHOWN_CHANNELS:
        return list(range(min(x.shape[1], SHOWN_CHANNELS)))
    return sorted(np.argsort(-analysis.loop.positions.std(axis=0))[:SHOWN_CHANNELS].tolist())


def _draw_over_time(analysis: Analysis, panels: dict[str, Axes], channels: list[int]) -> None:
    recording, out, summary = analysis.recording, analysis.estimates, analysis.summary
    t = recording.t
    whole = shown = (float(t.min()), float(t.max()))
    if summary.stretches and whole[1] - whole[0] > WHOLE_CYCLES * summary.period:
        longest = max(summary.stretches, key=lambda stretch: stretch.end - stretch.start)
        start = max(
            longest.start, (longest.start + longest.end - DETAIL_CYCLES * longest.period) / 2
        )
        shown = (start, min(start + DETAIL_CYCLES * longest.period, whole[1]))
    rows = (t >= shown[0]) & (t <= shown[1])

    signal = panels["signal"]
    for place, channel in enumerate(channels):
        values = recording.x[rows, channel]
        values = _unit_range(values) - 1.1 * place if len(channels) > 1 else values
        signal.plot(*_thinned(t[rows], values), color=f"C{place}", linewidth=0.9)
    names = [printable(recording.columns[channel]) for channel in channels]
    if len(channels) > 1:
        short = [name if len(name) <= 22 else f"…{name[-21:]}" for name in names]
        signal.set_yticks(0.5 - 1.1 * np.arange(len(channels)), short)
    else:
        signal.set_ylabel(names[0])
    some = f", {len(channels)} of {summary.channels} channels" * (len(channels) < summary.channels)
    detail = " (detail: the yellow band below)" * (shown != whole)
    signal.set_title(f"Signal{some}{detail}. Grey: no phase.", loc="left", color=MUTED, size=10)

    panels["phase"].plot(*_thinned(t[rows], out.phase[rows]), color=INK, linewidth=1)
    panels["phase"].set_yticks(*PHASE_TICKS)
    panels["phase"].set_ylabel("Phase")
    panels["confidence"].plot(*_thinned(t, out.confidence), color=INK, linewidth=1)
    panels["confidence"].set(ylabel="Confidence", ylim=(0, 1.02))
    cycles = analysis.cycles
    size = 6 if summary.cycles < 200 else 2
    panels["rate"].plot(cycles["end"], cycles["rate_per_minute"], ".", color=INK, markersize=size)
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


def _draw_loop(analysis: Analysis, shape: Axes, cycle: Axes, channels: list[int]) -> None:
    shape.set(xticks=[], yticks=[])
    shape.set_title("Learned loop, coloured by phase", loc="left", color=MUTED, size=10)
    cycle.set_title("One learned cycle", loc="left", color=MUTED, size=10)
    cycle.set_xticks(*PHASE_TICKS)
    cycle.set(xlabel="Phase", yticks=[])
    if analysis.loop is None:
        shape.text(0.5, 0.5, "None", ha="center", color=MUTED, transform=shape.transAxes)
        return
    loop = analysis.loop.positions
    phase = np.linspace(0, math.tau, len(loop) + 1)
    closed = np.vstack([loop, loop[:1]])
    for place, channel in enumerate(channels):
        cycle.plot(phase, _unit_range(closed[:, channel]) - 1.1 * place, color=f"C{place}")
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


def _thinned(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest value of each short run, so that no peak is lost."""
    if len(t) <= 2 * DRAWN_POINTS:
        return t, values
    starts = np.arange(0, len(t), 2 * len(t) // DRAWN_POINTS)
    extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return np.repeat(t[starts], 2), np.column_stack(extremes).ravel()
