"""Cutting what a session has seen down to what its watchers need."""

import math
from typing import Any

import numpy as np

from rope_engine.groups.lags import zero_of
from service.session.session import Observation, Session

SIGNAL_RATE = 200.0  # points a second of signal: still shows an R wave
PHASE_RATE = 10.0  # points a second: phase is nearly straight between them
MAX_POINTS = 2000
MAX_LOOP_POINTS = 256
MAX_CHANNELS = 16
CLOCK_RESET_SECONDS = 10.0  # a step back by more is a new clock, not a late packet


def signal(
    session: Session, seen: list[Observation], newest: float
) -> tuple[dict[str, Any], float]:
    """The fields of a `signal` message after the time `newest`, and the new `newest`."""
    t = np.hstack([each.seconds for each in seen]) + session.timebase.offset
    x = np.vstack([each.x.reshape(np.size(each.seconds), -1)[:, :MAX_CHANNELS] for each in seen])
    phases = np.hstack([each.phase for each in seen])

    # Only samples that move time on, and of those the last in each slot.
    start = newest if t[-1] > newest - CLOCK_RESET_SECONDS else -math.inf
    near = np.where(t <= t[-1] + CLOCK_RESET_SECONDS, t, -math.inf)
    reached = np.maximum.accumulate(np.concatenate(([start], near)))
    fresh = np.flatnonzero(near > reached[:-1])
    keep = fresh[np.diff(np.floor(t[fresh] * SIGNAL_RATE), append=math.inf) > 0][-MAX_POINTS:]

    latest = session.estimator.latest
    fields = {
        "t": t[keep].tolist(),
        "x": x[keep].tolist(),
        "phase": phases[keep].tolist(),
        "cycle": session.cycle_base + latest.cycle,
        "period": latest.period,
        "confidence": latest.confidence,
        "uncertainty": latest.uncertainty,
        "status": latest.status.value,
    }
    return fields, float(reached[-1])


def loop(session: Session) -> list[list[float]] | None:
    """The learned loop, still evenly spaced from phase zero."""
    if (points := session.estimator.loop()) is None:
        return None
    rows = np.linspace(0, len(points), min(len(points), MAX_LOOP_POINTS), endpoint=False)
    thinned: list[list[float]] = points[rows.astype(int), :MAX_CHANNELS].tolist()
    return thinned


def curves(session: Session) -> dict[str, Any]:
    """A `Curves`."""
    if (found := session.estimator.curves()) is None:
        return {"channels": session.measured, "cycles": 0, "percent": [], "mean": [], "sd": []}
    return {name: np.asarray(value).tolist() for name, value in found._asdict().items()}


def phase(session: Session, seen: list[Observation]) -> dict[str, Any]:
    """The arguments of `Group.feed`. Plain lists: there are few points, but many members."""
    times: list[float] = []
    phases: list[float] = []
    for each in seen:
        if isinstance(each.seconds, np.ndarray) and isinstance(each.phase, np.ndarray):
            times += each.seconds.tolist()
            phases += each.phase.tolist()
        else:
            times.append(float(each.seconds))
            phases.append(float(each.phase))
    estimator, spec, offset = session.estimator, session.spec, session.timebase.offset
    step = int(min(len(times), max(1, estimator.sample_rate / PHASE_RATE)))
    newest_first = slice(None, -step * MAX_POINTS, -step)
    zero = zero_of(estimator, spec.baseline_id, estimator.marked)
    moved = any('"zero_moved":true' in text for each in seen for text in each.announcements)
    return {
        "t": [offset + t for t in reversed(times[newest_first])],
        "phase": phases[newest_first][::-1],
        "period": estimator.latest.period,
        "status": estimator.latest.status.value,
        "reference": zero.reference,
        "oriented": zero.oriented,
        "zero_moved": moved,
        "lead": spec.lead,
    }
