"""What a socket for one session costs.

    python -m benchmarks.server [cpu shortcut dense large start workers]

Everything runs on loopback, with default settings and checkpoints on. Where the system allows,
the server has one core and the senders another.
"""

import argparse
import asyncio
import itertools
import os
import signal as signals
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import uvloop

from benchmarks.server_load import RATE, Sender, frame, live, messages, signal
from service.wire import binary
from tests.service.harness import Child, Process, RedisServer, Service, free_port

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
STREAMS = 20
ROUNDS = 7  # the servers take turns, and the median counts


class Echo(Child, Service):
    def __init__(self, folder: Path) -> None:
        port = str(free_port())
        command = [sys.executable, "-m", "benchmarks.server_echo", port]
        Child.__init__(self, command, folder / "echo.log")
        Service.__init__(self, f"http://127.0.0.1:{port}")


@contextmanager
def apart(*servers: Child) -> Iterator[None]:
    """Put every thread of the servers on the first core, and this process on the last."""
    for server in servers if CORES else ():
        for thread in psutil.Process(server.process.pid).threads():
            os.sched_setaffinity(thread.id, CORES[:1])
    if CORES:
        os.sched_setaffinity(0, CORES[-1:])
    yield
    if CORES:
        os.sched_setaffinity(0, CORES)


def cpu_seconds(server: Child) -> float:
    tasks = Path(f"/proc/{server.process.pid}/task")
    if (tasks / str(server.process.pid) / "schedstat").exists():  # in nanoseconds, not ticks
        return sum(int(f.read_text().split()[0]) for f in tasks.glob("*/schedstat")) / 1e9
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def cpu_seconds_of_others(server: Child) -> float:
    """Whatever else the machine ran, and what its hypervisor took away."""
    times = psutil.cpu_times()
    busy = times.user + times.system + getattr(times, "steal", 0.0)
    return busy - time.process_time() - cpu_seconds(server)


async def connect(server: Service, count: int, packed: bool = False) -> list[Sender]:
    if isinstance(server, Echo):
        urls = [server.url.replace("http", "ws") + "/echo"] * count
    else:
        urls = [server.create("sessions", tau_max=2.0)["stream_url"] for _ in range(count)]
    return [await Sender.connect(url, binary.SUBPROTOCOL if packed else None) for url in urls]


def hang_up(senders: list[Sender]) -> None:
    if any(sender.errors for sender in senders):
        raise RuntimeError("the server refused messages")
    for sender in senders:
        sender.transport.close()


async def costs(traffic: str, *cases: tuple[Process | Echo, list[str | bytes]]) -> np.ndarray:
    """Server CPU in µs a message, as (rounds, cases). A first round lets the estimators lock."""
    streams = 1 if traffic == "one socket" else STREAMS
    senders = [await connect(server, streams, isinstance(sent[0], bytes)) for server, sent in cases]
    table = np.empty((ROUNDS + 1, len(cases)))
    for turn, case in np.ndindex(table.shape):
        server, sent = cases[case]
        size = len(sent) // (ROUNDS + 1)
        frames = [frame(message) for message in sent[turn * size : (turn + 1) * size]]
        before = cpu_seconds(server)
        if traffic == "steady":
            await live(senders[case], [frames], 0.01)
        else:
            await asyncio.gather(*(sender.lockstep(frames) for sender in senders[case]))
        table[turn, case] = 1e6 * (cpu_seconds(server) - before) / (size * streams)
    for group in senders:
        hang_up(group)
    return table[1:]


async def cpu(folder: Path) -> None:
    """Only steady traffic gives both servers the same load; in the others each sets its pace."""
    a_round = {"steady": 150, "one socket": 4000, "flat out": 500}
    with Process(folder) as rope, Echo(folder) as echo, apart(rope, echo):
        for size, (traffic, count) in itertools.product((1, 10), a_round.items()):
            sent = messages(*signal(size * count * (ROUNDS + 1) / RATE), size)
            table = await costs(traffic, (rope, sent), (echo, sent))
            ours, bare = np.median(table, axis=0)
            ratio = np.median(table[:, 0] / table[:, 1])
            print(
                f"CPU a message of {size}, {traffic}: {ours:.0f} µs, echo {bare:.0f}, {ratio:.2f}×"
            )


async def dense(folder: Path) -> None:
    t, x = signal(20 * 150 * (ROUNDS + 1) / RATE, channels=100)
    forms = [messages(t, x, 20, packed) for packed in (False, True)]
    with Process(folder) as rope, apart(rope):
        table = await costs("flat out", *((rope, sent) for sent in forms))
    (text, packed), (long, short) = np.median(table, axis=0), (len(sent[-1]) for sent in forms)
    print(f"20 samples of 100 channels: JSON {text:.0f} µs, binary {packed:.0f} µs, ", end="")
    print(f"{np.median(table[:, 0] / table[:, 1]):.1f}×; {long} and {short} bytes")


async def shortcut(folder: Path) -> None:
    """What `service/transport.py` saves, against the fallback for an unknown uvicorn."""
    plain = Process(folder / "plain")
    unknown = "import service.transport as t; t._CLASS = 'Unknown'; import service.__main__"
    plain.command = [sys.executable, "-c", unknown, "serve"]
    with Process(folder) as rope, plain, apart(rope, plain):
        for size, (traffic, count) in itertools.product(
            (1, 20), (("steady", 60), ("flat out", 200))
        ):
            sent = messages(*signal(size * count * (ROUNDS + 1) / RATE), size)
            table = await costs(traffic, (rope, sent), (plain, sent))
            (ours, without), ratio = np.median(table, axis=0), np.median(table[:, 0] / table[:, 1])
            print(f"CPU a message of {size}, {traffic}: {ours:.0f} µs, ", end="")
            print(f"{without:.0f} without the shortcut; it saves {1 - ratio:.0%}")


async def large(folder: Path) -> None:
    frames = [frame(message) for message in messages(*signal(6), 20)]
    bulk = [frame(message) for message in messages(*signal(500 * 60), 50_000)]
    with Process(folder) as rope, apart(rope):
        quiet, disturbed = await connect(rope, 50), await connect(rope, 50)
        (heavy,) = await connect(rope, 1)
        alone = 1000 * await live(quiet, [frames], 0.1)
        trips = asyncio.ensure_future(heavy.lockstep(bulk))
        beside = 1000 * await live(disturbed, [frames], 0.1)
        if trips.done():
            raise RuntimeError("the batches ran out before the other streams did")
        batch = 1000 * statistics.median(await trips)
        hang_up([*quiet, *disturbed, heavy])
    print(
        f"beside batches of 50,000 samples ({batch:.0f} ms each), other streams' replies: ", end=""
    )
    print(f"p50 {np.median(beside):.1f} ms, p99 {np.percentile(beside, 99):.1f} ms; ", end="")
    print(f"without, {np.median(alone):.1f} and {np.percentile(alone, 99):.1f} ms")


async def start(folder: Path) -> None:
    def timed(action) -> float:
        begun = time.perf_counter()
        action()
        return time.perf_counter() - begun

    command = [Path(sys.executable).with_name("rope"), "--help"]
    usage = [
        timed(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(7)
    ]
    with Process(folder) as rope:  # this first start fills the kernels' cache
        starts = [rope.kill() or timed(rope.start) for _ in range(5)]
    print(f"rope serve to ready {statistics.median(starts):.2f} s; ", end="")
    print(f"rope --help {statistics.median(usage):.3f} s")


async def workers(folder: Path) -> None:
    frames = [frame(message) for message in messages(*signal(400), 20)]
    rates = []
    with RedisServer(folder) as redis:
        for count in (1, 2):
            with Process(folder, redis_url=redis.url, workers=count) as rope:
                await asyncio.sleep(3)  # one worker answers before the other has started
                senders, begun = await connect(rope, 40), time.perf_counter()
                await asyncio.gather(*(sender.lockstep(frames) for sender in senders))
                rates.append(len(senders) * len(frames) / (time.perf_counter() - begun))
                hang_up(senders)
    print(
        f"messages of 20 a second, on Redis: one worker {rates[0]:.0f}, two {rates[1]:.0f}, ",
        end="",
    )
    print(f"{rates[1] / rates[0]:.2f}× (the senders and Redis share the cores)")


PARTS = {
    "cpu": cpu,
    "dense": dense,
    "shortcut": shortcut,
    "large": large,
    "start": start,
    "workers": workers,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*PARTS, []], metavar="part")
    signals.signal(signals.SIGTERM, signals.default_int_handler)  # so the servers are stopped too
    for name in parser.parse_args().parts or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            uvloop.run(PARTS[name](Path(scratch)))
