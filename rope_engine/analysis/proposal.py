"""Propose `tau_max` for a recording, by trying doubling values on excerpts of it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rope_engine.analysis.hum import hum_share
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
QUICK = 0.3  # seconds; several cycles of hum, or its beat with the sampling rate, can be this long
HUMMING = 0.3  # share of a channel's power at quick rates, from which hum could pass for a rhythm
ONLY_HUM = 0.99  # share of all its power
WINDOW = 3.0  # seconds over which movement is told from stillness
MOVING = 3.0  # times the range of a still window
FEWEST_WINDOWS = 3  # in a bout; fewer are a bump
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
    if max(trial.score for trial in trials) < RHYTHM:
        trials += [_best_trial(t, x, recording.rate, used) for t, x in _bouts(recording)]
    best = max(trial.score for trial in trials)
    if best < RHYTHM:
        return None
    period = max(trial.period for trial in trials if trial.score >= COMPARABLE * best)
    period = max(period, used.get("tau_min") or 0)
    return min(max(float(f"{MARGIN * period:.2g}"), MIN_TAU), MAX_TAU)


def without_hum_channels(recording: Recording) -> Recording:
    """Flatten the channels that hold only hum. Its beat with the sampling rate would be tracked."""
    shares = [hum_share(x, recording.rate, math.inf) for _, x in _excerpts(recording)]
    hum = np.min(shares, axis=0) > ONLY_HUM
    return replace(recording, x=np.where(hum, 0.0, recording.x)) if hum.any() else recording


def _excerpts(recording: Recording) -> Iterator[tuple[Floats, Floats]]:
    total = len(recording.t)
    size = _excerpt_size(recording)
    count = max(1, min(EXCERPTS, total // size))
    if total < 2 * size:
        size = total
    for part in range(count):
        start = int((part + 0.5) * total / count - size / 2)
        yield recording.t[start : start + size], recording.x[start : start + size]


def _excerpt_size(recording: Recording) -> int:
    return int(np.clip(EXCERPT_SECONDS * recording.rate, *EXCERPT_SAMPLES))


def _bouts(recording: Recording) -> Iterator[tuple[Floats, Floats]]:
    """The longest spells of movement in a recording that is otherwise still."""
    size = max(FEWEST_SAMPLES, round(WINDOW * recording.rate))
    starts = np.arange(0, len(recording.t), size)
    ranges = np.fmax.reduceat(recording.x, starts) - np.fmin.reduceat(recording.x, starts)
    ranges = np.nan_to_num(ranges)
    moving = (ranges > MOVING * np.quantile(ranges, 0.1, axis=0)).any(axis=1)
    spells = np.flatnonzero(np.diff(moving, prepend=False, append=False)).reshape(-1, 2)
    for first, stop in sorted(spells.tolist(), key=lambda spell: spell[0] - spell[1])[:EXCERPTS]:
        if stop - first >= FEWEST_WINDOWS:
            rows = slice(first * size, min(stop * size, first * size + _excerpt_size(recording)))
            yield recording.t[rows], recording.x[rows]


def _trial(
    t: Floats, x: Floats, rate: float, tau: float, settings: dict[str, Any]
) -> _Trial | None:
    out = PhaseEstimator(tau, **settings).process(t, x)
    tracked = ~np.isnan(out.phase)
    if (seconds := int(tracked.sum()) / rate) < SHORTEST_LOCK:
        return None
    period = float(np.median(out.period[tracked]))
    share = min(1, (seconds + LEARNING * period) * rate / len(t))
    return _Trial(share * float(out.confidence[tracked].mean()), period)


def _best_trial(t: Floats, x: Floats, rate: float, settings: dict[str, Any]) -> _Trial:
    trials = []
    tau = max(SHORTEST_TAU, FEWEST_SAMPLES / rate, MARGIN * (settings.get("tau_min") or 0))
    while tau <= min(len(t) / rate / FEWEST_CYCLES * math.sqrt(2), MAX_TAU):
        trial = _trial(t, x, rate, tau, settings)
        if trial and trial.period < QUICK and (hum := hum_share(x, rate, QUICK) > HUMMING).any():
            trial = _trial(t, np.where(hum, np.nan, x), rate, tau, settings)
        trials += [trial] if trial else []
        tau *= 2

    # Too short a tau_max settles on a part of the cycle, and a far too long one on several cycles,
    # each in its own way. The values between them agree.
    def support(trial: _Trial) -> tuple[float, float]:
        alike = [other for other in trials if abs(other.period / trial.period - 1) < ALIKE]
        return round(sum(other.score**SHARPNESS for other in alike), 9), trial.score

    return max(trials, key=support, default=_Trial(0.0, math.nan))
