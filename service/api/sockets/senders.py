"""What both kinds of sender's socket share: their limits, and `flush`."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from rope_engine.limits import MAX_CHANNELS
from service.api.sockets.peers import Peer
from service.errors import Refusal
from service.runtime import Runtime
from service.runtime.sessions.live import Live
from service.runtime.tenants import BURST_SECONDS, Tenant
from service.session.incoming.decode import too_large
from service.settings import Settings
from service.wire.stream import Durable, Limits, Throttled

MAX_THROTTLE_SECONDS = 1.0  # between two looks at whether a waiting socket has been closed
THROTTLE_SECONDS = 0.02  # the least that a throttled socket waits; timers are no finer


def limits(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(include=set(Limits.model_fields)) | {"max_channels": MAX_CHANNELS}


class Gate:
    """Checks a message's size and kind, and paces the socket.

    After `turn` seconds of work, a busy socket lets the others run.
    """

    def __init__(
        self, peer: Peer, tenant: Tenant, subprotocol: str, negotiated: bool, turn: float
    ) -> None:
        self._peer, self._subprotocol, self._negotiated = peer, subprotocol, negotiated
        self._settings, self._metrics = peer.runtime.settings, peer.runtime.metrics
        self._spacing = 1 / self._settings.max_messages_per_second
        self._paid_until = self._turn_ends = 0.0
        self._tenant, self._turn, self._told = tenant, turn, False

    def check(self, data: str | bytes) -> None:
        if len(data) > self._settings.max_message_bytes:
            raise too_large(self._settings.max_message_bytes)
        if not self._negotiated and isinstance(data, bytes):
            detail = f"Send JSON as text, or connect with the subprotocol {self._subprotocol}."
            raise Refusal("binary_not_negotiated", detail, status=HTTPStatus.BAD_REQUEST)

    def is_open(self, now: float) -> bool:
        """Whether the socket is within its message rate, and its tenant within its sample rate."""
        return self._paid_until - now <= BURST_SECONDS >= self._tenant.paid_until - now

    async def wait(self) -> float:
        """Wait until it is. Return the time."""
        if self.is_open(now := time.monotonic()):
            return now
        self._metrics.refusals["throttled"] += 1
        if not self._told:
            self._told = True
            limit = self._settings.max_messages_per_second
            detail = f"The limit is {limit} messages a second. Put more samples in each."
            if self._tenant.delay(now) > 0:
                detail = self._tenant.too_many_samples().detail
            await self._peer.send(Throttled(detail=detail).model_dump_json())
        # Only for what is owed now: other sockets must not keep this one waiting for ever.
        until = max(self._paid_until, self._tenant.paid_until) - BURST_SECONDS
        while (left := until - time.monotonic()) > 0 and not self._peer.dismissed:
            await asyncio.sleep(min(max(left, THROTTLE_SECONDS), MAX_THROTTLE_SECONDS))
        return time.monotonic()

    def count(self, start: float) -> None:
        """Note a message's latency, and charge it to the socket's rate."""
        self._metrics.latency.observe(time.monotonic() - start)
        self._paid_until = (self._paid_until if self._paid_until > start else start) + self._spacing

    async def share(self) -> None:
        """Let other sockets run now and then. Receiving does not, while messages are queued."""
        if time.monotonic() > self._turn_ends:
            await asyncio.sleep(0)
            self._turn_ends = time.monotonic() + self._turn


class Flusher:
    """Saves a session beside its stream, which must not wait. Piled-up requests are merged."""

    def __init__(
        self, runtime: Runtime, live: Live, tell: Callable[[str], Awaitable[None]]
    ) -> None:
        self._runtime, self._live, self._tell = runtime, live, tell
        self._asked = 0

    def ask(self) -> None:
        self._asked += 1
        if self._asked == 1:
            self._runtime.tasks.spawn(self._run())

    async def _run(self) -> None:
        while asked := self._asked:
            with suppress(Refusal):  # `durable_seq` then shows that nothing moved
                await self._runtime.ownership.commit(self._live)
            await self._tell(Durable(durable_seq=self._live.session.durable_seq).model_dump_json())
            self._asked -= asked
