"""A session while this replica holds it in memory. It does no I/O; `stages` has its rules."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import msgspec

from service.errors import Refusal
from service.runtime.sessions.stages import Move, Stage, after
from service.runtime.tenants import Tenant
from service.session import checkpoint, thinning
from service.session.events.journal import Mark, Unsaved
from service.session.sensor_logger import pushes
from service.session.session import Observation, Session
from service.settings import Settings
from service.store.base import Checkpoint, Events, Record

TYPICAL_CHECKPOINT_BYTES = 40_000  # until a session has had one

_READY = Stage.READY  # looking a member up costs more than the rest of `is_free`

Observer = Callable[[Observation], None]


class Writer(Protocol):
    """What feeds a session: its own socket, or its place on a shared one."""

    def dismiss(self, why: Refusal) -> None: ...

    def tell(self, events: list[str]) -> None:
        """Pass on events that somebody else caused."""


class _Change(NamedTuple):
    """The session before a change, to save or to go back to; and what watchers have yet to see."""

    view: dict[str, Any]
    state: bytes
    events: Unsaved
    mark: Mark
    seen: list[Observation]


class Live:
    def __init__(
        self,
        record: Record,
        view: dict[str, Any],
        session: Session,
        tenant: Tenant,
        settings: Settings,
    ) -> None:
        self.record = record._replace(doc=b"")  # for its id, owner and lease
        self.session, self.tenant = session, tenant
        self.created_at: float = view["created_at"]
        self.active_at: float = view["active_at"]
        self.stage = Stage.READY
        self.writer: Writer | None = None
        self.turn = asyncio.Lock()  # the queue of those who wait for it to be READY
        self.used_at = self.admitted_at = time.monotonic()
        self.paced_until = -math.inf  # see `Admission`
        self.checkpoint_size = TYPICAL_CHECKPOINT_BYTES
        self._settings = settings
        self._change: _Change | None = None
        self._farewell: Refusal | None = None  # for the writer, once it has been released
        self._observer: Observer | None = None
        self._revision = self._saving_seq = 0

    @property
    def is_free(self) -> bool:
        """Whether it may be read and fed in place."""
        return self.stage is _READY and not self.turn.locked()

    @property
    def is_held(self) -> bool:
        return self.stage not in (Stage.RELEASING, Stage.LEAVING, Stage.GONE)

    def view(self) -> dict[str, Any]:
        """A `SessionView` without its addresses."""
        before = self._unfinished
        return (before.view if before else self.session.view()) | {
            "id": self.record.id,
            "created_at": self.created_at,
            "active_at": self.active_at,
            "connected": self.is_held and self.writer is not None,
        }

    def state(self) -> dict[str, Any]:
        """What a watcher is told: the view, and the learned loop."""
        return {"session": self.view(), "loop": thinning.loop(self.session)}

    def watch(self, observer: Observer | None) -> None:
        """Watchers see only what is kept."""
        self._observer = observer
        if self._change is None:
            self.session.observer = observer

    # Its writer

    def set_writer(self, writer: Writer | None, reason: str | None = None) -> None:
        self.writer = writer
        self.tenant.count_stream(self.record.id, math.inf if writer else 0.0)
        self.session.journal.connected(writer is not None, reason)

    def dismiss_writer(self, why: Refusal) -> None:
        if writer := self.writer:
            self.set_writer(None, why.code)
            writer.dismiss(why)

    # Changing it

    def begin(self) -> None:
        self._move(Move.BEGIN)
        session, journal = self.session, self.session.journal
        state = checkpoint.dump(session)
        self._change = _Change(session.view(), state, journal.unsaved(), journal.mark(), [])
        session.observer = self._change.seen.append

    def keep(self) -> None:
        self._move(Move.KEEP)
        self._end_change()

    def undo(self) -> None:
        self._move(Move.UNDO)
        self._go_back(maybe_saved=False)

    def commit(self) -> None:
        self._move(Move.COMMIT)

    # Giving it up

    def release(self, why: Refusal) -> None:
        self._move(Move.RELEASE)
        self._farewell = why
        self.session.journal.connected(False, why.code)

    def drop(self, why: Refusal) -> None:
        self._move(Move.DROP)
        self.dismiss_writer(self._farewell or why)
        self.tenant.count_stream(self.record.id, 0.0)

    # Saving it. The saver calls `checkpoint`, and then `saved`, `save_failed` or `drop`.

    def new_events(self) -> Events | None:
        """The events that may be stored ahead of a checkpoint: those that cannot be undone."""
        journal = self.session.journal
        if not (journal.has_unsaved and self.is_held):
            return None
        first, entries, _ = self._change.events if self._change else journal.unsaved()
        return Events(self.record, first, entries) if entries else None

    def checkpoint(self) -> Checkpoint:
        self._move(Move.SAVE)
        self._revision += 1
        view, before = self.view(), self._unfinished
        state = before.state if before else checkpoint.dump(self.session)
        first, events, look_at = before.events if before else self.session.journal.unsaved()
        if view["held_pushes"]:  # whoever finds it overdue will apply them
            look_at = time.time() + pushes.HOLD_SECONDS
        doc = msgspec.json.encode(view | {"durable_seq": view["last_seq"]})
        self.checkpoint_size, self._saving_seq = len(doc) + len(state), view["last_seq"]
        record, release = self.record._replace(doc=doc), not self.is_held
        return Checkpoint(
            record, state, self._revision, self.active_at, release, first, events, look_at
        )

    def saved(self, stored: Checkpoint) -> None:
        self.session.durable_seq = self._saving_seq
        self.session.journal.saved(stored.first_event + len(stored.events) - 1)
        was = self._move(Move.SAVED)
        if was is Stage.CONFIRMING:
            self._end_change()
        elif was is Stage.LEAVING and self._farewell:
            self.drop(self._farewell)

    def save_failed(self, maybe_saved: bool) -> None:
        """A change is undone, and a session that was leaving stays, with its writer."""
        was = self._move(Move.FAILED)
        if was is Stage.CONFIRMING:
            self._go_back(maybe_saved)
        elif was is Stage.LEAVING:
            self._farewell = None
            self.session.journal.connected(self.writer is not None)

    @property
    def _unfinished(self) -> _Change | None:
        """The change, while a thread may still be making it."""
        return self._change if self.stage in (Stage.WORKING, Stage.GONE) else None

    def _move(self, move: Move) -> Stage:
        was, self.stage = self.stage, after(self.stage, move)
        return was

    def _go_back(self, maybe_saved: bool) -> None:
        if change := self._change:
            old = self.session
            new = checkpoint.load(change.view, change.state, self._settings, time.monotonic())
            self.session, new.durable_seq, new.journal = new, old.durable_seq, old.journal
            new.journal.spec = new.spec
            new.journal.rewind(change.mark, maybe_saved)
            change.seen.clear()
        self._end_change()

    def _end_change(self) -> None:
        change, self._change = self._change, None
        self.session.observer = self._observer
        if change and self._observer:
            for observation in change.seen:
                self._observer(observation)
