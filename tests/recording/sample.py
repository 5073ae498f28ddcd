"""One small recording, and a way to write it in any layout."""

from datetime import datetime, timedelta

import numpy as np

RATE = 50
T = np.arange(120) / RATE
X = np.round(np.column_stack([np.sin(5 * T), 9.8 + np.cos(5 * T), -2 * np.sin(10 * T + 1)]), 4)
START = datetime(2024, 1, 31, 23, 59, 59)  # the month ends while it records


def rows(template, signals=X):
    """Fill a row's template for each sample."""
    lines = []
    for i, (t, (x, y, z)) in enumerate(zip(T, signals, strict=True)):
        when = START + timedelta(milliseconds=20 * i)
        lines.append(
            template.format(
                i=i, n=i + 1, wrap=i % 16, t=round(t, 2), x=x, y=y, z=z, when=when,
                ms=20 * i, milli=20 * i % 1000, unix=1_700_000_000 + t,
                unix_ms=1_700_000_000_000 + 20 * i, us=(2**32 - 10**6 + 20_000 * i) % 2**32,
                ns=704_201_974_831_254_116 + 20_000_000 * i, day=45_322.5 + t / 86400,
                minutes=t / 60, whole=int(t), flag=int(i > 60),
            )
        )  # fmt: skip
    return "\n".join(lines) + "\n"


CLEAN = "time,x,y,z\n" + rows("{t},{x},{y},{z}")


def assert_same(recording, names=None, tolerance=1e-6):
    np.testing.assert_allclose(recording.t - recording.t[0], T, atol=tolerance)
    np.testing.assert_allclose(recording.x, X, atol=1e-12)
    if names:
        assert recording.columns == names.split("|")
