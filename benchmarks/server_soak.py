"""A bounded soak on loopback: python -m benchmarks.server_soak [--streams 200] [--seconds 300]

Streams go through nginx to two replicas on Redis, and one socket follows all their events. Sockets
are cut at random. In turn, one replica is killed, it is stalled, and Redis fails over. The other
replica is never restarted, so that a leak would show in its memory.

It fails if a sample or an event was lost or doubled, a phase differs from an unbroken run's, a
sender was told that it had been taken over, or memory grew.
"""

import argparse
import asyncio
import itertools
import json
import random
import signal as signals
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import uvloop
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from benchmarks.server_load import RATE, messages, signal
from rope_engine import Estimates, PhaseEstimator
from tests.service.failover import RedisPair, redis_pair
from tests.service.harness import Process, Proxy, eventually

PACKET = 20  # samples
MEAN_CONNECTION_SECONDS = 15.0
DIAL_SECONDS = 4.0  # longer than a lease, and shorter than a stall
FAULT_SECONDS = 10.0  # between two faults
STALL_SECONDS = 6.0
GRACE_SECONDS = 60.0  # for the last streams to finish
MAX_GROWTH = 0.05  # of memory, from the second third of the run to the last
SIGNALS = 10  # different ones among the streams
FAILURES = ["lost", "doubled", "different", "taken over", "events lost", "events doubled"]
FAILURES += ["followers misled"]


async def visit(
    url: str, converse: Callable[[ClientConnection], Awaitable[None]], rng: random.Random
) -> None:
    """One connection, which is cut after a random time."""
    with suppress(OSError, WebSocketException):  # a timeout is an OSError
        async with connect(url, proxy=None, open_timeout=DIAL_SECONDS) as socket:
            lifetime = rng.expovariate(1 / MEAN_CONNECTION_SECONDS)
            cut = asyncio.get_running_loop().call_later(lifetime, socket.transport.abort)
            try:
                await converse(socket)
            finally:
                cut.cancel()
    await asyncio.sleep(rng.uniform(0, 0.3))


class Stream:
    """A sender that follows the resume rules and nothing more."""

    def __init__(self, url: str, sent: list[str], start: float, tally: Counter[str]) -> None:
        self.url, self.sent, self.start, self.tally = url, sent, start, tally
        self.phases = np.full((len(sent), PACKET), np.inf)
        self.received = self.durable = 0

    async def run(self, rng: random.Random) -> None:
        while self.received < len(self.sent):
            await visit(f"{self.url}?received={self.received}", self._converse, rng)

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
                self.tally["taken over"] += reply.get("code") == "taken_over"
        finally:
            sending.cancel()

    async def _send(self, socket: ClientConnection, last_seq: int) -> None:
        with suppress(WebSocketException):
            for index in range(last_seq, len(self.sent)):
                await asyncio.sleep(self.start + index * PACKET / RATE - time.monotonic())
                await socket.send(
                    self.sent[index].replace(f'"ack":{index}', f'"ack":{self.received}')
                )


class Follower:
    def __init__(self, url: str) -> None:
        self.url, self.cursor = url, "oldest"
        self.numbers: defaultdict[str | None, list[int | None]] = defaultdict(list)

    async def run(self, rng: random.Random) -> None:
        while True:
            await visit(f"{self.url}?cursor={self.cursor}", self._listen, rng)

    async def _listen(self, socket: ClientConnection) -> None:
        async for text in socket:
            message = json.loads(text)
            self.cursor = message.get("cursor", self.cursor)
            if "session" in message:  # an event, or a notice that some were dropped
                self.numbers[message["session"]].append(message.get("number"))


async def disturb(victim: Process, redis: RedisPair, until: float, tally: Counter[str]) -> None:
    def kill() -> None:
        victim.kill()
        victim.start()

    def stall() -> None:
        victim.process.send_signal(signals.SIGSTOP)
        time.sleep(STALL_SECONDS)
        victim.process.send_signal(signals.SIGCONT)

    for name, fault in itertools.cycle(
        [("kills", kill), ("stalls", stall), ("failovers", redis.fail_over)]
    ):
        # None at the very end: a sender that has all its replies does not come back to resend.
        if time.monotonic() + 2 * FAULT_SECONDS + STALL_SECONDS > until:
            return
        await asyncio.sleep(FAULT_SECONDS)
        await asyncio.to_thread(fault)
        tally[name] += 1


async def weigh(survivor: Process, seconds: float) -> np.ndarray:
    process, megabytes = psutil.Process(survivor.process.pid), []
    for _ in range(30):
        await asyncio.sleep(seconds / 30)
        megabytes.append(process.memory_info().rss / 1e6)
    return np.array(megabytes)


def check_samples(proxy: Proxy, id: str, stream: Stream, unbroken: Estimates) -> Counter[str]:
    got, counted = stream.phases.ravel(), proxy.view(id)["samples"]
    expected = unbroken.phase[: len(got)]
    same = (got == expected) | (np.isnan(got) & np.isnan(expected)) | np.isinf(got)
    return Counter(
        samples=len(got),
        lost=max(int(np.isinf(got).sum()), len(got) - counted),
        doubled=max(0, counted - len(got)),
        different=int((~same).sum()),
    )


def check_events(
    proxy: Proxy, id: str, t: np.ndarray, unbroken: Estimates, followed: list[int | None]
) -> Counter[str]:
    eventually(lambda: (view := proxy.view(id))["durable_seq"] == view["last_seq"])
    stored, query = [], {"limit": 5000, "cursor": "0"}
    while query["cursor"]:
        page = proxy.http.get(f"/v1/sessions/{id}/events", params=query).json()
        stored, query["cursor"] = stored + page["items"], page["next"]
    compared = {"cycle", "tracking", "lost"}
    kinds = [(event.get("status", event["type"]), event.get("t")) for event in stored]
    got = Counter(event for event in kinds if event[0] in compared)
    expected = Counter((e.kind, t[e.index]) for e in unbroken.events if e.kind in compared)
    numbers = [event["number"] for event in stored]
    with suppress(TimeoutError):
        eventually(lambda: len(followed) >= len(numbers), GRACE_SECONDS / 10)
    return Counter(
        {
            "events": len(stored),
            "events lost": (expected - got).total(),
            "events doubled": (got - expected).total(),
            "followers misled": followed[: len(numbers)] != numbers,
        }
    )


async def soak(
    proxy: Proxy, replicas: list[Process], redis: RedisPair, count: int, seconds: float
) -> bool:
    recordings = [signal(seconds, seed=seed) for seed in range(SIGNALS)]
    sent = [messages(t, x, PACKET) for t, x in recordings]
    unbroken = [PhaseEstimator(2.0).process(t, x) for t, x in recordings]
    sessions = [proxy.create("sessions", tau_max=2.0) for _ in range(count)]
    start, tally = time.monotonic(), Counter[str]()
    streams = [
        Stream(session["stream_url"], sent[i % SIGNALS], start + i / count, tally)
        for i, session in enumerate(sessions)
    ]
    follower = Follower(proxy.url.replace("http", "ws") + "/v1/events")
    following = asyncio.create_task(follower.run(random.Random(-1)))
    async with asyncio.timeout(seconds + GRACE_SECONDS):
        memory, *_ = await asyncio.gather(
            weigh(replicas[0], seconds),
            disturb(replicas[1], redis, start + seconds, tally),
            *(stream.run(random.Random(i)) for i, stream in enumerate(streams)),
        )
    for i, (session, stream) in enumerate(zip(sessions, streams, strict=True)):
        id, (t, _), expected = session["id"], recordings[i % SIGNALS], unbroken[i % SIGNALS]
        tally.update(check_samples(proxy, id, stream, expected))
        followed = follower.numbers[id]
        tally.update(await asyncio.to_thread(check_events, proxy, id, t, expected, followed))
    following.cancel()
    tally["followers misled"] += len(follower.numbers[None])
    growth = memory[20:].mean() / memory[10:20].mean() - 1
    print(f"{count} streams for {seconds:.0f} s:", ", ".join(f"{n} {k}" for k, n in tally.items()))
    print("memory, MB:", *memory[2::3].round().astype(int), f"({growth:+.1%} in the last third)")
    return not any(tally[name] for name in FAILURES) and growth < MAX_GROWTH


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=300.0)
    options = parser.parse_args()
    signals.signal(signals.SIGTERM, signals.default_int_handler)  # so the servers are stopped too
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        redis = stack.enter_context(redis_pair(folder, durable=True))
        pair = [stack.enter_context(Process(folder, redis_url=redis.url)) for _ in range(2)]
        nginx = stack.enter_context(Proxy(folder, pair))
        passed = uvloop.run(soak(nginx, pair, redis, options.streams, options.seconds))
        for replica in pair:
            for line in replica.log.read_text().splitlines():
                if '"level":"error"' in line.replace(" ", ""):
                    print(line)
    raise SystemExit(not passed)
