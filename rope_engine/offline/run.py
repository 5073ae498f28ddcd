"""hindsight: checks a recording, and takes it through the stages."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.arrays import as_block
from rope_engine.conditioning import condition
from rope_engine.errors import InputError
from rope_engine.events import Outputs, Reader
from rope_engine.jit import Floats
from rope_engine.offline.answers import fill
from rope_engine.offline.runs import find_runs
from rope_engine.offline.smoothing import smooth
from rope_engine.offline.survey import LONGEST_GAP, survey
from rope_engine.results import Estimates
from rope_engine.settings import Settings
from rope_engine.tracker import PERIOD, PHASE, REASON, ROWS, UNCERTAINTY


def hindsight(t: ArrayLike, x: ArrayLike, tau_max: float, **keywords: Any) -> Estimates:
    """Return the phase of a whole recording, using the samples after each one as well.

    It takes PhaseEstimator's keywords and returns what `process` does. The phase rises evenly
    through each cycle. Without a baseline, phase zero is on the loop's main peak.
    """
    settings = Settings(tau_max, **keywords)
    if settings.method != "adaptive" or settings.lead:
        field = "lead" if settings.lead else "method"
        raise InputError('hindsight needs method="adaptive", and has no lead.', field=field)
    settings = settings if "zero" in keywords else replace(settings, zero="peak")
    stamps, samples = as_block(t, x)
    out = Outputs.empty(len(stamps))
    if not len(stamps):
        return out.estimates()
    settings.check_stream(samples.shape[1])
    times, values, _ = condition(stamps, samples, settings.tau_max, settings.repair)
    fresh = ~np.isnan(times)
    if fresh.all() and (times[1:] >= times[:-1]).all():
        return out.estimates(
            Reader(settings, samples.shape[1]).block(answer(times, values, settings), 0, out, 0)
        )
    # A late sensor's samples are put in order, and a stale sample gets the answer before it.
    order = np.flatnonzero(fresh)[np.argsort(times[fresh], kind="stable")]
    columns = np.zeros(len(times), np.int64)
    columns[order] = np.arange(len(order))
    columns = columns[np.maximum.accumulate(np.where(fresh, np.arange(len(times)), 0))]
    table = answer(times[order], values[order], settings)
    own, phase = table.take(np.maximum.accumulate(columns), axis=1), table[PHASE, columns]
    own[PHASE] = np.where(np.isnan(phase + own[PHASE]), own[PHASE], phase)
    return out.estimates(Reader(settings, samples.shape[1]).block(own, 0, out, 0))


def answer(times: Floats, values: Floats, settings: Settings) -> Floats:
    """Return a tracker's table for conditioned samples in order of time."""
    # No cycle spans a long gap, so shortening it changes nothing and bounds the work.
    excess = np.maximum(np.diff(times, prepend=times[0]) - LONGEST_GAP * settings.tau_max, 0)
    times = times - times[0] - np.cumsum(excess) if excess.any() else times - times[0]
    found = survey(times, values, settings)
    table = np.zeros((ROWS, len(times)))
    table[PHASE] = table[PERIOD] = table[UNCERTAINTY] = table[11:35] = math.nan
    if not found.models:
        table[REASON] = found.reason
        return table
    path = smooth(found, times[-1])
    runs = find_runs(path, found.models)
    if runs:
        fill(table, times, runs, path, found.models, settings.baseline is not None)
    return table
