"""Recent replies, kept for a sender that may not have received them."""

from bisect import bisect_left
from collections import deque

# A sender that never acknowledges gets back whichever is more: replies of the last KEEP_SECONDS,
# which covers what was in flight, or the last KEEP_BYTES, which covers one that reads late.
KEEP_SECONDS = 2.0
KEEP_BYTES = 32_768


class ReplyLog:
    """Each entry is a reply and its announcements, joined by tabs, which compact JSON never has."""

    def __init__(self, max_bytes: int) -> None:
        self._entries: deque[tuple[int, float, str]] = deque()
        self._bytes = 0
        self._max_bytes = max_bytes

    @property
    def oldest(self) -> int | None:
        return self._entries[0][0] if self._entries else None

    def add(self, seq: int, texts: list[str], ack: int | None, now: float) -> None:
        entries, entry = self._entries, "\t".join(texts)
        size = self._bytes + len(entry)
        while entries:
            oldest, since, text = entries[0]
            if ack is None:
                needed = size <= KEEP_BYTES or now - since <= KEEP_SECONDS
            else:
                needed = oldest > ack
            if needed and size <= self._max_bytes:
                break
            entries.popleft()
            size -= len(text)
        entries.append((seq, now, entry))
        self._bytes = size

    def after(self, seq: int) -> list[list[str]]:
        return [text.split("\t") for number, _, text in self._entries if number > seq]

    def find(self, seq: int) -> list[str] | None:
        entries = self._entries
        at = bisect_left(entries, (seq,))
        return entries[at][2].split("\t") if at < len(entries) and entries[at][0] == seq else None

    def dump(self) -> bytes:
        return "\n".join([f"{seq}\t{text}" for seq, _, text in self._entries]).encode()

    def load(self, data: bytes, now: float) -> None:
        for line in data.decode().split("\n") if data else ():
            seq, _, text = line.partition("\t")
            self._entries.append((int(seq), now, text))
            self._bytes += len(text)
