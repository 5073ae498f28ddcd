"""The published algorithm's state for one stream, and the steps it takes once per lock."""

import numpy as np

from rope_engine.jit import Floats, records
from rope_engine.loops import turned
from rope_engine.paper import offset, search
from rope_engine.paper.first_cycle import FLAT_SIGNAL, first_period
from rope_engine.results import Alignment
from rope_engine.settings import Settings
from rope_engine.snapshot import Blocks, fill, packed
from rope_engine.tracker import FLAT, LOST, NO_RHYTHM, TRACKING

AUTHORS_WINDOW = (0.05, 0.15)  # loops behind and ahead; the paper's results all use a window
LOOP_POINTS = 256  # resolves the offset to 0.025 rad


class PaperTracker:
    """Implements `rope_engine.tracker.Tracker`."""

    def __init__(self, settings: Settings, channels: int) -> None:
        self._state = records.zeros(1, search.State)
        self._record = self._state[0]
        self._times = np.zeros(search.CAPACITY)
        self._motion = np.zeros((search.CAPACITY, 2 * channels))
        self._held = np.full(channels, np.nan)  # each channel's last known value
        self._work = np.empty((3, search.CAPACITY))
        self._arrays = self._state, self._times, self._motion, self._held, self._work
        self._record["scale"], self._record["fit"] = settings.tau_max, np.nan
        self._adopt(settings)

    @property
    def state(self) -> Blocks:
        plain = {"times": self._times, "motion": self._motion, "held": self._held}
        return {"state": packed(self._state), **plain}

    def load(self, blocks: Blocks) -> None:
        for name, array in zip(("state", "times", "motion", "held"), self._arrays, strict=False):
            fill(array, blocks, name)

    def migrate(self, blocks: Blocks) -> None:
        self.load(blocks)
        self._record["unevenness"] = search.FIRST_UNEVENNESS
        self._note_fit()

    def restored(self) -> None:
        pass

    def run(self, t: Floats, x: Floats, table: Floats) -> None:
        at = search.follow(*self._arrays, t, x, table, 0, 0)
        while at < len(t):
            self._try_to_lock(x, table)
            at = search.follow(*self._arrays, t, x, table, at, 0)

    def finish(self, column: Floats) -> None:
        self.run(np.full(1, np.nan), np.zeros((1, len(self._held))), column.reshape(-1, 1))

    def retune(self, settings: Settings) -> bool:
        before = self._settings
        fits = self._tracking and self._record["period"] <= settings.tau_max
        if settings.tau_max != before.tau_max and not fits:
            return False
        self._adopt(settings)
        if self._tracking and (settings.baseline, settings.frame) != (
            before.baseline,
            before.frame,
        ):
            self._tether()
            self._record["zero_moves"] += 1
        return True

    def loop(self) -> Floats | None:
        return turned(self._own_loop(), -self._record["offset"]) if self._tracking else None

    def period(self) -> float:
        return float(self._record["period"])

    def trust(self) -> Floats:
        return np.ones(len(self._held))

    def alignment(self) -> Alignment | None:
        baseline = self._settings.baseline
        if baseline is None or (loop := self.loop()) is None:
            return None
        return offset.judge(loop, baseline, self._settings.frame)

    @property
    def _tracking(self) -> bool:
        return bool(self._record["status"] == TRACKING)

    def _adopt(self, settings: Settings) -> None:
        self._settings, c = settings, self._record
        c["tau_max"], c["elapsed_time"] = settings.tau_max, settings.elapsed_time
        c["behind"], c["ahead"] = settings.window or AUTHORS_WINDOW

    def _try_to_lock(self, x: Floats, table: Floats) -> None:
        """Make the first cycle the loop and search the rows that follow it, or listen on."""
        c, times = self._record, self._times
        self._forget(search.VELOCITY_SPAN * c["scale"])  # these rows have no true velocity
        count, shortest = c["count"], search.SHORTEST * c["scale"]
        period = first_period(times[:count], self._motion[:count], shortest, self._work)
        if period > 0:
            before = c["status"], c["cycle"]
            length = 1 + int(np.abs(times[1:count] - times[0] - period).argmin())
            c["status"], c["length"], c["period"] = TRACKING, length, times[length] - times[0]
            c["match"] = c["place"] = c["confidences"] = 0
            c["likeness"] = 1  # the first cycle is its own loop
            c["unevenness"] = search.FIRST_UNEVENNESS
            c["cycle"] += 1
            search.follow(*self._arrays, times[:0], x, table, 0, int(count - length))
            if c["now"] - times[c["length"]] <= search.LONGEST * c["tau_max"]:
                # Without a baseline, each lock puts zero wherever its first cycle began.
                c["zero_moves"] += before[0] == LOST and self._settings.baseline is None
                return self._tether()
            c["status"], c["cycle"] = before  # it had stopped before it was found
        c["reason"] = FLAT if period == FLAT_SIGNAL else NO_RHYTHM
        self._forget(c["scale"])

    def _forget(self, seconds: float) -> None:
        count = self._record["count"]
        old = np.count_nonzero(self._times[:count] - self._times[0] < seconds)
        for rows in self._times, self._motion:
            rows[: count - old] = rows[old:count]
        self._record["count"] -= old

    def _own_loop(self) -> Floats:
        rows = self._record["length"] + 1
        even = np.linspace(self._times[0], self._times[rows - 1], LOOP_POINTS, endpoint=False)
        positions = self._motion[:rows, : len(self._held)]
        return np.column_stack([np.interp(even, self._times[:rows], p) for p in positions.T])

    def _tether(self) -> None:
        baseline, frame = self._settings.baseline, self._settings.frame
        place = offset.estimate_offset(self._own_loop(), baseline, frame) if baseline else 0.0
        self._record["offset"] = place
        self._note_fit()

    def _note_fit(self) -> None:
        alignment = self.alignment()
        self._record["fit"] = alignment.fit if alignment else np.nan
