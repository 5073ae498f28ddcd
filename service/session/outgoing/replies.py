"""Recent replies, kept for a sender that may not have received them."""

from bisect import bisect_left
from collections import deque
from typing import Any

# A sender that never acknowledges gets back whichever is more: replies of the last KEEP_SECONDS,
# which covers what was in flight, or the last KEEP_BYTES, which covers one that reads late.
KEEP_SECONDS = 2.0
KEEP_BYTES = 32_768

# A reply, then its events. All are JSON text, but for a reply that is packed (bytes).
Answer = list[Any]


class ReplyLog:
    def __init__(self, max_bytes: int) -> None:
        self._entries: deque[tuple[int, float, int, Answer]] = deque()  # seq, time, bytes, answer
        self._bytes = 0
        self._max_bytes = max_bytes

    @property
    def oldest(self) -> int | None:
        return self._entries[0][0] if self._entries else None

    def add(self, seq: int, answer: Answer, ack: int | None, now: float) -> None:
        entries, own = self._entries, len(answer[0]) if len(answer) == 1 else sum(map(len, answer))
        if ack and entries and ack >= entries[-1][0]:  # the usual case
            while len(entries) > 1:
                entries.pop()
            entries[0], self._bytes = (seq, now, own, answer), own
            return
        total = self._bytes + own
        while entries:
            oldest, since, size, _ = entries[0]
            if ack is None:
                needed = total <= KEEP_BYTES or now - since <= KEEP_SECONDS
            else:
                needed = oldest > ack
            if needed and total <= self._max_bytes:
                break
            entries.popleft()
            total -= size
        entries.append((seq, now, own, answer))
        self._bytes = total

    def after(self, seq: int) -> list[Answer]:
        return [answer for number, _, _, answer in self._entries if number > seq]

    def find(self, seq: int) -> Answer | None:
        entries = self._entries
        at = bisect_left(entries, (seq,))
        return entries[at][3] if at < len(entries) and entries[at][0] == seq else None

    def items(self) -> list[tuple[int, Answer]]:
        return [(seq, answer) for seq, _, _, answer in self._entries]
