"""What devices do to a clean signal."""

import numpy as np


def on_arrival(t, seconds, jitter=0.0):
    """Stamp each packet's samples microseconds apart, when the packet arrives."""
    size, rows = round(seconds / (t[1] - t[0])), np.arange(len(t))
    sent = seconds * (1 + np.arange(len(t) // size + 1))
    arrived = sent + np.random.default_rng(1).uniform(0, jitter * seconds, len(sent))
    return arrived[rows // size] + rows % size * 2e-5


def two_sensors(t, early, late, seconds, packet=1e-9):
    """Interleave two sensors in order of arrival. Return stamps, values and each row's sample."""
    x = np.block([[early, np.nan * late], [np.nan * early, late]])
    sent = np.ceil(t / packet) * packet
    order = np.argsort(np.r_[sent, sent + seconds], kind="stable")
    return np.r_[t, t][order], x[order], order % len(t)


def wrapped(angle, turn):
    return (angle + turn / 2) % turn - turn / 2


def orientation(x):
    """A unit quaternion that follows a movement, and whose first part passes through zero."""
    q = np.c_[x[:, 0] - x[:, 0].mean(), 1 + x[:, 1], x[:, 2], 0.3 + x[:, 0]]
    return q / np.linalg.norm(q, axis=1, keepdims=True)
