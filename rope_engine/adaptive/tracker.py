"""The adaptive method's state, set up and read from Python."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive import version1
from rope_engine.adaptive.follow.features import DELAY
from rope_engine.adaptive.follow.state import BINS, POSITION
from rope_engine.adaptive.output.alignment import TIE
from rope_engine.adaptive.output.state import AT_BASELINE, AT_PEAK, AT_START, BASELINE
from rope_engine.adaptive.search.proposals import OCTAVES
from rope_engine.adaptive.signal.history import BRIDGE_TICKS, OFF_GRID, SLACK, TICKS, TICKS_PER_TAU
from rope_engine.adaptive.signal.reference import fit_size
from rope_engine.adaptive.state import CHANNEL, FINISH, MOVE_ZERO, REBUILD, STREAM, stored
from rope_engine.adaptive.stream import run
from rope_engine.jit import Floats, records, unchecked
from rope_engine.loops import turned
from rope_engine.results import Alignment
from rope_engine.settings import Settings
from rope_engine.tracker import DURATION, FIT, MATCH, PERIOD, PHASE, ROWS, UNCERTAINTY

GOOD_FIT = 0.75  # below this correlation the baseline shows another movement


class AdaptiveTracker:
    """Keeps rival hypotheses about the rhythm, and gives the phase of the best."""

    def __init__(self, settings: Settings, channels: int) -> None:
        references = list(settings.reference or ())
        self._signals = [c for c in range(channels) if c not in references]
        followed = self._signals * (2 if settings.tau_min else 1)
        self._order = followed + references if references or settings.tau_min else None
        self._width, self._settings = channels, settings
        self._stream = records.zeros(1, STREAM)
        self._channels = records.zeros(len(followed) + len(references), CHANNEL)
        self._fit = np.zeros(fit_size(len(followed), len(references)))
        self.stream = self._stream[0]
        self.followed = self._channels[: len(followed)]
        self._unfiltered = self.followed[-len(self._signals) :]

        s, g, traces = self.stream, self.stream["history"], self._channels["history"]
        s["followed"], g["signals"], s["choice"]["parts"] = len(followed), len(self._signals), 1
        g["tau_max"], g["tick"] = settings.tau_max, settings.tau_max / TICKS_PER_TAU
        g["bridge"], g["origin"] = BRIDGE_TICKS * g["tick"], -OFF_GRID * g["tick"]
        g["first_value"] = s["answer"][[PHASE, PERIOD, DURATION, MATCH, UNCERTAINTY, FIT]] = (
            math.nan
        )
        traces["value"] = traces["ticks"] = traces["memory"] = math.nan
        traces["seen"] = -math.inf
        self._adopt(settings)
        self._nothing = np.empty(0), np.empty((0, len(self._channels))), np.empty((ROWS, 0))
        self._run = unchecked(run, self._stream, self._channels, self._fit, *self._nothing)

    @property
    def state(self) -> dict[str, NDArray[Any]]:
        return stored(self._stream, self._channels) | {"fit": self._fit}

    def restored(self) -> None:
        self._request(REBUILD)

    def migrate(self, blocks: dict[str, memoryview]) -> None:
        version1.migrate(blocks, self.stream, self._channels)

    def run(self, t: Floats, x: Floats, table: Floats) -> None:
        if self._order:
            x = x.take(self._order, axis=1)
        self._run(self._stream, self._channels, self._fit, t, x, table)

    def finish(self, column: Floats) -> None:
        self._request(FINISH)
        column[:] = self.stream["answer"]

    def retune(self, settings: Settings) -> bool:
        old, chosen = self._settings, self._chosen
        if settings.reference != old.reference or bool(settings.tau_min) != bool(old.tau_min):
            return False  # the channels are laid out differently
        period = chosen["follower"]["pace"]["period"]
        if (
            chosen["score"]["alive"]
            and not _shortest(settings) <= period <= SLACK * settings.tau_max
        ):
            return False
        if settings.tau_max != old.tau_max:
            self._regrid(settings.tau_max)
        self._adopt(settings)
        if any(getattr(settings, n) != getattr(old, n) for n in ("baseline", "frame", "zero")):
            self._request(MOVE_ZERO)
        return True

    def loop(self) -> Floats | None:
        if not self._chosen["score"]["alive"]:
            return None
        loops, parts = self._loops, int(self.stream["choice"]["parts"])
        points = np.zeros((BINS, self._width))
        means = np.nan_to_num(loops["base"] + loops["total"] / BINS)
        points[:, self._signals] = loops["points"].T + means
        return turned(points, self.stream["zero"]["place"] + DELAY / BINS, BINS * parts)[:BINS]

    def period(self) -> float:
        return float(self._chosen["follower"]["pace"]["period"] / self.stream["choice"]["parts"])

    def trust(self) -> Floats:
        trust = np.zeros(self._width)
        trust[self._signals] = self._loops["trust"][:, POSITION]
        return trust

    def alignment(self) -> Alignment | None:
        zero = self.stream["zero"]
        if zero["anchor"] != AT_BASELINE or not self.stream["choice"]["tracking"]:
            return None
        fit = float(zero["fit"])
        if fit < GOOD_FIT:
            return Alignment(fit, "mismatch")
        return Alignment(fit, "ambiguous" if zero["runner_up"] > fit - TIE else "aligned")

    @property
    def _chosen(self) -> Any:
        return self.stream["hypotheses"][self.stream["choice"]["chosen"]]

    @property
    def _loops(self) -> NDArray[Any]:
        return self._unfiltered["loops"][:, self.stream["choice"]["chosen"]]

    def _request(self, request: int) -> None:
        self.stream["request"] = request
        self._run(self._stream, self._channels, self._fit, *self._nothing)

    def _adopt(self, settings: Settings) -> None:
        s, zero, self._settings = self.stream, self.stream["zero"], settings
        s["lead"], s["history"]["tau_min"] = settings.lead, settings.tau_min or 0.0
        s["history"]["shortest"] = _shortest(settings)
        if settings.baseline is None:
            zero["anchor"] = AT_PEAK if settings.zero == "peak" else AT_START
            return
        zero["anchor"], zero["baseline_period"] = AT_BASELINE, settings.baseline.period or 0.0
        loop = settings.baseline.seen_in(settings.frame)[:, self._signals]
        # Averaging onto the bins keeps a peak narrower than a bin from slipping between them.
        fine = math.ceil(len(loop) / BINS) | 1
        points = turned(loop, -(fine // 2) / (BINS * fine), BINS * fine)
        self._unfiltered["known"][:, BASELINE] = points.reshape(BINS, fine, -1).mean(axis=1).T

    def _regrid(self, tau_max: float) -> None:
        """Redraw the history with the ticks of a new tau_max, ending at the latest sample."""
        g, traces, tick = self.stream["history"], self._channels["history"], tau_max / TICKS_PER_TAU
        middles = g["now"] - (np.arange(TICKS)[::-1] + 0.5) * tick
        old = np.minimum((middles - g["origin"]) // g["tick"], g["ticks"] - 1).astype(np.int64)
        ticks = traces["ticks"][:, old % TICKS]
        ticks[:, old < max(0, g["ticks"] - TICKS)] = math.nan
        traces["ticks"], traces["area"], self._fit[:] = ticks, 0.0, 0.0
        g["tau_max"], g["tick"], self.stream["schedule"]["next_search"] = tau_max, tick, g["now"]
        g["origin"], g["ticks"] = g["now"] - TICKS * tick, TICKS
        alive = self.stream["hypotheses"]["score"]["alive"]
        alive *= np.arange(len(alive)) == self.stream["choice"]["chosen"]


def _shortest(settings: Settings) -> float:
    return max(settings.tau_max / (1 << OCTAVES), settings.tau_min or 0.0)
