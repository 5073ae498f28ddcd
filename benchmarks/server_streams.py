"""One socket for many sessions, against a socket for each.

    python -m benchmarks.server_streams [cpu capacity overload events] [--streams N]

Every stream has 3 channels at 100 Hz in 200 ms packets, sent in real time, numbered and
acknowledged. Replies have every field. Checkpoints and history are on, with default settings.
"""

import argparse
import asyncio
import gc
import itertools
import signal as signals
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import uvloop

from benchmarks.server import apart, cpu_seconds, cpu_seconds_of_others
from benchmarks.server_fleet import Fleet
from tests.service.harness import Process, RedisServer, Service

EACH, JSON, BINARY = "a socket each", "shared, JSON", "shared, binary"
EACH_BINARY, LATEST = "a socket each, binary", "shared, binary, latest"
FORMS = {
    EACH: {},
    EACH_BINARY: {"packed": True},
    JSON: {"shared": True},
    BINARY: {"shared": True, "packed": True},
    LATEST: {"shared": True, "packed": True, "query": "?latest=true&fields=phase,cycle,status"},
}
LOCK_SECONDS = 6.0  # for a new stream to find its rhythm, which costs more than following it
STARTS_A_SECOND = 300
ROUNDS, ROUND_SECONDS = 5, 2.0
STEP, STEP_SECONDS = 1.12, 5.0
RUSH_SECONDS, OVERLOAD_SECONDS = 5.0, 15.0
PROMPT_MS = 50.0
MISSES = 3  # steps in a row that are not prompt, as one or two can be due to other programs


async def cpu(folder: Path, count: int) -> None:
    """The forms take turns, each on a server of its own that is stopped between its turns."""
    with ExitStack() as stack:
        servers = [
            stack.enter_context(Process(folder / str(n), max_load=1)) for n in range(len(FORMS))
        ]
        stack.enter_context(apart(*servers))
        fleets = [
            Fleet(server, **form) for server, form in zip(servers, FORMS.values(), strict=True)
        ]
        ramp = count / STARTS_A_SECOND
        table = np.empty((ROUNDS + 1, len(fleets)))
        for turn, case in np.ndindex(table.shape):
            fleet, server = fleets[case], servers[case]
            server.process.send_signal(signals.SIGCONT)
            await fleet.grow(count)
            before = cpu_seconds(server)
            delays = await fleet.run(ROUND_SECONDS if turn else ramp + LOCK_SECONDS, ramp)
            table[turn, case] = 1e6 * (cpu_seconds(server) - before) / len(delays)
            server.process.send_signal(signals.SIGSTOP)
            fleet.expect_no_refusal()
        for fleet in fleets:
            fleet.close()
    costs = dict(zip(FORMS, table[1:].T, strict=True))
    print(f"Server CPU a packet, with {count} streams:")
    for name, cost in costs.items():
        ratios = [np.median(costs[other] / cost) for other in (EACH, EACH_BINARY)]
        print(f"  {name}: {np.median(cost):.1f} µs; {ratios[0]:.1f}× less than {EACH}, ", end="")
        print(f"{ratios[1]:.1f}× less than in binary")


async def capacity(folder: Path, name: str, first: int) -> int:
    """Add streams until their replies are no longer prompt. Return the most that were."""
    most = misses = 0
    with Process(folder, max_load=1, max_live_sessions=50_000) as server, apart(server):
        fleet, process = Fleet(server, **FORMS[name]), psutil.Process(server.process.pid)
        empty = process.memory_info().rss
        for count in _steps(first):
            await fleet.grow(count)
            ramp = (count - fleet.streaming) / STARTS_A_SECOND
            await fleet.run(ramp + LOCK_SECONDS, ramp)
            used, others = cpu_seconds(server), cpu_seconds_of_others(server)
            p50, p99 = np.percentile(await fleet.run(STEP_SECONDS), [50, 99])
            used, others = cpu_seconds(server) - used, cpu_seconds_of_others(server) - others
            each = (process.memory_info().rss - empty) / count / 1000
            print(f"  {name}, {count} streams: p50 {p50:.0f} ms, p99 {p99:.0f} ms, ", end="")
            print(f"{used / STEP_SECONDS:.0%} of the core, {each:.0f} KB each on ", end="")
            print(f"{empty / 1e6:.0f} MB; other programs took {max(0, others) / STEP_SECONDS:.0%}")
            most, misses = (
                (count, 0) if p99 < PROMPT_MS and fleet.streaming == count else (most, misses + 1)
            )
            if misses == MISSES or (most and p50 > 4 * PROMPT_MS):
                break
        saved = [server.metric(f"rope_checkpoint{name}_total") for name in ("_bytes", "s")]
        print(f"  a checkpoint takes {saved[0] / saved[1] / 1000:.0f} KB")
        fleet.close()
    return most


def _steps(first: int) -> Iterator[int]:
    return (int(round(first * STEP**step, -1)) for step in itertools.count())


async def overload(folder: Path, name: str, carried: int) -> None:
    """Half of what the core can carry is streaming. As much as it can carry then comes on top."""
    count, saved = int(1.5 * carried), 'rope_checkpoints_total{outcome="saved"}'
    with Process(folder, max_live_sessions=50_000) as server, apart(server):
        fleet = Fleet(server, **FORMS[name])
        await fleet.grow(count)
        await fleet.run(2 * LOCK_SECONDS, ramp=LOCK_SECONDS, devices=count // 3)
        print(f"{name}, offered {count}:")
        for period, ramp in (("as they arrive", RUSH_SECONDS), ("afterwards", 0.0)):
            saves = server.metric(saved)
            p50, p99 = np.percentile(await fleet.run(OVERLOAD_SECONDS, ramp), [50, 99])
            saves = (server.metric(saved) - saves) / OVERLOAD_SECONDS
            print(
                f"  {period}: p50 {p50:.0f} ms, p99 {p99:.0f} ms, {fleet.streaming} let in, ",
                end="",
            )
            print(f"{saves:.0f} checkpoints a second, refusals {dict(fleet.refusals)}")
        fleet.close()


def _follow(url: str, seconds: float) -> list[float]:
    """Each cycle's delay in seconds, from when the server counted it."""
    delays, end = [], time.time() + seconds
    with Service(url) as service, service.socket("/v1/events?type=cycle") as follower:
        while time.time() < end:
            at = datetime.fromisoformat(follower.receive("cycle")["at"])
            delays.append(time.time() - at.timestamp())
    return delays


async def events(folder: Path, offered: int, **store: str) -> None:
    """How late `/v1/events` is, on a server that has let in all the streams it will."""
    with (
        Process(folder, **store) as server,
        apart(server),
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        fleet, ramp = Fleet(server, **FORMS[BINARY]), offered / STARTS_A_SECOND
        await asyncio.wrap_future(pool.submit(time.time))
        await fleet.grow(offered)
        await fleet.run(ramp + LOCK_SECONDS, ramp)
        following = pool.submit(_follow, server.url, OVERLOAD_SECONDS)
        replies = await fleet.run(OVERLOAD_SECONDS + 3)
        delays = following.result()
        p50, p99, most = np.percentile(delays, [50, 99, 100])
        print(f"{folder.name}: {fleet.streaming} of {offered} streams let in; ", end="")
        print(
            f"{len(delays)} cycles, p50 {p50:.2f} s, p99 {p99:.2f} s, most {most:.2f} s; ", end=""
        )
        print(f"replies p99 {np.percentile(replies, 99):.0f} ms")
        fleet.close()


async def main(folder: Path, parts: list[str], streams: int, names: list[str]) -> None:
    if "cpu" in parts:
        await cpu(folder / "cpu", streams)
    carried = dict.fromkeys(names, streams)
    for name in names if "capacity" in parts else ():
        first = streams * {EACH: 1, JSON: 2, BINARY: 3}[name]
        carried[name] = await capacity(folder / f"capacity {name}", name, int(first))
        ratio = f", {carried[name] / carried[EACH]:.1f}×" if carried.get(EACH) else ""
        print(f"{name}: {carried[name]} streams at p99 under {PROMPT_MS:.0f} ms{ratio}")
    for name in names if "overload" in parts else ():
        await overload(folder / f"overload {name}", name, carried[name])
    if "events" in parts:
        await events(folder / "SQLite", streams)
        with RedisServer(folder) as redis:
            await events(folder / "Redis", streams, redis_url=redis.url)


if __name__ == "__main__":
    parts, forms = (
        ["cpu", "capacity", "overload", "events"],
        {"each": EACH, "json": JSON, "binary": BINARY},
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, []], metavar="part")
    parser.add_argument(
        "--streams",
        type=int,
        default=1000,
        help="for cpu and events; scales where capacity starts; else the capacity for overload",
    )
    parser.add_argument("--forms", nargs="+", choices=forms, default=[*forms])
    given = parser.parse_args()
    signals.signal(signals.SIGTERM, signals.default_int_handler)  # so the servers are stopped too
    gc.disable()  # a pause of the senders would count as the server's
    with tempfile.TemporaryDirectory() as scratch:
        names = [forms[form] for form in given.forms]
        uvloop.run(main(Path(scratch), given.parts or parts, given.streams, names))
