"""The entries of `replies`, on their way out."""

import asyncio
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import Any

from service.api.sockets.peers import Peer
from service.bounds import LATE_MESSAGE_BYTES, MAX_UNSENT_BYTES
from service.errors import Refusal
from service.session.outgoing import encode
from service.session.outgoing.replies import Answer
from service.wire import packed
from service.wire.streams import Retry

# A session, its reply and events, and whether they go out packed.
Entry = tuple[str | None, Answer, bool]


def size_of(answer: Answer) -> int:
    return sum(map(len, answer))


class Outbox:
    def __init__(self, peer: Peer, events: bool) -> None:
        self._peer, self._events = peer, events
        self._late: list[Entry] = []
        self._late_bytes = 0  # with those that are being sent
        self._room = asyncio.Event()
        self._sender: asyncio.Task[None] | None = None
        # Held while a message is being answered, so that nothing overtakes its replies.
        self.turn = asyncio.Lock()

    async def send(self, entries: Iterable[tuple[str | None, Answer]], binary: bool) -> None:
        """Send one `replies`. The caller holds `turn`."""
        parts: list[Any] = []
        for id, answer in entries:
            if type(answer[0]) is bytes:
                parts += (id.encode(), answer[0])  # type: ignore[union-attr]
                texts = answer[1:] if len(answer) > 1 and self._events else ()
            else:
                texts = answer if self._events else answer[:1]
            for text in texts:
                entry = f'{{"session":{encode.text(id)},{text[1:]}'
                parts.append(packed.json_entry(id or "", entry) if binary else entry)
        if binary and parts:
            await self._peer.send(b"".join(parts))
        else:
            await self._peer.send(f'{{"type":"replies","replies":[{",".join(parts)}]}}')

    def send_soon(self, id: str, answer: Answer, binary: bool = False) -> asyncio.Task[None]:
        """Send an answer that is late or unasked. The task ends when it has been sent."""
        self._late.append((id, answer, binary))
        self._late_bytes += size_of(answer)
        if self._sender is None:
            self._sender = self._peer.runtime.tasks.spawn(self._send_in_turn())
        return self._sender

    def tell(self, id: str, events: list[str]) -> None:
        if events and self._events:
            self.send_soon(id, events)

    async def wait_for_room(self) -> None:
        """Call this before working out a late answer."""
        while self._late_bytes > MAX_UNSENT_BYTES:
            self._room.clear()
            await self._room.wait()

    async def send_late(self) -> None:
        """The caller holds `turn`."""
        late, self._late = self._late, []
        try:
            for binary, entries in groupby(late, itemgetter(2)):
                part, size = list[tuple[str | None, Answer]](), 0
                for id, answer, _ in entries:
                    if size > LATE_MESSAGE_BYTES:
                        await self.send(part, binary)
                        part, size = [], 0
                    part.append((id, answer))
                    size += size_of(answer)
                await self.send(part, binary)
        finally:
            self._late_bytes -= sum(size_of(answer) for _, answer, _ in late)
            self._room.set()

    async def _send_in_turn(self) -> None:
        async with self.turn:
            self._sender = None
            await self.send_late()


def retry_of(why: Refusal) -> Retry:
    """For a refusal that concerns the session, not the packet."""
    return "resume" if why.is_temporary else "never"


def error(why: Refusal, seq: int | None, retry: Retry | None = None) -> Answer:
    fields = {
        "seq": seq,
        "code": why.code,
        "detail": why.detail,
        "field": why.field,
        "retry": retry,
    }
    return [encode.text({"type": "error"} | {k: v for k, v in fields.items() if v is not None})]


def closed(why: Refusal, **more: int) -> Answer:
    fields = {"code": why.code, "detail": why.detail, "retry": retry_of(why)}
    return [encode.text({"type": "closed", **fields, **more})]
