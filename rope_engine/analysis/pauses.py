"""A recording's pauses. In a live stream a long step is a new clock; in a file it is a pause."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rope_engine.recording import Recording
from rope_engine.recording.table import Floats
from rope_engine.results import Estimates

Indices = NDArray[np.intp]

LOST_AFTER = 4.0  # times tau_max; no phase coasts this long, and no new clock is this near


def pauses(t: Floats, longer_than: float) -> Indices:
    """The first sample after each pause."""
    return np.flatnonzero(np.diff(t) > longer_than) + 1


def with_pauses_marked(recording: Recording, tau_max: float) -> tuple[Recording, Indices]:
    """Put an empty sample into each long pause, to show that it is one. Also return their rows."""
    after = pauses(recording.t, 2 * LOST_AFTER * tau_max)
    if not len(after):
        return recording, after
    t = np.insert(recording.t, after, recording.t[after - 1] + LOST_AFTER * tau_max)
    x = np.insert(recording.x, after, np.nan, axis=0)
    return replace(recording, t=t, x=x), after + np.arange(len(after))


def without_rows(out: Estimates, rows: Indices) -> Estimates:
    """Take the estimates of those samples out again. Their events go to the next sample."""
    if not len(rows):
        return out
    arrays = {k: np.delete(v, rows) for k, v in vars(out).items() if isinstance(v, np.ndarray)}
    arrays.pop("status", None)
    events = [e._replace(index=e.index - int(np.searchsorted(rows, e.index))) for e in out.events]
    return replace(out, events=tuple(events), **arrays)
