"""Likely causes, in words, of a session's having no phase or fitting its baseline poorly."""

import math
from typing import Any

from rope_engine import PhaseEstimator, Reason
from service.session.sensor_logger import signs
from service.wire.rest.sessions import SessionCreate

LONG_CYCLE = 100.0  # seconds; a tau_max this long is more often one in milliseconds


def detail(reason: Reason | None, estimator: PhaseEstimator, spec: SessionCreate) -> str | None:
    if reason is None:
        return None
    channels = estimator.channels or 1
    if channels > 1 and math.isclose(channels * estimator.sample_rate, spec.rate or 0, rel_tol=0.2):
        return (
            f"Each message counts as one sample of {channels} channels. If it is a packet of "
            "one channel, create the session with channels: 1."
        )
    if spec.tau_max >= LONG_CYCLE and reason in (Reason.WARMING_UP, Reason.NO_RHYTHM):
        return (
            f"{reason.explanation} tau_max is {spec.tau_max:g} seconds. "
            f"If you meant milliseconds, set it to {spec.tau_max / 1000:g}."
        )
    return reason.explanation


def alignment(estimator: PhaseEstimator) -> dict[str, Any] | None:
    if estimator.settings.baseline is None or (found := estimator.alignment) is None:
        return None
    shown: dict[str, Any] = {"fit": float(found.fit), "verdict": found.verdict}
    if found.verdict != "aligned":
        loop, baseline = estimator.loop(), estimator.settings.baseline
        if loop is not None and baseline and signs.is_negated(loop, baseline.positions):
            shown["hint"] = signs.HINT
    return shown
