"""A session while this replica holds it in memory."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Any, Protocol

import msgspec

from service.errors import Refusal
from service.session import checkpoint
from service.session.session import Session
from service.store.base import Checkpoint, Record

TYPICAL_CHECKPOINT_BYTES = 65_536  # until a session has had one


class Writer(Protocol):
    """The socket that feeds a session."""

    def dismiss(self, why: Refusal) -> None: ...


@dataclass(eq=False, slots=True)
class Live:
    record: Record  # for its id, owner and lease; its document is not kept up
    created_at: float
    active_at: float
    session: Session
    # Held while a large message is worked on in a thread; whoever reads the session waits for it.
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    writer: Writer | None = None
    used_at: float = field(default_factory=time.monotonic)
    revision: int = 0
    checkpoint_size: int = TYPICAL_CHECKPOINT_BYTES
    dirty: bool = False
    held: bool = True

    def view(self) -> dict[str, Any]:
        """A `SessionView` without its addresses."""
        return self.session.view() | {
            "id": self.record.id,
            "created_at": self.created_at,
            "active_at": self.active_at,
            "connected": self.writer is not None,
        }

    def checkpoint(self, release: bool) -> Checkpoint:
        self.revision += 1
        doc = msgspec.json.encode(self.view() | {"durable_seq": self.session.last_seq})
        state = checkpoint.dump(self.session)
        self.checkpoint_size = len(doc) + len(state)
        record = self.record._replace(doc=doc)
        return Checkpoint(record, state, self.revision, self.active_at, release)

    def dismiss_writer(self, why: Refusal) -> None:
        if self.writer:
            self.writer.dismiss(why)
            self.writer = None
