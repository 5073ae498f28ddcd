"""From the settings to what describing a cycle needs, and from its sums to curves."""

from typing import Any

import numpy as np

from rope_engine.adaptive.count.state import CURVE_POINTS, POINTS
from rope_engine.jit import Floats, Singles
from rope_engine.loops import binned
from rope_engine.results import Curves
from rope_engine.settings import Settings


def set_up_records(counter: Any, settings: Settings, signals: list[int], width: int) -> Singles:
    """Fill a `Counter`'s derived fields. Return the baselines, as (baselines, signals, POINTS)."""
    named = list((settings.baselines or {}).values())
    counter["rests"], counter["named"] = (
        settings.zero == "rest" and not settings.baseline,
        len(named),
    )
    unfiltered = len(signals) if settings.tau_min else 0
    for m, channel in enumerate(settings.measured(width)):
        counter["measured"][m] = unfiltered + signals.index(channel) if channel in signals else -1
    baselines = [*named, settings.baseline] if settings.baseline else named
    library = np.empty((len(baselines), len(signals), POINTS), np.float32)
    for row, baseline in zip(library, baselines, strict=True):
        row[:] = binned(baseline.seen_in(settings.frame)[:, signals], POINTS).T
    return library


def as_curves(sums: Floats, channels: tuple[int, ...], cycles: int) -> Curves | None:
    """Return what `record.add_curves` has gathered, if anything."""
    if not (cycles and channels):
        return None
    variance = sums[:, 1].T * cycles / (cycles - 1) if cycles > 1 else np.nan * sums[:, 1].T
    percent = np.linspace(0, 100, CURVE_POINTS)
    return Curves(percent, sums[:, 0].T.copy(), np.sqrt(variance), channels, cycles)
