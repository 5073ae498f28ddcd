"""The changes of status and the cycles of a whole recording, as events."""

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive.count.state import POINTS
from rope_engine.conditioning.stream import NEW_CLOCK
from rope_engine.events import Outputs, cycle_event
from rope_engine.jit import Floats
from rope_engine.offline.fitting import Fit
from rope_engine.results import Event, Reason
from rope_engine.settings import Settings
from rope_engine.tracker import END, LOST, START, TRACKING, TURN


def status_events(
    out: Outputs, times: Floats, movements: NDArray[np.int64], fitted: Fit, settings: Settings
) -> list[Event]:
    """Mark what follows the first phase as lost, and return the changes of status."""
    tracking = out.statuses == TRACKING
    out.statuses[np.maximum.accumulate(tracking) & ~tracking] = LOST
    events, last = [], None
    for i in np.flatnonzero(np.diff(tracking, prepend=False)).tolist():
        if tracking[i]:
            moved = last not in (None, movements[i]) and not settings.baseline
            events.append(Event(i, "tracking", out.cycles.item(i), zero_moved=bool(moved)))
            continue
        last, step = movements[i - 1], int(np.searchsorted(fitted.edges, times[i - 1]))
        after = slice(min(step, len(fitted.edges) - 2), step + POINTS)
        reason = Reason.STOPPED if fitted.path.still[after].mean() > 0.5 else Reason.CHANGED
        unseen = np.isnan(fitted.levels[:, after]).all(axis=0).mean() > 0.5
        events.append(
            Event(
                i,
                "lost",
                out.cycles.item(i),
                reason=Reason.NO_DATA
                if unseen and times[i] < fitted.edges[-POINTS - 1]
                else reason,
            )
        )
    return events


def cycle_events(
    out: Outputs,
    stamps: Floats,
    times: Floats,
    short: Floats,
    rows: Floats,
    settings: Settings,
    width: int,
) -> list[Event]:
    """Write the count, and return the cycles with their times on the sender's clock."""
    at = np.minimum(np.searchsorted(short, np.maximum.accumulate(rows[:, END])), len(short) - 1)
    out.cycles[:] = np.cumsum(np.bincount(at, minlength=len(short)))
    origins = stamps - times
    clocks = np.r_[0, np.flatnonzero(np.abs(np.diff(origins)) > NEW_CLOCK) + 1]
    middles = np.searchsorted(short, rows[:, [START, END]].mean(axis=1))
    origins = origins[clocks[np.searchsorted(clocks, middles, "right") - 1]]
    before = np.maximum(np.searchsorted(short, np.nan_to_num(rows[:, START : TURN + 1])) - 1, 0)
    rows[:, START : TURN + 1] += times[before] - short[before]
    measured, names = len(settings.measured(width)), tuple(settings.baselines or ())
    return [
        cycle_event(index, number + 1, row, origin, measured, names)
        for number, (index, row, origin) in enumerate(
            zip(at.tolist(), rows.tolist(), origins.tolist(), strict=True)
        )
    ]
