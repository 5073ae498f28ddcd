"""Thousands of devices that stream in real time, on a socket each or on a shared one."""

import asyncio
import math
import random
import re
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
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
PAUSE_SECONDS = 5.0
SCRIPTS, SCRIPT_SECONDS = 20, 400


@dataclass(eq=False)
class Device:
    id: bytes
    script: list[bytes]
    socket: Sender | None = None
    answered: int = 0
    due: deque[float] = field(default_factory=deque)  # of its unanswered packets
    starts_at: float = math.inf  # it is silent until then
    refused: bool = False  # since its last reply


class Fleet:
    """A device that is turned away tries again after `PAUSE_SECONDS` or so."""

    def __init__(
        self, server: Service, shared=False, packed=False, query="", source=signal
    ) -> None:
        self._source = source
        self.refusals: Counter[str] = Counter()
        self._server, self._shared, self._packed, self._query = server, shared, packed, query
        self._url = server.url.replace("http", "ws")
        self._devices: dict[bytes, Device] = {}
        self._socket: Sender | None = None
        self._delays: list[float] = []
        self._random = random.Random(0)
        self._redials: set[asyncio.Task[None]] = set()

    @property
    def streaming(self) -> int:
        return sum(device.answered > 0 and not device.refused for device in self._devices.values())

    async def grow(self, count: int) -> None:
        """Create sessions, and open sockets, until there are `count` devices."""
        with ThreadPoolExecutor(8) as pool:
            ids = [*pool.map(lambda _: self._server.session(), range(count - len(self._devices)))]
        if self._shared and self._socket is None:
            url = f"{self._url}/v1/streams{self._query}"
            self._socket = await Sender.connect(url, wire.SUBPROTOCOL, self._on_shared_socket)
        for id in ids:
            script = _script(self._source, len(self._devices) % SCRIPTS, self._shared, self._packed)
            device = self._devices[id.encode()] = Device(id.encode(), script, self._socket)
            if not self._shared:
                await self._dial(device)

    async def run(
        self, seconds: float, ramp: float = 0.0, devices: int | None = None
    ) -> np.ndarray:
        """Stream, answered or not. Return each reply's delay in ms, from when its packet was due.

        New devices start one after another, over `ramp` seconds. `devices` uses only so many.
        """
        devices, size = [*self._devices.values()][:devices], PACKETS if self._shared else 1
        groups = [devices[at : at + size] for at in range(0, len(devices), size)]
        new = [device for device in devices if device.starts_at == math.inf]
        start, self._delays = time.perf_counter() + 0.01, []
        for number, device in enumerate(new):
            device.starts_at = start + ramp * number / len(new)
        for step in range(round(seconds / INTERVAL) * len(groups)):
            moment = start + INTERVAL * step / len(groups)
            while (wait := moment - time.perf_counter()) > 0:
                await asyncio.sleep(max(wait, 0.001))
            group = groups[step % len(groups)]
            if parts := [*self._packets(group, moment)]:
                group[0].socket.transport.write(self._message(parts))
        deadline = time.perf_counter() + 60
        while any(device.due for device in devices):
            if time.perf_counter() > deadline:
                raise RuntimeError("replies are missing")
            await asyncio.sleep(0.01)
        return 1000 * np.array(self._delays)

    def expect_no_refusal(self) -> None:
        if self.refusals:
            raise RuntimeError(f"the server refused streams: {dict(self.refusals)}")

    def close(self) -> None:
        for task in self._redials:
            task.cancel()
        for socket in {device.socket for device in self._devices.values()} - {None}:
            socket.transport.close()

    async def _dial(self, device: Device, pause: float = 0.0) -> None:
        await asyncio.sleep(pause)
        url = f"{self._url}/v1/sessions/{device.id.decode()}/stream{self._query}"
        on_message = partial(self._on_own_socket, device)
        starts_at = device.starts_at
        socket = await Sender.connect(url, self._packed and binary.SUBPROTOCOL, on_message)
        if device.starts_at == starts_at:
            device.socket = socket
        else:  # refused along with the handshake
            socket.transport.close()

    def _packets(self, group: list[Device], moment: float) -> Iterator[bytes]:
        for device in group:
            if device.socket and device.socket.transport.is_closing() and not self._shared:
                self._on_own_socket(device, b'{"type":"error","code":"dropped"}')
            if device.starts_at <= moment and device.socket:
                body = device.script[device.answered + len(device.due)]
                device.due.append(moment)
                if not self._shared:
                    yield body
                elif self._packed:
                    yield device.id + body
                else:
                    yield b'{"session":"%b",%b' % (device.id, body)

    def _message(self, parts: list[bytes]) -> bytes:
        if not self._shared:
            return parts[0]
        if self._packed:
            return frame(b"".join(parts))
        return frame((b'{"packets":[%b]}' % b",".join(parts)).decode())

    def _on_own_socket(self, device: Device, message: bytes) -> None:
        if message.startswith(b'{"type":"phase"'):
            self._answered(device, time.perf_counter())
        elif message.startswith(b'{"type":"error"'):
            if device.socket:
                device.socket.transport.close()
            device.socket = None
            device.due.clear()
            self._redials.add(
                asyncio.ensure_future(self._dial(device, self._refused(device, message)))
            )

    def _on_shared_socket(self, message: bytes) -> None:
        now = time.perf_counter()
        for id, text in _text_entries(message) if message[:1] == b"{" else _packed_entries(message):
            device = self._devices[id]
            if text is None or text.startswith(b"phase"):
                self._answered(device, now)
            elif text.startswith((b"error", b"closed")):
                if text.startswith(b"error"):
                    device.due.popleft()
                if device.starts_at < now:
                    self._refused(device, text)

    def _answered(self, device: Device, now: float) -> None:
        device.answered, device.refused = device.answered + 1, False
        self._delays.append(now - device.due.popleft())

    def _refused(self, device: Device, text: bytes) -> float:
        pause = PAUSE_SECONDS * self._random.uniform(1, 2)
        device.refused, device.starts_at = True, time.perf_counter() + pause
        self.refusals[re.search(rb'"code":"(\w+)', text)[1].decode()] += 1
        return pause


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
def _script(source: Callable, seed: int, shared: bool, packed: bool) -> list[bytes]:
    """Whole frames for a socket of its own; for a shared one, what follows the session's id."""
    sent = messages(*source(SCRIPT_SECONDS, seed=seed), round(INTERVAL * RATE), packed)
    if not shared:
        return [frame(message) for message in sent]
    return sent if packed else [message[1:].encode() for message in sent]
