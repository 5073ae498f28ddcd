"""A session's events until they are saved, and whether its samples still arrive.

Events are numbered 1, 2, 3, ... and the store takes each number once. A checkpoint says how many
of them it has `settled`. Any after that are `ahead` of a session that is restored from it.
"""

import math
import time
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from rope_engine import Event, PhaseEstimator, Reason, Status
from rope_engine.groups.lags import zero_of
from service.session.events import entries
from service.session.events.ahead import Ahead, Numbered
from service.session.events.entries import PHASE_STEPS, ConnectionState
from service.settings import Settings
from service.wire.rest.sessions import SessionCreate
from service.wire.stream import Stamp

LOOK_BACK = 256  # events that may be ahead of a checkpoint from before format 3

_EXPONENTS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_MAX_WAIT = 2**53  # microseconds; a clock may jump by any amount within a message
_IDLE_FIGURES = {
    "idle": True,
    "reason": Reason.NO_DATA,
    "detail": "No samples are arriving.",
    "phase": None,
    "uncertainty": None,
    "period": None,
    "confidence": 0.0,
    "alignment": None,
}


class Unsaved(NamedTuple):
    """The fields that a checkpoint takes from the journal."""

    first_event: int
    events: list[bytes]
    idle_at: float | None


class Mark(NamedTuple):
    count: int  # type: ignore[assignment]
    heard_at: float | None
    idle: bool
    cycles: int
    ahead: list[Numbered]


class Journal:
    def __init__(self, spec: SessionCreate, settings: Settings) -> None:
        self.spec = spec
        self.heard_at: float | None = None
        self.idle = False
        self._settings = settings
        self._connected = False
        self._cycles = 0
        self._first = 1  # the number of `_unsaved[0]`
        self._unsaved: list[bytes] = []
        self._ahead = Ahead()

    def resume(
        self, view: dict[str, Any], stored_events: int, later: Sequence[tuple[int, bytes]]
    ) -> None:
        """Carry on from a stored view. `later` are the stored events after `settled_by` it."""
        view = completed(view)
        self.heard_at, self.idle, self._cycles = view["heard_at"], view["idle"], view["cycle"]
        self._first, connected, ahead = stored_events + 1, view["connected"], list[Numbered]()
        for number, data in later:
            ahead.append((number, entry := entries.unpack(data)[1]))
            if isinstance(entry, entries.CycleEntry):
                self._cycles = max(self._cycles, entry.cycle)
                if entry.cycle <= view["cycle"]:
                    ahead.clear()
            elif isinstance(entry, entries.ConnectionEntry) and _is_about_a_socket(entry):
                connected = entry.state == "opened"
        self._ahead = Ahead(ahead)
        if connected:  # its last owner would have saved it as closed, had it lived
            self._connection("closed", "server_lost")

    def hear(self) -> None:
        """Note that samples were applied. Call it before noting their events."""
        self.heard_at = time.time()
        if self.idle:
            self.idle = False
            self._connection("resumed")

    def cycle(
        self,
        t: Stamp,
        number: int,
        event: Event,
        record: tuple[Any, ...],
        phase: float,
        newest: Stamp,
        estimator: PhaseEstimator,
    ) -> int:
        """Note a cycle counted at the sample `t`, in a message whose last stamp is `newest`.

        Return its number, which is higher than `number` if the history has counted further.
        """
        spec = self.spec
        exponent, duration = _EXPONENTS[spec.time_unit], _or_none(event.duration)
        turns = phase / math.tau - (spec.lead / duration if duration else 0.0)
        zero = zero_of(estimator, spec.baseline_id, estimator.marked)
        entry = entries.CycleEntry(
            t,
            number,
            duration,
            _or_none(event.match),
            _or_none(event.fit),
            exponent,
            round(turns * PHASE_STEPS) % PHASE_STEPS if math.isfinite(turns) else None,
            int(max(0, min((newest - t) * 10.0 ** (6 - exponent), _MAX_WAIT))),
            (zlib.crc32(zero.reference.encode()) or 1) if zero.reference else 0,
            zero.oriented,
            record,
            estimator.settings.measure,
        )
        self._cycles, stored = self._ahead.place(entry)
        if not stored:
            same = self._cycles == number
            self._add(entry if same else msgspec.structs.replace(entry, cycle=self._cycles))
        return self._cycles

    def status(
        self, t: Stamp, status: str, reason: Reason | None, detail: str | None, zero_moved: bool
    ) -> None:
        usual = reason is not None and detail == reason.explanation
        self._add(entries.StatusEntry(t, status, reason, None if usual else detail, zero_moved))

    def connected(self, connected: bool, reason: str | None = None) -> None:
        """Note that the session has gained or lost its sender's socket."""
        if connected != self._connected:
            self._connected = connected
            self._connection("opened" if connected else "closed", reason)

    def finished(self, cycles: int) -> None:
        self._cycles = cycles
        self._connection("ended")

    @property
    def idle_at(self) -> float | None:
        """When the session becomes idle if no more samples come. None if it cannot."""
        if self.idle or self.heard_at is None:
            return None
        return _idle_at(self.heard_at, self.spec.tau_max, self._settings)

    def become_idle(self) -> None:
        self.idle = True
        self._connection("idle")

    def shown(self, view: dict[str, Any]) -> dict[str, Any]:
        """Add `heard_at`, `idle` and `settled` to a view. An idle session shows no phase."""
        ahead = self._ahead.events
        settled = (ahead[0][0] if ahead else self._next) - 1
        view = view | {"heard_at": self.heard_at, "idle": False, "settled": settled}
        return _as_idle(view) if self.idle else view

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def unsaved(self) -> Unsaved:
        """While the store is away, only as many events wait here as it would keep."""
        self.saved(self._next - 1 - self._settings.max_history_events)
        return Unsaved(self._first, self._unsaved.copy(), self.idle_at)

    def saved(self, last: int) -> None:
        """Forget the events up to this number."""
        if last >= self._first:
            del self._unsaved[: last + 1 - self._first]
            self._first = last + 1

    def mark(self) -> Mark:
        return Mark(self._next, self.heard_at, self.idle, self._cycles, self._ahead.events.copy())

    def rewind(self, mark: Mark, maybe_saved: bool) -> None:
        """Take back what was added since `mark`, by a change that has been undone.

        Events that the store may have cannot be taken back. They stay, ahead of the session.
        """
        start, self._cycles = max(0, mark.count - self._first), mark.cycles
        added = [(data, entries.unpack(data)[1]) for data in self._unsaved[start:]]
        kept = enumerate((entry for _, entry in added if maybe_saved), self._first + start)
        self._ahead = Ahead([*mark.ahead, *kept])
        if not maybe_saved:
            self._unsaved[start:] = [data for data, entry in added if _is_about_a_socket(entry)]
            self.heard_at, self.idle = mark.heard_at, mark.idle

    @property
    def _next(self) -> int:
        return self._first + len(self._unsaved)

    def _connection(self, state: ConnectionState, reason: str | None = None) -> None:
        self._add(entries.ConnectionEntry(state, reason, self._cycles, self.heard_at))

    def _add(self, entry: entries.Entry) -> None:
        if self._ahead.events and self._ahead.has(entry):
            return
        if self.spec.history and self._settings.history:
            self._unsaved.append(entries.pack(time.time(), entry))


def settled_by(view: dict[str, Any], stored_events: int) -> int:
    """The number of the last event that a stored view is known to have reached."""
    return int(view.get("settled", max(0, stored_events - LOOK_BACK)))


def completed(view: dict[str, Any]) -> dict[str, Any]:
    """A stored view, with the fields that one from a version 1 store lacks."""
    if "heard_at" in view:
        return view
    if view["samples"]:
        return _as_idle(view | {"heard_at": view["active_at"]})
    return view | {"heard_at": None, "idle": False}


def as_of_now(view: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """A view that may have been stored just before its server stopped.

    Without a socket, every sample is saved at once, so the stored `heard_at` is the latest.
    """
    if view["connected"] or view["heard_at"] is None:
        return view
    overdue = _idle_at(view["heard_at"], view["tau_max"], settings) <= time.time()
    return _as_idle(view) if overdue else view


def _idle_at(heard_at: float, tau_max: float, settings: Settings) -> float:
    return heard_at + max(settings.silence_seconds, tau_max)


def _as_idle(view: dict[str, Any]) -> dict[str, Any]:
    status = Status.LOST if view["status"] == Status.TRACKING else view["status"]
    return view | _IDLE_FIGURES | {"status": status}


def _is_about_a_socket(entry: entries.Entry) -> bool:
    return isinstance(entry, entries.ConnectionEntry) and entry.state in ("opened", "closed")


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
