"""What ROPE is measured against: the paper's two rivals, and its search in plain NumPy.

Each takes times, samples and `tau_max`, and returns a phase in [0, 2π) or NaN for every sample.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import correlate, hilbert

Floats = NDArray[np.float64]

TURN = 2 * np.pi
# The paper leaves PCA-T's settings open. All three are in units of tau_max.
MEMORY = 2.0  # holds at least two whole cycles
UPDATE = 0.1
VELOCITY_SPAN = 1 / 32  # the engine's own, so that noise costs both the same
BEHIND, AHEAD = 0.05, 0.15  # the authors' search window, in cycles


def pca_h(t: Floats, x: Floats, tau_max: float) -> Floats:
    """The Hilbert phase of the first principal component. It sees the whole recording."""
    grid = np.linspace(t[0], t[-1], len(t))
    even = np.column_stack([np.interp(grid, t, channel) for channel in _held(x).T])
    even -= even.mean(axis=0)
    return np.interp(t, grid, np.unwrap(np.angle(hilbert(even @ _main_axis(even))))) % TURN


def pca_t(t: Floats, x: Floats, tau_max: float) -> Floats:
    """The angle of position and velocity along the recent principal component. It is causal.

    Both are divided by their recent spread. The paper's formula leaves that out, which would
    make the result depend on the unit of time.
    """
    x = _held(x)
    v = _velocity(t, x, tau_max)
    phase = np.full(len(t), np.nan)
    axis = np.zeros(x.shape[1])
    updates = np.searchsorted(t, np.arange(t[0] + MEMORY * tau_max, t[-1], UPDATE * tau_max))
    for start, end in zip(updates, [*updates[1:], len(t)], strict=False):
        past = slice(np.searchsorted(t, t[start] - MEMORY * tau_max), start + 1)
        centre = x[past].mean(axis=0)
        latest = _main_axis(x[past] - centre)
        axis = latest if latest @ axis >= 0 else -latest  # a flip would shift the phase by π
        position = (x[start:end] - centre) @ axis * (v[past] @ axis).std()
        velocity = v[start:end] @ axis * (x[past] @ axis).std()
        phase[start:end] = np.arctan2(velocity, -position) % TURN
    return phase


def numpy_windowed_search(t: Floats, x: Floats, tau_max: float) -> Floats:
    """The paper's windowed search with a few NumPy calls a sample: the yardstick for speed.

    It expects even sampling. Velocity and the first cycle are worked out in bulk, so that the
    time goes to the search alone.
    """
    x = _held(x)
    v = _velocity(t, x, tau_max)
    phase = np.full(len(t), np.nan)
    start, end, match = 0, _first_period(x[t < t[0] + 2 * tau_max]), 0
    for k in range(end, len(t)):
        length = end - start
        first = max(match - max(round(BEHIND * length), 1), 0)
        window = start + np.arange(first, match + max(round(AHEAD * length), 1) + 1) % length
        position = np.linalg.norm(x[window] - x[k], axis=1)
        velocity = np.linalg.norm(v[window] - v[k], axis=1)
        cost = position / (position.max() or 1) + velocity / (velocity.max() or 1)
        previous, match = match, window[cost.argmin()] - start
        phase[k] = TURN * match / length
        if match - previous < -length / 2:
            start, end, match = end, k, 0
    return phase


def _held(x: Floats) -> Floats:
    """Return (samples, channels) with each missing value replaced by the last known one."""
    x = x.reshape(len(x), -1)
    known = np.isfinite(x)
    rows = np.where(known, np.arange(len(x))[:, None], known.argmax(axis=0))
    return np.nan_to_num(np.take_along_axis(x, np.maximum.accumulate(rows), axis=0))


def _velocity(t: Floats, x: Floats, tau_max: float) -> Floats:
    earlier = np.maximum(np.searchsorted(t, t - VELOCITY_SPAN * tau_max, side="right") - 1, 0)
    return (x - x[earlier]) / np.maximum(t - t[earlier], 1e-12)[:, None]


def _main_axis(centred: Floats) -> Floats:
    return np.linalg.eigh(centred.T @ centred).eigenvectors[:, -1]


def _first_period(x: Floats) -> int:
    """Return the lag, in samples, of the highest autocorrelation peak up to half the length."""
    similarity = sum(correlate(c, c)[len(x) - 1 :][: len(x) // 2] for c in (x - x.mean(axis=0)).T)
    dip = np.argmax(similarity < 0)
    return max(int(dip + similarity[dip:].argmax()), 2)
