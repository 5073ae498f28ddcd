"""The paper's equations in slow, plain NumPy, for evenly sampled signals with nothing missing.

It shares no code with the engine. It uses the paper's symbols, with recordings as columns, and
marks with "mend" each place where docs/paper-method.md departs from the text.
"""

import math

import numpy as np


def dist_n(X, x):
    distances = np.linalg.norm(X - x[:, None], axis=0)
    return distances / distances.max()


def c(M0, n):
    both = M0[:, : 2 * n]
    mu = both.mean(axis=1, keepdims=True)
    Sigma = np.diag(both.std(axis=1) ** -2.0) / n
    return np.trace((both[:, :n] - mu) @ (both[:, n:] - mu).T @ Sigma)


def first_delimiter(M0, shortest):
    lengths = np.arange(shortest, M0.shape[1] // 2 + 1)
    cs = np.array([c(M0, n) for n in lengths])
    near = np.flatnonzero(cs >= 0.8 * cs.max())  # mend: the first peak near the best
    first_peak = np.split(near, np.flatnonzero(np.diff(near) > 1) + 1)[0]
    return lengths[first_peak[cs[first_peak].argmax()]]


def phases(x, rate, tau_max, window=(0.05, 0.15), elapsed_time=False):
    """Return each sample's phase and the delimiters. `window=None` searches the whole loop."""
    span = math.ceil(tau_max * rate / 64)  # mend: velocity is derived
    P, V = x[span:].T, (x[span:] - x[:-span]).T * rate / span
    kappa_0 = math.ceil((2.2 + 1 / 64) * tau_max * rate) + 1 - span
    kbar = [0, first_delimiter(np.vstack([P, V])[:, :kappa_0], math.ceil(tau_max * rate / 16))]
    theta, h_star = np.zeros(P.shape[1]), 0
    for k in range(kbar[1], P.shape[1]):
        kappa = kbar[-1] - kbar[-2]
        domain = np.arange(kbar[-2], kbar[-1])
        if window:  # mend: it runs on into the current cycle, up to half a loop before k
            behind, ahead = (max(math.floor(share * kappa + 0.5), 1) for share in window)
            domain = np.arange(max(kbar[-2], h_star - behind), h_star + ahead + 1)
            domain = domain[(domain < kbar[-1]) | (domain < k - kappa // 2)]
        h = np.union1d(domain, np.arange(kbar[-2], kbar[-1])) if elapsed_time else domain
        cost = dist_n(P[:, h], P[:, k]) + dist_n(V[:, h], V[:, k])
        if elapsed_time:
            sigma = np.minimum(abs(h + kappa - k), abs(h + 2 * kappa - k))
            cost += sigma / sigma.max()
        h_star = domain[cost[np.isin(h, domain)].argmin()]
        theta[k] = 2 * np.pi * ((h_star - kbar[-2]) % kappa) / kappa
        if theta[k] - theta[k - 1] < -np.pi - 1e-9 and k - kbar[-1] >= kappa / 2:  # mend: no stub
            h_star = kbar[-1]
            kbar.append(k)
    theta[: kappa_0 - 1] = np.nan
    return np.r_[np.full(span, np.nan), theta], np.array(kbar) + span


def theta_offset(P1, U_e, Pb, U_b):
    """Return the offset. The columns of each U are a frame's axes."""
    R = U_b @ np.linalg.inv(U_e)
    rotated = R @ P1
    translated = rotated - rotated.mean(axis=1, keepdims=True)
    scaled = translated * (Pb.std(axis=1) / translated.std(axis=1))[:, None]  # mend: inverted
    Pb = Pb - Pb.mean(axis=1, keepdims=True)  # mend: centred
    v0 = (scaled[:, 1] - scaled[:, 0]) * P1.shape[1]  # mend: velocities are per cycle
    Vb = (np.roll(Pb, -1, axis=1) - Pb) * Pb.shape[1]
    return 2 * np.pi * np.argmin(dist_n(Pb, scaled[:, 0]) + dist_n(Vb, v0)) / Pb.shape[1]
