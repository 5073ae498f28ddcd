"""What the service asks of a store.

A session has at most one holder, the replica that has it in memory. Taking it raises its fence,
and a save under an older fence is refused, so a stalled replica cannot overwrite its successor.
"""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

from service.errors import StartupError, StoreUnavailable
from service.store.logs import Line, Span
from service.store.tags import EVERYTHING, Filter

logger = logging.getLogger(__name__)

FORMAT_VERSION = 3
REPEAT_LOG_SECONDS = 30.0  # a failure with the same cause is not logged again sooner

Kind = Literal["session", "baseline", "group", "withdrawal"]


class Record(NamedTuple):
    """The small, listable part of a resource. Its bulk is kept beside it, as `state`."""

    id: str
    owner: str
    doc: bytes
    holder: str = ""
    fence: int = 0
    events: int = 0  # the number of a session's last stored event; only `acquire` fills it in


Acquired = tuple[Record, bytes]  # with the session's state


class Checkpoint(NamedTuple):
    record: Record
    state: bytes
    revision: int  # rises within one fence, so that a late write cannot undo a later one
    active_at: float
    release: bool = False  # whether the holder gives the session up
    first_event: int = 1  # the number of `events[0]`; numbers that are stored already are skipped
    events: Sequence[bytes] = ()
    idle_at: float | None = None  # when the session becomes idle if no more samples come


class Events(NamedTuple):
    """A session's new events. Numbers that are stored already are skipped."""

    record: Record
    first: int  # the number of `entries[0]`
    entries: Sequence[bytes]


class Outcome(IntEnum):
    SAVED = 0
    FENCED = 1
    GONE = 2


class Store(ABC):
    """A write is durable when it returns. Any method may raise `StoreUnavailable`."""

    def __init__(self) -> None:
        self.last_failure = StoreUnavailable()
        self._logged_at: dict[str, float] = {}

    @abstractmethod
    async def open(self) -> None:
        """Raises StartupError if the store cannot be used."""

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def ping(self) -> None:
        """Raise `StoreUnavailable`, with the cause, if the store is not working."""

    @abstractmethod
    async def keep(self, name: str, value: str) -> str:
        """Store `value` unless `name` has one already. Return the one it has."""

    @abstractmethod
    async def create(
        self, kind: Kind, record: Record, state: bytes, limit: int, now: float
    ) -> bool:
        """Return False, storing nothing, if the owner already has `limit` of this kind."""

    @abstractmethod
    async def get(self, kind: Kind, ids: Sequence[str]) -> list[Record | None]: ...

    @abstractmethod
    async def state(self, kind: Kind, id: str) -> bytes | None: ...

    @abstractmethod
    async def page(
        self, kind: Kind, owner: str, before: str | None, limit: int, where: Filter = EVERYTHING
    ) -> list[Record]:
        """The owner's records by falling id."""

    @abstractmethod
    async def replace(self, kind: Kind, record: Record, doc: bytes) -> bool:
        """Give a record a new document, unless it has changed since it was read."""

    @abstractmethod
    async def delete(self, kind: Kind, record: Record) -> None:
        """Delete a record, with its log."""

    @abstractmethod
    async def acquire_all(self, records: Sequence[Record], holder: str) -> list[Acquired | None]:
        """Become each session's holder, unless someone else has since its record was read."""

    async def acquire(self, record: Record, holder: str) -> Acquired | None:
        return (await self.acquire_all([record], holder))[0]

    @abstractmethod
    async def save(self, checkpoints: Sequence[Checkpoint]) -> list[Outcome]:
        """Store each checkpoint with its events, or neither."""

    @abstractmethod
    async def append(self, batch: Sequence[Events]) -> list[Outcome]:
        """Store events ahead of their sessions' checkpoints, at a small share of the cost."""

    @abstractmethod
    async def expire(self, before: float, limit: int) -> list[str]:
        """Delete sessions last active before this time. Return their ids."""

    @abstractmethod
    async def claim_overdue(self, before: float, until: float, limit: int) -> list[str]:
        """Return sessions whose `idle_at` is before this time, and move it to `until`."""

    @abstractmethod
    async def read_logs(self, spans: Sequence[Span]) -> list[list[Line]]: ...

    @abstractmethod
    async def log_ends(self, names: Sequence[str]) -> list[int]:
        """The number of each log's last entry, even if it has been trimmed; 0 if it had none."""

    @abstractmethod
    async def trim_logs(self, due: float, before: float) -> bool:
        """Remove some entries older than `before`, from logs that go back further than `due`.

        Return whether there may be more to do.
        """

    def _failed(self, failure: StoreUnavailable, cause: str) -> None:
        """Remember and log a failure. Only the log gets `cause`, which may name a host."""
        self.last_failure, now = failure, time.monotonic()
        if now >= self._logged_at.get(failure.detail, -REPEAT_LOG_SECONDS) + REPEAT_LOG_SECONDS:
            self._logged_at[failure.detail] = now
            logger.error(failure.detail, extra={"cause": cause})

    # A store that serves one process has nobody to talk to.

    async def listen(self, replica: str, deliver: Callable[[bytes | None], None]) -> None:
        """Start passing on messages for this replica; `None` says that some may have been lost."""
        return

    async def send(self, replica: str | None, message: bytes) -> bool:
        """Send to one replica or to all. Return whether any is listening."""
        return False

    async def listening(self, replicas: Collection[str]) -> set[str]:
        return set()


def check_format(found: int, where: str) -> None:
    if found > FORMAT_VERSION:
        raise StartupError(
            f"{where} was written by a newer release (format {found}; this one reads "
            f"{FORMAT_VERSION}). Upgrade rope-phase, or point it at other data."
        )
