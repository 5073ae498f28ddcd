"""The entries of `replies`, on their way out."""

import asyncio
from itertools import groupby
from operator import itemgetter
from typing import Any

from service.api.sockets.peers import Peer
from service.errors import Refusal
from service.session.outgoing import encode
from service.session.outgoing.replies import Answer
from service.wire import packed
from service.wire.streams import Retry

# A session, its reply and events, and whether they go out packed.
Entry = tuple[str | None, Answer, bool]

MESSAGE_BYTES = 2**19  # late answers are merged into messages of about this size


class Outbox:
    def __init__(self, peer: Peer, events: bool) -> None:
        self._peer, self._events = peer, events
        self._late: list[Entry] = []
        self._sender: asyncio.Task[None] | None = None
        # Held while a message is being answered, so that nothing overtakes its replies.
        self.turn = asyncio.Lock()

    async def send(self, ids: list[str | None], answers: list[Answer | None], binary: bool) -> None:
        """Send one `replies`. The caller holds `turn`."""
        parts: list[Any] = []
        for id, answer in zip(ids, answers, strict=True):
            if answer is None:
                continue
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
        elif parts or not ids:
            await self._peer.send(f'{{"type":"replies","replies":[{",".join(parts)}]}}')

    def send_soon(self, id: str, answer: Answer, binary: bool = False) -> asyncio.Task[None]:
        """Send an answer that is late or unasked. The task ends when it has been sent."""
        self._late.append((id, answer, binary))
        if self._sender is None:
            self._sender = self._peer.runtime.tasks.spawn(self._send_in_turn())
        return self._sender

    async def send_late(self) -> None:
        """The caller holds `turn`."""
        late, self._late = self._late, []
        for binary, entries in groupby(late, itemgetter(2)):
            ids: list[str | None] = []
            answers: list[Answer | None] = []
            size = 0
            for id, answer, _ in entries:
                if size > MESSAGE_BYTES:
                    await self.send(ids, answers, binary)
                    ids, answers, size = [], [], 0
                ids.append(id)
                answers.append(answer)
                size += len(answer[0])
            await self.send(ids, answers, binary)

    async def _send_in_turn(self) -> None:
        async with self.turn:
            self._sender = None
            await self.send_late()


def retry_of(why: Refusal) -> Retry:
    """For a refusal that concerns the session, not the packet."""
    return "resume" if why.status >= 500 else "never"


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
