"""The measured channels' mean and standard deviation over the cycle."""

import warnings

import numpy as np

from rope_engine.analysis.tables import Columns, Results, irregular, stacked
from rope_engine.conditioning import condition

PERCENT = np.arange(101.0)


def curve_table(analysis: Results) -> Columns:
    """A row for each movement, channel and percent of the time from a cycle's start to its end.

    Only regular cycles count.
    """
    recording, cycles, summary = analysis.recording, analysis.cycles, analysis.summary
    t, x = recording.t, recording.x
    if summary.repairs:
        x = condition(t, x, summary.tau_max, True)[1]
    fresh = t >= np.maximum.accumulate(t)
    usable = np.isfinite(cycles["end"]) & ~irregular(cycles)
    parts = [_rows(None, "", np.empty((0, len(PERCENT))))]
    for movement in dict.fromkeys(cycles["movement"][usable]):
        own = usable & (cycles["movement"] == movement)
        at = np.linspace(cycles["start"][own], cycles["end"][own], len(PERCENT), axis=1)
        for name in summary.measured:
            values = x[fresh, recording.columns.index(name)]
            parts.append(_rows(movement, name, np.interp(at, t[fresh], values)))
    return {name: column[len(PERCENT) :] for name, column in stacked(parts).items()}


def _rows(movement: str | None, channel: str, values: np.ndarray) -> Columns:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # too few give NaN
        mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)
    return {
        "movement": np.full(len(PERCENT), movement, object),
        "channel": np.full(len(PERCENT), channel, object),
        "percent": PERCENT,
        "mean": mean,
        "sd": sd,
        "cycles": np.isfinite(values).sum(axis=0),
    }
