"""Pauses. To the estimator a long step is a new clock, but in a file or on LSL it is a pause."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.recording.table import Floats
from rope_engine.results import Estimates

Indices = NDArray[np.intp]

LOST_AFTER = 4.0  # times tau_max; no phase coasts this long, and no new clock is this near


def pauses(t: Floats, longer_than: float) -> Indices:
    """The first sample after each pause."""
    return np.flatnonzero(np.diff(t) > longer_than) + 1


def in_pause(start: Floats, end: Floats, t: Floats, longer_than: float) -> NDArray[np.bool_]:
    """Whether any of each span of time lies in a pause."""
    after = pauses(t, longer_than)
    begun = np.searchsorted(np.sort(t[after - 1]), end)
    return np.asarray(begun > np.searchsorted(np.sort(t[after]), start, side="right"))


def with_pauses_marked(
    t: Floats, x: Floats, tau_max: float, last: float = math.nan
) -> tuple[Floats, Floats, Indices]:
    """Put an empty sample into each long pause, to show that it is one. Also return their rows.

    `last` is the time of the sample before these.
    """
    both = np.append(last, t)
    after = pauses(both, 2 * LOST_AFTER * tau_max) - 1
    if not len(after):
        return t, x, after
    t = np.insert(t, after, both[after] + LOST_AFTER * tau_max)
    return t, np.insert(x, after, np.nan, axis=0), after + np.arange(len(after))


def arrays_without(answers: Any, rows: Indices) -> dict[str, Any]:
    """The array fields of a dataclass of answers, without those to the empty samples."""
    values = {field.name: getattr(answers, field.name) for field in fields(answers)}
    return {
        k: np.delete(v, rows) for k, v in values.items() if isinstance(v, np.ndarray) and len(v)
    }


def without_rows(out: Estimates, rows: Indices) -> Estimates:
    """Take the estimates of the empty samples out again. Their events go to the next sample."""
    if not len(rows):
        return out
    events = [e._replace(index=e.index - int(np.searchsorted(rows, e.index))) for e in out.events]
    return replace(out, events=tuple(events), **arrays_without(out, rows))
