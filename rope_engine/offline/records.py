"""Each cycle's record, by the live method's own `describe`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from rope_engine.adaptive.count.record import describe
from rope_engine.adaptive.count.setup import set_up_records
from rope_engine.adaptive.count.state import POINTS, Aligner, Counter, Ring
from rope_engine.adaptive.follow.state import MEMORY
from rope_engine.adaptive.signal.history import TICKS, History, Trace
from rope_engine.jit import Floats, Singles, entry, records
from rope_engine.offline.fitting import Fit
from rope_engine.offline.paths import take_loop
from rope_engine.offline.survey import Survey
from rope_engine.settings import Settings
from rope_engine.tracker import DURATION, END, LOW, SHIFT, START


def describe_all(found: Survey, fit: Fit, cycles: Floats, settings: Settings, width: int) -> Floats:
    """Return a record for each row of `cycles`, which has a start, an end and if it is whole."""
    g, counter = records.zeros(1, History), records.zeros(1, Counter)
    signals = [c for c in range(width) if c not in (settings.reference or ())]
    g["tau_max"], g["tick"], g["origin"] = settings.tau_max, found.tick, found.origin
    g["signals"] = len(signals)
    library = set_up_records(counter[0], settings, signals, width)
    library /= found.scale
    traces, rings = records.zeros(len(found.ticks), Trace), records.zeros(len(found.ticks), Ring)
    traces["base"] = found.base
    rows = np.full((len(cycles), SHIFT), np.nan)
    rows[:, START], rows[:, END] = cycles[:, 0], cycles[:, 1]
    step = np.searchsorted(fit.edges, np.maximum(cycles[:, :2].mean(axis=1), 0))
    blocks = np.minimum(step // POINTS, len(fit.loops.points) - 1)
    periods = np.diff(fit.edges[::POINTS])[blocks]
    usual = _usual(np.where(cycles[:, 2], cycles[:, 1] - cycles[:, 0], periods))
    state = g, traces, counter, records.zeros(1, Aligner), rings, library
    loops = found.ticks, fit.loops.points, fit.loops.share, fit.loops.noise
    about = blocks, periods, usual, cycles[:, 2] > 0, len(settings.measured(width))
    arguments: Any = (*state, *loops, *about, rows)
    _describe_each(*arguments)
    if counter["rests"][0]:  # a cycle's length between its rests is known only now
        usual[:], g["ticks"] = _usual(rows[:, DURATION]), 0
        rows[:, START], rows[:, END] = cycles[:, 0], cycles[:, 1]
        _describe_each(*arguments)
    rows[:, LOW:] *= found.scale
    return rows


def _usual(lengths: Floats) -> Floats:
    """Return the median around each, of means of two, since beats may be early and late in turn."""
    pairs = np.convolve(np.r_[lengths[:1], lengths], [0.5, 0.5], "valid")
    return median_filter(pairs, int(MEMORY) + 1, mode="reflect")


@entry
def _describe_each(
    history: NDArray[Any],
    traces: NDArray[Any],
    counter: NDArray[Any],
    aligner: NDArray[Any],
    rings: NDArray[Any],
    library: Singles,
    ticks: Singles,
    points: Singles,
    share: Singles,
    noise: Singles,
    blocks: NDArray[np.int64],
    periods: Floats,
    usual: Floats,
    whole: NDArray[np.bool_],
    measured: int,
    rows: Floats,
) -> None:
    g, a, c = history[0], aligner[0], counter[0]
    for n in range(len(rows)):
        upto = min(int((rows[n, END] + periods[n] / 8 - g.origin) / g.tick), ticks.shape[1])
        for i in range(len(traces)):
            for tick in range(max(g.ticks, upto - TICKS), upto):
                traces[i].ticks[tick & (TICKS - 1)] = ticks[i, tick]
        g.ticks, g.first_value = max(upto, g.ticks), g.origin - 1
        take_loop(a, rings, points[blocks[n]], share[blocks[n]], noise[blocks[n]])
        a.period, a.usual_length = periods[n], usual[n]
        describe(g, traces, c, a, rings, library, measured, whole[n], rows[n])
