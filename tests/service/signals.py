"""Signals cut into messages, and what the library makes of them."""

import numpy as np

from rope_engine import PhaseEstimator, simulate


def movement(seconds=12.0, rate=50.0, seed=1, **options):
    t, x, _ = simulate.movement(seconds, rate, period=1.0, seed=seed, **options)
    return t, x


def batches(t, x, size=25, first_seq=None):
    messages = [
        {"t": t[at : at + size].tolist(), "x": x[at : at + size].tolist()}
        for at in range(0, len(t), size)
    ]
    if first_seq is None:
        return messages
    return [message | {"seq": seq} for seq, message in enumerate(messages, first_seq)]


def column(replies, field="phase"):
    """One field of many replies, with NaN for null."""
    values = [v for r in replies for v in (r[field] if isinstance(r[field], list) else [r[field]])]
    return np.array([np.nan if value is None else value for value in values])


def assert_same_as_library(replies, t, x, tau_max=2.0, **keywords):
    expected = PhaseEstimator(tau_max, **keywords).process(t, x)
    assert expected.status[-1] == "tracking"
    assert column(replies, "status").tolist() == expected.status.tolist()
    for field in ("phase", "cycle", "period", "confidence", "uncertainty"):
        np.testing.assert_array_equal(column(replies, field), getattr(expected, field), field)


def distance(a, b):
    """Between phases, around the circle."""
    return np.abs(np.angle(np.exp(1j * (np.asarray(a) - b))))
