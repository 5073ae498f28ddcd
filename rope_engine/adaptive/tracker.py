"""The adaptive method's state, set up and read from Python."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rope_engine.adaptive import older
from rope_engine.adaptive.count.setup import as_curves, set_up_records
from rope_engine.adaptive.count.state import ALIGNERS, CURVE_POINTS
from rope_engine.adaptive.follow.features import DELAY
from rope_engine.adaptive.follow.state import BINS, POSITION
from rope_engine.adaptive.output.state import AT_BASELINE, AT_PEAK, AT_REST, AT_START, BASELINE
from rope_engine.adaptive.output.uncertainty import AHEAD
from rope_engine.adaptive.score.state import HYPOTHESES
from rope_engine.adaptive.search.proposals import OCTAVES
from rope_engine.adaptive.signal.history import BRIDGE_TICKS, OFF_GRID, SLACK, TICKS, TICKS_PER_TAU
from rope_engine.adaptive.signal.reference import fit_size
from rope_engine.adaptive.state import FINISH, MARK, MOVE_ZERO, REBUILD, Channel, Stream
from rope_engine.adaptive.stream import run
from rope_engine.adaptive.tuning import tuned
from rope_engine.jit import Floats, records, unchecked
from rope_engine.limits import MAX_MARKS
from rope_engine.loops import binned, turned
from rope_engine.results import Alignment, Curves
from rope_engine.settings import Settings
from rope_engine.snapshot import Blocks, fill, packed
from rope_engine.tracker import DURATION, FIT, MATCH, PERIOD, PHASE, ROWS, UNCERTAINTY

GOOD_FIT = 0.75  # below this correlation the baseline shows another movement
_ANCHORS = {"start": AT_START, "peak": AT_PEAK, "rest": AT_REST}


class AdaptiveTracker:
    """Keeps rival hypotheses about the rhythm, and gives the phase of the best."""

    def __init__(self, settings: Settings, channels: int) -> None:
        references = list(settings.reference or ())
        self._signals = [c for c in range(channels) if c not in references]
        followed = self._signals * (2 if settings.tau_min else 1)
        self._order = followed + references if references or settings.tau_min else None
        self._width, self._settings = channels, settings
        self._stream = records.zeros(1, Stream)
        self._channels = records.zeros(len(followed) + len(references), Channel)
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
        self._nothing = np.empty(0), np.empty((0, len(self._channels))), np.empty((ROWS, 0))
        self._curves = np.empty((0, 2, CURVE_POINTS))
        self._adopt(settings)

    @property
    def state(self) -> Blocks:
        s, c = self.stream, self._channels
        # What is not in use is set afresh before it is used again.
        alive = np.flatnonzero(s["hypotheses"]["score"]["alive"]).tolist()
        kept = sorted({*alive, int(s["choice"]["chosen"])})
        used = np.flatnonzero(s["aligners"]["generation"][:ALIGNERS])
        return {
            "stream": packed(self._stream),
            "channels": packed(c),
            "known": c["known"][:, :BASELINE],
            "kept": np.array(kept, np.uint8),
            "hypotheses": packed(s["hypotheses"], kept),
            "loops": packed(c["loops"], np.s_[:, kept]),
            "used": used.astype(np.uint8),
            "aligners": packed(s["aligners"], used),
            "rings": packed(c["rings"], np.s_[:, used]),
            "fit": self._fit,
            "curves": self._curves,
        }

    def load(self, blocks: Blocks) -> None:
        s, c = self.stream, self._channels
        kept = blocks.get("kept", np.arange(HYPOTHESES))
        fill(self._stream, blocks, "stream")
        fill(c, blocks, "channels")
        fill(s["hypotheses"], blocks, "hypotheses", kept)
        fill(c["loops"], blocks, "loops", np.s_[:, kept])
        fill(self._fit, blocks, "fit")
        if "used" not in blocks:
            return older.from_version_2(blocks, s, c)
        fill(c["known"], blocks, "known", np.s_[:, :BASELINE])
        fill(s["aligners"], blocks, "aligners", blocks["used"])
        fill(c["rings"], blocks, "rings", np.s_[:, blocks["used"]])
        fill(self._curves, blocks, "curves")

    def migrate(self, blocks: Blocks) -> None:
        older.from_version_1(blocks, self.stream, self._channels)

    def restored(self) -> None:
        self._request(REBUILD)

    def run(self, t: Floats, x: Floats, table: Floats) -> None:
        if self._order:
            x = x.take(self._order, axis=1)
        self._run(t, x, table)

    def finish(self, column: Floats) -> None:
        self.stream["request"] = FINISH
        self._run(np.full(1, math.nan), np.empty((1, len(self._channels))), column.reshape(-1, 1))

    def mark(self, time: float) -> float:
        """Average a time into phase zero, at once or when there is a lock. Return the phase."""
        c = self.stream["count"]
        marks = [*c["marks"][: c["waiting"]], time][-MAX_MARKS:]
        c["marks"][: len(marks)], c["waiting"] = marks, len(marks)
        self._request(MARK)
        return float(self.stream["answer"][PHASE])

    @property
    def marked(self) -> bool:
        return bool(self.stream["zero"]["marks"])

    @property
    def resting(self) -> bool:
        """Whether the phase stands still because the body does."""
        return bool(self.stream["resting"])

    def bound_ahead(self, cycles: float) -> float:
        """Return the radians that looking this far ahead adds to the uncertainty."""
        return float(AHEAD * cycles * self._chosen["follower"]["timing"]["irregularity"])

    def curves(self) -> Curves | None:
        """Return the measured channels' curves, if a regular cycle has been seen."""
        cycles = int(self.stream["count"]["curves"])
        return as_curves(self._curves, self._settings.measured(self._width), cycles)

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
            self.stream["zero"]["shift"] = self.stream["zero"]["marks"] = 0.0
            self._request(MOVE_ZERO)
        if (settings.measure, settings.baselines) != (old.measure, old.baselines):
            self.stream["count"]["curves"] = 0
        return True

    def loop(self) -> Floats | None:
        if not self._chosen["score"]["alive"]:
            return None
        loops, parts = self._loops, int(self.stream["choice"]["parts"])
        points = np.zeros((BINS, self._width))
        means = np.nan_to_num(loops["base"] + loops["total"] / BINS)
        points[:, self._signals] = loops["points"].T + means
        place = self.stream["zero"]["place"] + self.stream["zero"]["shift"] / parts
        return turned(points, place + DELAY / BINS, BINS * parts)[:BINS]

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
        return Alignment(fit, "ambiguous" if zero["runner_up"] > fit - tuned.tie else "aligned")

    @property
    def _chosen(self) -> Any:
        return self.stream["hypotheses"][self.stream["choice"]["chosen"]]

    @property
    def _loops(self) -> NDArray[Any]:
        return self._unfiltered["loops"][:, self.stream["choice"]["chosen"]]

    def _request(self, request: int) -> None:
        self.stream["request"] = request
        self._run(*self._nothing)

    def _adopt(self, settings: Settings) -> None:
        s, zero, self._settings = self.stream, self.stream["zero"], settings
        s["lead"], s["history"]["tau_min"] = settings.lead, settings.tau_min or 0.0
        s["history"]["shortest"] = _shortest(settings)
        zero["anchor"] = AT_BASELINE if settings.baseline else _ANCHORS[settings.zero]
        if settings.baseline:
            zero["baseline_period"] = settings.baseline.period or 0.0
            loop = settings.baseline.seen_in(settings.frame)[:, self._signals]
            self._unfiltered["known"][:, BASELINE] = binned(loop, BINS).T
        library = set_up_records(s["count"], settings, self._signals, self._width)
        if len(self._curves) != (measured := len(settings.measured(self._width))):
            self._curves = np.zeros((measured, 2, CURVE_POINTS))
        state = self._stream, self._channels, self._fit, library, self._curves
        self._run = partial(unchecked(run, *state, *self._nothing), *state)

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
