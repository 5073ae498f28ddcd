"""A bounded soak on loopback: python -m benchmarks.server_soak [--streams 200] [--seconds 300]

Streams go through nginx to two replicas on Redis. Sockets are cut at random, and one replica is
killed again and again; the other is never restarted, so that a leak would show in its memory.
It fails if a sample was lost or doubled, a phase differs from an unbroken run's, or memory grew.
"""

import argparse
import asyncio
import json
import random
import signal as signals
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import uvloop
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from benchmarks.server_load import RATE, messages, signal
from rope_engine import PhaseEstimator
from tests.service.harness import Process, Proxy, RedisServer
from tests.service.signals import OTHER_PROCESS, distance

PACKET = 20  # samples
MEAN_CONNECTION_SECONDS = 15.0
KILL_SECONDS = 15.0
GRACE_SECONDS = 60.0  # for the last streams to finish
MAX_GROWTH = 0.05  # of memory, from the second third of the run to the last
SIGNALS = 10  # different ones among the streams


class Stream:
    """A sender that follows the resume rules and nothing more."""

    def __init__(self, url: str, sent: list[str], start: float, tally: Counter[str]) -> None:
        self.url, self.sent, self.start, self.tally = url, sent, start, tally
        self.phases = np.full((len(sent), PACKET), np.inf)
        self.received = self.durable = 0

    async def run(self, rng: random.Random) -> None:
        while self.received < len(self.sent):
            with suppress(OSError, WebSocketException):  # a timeout is an OSError
                async with connect(f"{self.url}?received={self.received}", proxy=None) as socket:
                    lifetime = rng.expovariate(1 / MEAN_CONNECTION_SECONDS)
                    cut = asyncio.get_running_loop().call_later(lifetime, socket.transport.abort)
                    try:
                        await self._converse(socket)
                    finally:
                        cut.cancel()
            await asyncio.sleep(rng.uniform(0, 0.3))

    async def _converse(self, socket: ClientConnection) -> None:
        ready = json.loads(await socket.recv())
        if ready["type"] != "ready":
            return
        self.tally["connections"] += 1
        self.tally["rolled back"] += ready["last_seq"] < self.received
        self.tally["lost"] += PACKET * max(0, self.durable - ready["last_seq"])
        sending = asyncio.create_task(self._send(socket, ready["last_seq"]))
        try:
            while self.received < len(self.sent):
                reply = json.loads(await socket.recv())
                if reply["type"] == "phase":
                    self.phases[reply["seq"] - 1] = np.array(reply["phase"], float)
                    self.received = max(self.received, reply["seq"])
                    self.durable = max(self.durable, reply["durable_seq"])
                    self.tally["replayed"] += "duplicate" in reply
        finally:
            sending.cancel()

    async def _send(self, socket: ClientConnection, last_seq: int) -> None:
        with suppress(WebSocketException):
            for index in range(last_seq, len(self.sent)):
                await asyncio.sleep(self.start + index * PACKET / RATE - time.monotonic())
                await socket.send(
                    self.sent[index].replace(f'"ack":{index}', f'"ack":{self.received}')
                )


async def disturb(victim: Process, until: float, tally: Counter[str]) -> None:
    # None at the very end: a sender that has all its replies does not come back to resend.
    while time.monotonic() + 2 * KILL_SECONDS < until:
        await asyncio.sleep(KILL_SECONDS)
        victim.kill()
        tally["kills"] += 1
        await asyncio.to_thread(victim.start)


async def weigh(survivor: Process, seconds: float) -> np.ndarray:
    process, megabytes = psutil.Process(survivor.process.pid), []
    for _ in range(30):
        await asyncio.sleep(seconds / 30)
        megabytes.append(process.memory_info().rss / 1e6)
    return np.array(megabytes)


async def soak(proxy: Proxy, replicas: list[Process], count: int, seconds: float) -> bool:
    recordings = [signal(seconds, seed=seed) for seed in range(SIGNALS)]
    sent = [messages(t, x, PACKET) for t, x in recordings]
    unbroken = [PhaseEstimator(2.0).process(t, x).phase for t, x in recordings]
    sessions = [proxy.create("sessions", tau_max=2.0) for _ in range(count)]
    start, tally = time.monotonic(), Counter[str]()
    streams = [
        Stream(session["stream_url"], sent[i % SIGNALS], start + i / count, tally)
        for i, session in enumerate(sessions)
    ]
    async with asyncio.timeout(seconds + GRACE_SECONDS):
        memory, *_ = await asyncio.gather(
            weigh(replicas[0], seconds),
            disturb(replicas[1], start + seconds, tally),
            *(stream.run(random.Random(i)) for i, stream in enumerate(streams)),
        )
    for i, (session, stream) in enumerate(zip(sessions, streams, strict=True)):
        got, counted = stream.phases.ravel(), proxy.view(session["id"])["samples"]
        expected = unbroken[i % SIGNALS][: len(got)]
        tally["samples"] += len(got)
        tally["lost"] += max(int(np.isinf(got).sum()), len(got) - counted)
        tally["doubled"] += max(0, counted - len(got))
        apart = distance(np.where(np.isinf(got), expected, got), expected)
        tally["different"] += int(
            ((apart > OTHER_PROCESS) | (np.isnan(got) != np.isnan(expected))).sum()
        )
    growth = memory[20:].mean() / memory[10:20].mean() - 1
    print(f"{count} streams for {seconds:.0f} s:", ", ".join(f"{n} {k}" for k, n in tally.items()))
    print("memory, MB:", *memory[2::3].round().astype(int), f"({growth:+.1%} in the last third)")
    return not (tally["lost"] or tally["doubled"] or tally["different"]) and growth < MAX_GROWTH


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=300.0)
    options = parser.parse_args()
    signals.signal(signals.SIGTERM, signals.default_int_handler)  # so the servers are stopped too
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        redis = stack.enter_context(RedisServer(folder))
        pair = [stack.enter_context(Process(folder, redis_url=redis.url)) for _ in range(2)]
        nginx = stack.enter_context(Proxy(folder, pair))
        passed = uvloop.run(soak(nginx, pair, options.streams, options.seconds))
        for replica in pair:
            print(*(x for x in replica.log.read_text().splitlines() if '"error"' in x), end="")
    raise SystemExit(not passed)
