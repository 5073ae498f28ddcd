"""The period's path through the recording, from a map of how well the signal repeats."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rope_engine.adaptive.count.aligner import LOOK_BACK
from rope_engine.adaptive.search.proposals import MIN_SAMPLES, OCTAVES
from rope_engine.adaptive.signal.history import SLACK
from rope_engine.adaptive.tuning import tuned as live
from rope_engine.jit import Floats, Singles
from rope_engine.offline.flags import nearest
from rope_engine.offline.survey import Survey
from rope_engine.offline.tuning import tuned
from rope_engine.offline.viterbi import likeliest
from rope_engine.settings import Settings

FRAMES = 4  # for each tau_max
LAGS = 12  # in an octave; they run from this many points up to twice as many
HOPS = 6  # of LAGS points each, in the window that is compared
PARTS = 8  # of a live cycle, each of which votes for its length
ROUGH = 0.12  # e-folds by which a new live period may miss a whole ratio to the true one
STRIDE = 3  # points across which a change is taken


class Periods(NamedTuple):
    """What was found in each frame."""

    times: Floats  # of its middle
    periods: Floats  # where there is no rhythm, those of the nearest
    rhythmic: NDArray[np.bool_]
    strength: Floats  # of the repetition at that period, at most 1


def find_periods(found: Survey, signals: int, settings: Settings, end: float) -> Periods | None:
    """Return the likeliest path, or None if it has no rhythm anywhere."""
    times = (np.arange(int(end * FRAMES / settings.tau_max) + 1) + 0.5) * settings.tau_max / FRAMES
    shortest = max(settings.tau_min or 0.0, MIN_SAMPLES * found.spacing)
    searched = found._replace(ticks=found.ticks[:signals])
    longest = [SLACK * settings.tau_max / 2**octave for octave in reversed(range(OCTAVES))]
    maps = [_octave(searched, top / 2 / LAGS, times, end) for top in longest if top > shortest]
    if not maps:
        return None
    periods, each, plain = (np.concatenate(part) for part in zip(*maps, strict=True))
    # A channel that repeats at any period has a say in all, so that it can speak against a half.
    weights = np.square(np.square(np.maximum(each[periods >= shortest].max(axis=0, initial=0), 0)))
    weights += 1e-9
    weights /= weights.sum(axis=0)
    repeats, correlations = (np.einsum("pcf,cf->fp", part, weights) for part in (each, plain))
    repeats[:, periods < shortest] = -1
    found = _corrected(found, correlations, times, periods)
    lengths, parts = np.diff(found.cycles[:, :2]), (np.arange(PARTS) + 0.5) / PARTS
    counted = np.stack(np.broadcast_arrays(found.cycles[:, :1] + parts * lengths, lengths), axis=2)
    scores = repeats + tuned.counted * _votes(counted.reshape(-1, 2), times, periods)
    scores += tuned.live * _votes(found.periods, times, periods)
    # The last state is "no rhythm". A change of period costs its size.
    costs = np.full((len(periods) + 1,) * 2, tuned.onset)
    costs[:-1, :-1] = tuned.glide * np.abs(np.log(periods / periods[:, None]))
    costs[-1, -1] = 0
    scores = np.c_[scores, np.full(len(times), tuned.no_rhythm)]
    scores[0, :-1] -= tuned.onset / 2
    path = likeliest(scores, costs)
    # A rhythm's own period and its multiples take turns at scoring best. The usual one decides.
    at = np.flatnonzero(path < len(periods))
    strengths = np.maximum(repeats[at, path[at]], 0)
    usual = np.bincount(path[at], strengths, len(periods)) @ _near(periods)
    scores[:, :-1] -= tuned.rare * (1 - usual / (usual.max() + 1e-300))
    path = likeliest(scores, costs)
    rhythmic = path < len(periods)
    if not rhythmic.any():
        return None
    path = path[nearest(rhythmic)]
    return Periods(times, periods[path], rhythmic, repeats[np.arange(len(times)), path])


def _octave(
    found: Survey, step: float, times: Floats, end: float
) -> tuple[Floats, Singles, Singles]:
    """Return an octave's periods, and scores and correlations as (periods, channels, frames)."""
    hops = int(end / step / LAGS) + 1
    levels = found.means((np.arange(-LAGS - 1, (hops + 1) * LAGS + STRIDE) - 0.5) * step)
    change = np.nan_to_num(levels[:, STRIDE:] - levels[:, :-STRIDE])
    change /= np.abs(change).max(axis=1, keepdims=True) + 1e-37
    # Squashed, so that a glitch counts no more than a movement.
    usual = uniform_filter1d(np.abs(change), HOPS * LAGS, axis=1)
    change /= np.abs(change) + tuned.squash * np.abs(usual) + 1e-9
    change -= uniform_filter1d(change, HOPS * LAGS, axis=1)

    def sums(lag: int) -> Singles:
        early, late = (
            change[:, start : start + hops * LAGS].reshape(len(change), hops, LAGS)
            for start in (LAGS - lag // 2, LAGS - lag // 2 + lag)
        )
        return np.einsum("chp,chp->ch", early, late)  # type: ignore[no-any-return]

    products = np.array([sums(lag) for lag in (0, *range(LAGS // 3, 2 * LAGS))])
    products = uniform_filter1d(products, HOPS - 1, axis=2, mode="constant")
    r = np.clip(products[1:] / (np.abs(products[0]) + 1e-9), -1, 1)
    lags = np.arange(LAGS, 2 * LAGS)

    def at(lag: Floats) -> Singles:
        below, part = lag.astype(int) - LAGS // 3, (lag % 1).astype(np.float32)[:, None, None]
        return r[below] * (1 - part) + r[below + 1] * part  # type: ignore[no-any-return]

    # A multiple of the period repeats too, but so does its half or its third.
    own = r[lags - LAGS // 3]
    scores = own - tuned.multiple * (own + np.maximum(at(lags / 2), at(lags / 3)))
    width = max(int(2 * times[0] / step / LAGS), 1)
    frames = np.minimum(times / step / LAGS, hops - 1).astype(int)
    scores, own = (uniform_filter1d(part, width, axis=2)[..., frames] for part in (scores, own))
    return lags.astype(float) * step, scores, own


def _corrected(found: Survey, correlations: Singles, frames: Floats, lags: Floats) -> Survey:
    """Give a live period, and its cycles, the multiple or part that it at once gave way to.

    It keeps its own if the signal repeats better at that, by more than a new rhythm costs.
    """
    said, cycles = found.periods.copy(), found.cycles.copy()
    times, periods = said[~np.isnan(said[:, 1])].T
    same, ends = np.log(live.same), cycles[:, 1]
    changes = np.flatnonzero(np.abs(np.diff(np.log(periods))) > same) + 1
    for first, last in reversed(list(pairwise([0, *changes.tolist()]))):
        period = np.median(periods[first:last])
        ratio = max(period / periods[last], periods[last] / period)
        harmonic = abs(np.log(ratio / max(round(ratio), 2))) < ROUGH
        if not harmonic or times[last] - times[last - 1] > 2 * periods[last]:
            continue
        start, stop = np.searchsorted(frames, times[[first, last]])
        during = correlations[max(start - 1, 0) : stop + 1]
        own, following = (
            np.median(during[:, np.abs(np.log(lags / p)) < tuned.spread].max(axis=1, initial=-1))
            for p in (period, periods[last])
        )
        if (own - following) * len(during) > tuned.onset:
            continue
        wrong = np.abs(np.log((ends - cycles[:, 0]) / periods[first])) < same
        wrong &= (ends >= times[first] - LOOK_BACK * periods[first]) & (ends <= times[last])
        since = cycles[wrong, 0].min(initial=times[first])
        said[(said[:, 0] >= since) & (said[:, 0] < times[last]), 1] = periods[last]
        cycles[wrong, 0] = ends[wrong] - periods[last]
        periods[first:last] = periods[last]
    return found._replace(periods=said, cycles=cycles)


def _votes(said: Floats, times: Floats, periods: Floats) -> Singles:
    """Return each frame's mean nearness to each period, from rows of a time and a period."""
    frames = np.clip(said[:, 0] / (2 * times[0]), 0, len(times) - 1).astype(np.int64)
    given = ~np.isnan(said[:, 1])
    places = np.interp(np.log(said[given, 1]), np.log(periods), np.arange(len(periods)))
    cells = frames[given] * len(periods) + np.rint(places).astype(np.int64)
    votes = np.bincount(cells, minlength=len(times) * len(periods)).reshape(len(times), -1)
    each = np.maximum(np.bincount(frames, minlength=len(times)), 1)[:, None]
    return (votes @ _near(periods) / each).astype(np.float32)


def _near(periods: Floats) -> Floats:
    """Return how near each period is to each other, from 0 to 1."""
    return np.exp(-0.5 * (np.log(periods / periods[:, None]) / tuned.spread) ** 2)
