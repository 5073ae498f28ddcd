"""The adaptive method's state, set up and read from Python."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine import snapshot
from rope_engine.adaptive.anchor import TIE
from rope_engine.adaptive.features import DELAY
from rope_engine.adaptive.history import BRIDGE_TICKS
from rope_engine.adaptive.proposals import OCTAVES, SLACK
from rope_engine.adaptive.state import (
    ASKEW,
    AT_BASELINE,
    AT_PEAK,
    AT_START,
    BASELINE,
    BINS,
    CHANNEL,
    HISTORY,
    STREAM,
    TICKS_PER_TAU,
)
from rope_engine.adaptive.stream import run
from rope_engine.jit import Floats, records, unchecked
from rope_engine.loops import turned
from rope_engine.results import Alignment
from rope_engine.settings import Settings
from rope_engine.tracker import DURATION, MATCH, PERIOD, PHASE, ROWS, STATUS, TRACKING

GOOD_FIT = 0.75  # below this correlation the baseline shows another movement


class AdaptiveTracker:
    """Learns the loop over many cycles, and follows phase and tempo along it."""

    def __init__(self, settings: Settings, channels: int) -> None:
        self._settings = settings
        self._stream = records.zeros(1, STREAM)
        self._channels = records.zeros(channels, CHANNEL)
        s = self._stream[0]
        s["tau_max"], s["tick"] = settings.tau_max, settings.tau_max / TICKS_PER_TAU
        s["bridge"], s["heard"] = BRIDGE_TICKS * s["tick"], math.nan
        s["origin"] = -ASKEW * s["tick"]
        s["counted"], s["lead"] = -math.inf, settings.lead
        s["answer"][[PHASE, PERIOD, DURATION, MATCH]] = math.nan
        self._channels["value"] = self._channels["history"] = math.nan
        self._channels["seen"] = -math.inf
        self._set_anchor(settings)
        self._nothing = np.empty(0), np.empty((0, channels)), np.empty((ROWS, 0))
        self._run = unchecked(run, self._stream, self._channels, *self._nothing)

    @property
    def state(self) -> dict[str, NDArray[Any]]:
        return {"stream": self._stream, "channels": self._channels}

    def restored(self) -> None:
        pass

    def migrate(self, blocks: dict[str, memoryview]) -> None:
        snapshot.fill(self.state, blocks)

    def run(self, t: Floats, x: Floats, table: Floats) -> None:
        self._run(self._stream, self._channels, t, x, table)

    def finish(self, column: Floats) -> None:
        self.run(np.full(1, math.nan), np.zeros((1, len(self._channels))), column.reshape(ROWS, 1))

    def retune(self, settings: Settings) -> bool:
        s, old = self._stream[0], self._settings
        if settings.tau_max != old.tau_max:
            if s["known"] and not 2.0**-OCTAVES <= s["period"] / settings.tau_max <= SLACK:
                return False
            self._regrid(settings.tau_max)
        s["lead"] = settings.lead
        if (settings.baseline, settings.frame, settings.zero) != (
            old.baseline,
            old.frame,
            old.zero,
        ):
            self._set_anchor(settings)
            s["anchor_changed"] = 1
            self.run(*self._nothing)
        self._settings = settings
        return True

    def loop(self) -> Floats | None:
        s = self._stream[0]
        if not s["known"]:
            return None
        means = np.nan_to_num(self._channels["total"]) / BINS
        return turned(self._channels["loop"][:, 0].T + means, s["zero"] + DELAY / BINS)

    def period(self) -> float:
        return float(self._stream["period"][0])

    def trust(self) -> Floats:
        return self._channels["trust"][:, 0]

    def alignment(self) -> Alignment | None:
        s = self._stream[0]
        if s["anchor"] != AT_BASELINE or s["answer"][STATUS] != TRACKING:
            return None
        fit = float(s["fit"])
        if fit < GOOD_FIT:
            return Alignment(fit, "mismatch")
        return Alignment(fit, "ambiguous" if s["runner_up"] > fit - TIE else "aligned")

    def _set_anchor(self, settings: Settings) -> None:
        if settings.baseline is None:
            self._stream["anchor"] = AT_PEAK if settings.zero == "peak" else AT_START
            return
        self._stream["anchor"] = AT_BASELINE
        loop = settings.baseline.seen_in(settings.frame)
        # Averaging onto the bins keeps a peak narrower than a bin from slipping between them.
        fine = math.ceil(len(loop) / BINS) | 1
        points = turned(loop, -(fine // 2) / (BINS * fine), BINS * fine)
        self._channels["references"][:, BASELINE] = points.reshape(BINS, fine, -1).mean(axis=1).T

    def _regrid(self, tau_max: float) -> None:
        """Redraw the history with the ticks of a new tau_max, ending at the latest sample."""
        s, tick = self._stream[0], tau_max / TICKS_PER_TAU
        middles = s["now"] - (np.arange(HISTORY)[::-1] + 0.5) * tick
        old = np.minimum((middles - s["origin"]) // s["tick"], s["ticks"] - 1).astype(np.int64)
        history = self._channels["history"][:, old % HISTORY]
        history[:, old < max(0, s["ticks"] - HISTORY)] = math.nan
        self._channels["history"], self._channels["area"] = history, 0.0
        s["tau_max"], s["tick"], s["next_search"] = tau_max, tick, s["now"]
        s["origin"], s["ticks"] = s["now"] - HISTORY * tick, HISTORY
