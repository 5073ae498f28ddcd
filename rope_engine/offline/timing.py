"""Timing each zero between samples, by sliding the signal along the mean of all its cycles."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solveh_banded
from scipy.ndimage import uniform_filter1d

from rope_engine.adaptive.count.state import POINTS
from rope_engine.jit import Floats, Singles
from rope_engine.offline.survey import WILDEST
from rope_engine.offline.tuning import tuned
from rope_engine.offline.zero import Anchor

FINE = 128  # places in a cycle
CHANNELS = 6  # that are used, at most
SHARP = 2.0  # squared places: the most variance at which a zero is moved to the beat
BATCH = 2048  # cycles at a time


class Signal:
    """Channels that can be averaged over any stretch of time, joining samples by straight lines."""

    def __init__(self, times: Floats, values: Floats | Singles, scale: float) -> None:
        self._times, self._values, self._scale = times, values, scale

    def means(self, channel: int, edges: Floats) -> Floats:
        """Return the mean between neighbours along the last axis of `edges`."""
        first, last = np.searchsorted(self._times, [edges.min(), edges.max()])
        t, x = (a[max(first - 1, 0) : last + 1] for a in (self._times, self._values[:, channel]))
        t, x = t[~np.isnan(x)], x[~np.isnan(x)]
        if len(t) < 2:
            return np.zeros_like(edges[..., 1:])
        x = np.clip((x - np.median(x[:: len(x) // 99 + 1])) / self._scale, -WILDEST, WILDEST)
        inside = np.clip(edges, t[0], t[-1])
        i = np.clip(np.searchsorted(t, inside) - 1, 0, len(t) - 2)
        area, past = np.r_[0, np.cumsum(np.diff(t) * (x[1:] + x[:-1]) / 2)], inside - t[i]
        here = x[i] + (x[i + 1] - x[i]) * past / np.maximum(t[i + 1] - t[i], 1e-300)
        area = area[i] + past * (x[i] + here) / 2 + (edges - inside) * here
        return np.diff(area) / np.diff(edges)  # type: ignore[no-any-return]


def time_zeros(
    signal: Signal, zeros: Floats, periods: Floats, anchor: Anchor, shares: Floats
) -> tuple[Floats, Floats]:
    """Return better times for one movement's zeros, and the variance of each in squared cycles."""
    reach, half, lag = round(tuned.reach * FINE), round(tuned.window * FINE), FINE // POINTS
    width = np.median(periods) / FINE
    edges = (np.arange(2 * (reach + half) + 2 + 2 * lag) - reach - half - 0.5 - lag) * width
    channels = np.argsort(-shares)[:CHANNELS]
    taper = np.hanning(2 * half + 3)[1:-1]

    def slopes(times: Floats) -> Singles:
        """Return (cycles, channels, places)."""
        parts = np.array_split(times, len(times) // BATCH + 1)
        rows = [
            np.vstack([signal.means(c, part[:, None] + edges) for part in parts]) for c in channels
        ]
        sums = np.cumsum(np.stack(rows, axis=1), axis=2)
        changes = sums[..., 2 * lag :] - 2 * sums[..., lag:-lag] + sums[..., : -2 * lag]
        return (changes * np.sqrt(anchor.weights[channels, None])).astype(np.float32)

    # An artefact can draw the path out of reach of a zero, so it is also looked for on the beat.
    even = np.r_[zeros[0], (zeros[:-2] + zeros[2:]) / 2, zeros[-1]][: len(zeros)]
    apart = np.abs(even - zeros) / periods
    off = np.flatnonzero((apart > tuned.reach) & (apart < 0.5))
    changes, count = slopes(np.r_[zeros, even[off]]), len(zeros)
    shift, variance = _slide(changes, taper, reach, count)
    taken, second = np.arange(count), count + np.arange(len(off))
    better = variance[second] < np.fmin(variance[off] / 4, SHARP)
    taken[off[better]] = second[better]
    zeros, changes = np.r_[zeros, even[off]][taken], changes[taken]
    shift, variance = shift[taken], variance[taken]
    if np.isnan(shift).any():  # a cycle of another shape is timed by when it moves fast
        speeds = uniform_filter1d(np.linalg.norm(changes, axis=1, keepdims=True), 2 * lag + 1)
        again = _slide(speeds, taper, reach, count)
        shift, variance = np.where(np.isnan(shift), again, (shift, variance))
    times = zeros + np.nan_to_num(shift) * width
    if anchor.peak:
        channel, sign = anchor.peak
        places = (np.arange(2 * reach + 2) - reach - 0.5) * width
        mean = sign * signal.means(channel, times[:: len(times) // 256 + 1, None] + places).mean(
            axis=0
        )
        top = int(mean[1:-1].argmax()) + 1
        before, peak, after = mean[top - 1 : top + 2]
        times += (
            top
            - reach
            + np.clip(0.5 * (after - before) / max(2 * peak - before - after, 1e-300), -1, 1)
        ) * width
    return times, np.fmin(variance / FINE**2, (2 * tuned.reach) ** 2)


def _slide(rows: Singles, taper: Floats, reach: int, first: int) -> tuple[Floats, Floats]:
    """Return by how many places each row trails the median of the `first`, and its variance.

    Both are NaN for a row that is unlike the others.
    """
    around, weights = sliding_window_view(rows, len(taper), axis=2), taper.astype(np.float32)
    energy = np.einsum("nskp,nskp,p->nk", around, around, weights).astype(float)
    each, best = np.arange(len(rows)), np.full(len(rows), reach)
    for _ in range(2):
        model = np.median(around[each, :, best][: first : first // 256 + 1], axis=0)
        fits = np.einsum("nskp,sp->nk", around, model * weights)
        fits = fits / np.sqrt(energy * np.sum(model**2 * taper) + 1e-300)
        best = np.argmax(fits, axis=1)
    inner = np.clip(best, 1, 2 * reach - 1)
    before, fit, after = (fits[each, inner + k] for k in (-1, 0, 1))
    bend = np.where((fit > tuned.same) & (inner == best), 2 * fit - before - after + 1e-9, np.nan)
    return inner - reach + 0.5 * (after - before) / bend, np.maximum(1 - fit, 0) / bend


def smoothed(zeros: Floats, variances: Floats) -> Floats:
    """Return the times of one run's zeros, drawn towards even steps as far as they are unsure."""
    if len(zeros) < 4:
        return zeros
    lengths = np.diff(zeros)
    changes = np.diff(lengths) / np.median(lengths)
    usual = np.median(np.abs(changes)) ** 2 + 1e-8
    # A change far beyond the usual is a real one, such as an early beat.
    stiff = tuned.smooth / (usual + changes**2 / 4)
    bands = np.zeros((3, len(zeros)))
    bands[2] = 1 / (variances + 1e-12) + np.convolve(stiff, [1, 4, 1])
    bands[1, 1:], bands[0, 2:] = np.convolve(stiff, [-2, -2]), stiff
    return zeros - solveh_banded(bands, np.convolve(stiff * np.diff(lengths), [1, -2, 1]))
