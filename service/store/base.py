"""What the service asks of a store.

A session has at most one holder, the replica that has it in memory. Taking it raises its fence,
and a save under an older fence is refused, so a stalled replica cannot overwrite its successor.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

from service.errors import StartupError

FORMAT_VERSION = 1

Kind = Literal["session", "baseline", "group"]


class Record(NamedTuple):
    """The small, listable part of a resource. Its bulk is kept beside it, as `state`."""

    id: str
    owner: str
    doc: bytes
    holder: str = ""
    fence: int = 0


class Checkpoint(NamedTuple):
    record: Record
    state: bytes
    revision: int  # rises within one fence, so that a late write cannot undo a later one
    active_at: float
    release: bool = False  # whether the holder gives the session up


class Outcome(IntEnum):
    SAVED = 0
    FENCED = 1
    GONE = 2


class Store(ABC):
    """A write is durable when it returns. Any method may raise `StoreUnavailable`."""

    @abstractmethod
    async def open(self) -> None:
        """Raises StartupError if the store cannot be used."""

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def ping(self) -> None: ...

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
    async def page(self, kind: Kind, owner: str, before: str | None, limit: int) -> list[Record]:
        """The owner's records by falling id."""

    @abstractmethod
    async def replace(self, kind: Kind, record: Record, doc: bytes) -> bool:
        """Give a record a new document, unless it has changed since it was read."""

    @abstractmethod
    async def delete(self, kind: Kind, record: Record) -> None: ...

    @abstractmethod
    async def acquire(self, record: Record, holder: str) -> tuple[Record, bytes] | None:
        """Become a session's holder, unless someone else has since `record` was read."""

    @abstractmethod
    async def save(self, checkpoints: Sequence[Checkpoint]) -> list[Outcome]: ...

    @abstractmethod
    async def expire(self, before: float, limit: int) -> list[str]:
        """Delete sessions last active before this time. Return their ids."""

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
