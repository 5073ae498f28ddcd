"""Thousands of devices that stream in real time, on a socket each or on a shared one."""

import asyncio
import re
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from benchmarks.server_load import RATE, Sender, frame, messages, signal
from service.wire import binary
from service.wire import packed as wire
from tests.service.harness import Service

INTERVAL = 0.2  # seconds between a device's packets
PACKETS = 200  # in a message of the shared socket
SCRIPTS, SCRIPT_SECONDS = 20, 400


@dataclass(eq=False)
class Device:
    id: bytes
    script: list[bytes]
    sent: int = 0
    due: deque[float] = field(default_factory=deque)  # of its unanswered packets
    refused: bool = False


class Fleet:
    def __init__(self, server: Service, shared=False, packed=False, query="") -> None:
        self.refusals: Counter[str] = Counter()
        self._server, self._shared, self._packed, self._query = server, shared, packed, query
        self._devices: dict[bytes, Device] = {}
        self._groups: list[tuple[Sender, list[Device]]] = []  # each is sent as one message
        self._delays: list[float] = []

    async def grow(self, count: int) -> None:
        """Create sessions, and open sockets, until there are `count` devices."""
        with ThreadPoolExecutor(4) as pool:
            ids = list(
                pool.map(lambda _: self._server.session(), range(count - len(self._devices)))
            )
        base = self._server.url.replace("http", "ws")
        for id in ids:
            script = _script(len(self._devices) % SCRIPTS, self._shared, self._packed)
            device = self._devices[id.encode()] = Device(id.encode(), script)
            if not self._shared:
                url = f"{base}/v1/sessions/{id}/stream{self._query}"
                sender = await Sender.connect(url, self._packed and binary.SUBPROTOCOL)
                sender.on_message = partial(self._on_own_socket, device)
                self._groups.append((sender, [device]))
            elif not self._groups:
                url = f"{base}/v1/streams{self._query}"
                sender = await Sender.connect(url, wire.SUBPROTOCOL)
                sender.on_message = self._on_shared_socket
                self._groups.append((sender, [device]))
            elif len(self._groups[-1][1]) == PACKETS:
                self._groups.append((self._groups[-1][0], [device]))
            else:
                self._groups[-1][1].append(device)

    async def run(self, seconds: float, ramp: float = 0.0) -> np.ndarray:
        """Stream, answered or not. Return each reply's delay in ms, from when its packet was due.

        Devices that have not sent yet start one after another, over `ramp` seconds.
        """
        groups, start = self._groups, time.perf_counter() + 0.01
        new = [group for _, group in groups if not group[0].sent]
        begins = {group[0]: start + ramp * n / len(new) for n, group in enumerate(new)}
        self._delays = []
        for step in range(round(seconds / INTERVAL) * len(groups)):
            moment = start + INTERVAL * step / len(groups)
            while (wait := moment - time.perf_counter()) > 0:
                await asyncio.sleep(max(wait, 0.001))
            sender, group = groups[step % len(groups)]
            if moment >= begins.get(group[0], 0.0) and (parts := [*self._packets(group, moment)]):
                sender.transport.write(self._message(parts))
        deadline = time.perf_counter() + 60
        while any(device.due and not device.refused for device in self._devices.values()):
            if time.perf_counter() > deadline:
                raise RuntimeError("replies are missing")
            await asyncio.sleep(0.01)
        return 1000 * np.array(self._delays)

    def expect_no_refusal(self) -> None:
        if self.refusals:
            raise RuntimeError(f"the server refused streams: {dict(self.refusals)}")

    def close(self) -> None:
        for sender, _ in self._groups:
            sender.transport.close()

    def _packets(self, group: list[Device], moment: float) -> Iterator[bytes]:
        for device in group:
            if not device.refused:
                body = device.script[device.sent]
                device.sent += 1
                device.due.append(moment)
                if not self._shared:
                    yield body
                else:
                    yield (
                        device.id + body
                        if self._packed
                        else b'{"session":"%b",%b' % (device.id, body)
                    )

    def _message(self, parts: list[bytes]) -> bytes:
        if not self._shared:
            return parts[0]
        if self._packed:
            return frame(b"".join(parts))
        return frame((b'{"packets":[%b]}' % b",".join(parts)).decode())

    def _on_own_socket(self, device: Device, message: bytes) -> None:
        if message.startswith(b'{"type":"phase"'):
            self._delays.append(time.perf_counter() - device.due.popleft())
        elif message.startswith(b'{"type":"error"'):
            self._refused(device, message)

    def _on_shared_socket(self, message: bytes) -> None:
        now = time.perf_counter()
        for id, text in _text_entries(message) if message[:1] == b"{" else _packed_entries(message):
            device = self._devices[id]
            if text is None or text.startswith(b"phase"):
                self._delays.append(now - device.due.popleft())
            elif text.startswith((b"error", b"closed")):
                self._refused(device, text)

    def _refused(self, device: Device, text: bytes) -> None:
        if not device.refused:
            device.refused = True
            self.refusals[re.search(rb'"code":"(\w+)', text)[1].decode()] += 1


def _text_entries(message: bytes) -> Iterator[tuple[bytes, bytes | None]]:
    """Each entry's session, and its text from the value of `type` on."""
    for entry in message.split(b'{"session":"')[1:]:
        yield entry[: wire.ID_BYTES], entry[wire.ID_BYTES + len(b'","type":"') :]


def _packed_entries(message: bytes) -> Iterator[tuple[bytes, bytes | None]]:
    at = 0
    while at < len(message):
        flags, fields, count, *_ = wire.REPLY.unpack_from(message, at + wire.ID_BYTES)
        body = at + wire.ID_BYTES + wire.REPLY.size
        if flags & wire.JSON_BODY:
            yield from _text_entries(message[body : (at := body + count)])
        else:
            yield message[at : at + wire.ID_BYTES], None
            at = body + count * (8 * (fields & 63).bit_count() + (fields >> 6))


@cache
def _script(seed: int, shared: bool, packed: bool) -> list[bytes]:
    """Whole frames for a socket of its own; for a shared one, what follows the session's id."""
    sent = messages(*signal(SCRIPT_SECONDS, seed=seed), round(INTERVAL * RATE), packed)
    if not shared:
        return [frame(message) for message in sent]
    return sent if packed else [message[1:].encode() for message in sent]
