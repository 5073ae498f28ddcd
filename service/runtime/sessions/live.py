"""A session while this replica holds it in memory."""

import asyncio
import math
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import msgspec

from service.errors import Refusal
from service.session import checkpoint, thinning
from service.session.events.journal import Mark, Unsaved
from service.session.session import Session
from service.settings import Settings
from service.store.base import Checkpoint, Record

TYPICAL_CHECKPOINT_BYTES = 40_000  # until a session has had one


class Writer(Protocol):
    """What feeds a session: its own socket, or its place on a shared one."""

    def dismiss(self, why: Refusal) -> None: ...


class Copy(NamedTuple):
    """A session at one moment, to save or to go back to."""

    view: dict[str, Any]
    state: bytes
    events: Unsaved
    mark: Mark


@dataclass(eq=False, slots=True)
class Live:
    record: Record  # for its id, owner and lease; its document is not kept up
    created_at: float
    active_at: float
    session: Session
    # Held through any change that has to wait, for a thread or for the store.
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    # While a thread changes the session: the session before that, which is what gets saved.
    stable: Copy | None = None
    writer: Writer | None = None
    used_at: float = field(default_factory=time.monotonic)
    admitted_at: float = field(default_factory=time.monotonic)
    paced_until: float = -math.inf  # see `Admission`
    revision: int = 0
    checkpoint_size: int = TYPICAL_CHECKPOINT_BYTES
    dirty: bool = False
    held: bool = True

    def view(self) -> dict[str, Any]:
        """A `SessionView` without its addresses."""
        return (self.stable.view if self.stable else self.session.view()) | {
            "id": self.record.id,
            "created_at": self.created_at,
            "active_at": self.active_at,
            "connected": self.held and self.writer is not None,
        }

    def state(self) -> dict[str, Any]:
        """What a watcher is told: the view, and the learned loop."""
        return {"session": self.view(), "loop": thinning.loop(self.session)}

    def copy(self) -> Copy:
        session, journal = self.session, self.session.journal
        return Copy(session.view(), checkpoint.dump(session), journal.unsaved(), journal.mark())

    def go_back(self, copy: Copy, settings: Settings, maybe_saved: bool) -> None:
        """Undo every change since `copy`. `maybe_saved` says that the store may have them."""
        old = self.session
        self.session = new = checkpoint.load(copy.view, copy.state, settings, time.monotonic())
        new.durable_seq, new.observer, new.journal = old.durable_seq, old.observer, old.journal
        new.journal.spec = new.spec
        new.journal.rewind(copy.mark, maybe_saved)

    def checkpoint(self) -> tuple[Checkpoint, int]:
        """With the `seq` that it makes durable. A session that is not `held` is given up by it."""
        self.revision += 1
        view, stable = self.view(), self.stable
        state = stable.state if stable else checkpoint.dump(self.session)
        events = stable.events if stable else self.session.journal.unsaved()
        doc = msgspec.json.encode(view | {"durable_seq": view["last_seq"]})
        self.checkpoint_size = len(doc) + len(state)
        record = self.record._replace(doc=doc)
        saved = Checkpoint(record, state, self.revision, self.active_at, not self.held, *events)
        return saved, view["last_seq"]

    def set_writer(self, writer: Writer | None, reason: str | None = None) -> None:
        self.writer = writer
        self.session.journal.connected(writer is not None, reason)

    def dismiss_writer(self, why: Refusal) -> None:
        if writer := self.writer:
            self.set_writer(None, why.code)
            writer.dismiss(why)
