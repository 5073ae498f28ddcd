"""Propose `tau_max` for a recording, by trying doubling values on excerpts of it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rope_engine.estimator import PhaseEstimator
from rope_engine.limits import MAX_TAU, MIN_TAU
from rope_engine.recording import Recording
from rope_engine.recording.table import Floats

EXCERPTS = 3  # spread over a long file, whose movement may change
EXCERPT_SECONDS = 90.0  # room for several cycles of slow breathing
EXCERPT_SAMPLES = (3000, 200_000)  # more seconds for a slow sensor, fewer for a very fast one
SHORTEST_TAU = 0.4  # seconds; a body's rhythms are no quicker, and mains hum is
FEWEST_SAMPLES = 12  # in tau_max; fewer can't show a loop
FEWEST_CYCLES = 2.5  # of the longest tau_max tried, within the excerpt
LEARNING = 2.0  # cycles before a lock, which count as tracked; else a harmonic wins a short set
SHORTEST_LOCK = 1.2  # seconds; for less, a marker's jitter at rest can look like a rhythm
RHYTHM = 0.2  # confidence times the share tracked, below which nothing repeats
ALIKE = 0.15  # periods closer than this share are one finding
SHARPNESS = 3  # power of a trial's score in its vote, so that a sure one beats two doubtful ones
COMPARABLE = 0.7  # an excerpt counts if it scores this share of the best one
MARGIN = 1.5  # times the usual cycle: room for a slow one, but not for two
USED_SETTINGS = frozenset({"tau_min", "reference", "repair"})


class _Trial(NamedTuple):
    score: float
    period: float


def propose_tau_max(recording: Recording, **settings: Any) -> float | None:
    """Return a `tau_max` in seconds that suits the recording, or None if it shows no rhythm.

    Of the estimator's `settings`, it uses those that decide which rhythm is followed.
    """
    used = {key: value for key, value in settings.items() if key in USED_SETTINGS}
    trials = [_best_trial(t, x, recording.rate, used) for t, x in _excerpts(recording)]
    best = max(trial.score for trial in trials)
    if best < RHYTHM:
        return None
    period = max(trial.period for trial in trials if trial.score >= COMPARABLE * best)
    period = max(period, used.get("tau_min") or 0)
    return min(max(float(f"{MARGIN * period:.2g}"), MIN_TAU), MAX_TAU)


def _excerpts(recording: Recording) -> Iterator[tuple[Floats, Floats]]:
    total = len(recording.t)
    size = int(np.clip(EXCERPT_SECONDS * recording.rate, *EXCERPT_SAMPLES))
    count = max(1, min(EXCERPTS, total // size))
    if total < 2 * size:
        size = total
    for part in range(count):
        start = int((part + 0.5) * total / count - size / 2)
        yield recording.t[start : start + size], recording.x[start : start + size]


def _best_trial(t: Floats, x: Floats, rate: float, settings: dict[str, Any]) -> _Trial:
    trials = []
    tau = max(SHORTEST_TAU, FEWEST_SAMPLES / rate, MARGIN * (settings.get("tau_min") or 0))
    while tau <= min(len(t) / rate / FEWEST_CYCLES * math.sqrt(2), MAX_TAU):
        out = PhaseEstimator(tau, **settings).process(t, x)
        tracked = ~np.isnan(out.phase)
        if (seconds := int(tracked.sum()) / rate) >= SHORTEST_LOCK:
            period = float(np.median(out.period[tracked]))
            share = min(1, (seconds + LEARNING * period) * rate / len(t))
            trials.append(_Trial(share * float(out.confidence[tracked].mean()), period))
        tau *= 2

    # Too short a tau_max settles on a part of the cycle, and a far too long one on several cycles,
    # each in its own way. The values between them agree.
    def support(trial: _Trial) -> tuple[float, float]:
        alike = [other for other in trials if abs(other.period / trial.period - 1) < ALIKE]
        return round(sum(other.score**SHARPNESS for other in alike), 9), trial.score

    return max(trials, key=support, default=_Trial(0.0, math.nan))
