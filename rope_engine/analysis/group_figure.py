"""Draw the analysis of a group. Importing this module needs the `plot` extra."""

import math
from pathlib import Path

import numpy as np

from rope_engine.analysis.group_tables import GroupResults, Pair
from rope_engine.analysis.plotting import (
    INK,
    MUTED,
    Axes,
    caption,
    saved_figure,
    shortened,
    thinned,
)
from rope_engine.recording.table import printable

SHOWN_PAIRS = 6  # with more, the lines hide each other
LABELLED_MEMBERS = 16
PHASE_COLUMNS = 2000  # instants in the picture of phases, about two for each pixel
LAG_TICKS = ([-math.pi, 0, math.pi], ["−π", "0", "π"])


def draw(group: GroupResults, path: Path, title: str) -> None:
    summary = group.summary
    facts = f"{len(group.members)} members, " + (
        "never two with a phase" if math.isnan(summary.order) else f"mean order {summary.order:.2f}"
    )
    with saved_figure(path, f"{printable(title)}: {facts}" if title else facts) as figure:
        panels = figure.subplot_mosaic(
            [["phase", "pairs"], ["order", "pairs"], ["plv", "lags"], ["lag", "lags"]],
            width_ratios=[2.6, 1],
        )
        pairs = sorted(summary.pairs, key=lambda pair: -np.nan_to_num(pair.plv))[:SHOWN_PAIRS]
        _draw_phases(group, panels["phase"])
        _draw_over_time(group, pairs, panels)
        _draw_pairs(pairs, panels["pairs"])
        _draw_lags(group, pairs, panels["lags"])


def _label(pair: Pair) -> str:
    return f"{shortened(pair.a)}, {shortened(pair.b)}"


def _draw_phases(group: GroupResults, panel: Axes) -> None:
    """A band for each member. A long recording shows its middle, at full detail."""
    t, count = group.t, len(group.members)
    periods = [each.period for each in group.summary.members.values() if each.period > 0]
    rows = np.abs(t - t.mean()) <= 25 * min(periods, default=math.inf)
    phases = group.phases[rows][:: max(1, int(rows.sum()) // PHASE_COLUMNS)]
    extent = (t[rows][0], t[rows][-1] + 1e-9, count - 0.5, -0.5)
    panel.imshow(
        phases.T, "twilight", aspect="auto", interpolation="nearest", vmin=0, vmax=math.tau,
        extent=extent,
    )  # fmt: skip
    names = list(map(shortened, group.members)) if count <= LABELLED_MEMBERS else []
    panel.set_yticks(range(len(names)), names, size=10 if count < 7 else 6)
    panel.set_facecolor("#fff6dd")
    detail = "" if rows.all() else " (the middle only)"
    caption(panel, f"Phase{detail}: stripes line up when members are in step. Yellow: no phase.")


def _draw_over_time(group: GroupResults, pairs: list[Pair], panels: dict[str, Axes]) -> None:
    summary, locking = group.summary, group.locking
    panels["order"].plot(*thinned(group.t, group.samples["order"]), color=INK, linewidth=1)
    panels["order"].set(ylabel="Order", ylim=(0, 1.03))
    if not summary.lags_meaningful:
        caption(panels["order"], "Not all have a fixed zero, so order and lags are arbitrary.")
    elif summary.half_cycle_ambiguous:
        caption(panels["order"], "Without frames or marks, a lag may be off by half a cycle.")
    for pair in pairs:
        plv, lag = (locking[f"{figure}:{pair.a}:{pair.b}"] for figure in ("plv", "lag"))
        panels["plv"].plot(*thinned(locking["time"], plv), linewidth=1.2)
        panels["lag"].plot(locking["time"], lag, ".", markersize=3)  # a line would cross at ±π
    some = f", of the {len(pairs)} most locked pairs" * (len(pairs) < len(summary.pairs))
    caption(panels["plv"], f"Locking and lag over the past {summary.window:g} s{some}")
    panels["plv"].set(ylabel="Locking", ylim=(0, 1.03))
    panels["lag"].set(ylabel="Lag", xlabel="Time (s)", ylim=(-3.4, 3.4))
    panels["lag"].set_yticks(*LAG_TICKS)
    for name in ("order", "plv", "lag"):
        panels[name].set_xlim(group.t[0], group.t[-1] + 1e-9)


def _draw_pairs(pairs: list[Pair], panel: Axes) -> None:
    """Each pair's locking as a bar in the pair's colour, which makes it the legend too."""
    for place, pair in enumerate(pairs):
        panel.barh(place, np.nan_to_num(pair.plv), 0.35, color=f"C{place}")
        panel.plot(pair.chance_plv, place, "|", color="black", markersize=12, markeredgewidth=2)
        chance = "" if math.isnan(pair.p_value) else f"   p = {max(pair.p_value, 0.001):.3f}"
        lag = f"   {pair.lag_ms:+.0f} ms" * pair.lag_meaningful
        panel.text(0.01, place - 0.25, _label(pair) + lag + chance, size=9)
    panel.set(xlim=(0, 1.02), ylim=(max(len(pairs), 3) - 0.5, -0.7), yticks=[])
    caption(panel, "Locking overall. Mark: chance (p = 0.05)")


def _draw_lags(group: GroupResults, pairs: list[Pair], panel: Axes) -> None:
    names = list(group.members)
    edges = np.linspace(-math.pi, math.pi, 37)
    for place, pair in enumerate(pairs):
        lags = group.phases[:, names.index(pair.a)] - group.phases[:, names.index(pair.b)]
        lags = (lags[np.isfinite(lags)] + math.pi) % math.tau - math.pi
        shares = np.histogram(lags, edges)[0] / max(1, len(lags))
        panel.stairs(shares, edges, color=f"C{place}", linewidth=1.5)
    panel.set_xticks(*LAG_TICKS)
    panel.set(xlabel="Lag (positive: the first is ahead)", yticks=[])
    panel.axvline(0, color=MUTED, linewidth=0.5)
    caption(panel, "Time spent at each lag")
