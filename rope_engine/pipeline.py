"""A started stream: samples go through conditioning, then the method, then the reader.

The tricks for speed are here. Making an array or a slice costs more than tracking a sample, so
the compiled loops take an offset and write into a `Workspace` that is used again.
"""

import functools
from threading import get_ident
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rope_engine.adaptive import AdaptiveTracker
from rope_engine.arrays import out_of_range
from rope_engine.conditioning import Conditioner
from rope_engine.conditioning.late import shift_phases
from rope_engine.conditioning.stream import NEEDS_QUEUE
from rope_engine.events import Outputs, Reader
from rope_engine.jit import Floats
from rope_engine.paper import PaperTracker
from rope_engine.results import Estimate, Estimates, Event
from rope_engine.settings import Method, Settings
from rope_engine.tracker import ORIGIN, ROWS, Tracker

TRACKERS: dict[Method, type[Tracker]] = {"adaptive": AdaptiveTracker, "paper": PaperTracker}
BLOCK = 4096  # samples to a workspace, which then stays in the processor's cache
PACKET = 4096  # values, up to which a block's workspace is kept for the thread's next one


class Workspace(NamedTuple):
    """Room for a block of samples between the stages."""

    times: Floats
    values: Floats
    table: Floats

    @classmethod
    def empty(cls, count: int, channels: int) -> "Workspace":
        empty = np.empty
        return cls(empty(count), empty((count, channels)), empty((ROWS, count)))


@functools.lru_cache(maxsize=32)
def _kept(count: int, channels: int, thread: int) -> Workspace:
    return Workspace.empty(count, channels)


class Pipeline:
    """The three stages of one stream."""

    def __init__(self, settings: Settings, channels: int) -> None:
        self.channels = channels
        self.conditioner = Conditioner(settings, channels)
        self.tracker = TRACKERS[settings.method](settings, channels)
        self.reader = Reader(settings, channels)
        self._stamp, self._sample = np.empty(1), np.empty((1, channels))
        self._row, table = self._sample[0], self.reader.column.reshape(ROWS, 1)
        self._one = Workspace(np.empty(1), np.empty((1, channels)), table)

    def track(self, stamps: Floats, x: Floats, start: int, work: Workspace) -> int:
        """Fill the workspace's table from the samples at `start`. Return how many were stale."""
        times, values, table = work
        bad, stale, shifted = self.conditioner.run(stamps, x, start, times, values, table)
        if bad == NEEDS_QUEUE:
            self.conditioner.make_queue()
            return self.track(stamps, x, start, work)
        if bad >= 0:
            raise out_of_range(bad, stamps, x)
        self.tracker.run(times, values, table)
        if shifted:
            shift_phases(table)
        return stale

    def one(self, stamp: float, row: ArrayLike) -> Estimate:
        """Answer one sample."""
        self._stamp[0], self._row[...] = stamp, row
        self.track(self._stamp, self._sample, 0, self._one)
        return self.reader.one()

    def packet(self, stamps: Floats, x: Floats) -> Estimates:
        """Answer from 1 to PACKET values, with as few calls as there can be."""
        count = len(stamps)
        work, out = _kept(count, self.channels, get_ident()), Outputs.empty(count)
        self.track(stamps, x, 0, work)
        return out.estimates(self.reader.block(work[2], 0, out, 0))

    def block(self, stamps: Floats, x: Floats, out: Outputs) -> tuple[Event, ...]:
        """Answer any number of samples in `out`, and return their events."""
        events: list[Event] = []
        for start in range(0, len(stamps), BLOCK):
            work = Workspace.empty(min(BLOCK, len(stamps) - start), self.channels)
            self.track(stamps, x, start, work)
            events += self.reader.block(work.table, start, out, start)
        return tuple(events)

    def finish(self) -> Estimate:
        """Let out the samples that wait for a late sensor, and return the final answer."""
        times, values = self.conditioner.flush()
        events: tuple[Event, ...] = ()
        if len(times):
            table = np.empty((ROWS, len(times)))
            table[ORIGIN:] = self.conditioner.origins[:, None]
            self.tracker.run(times, values, table)
            held = self.reader.block(table, 0, Outputs.empty(len(times)), 0)
            events = tuple(event._replace(index=0) for event in held)
        self.reader.column[ORIGIN:] = self.conditioner.origins
        while True:
            self.tracker.finish(self.reader.column)
            final = self.reader.one()
            if not final.events:
                return final._replace(events=events)
            events += final.events

    def retune(self, old: Settings, new: Settings) -> bool:
        """Take on new settings. Return False if that needed a new tracker."""
        self.conditioner.retune(new)
        self.reader.adopt(new, self.channels)
        if new.method == old.method and self.tracker.retune(new):
            return True
        self.tracker = TRACKERS[new.method](new, self.channels)
        self.reader.restart(self.reader.latest.cycle)
        return False
