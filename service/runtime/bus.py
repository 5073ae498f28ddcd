"""Notices and questions between replicas. What a replica tells itself skips the store."""

import asyncio
import itertools
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import msgspec

from service.errors import Refusal, ServiceError, StoreUnavailable
from service.runtime.tasks import Tasks
from service.store.base import Store

Body = dict[str, Any]

MAX_UNSENT = 256  # notices waiting for a store that does not answer; later ones are dropped


class NoAnswer(ServiceError):
    """The replica is gone, or stalled for longer than a lease."""


class Bus:
    def __init__(self, store: Store, tasks: Tasks, patience: float) -> None:
        self.replica = secrets.token_hex(8)
        self._store, self._tasks, self._patience = store, tasks, patience
        self._listeners: dict[str, list[Callable[[Body], None]]] = {}
        self._answerers: dict[str, Callable[[Body], Awaitable[Body]]] = {}
        self._asked: dict[int, asyncio.Future[Body]] = {}
        self._numbers = itertools.count()
        self._outbox: asyncio.Queue[tuple[str | None, bytes]] = asyncio.Queue(MAX_UNSENT)

    def on(self, topic: str, listener: Callable[[Body], None]) -> None:
        """Hear notices. The topic "reconnected" says that some may have been missed."""
        self._listeners.setdefault(topic, []).append(listener)

    def answer(self, topic: str, answerer: Callable[[Body], Awaitable[Body]]) -> None:
        self._answerers[topic] = answerer

    async def start(self) -> None:
        await self._store.listen(self.replica, self._receive)
        self._tasks.spawn(self._send_outbox())

    def tell(self, replica: str | None, topic: str, body: Body) -> None:
        """Notify one replica, or all. Never waits; notices arrive in order, or not at all."""
        if replica in (None, self.replica):
            self._notify(topic, body)
        if replica != self.replica:
            with suppress(asyncio.QueueFull):
                self._outbox.put_nowait((replica, self._pack(topic=topic, body=body)))

    async def ask(self, replica: str, topic: str, body: Body) -> Body:
        """Return another replica's answer, or raise its refusal."""
        number = next(self._numbers)
        self._asked[number] = asyncio.get_running_loop().create_future()
        try:
            if not await self._store.send(replica, self._pack(topic=topic, body=body, ask=number)):
                raise NoAnswer
            message = await asyncio.wait_for(self._asked[number], self._patience)
        except TimeoutError:
            raise NoAnswer from None
        finally:
            del self._asked[number]
        if "refusal" in message:
            raise Refusal(**message["refusal"])
        answer: Body = message["body"]
        return answer

    def _receive(self, data: bytes | None) -> None:
        if data is None:
            return self._notify("reconnected", {})
        message = msgspec.json.decode(data)
        if "answers" in message:
            if (waiting := self._asked.get(message["answers"])) and not waiting.done():
                waiting.set_result(message)
        elif "ask" in message:
            self._tasks.spawn(self._reply(message))
        elif message["from"] != self.replica:
            # Scheduled, so that a listener's failure cannot end the subscription.
            asyncio.get_running_loop().call_soon(self._notify, message["topic"], message["body"])

    def _notify(self, topic: str, body: Body) -> None:
        for listener in self._listeners.get(topic, ()):
            listener(body)

    async def _reply(self, question: Body) -> None:
        try:
            answer = {"body": await self._answerers[question["topic"]](question["body"])}
        except Refusal as refusal:
            answer = {"refusal": vars(refusal)}
        await self._store.send(question["from"], self._pack(answers=question["ask"], **answer))

    async def _send_outbox(self) -> None:
        while True:
            with suppress(StoreUnavailable):
                await self._store.send(*await self._outbox.get())

    def _pack(self, **fields: Any) -> bytes:
        return msgspec.json.encode({"from": self.replica, **fields})
