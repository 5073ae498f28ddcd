"""Senders for the server's benchmarks, light enough to leave the server as the bottleneck."""

import asyncio
import socket
import struct
import time
from collections.abc import Callable, Iterator
from functools import partial
from urllib.parse import urlsplit

import msgspec
import numpy as np
from websockets.client import ClientProtocol
from websockets.uri import parse_uri

from rope_engine import simulate
from service.wire import binary

RATE = 100.0  # Hz


def signal(seconds: float, channels: int = 3, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A movement, with the five or six digits that a sensor gives."""
    t, x, _ = simulate.movement(seconds, RATE, period=0.9 + seed % 20 / 40, seed=seed)
    mixing = np.eye(3) if channels == 3 else np.random.default_rng(seed).normal(size=(3, channels))
    return t.round(3), (x @ mixing).round(5)


def messages(t: np.ndarray, x: np.ndarray, size: int, packed: bool = False) -> list[str | bytes]:
    """Numbered messages of `size` samples, acknowledging as the Python client does."""

    def each() -> Iterator[str | bytes]:
        for seq, at in enumerate(range(0, len(t) - size + 1, size), 1):
            part = at if size == 1 and not packed else slice(at, at + size)
            if packed:
                yield binary.pack(t[part], x[part].astype(np.float32), seq, seq - 1)
            else:
                body = {"seq": seq, "ack": seq - 1, "t": t[part].tolist(), "x": x[part].tolist()}
                yield msgspec.json.encode(body).decode()

    return list(each())


def frame(message: str | bytes) -> bytes:
    """A client's websocket frame, made ahead of time. Its mask is zero, so nothing is scrambled."""
    opcode, data = (0x81, message.encode()) if isinstance(message, str) else (0x82, message)
    if len(data) < 126:
        head = struct.pack("!BB", opcode, 0x80 | len(data))
    elif len(data) < 2**16:
        head = struct.pack("!BBH", opcode, 0x80 | 126, len(data))
    else:
        head = struct.pack("!BBQ", opcode, 0x80 | 127, len(data))
    return head + bytes(4) + data


class Sender(asyncio.Protocol):
    """Sends ready-made frames, and calls `on_reply` for each answer without parsing it."""

    def __init__(self) -> None:
        self.on_reply: Callable[[], None] = lambda: None
        self.on_message: Callable[[bytes], None] = self._count
        self.errors = 0
        self._buffer = bytearray()
        self._open = asyncio.get_running_loop().create_future()

    @classmethod
    async def connect(cls, url: str, subprotocol: str | None = None, on_message=None) -> "Sender":
        address, loop = urlsplit(url), asyncio.get_running_loop()
        handshake = ClientProtocol(
            parse_uri(url), subprotocols=[subprotocol] if subprotocol else None
        )
        transport, sender = await loop.create_connection(cls, address.hostname, address.port)
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sender.transport, sender.on_message = transport, on_message or sender.on_message
        transport.write(handshake.connect().serialize())
        await asyncio.wait_for(sender._open, 30)
        return sender

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer
        buffer += data
        if not self._open.done():
            if (end := buffer.find(b"\r\n\r\n")) < 0:
                return
            if not buffer.startswith(b"HTTP/1.1 101"):
                return self._open.set_exception(ConnectionError(buffer.decode()))
            del buffer[: end + 4]
            self._open.set_result(None)
        while len(buffer) >= 2:
            start = {126: 4, 127: 10}.get(buffer[1], 2)
            size = buffer[1] if start == 2 else int.from_bytes(buffer[2:start])
            if len(buffer) < start + size:
                return
            is_data, message = buffer[0] in (0x81, 0x82), bytes(buffer[start : start + size])
            del buffer[: start + size]
            if is_data:
                self.on_message(message)

    def _count(self, message: bytes) -> None:
        self.errors += message.startswith(b'{"type":"error"')
        if message.startswith((b'{"type":"phase"', b'{"seq"')):
            self.on_reply()

    async def lockstep(self, frames: list[bytes]) -> list[float]:
        """Send each frame when the one before is answered. Return the round trips."""
        done, stamps = asyncio.get_running_loop().create_future(), []

        def step() -> None:
            stamps.append(time.perf_counter())
            if len(stamps) > len(frames):
                done.set_result(None)
            else:
                self.transport.write(frames[len(stamps) - 1])

        self.on_reply = step
        step()
        await asyncio.wait_for(done, 120)
        return np.diff(stamps).tolist()


async def live(senders: list[Sender], scripts: list[list[bytes]], interval: float) -> np.ndarray:
    """Each sender sends a frame of one of the scripts every `interval`, answered or not.

    Return the delay of each reply that came, counted from when its message was due.
    """
    count, start, delays = len(senders), time.perf_counter() + 0.1, []
    offsets = np.sort(np.random.default_rng(0).uniform(0, interval, count))
    due = start + offsets + interval * np.arange(len(scripts[0]))[:, None]

    def note(moments: Iterator[float]) -> None:
        delays.append(time.perf_counter() - next(moments))

    for sender, column in zip(senders, due.T.tolist(), strict=True):
        sender.on_reply = partial(note, iter(column))
    for index, moment in enumerate(due.ravel().tolist()):
        while (wait := moment - time.perf_counter()) > 0:
            await asyncio.sleep(max(wait, 0.001))
        turn, who = divmod(index, count)
        senders[who].transport.write(scripts[who % len(scripts)][turn])
    deadline = time.perf_counter() + 10
    while len(delays) < due.size and time.perf_counter() < deadline:
        await asyncio.sleep(0.05)
    return np.array(delays)
