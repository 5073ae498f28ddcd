"""The sessions that a socket has lost or could not open, and when a packet may try again."""

import math
import time
from typing import NamedTuple

from service.api.sockets.shared.outbox import retry_of
from service.errors import Refusal, Unavailable

# After a temporary refusal, packets that were already on their way are refused for this long.
# Applying one would skip the packets that the sender is about to resend.
HOLD_SECONDS = 5.0
MAX_SESSIONS = 100_000  # that a socket remembers


class _Entry(NamedTuple):
    why: Refusal
    resend_from: float  # a packet numbered up to this opens the session again
    until: float


class Refused:
    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}

    def add(self, id: str, why: Refusal, resend_from: int | None) -> None:
        """A takeover is kept for good, or two writers would take the session in turns."""
        until = math.inf if why.code == "taken_over" else time.monotonic() + HOLD_SECONDS
        seq = (resend_from or math.inf) if retry_of(why) == "resume" else -1
        self._entries[id] = _Entry(why.with_traceback(None), seq, until)
        if len(self._entries) > MAX_SESSIONS:
            del self._entries[next(iter(self._entries))]

    def bars(self, id: str, seq: int | None) -> bool:
        entry = self._entries.get(id)
        return (
            entry is not None and (seq or 0) > entry.resend_from and time.monotonic() < entry.until
        )

    def why(self, id: str) -> Refusal:
        return entry.why if (entry := self._entries.get(id)) else not_open()

    def forget(self, id: str) -> None:
        self._entries.pop(id, None)

    def forget_lapsed(self) -> None:
        now = time.monotonic()
        self._entries = {id: entry for id, entry in self._entries.items() if entry.until > now}


def not_open() -> Refusal:
    return Unavailable("not_open", "The session is not open on this socket. Send a resume first.")
