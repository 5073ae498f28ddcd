"""The server's CPU a packet on the shared binary socket, the engine's part and the rest apart.

    python -m benchmarks.server_share [OTHER_CHECKOUT ...] [--recording FILE] [--streams N]

Each checkout's server gets the same packets at the same time, so that a busy machine slows all
alike. Ratios are to the first. The engine's part is its estimates and its snapshots.
"""

import argparse
import asyncio
import signal as signals
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import uvloop

from benchmarks.server import cpu_seconds
from benchmarks.server_fleet import Fleet
from benchmarks.server_load import RATE, signal
from benchmarks.server_streams import LOCK_SECONDS
from rope_engine import read_recording
from tests.service.harness import ROOT, Process

ROUNDS, ROUND_SECONDS = 5, 4.0
# Runs a checkout's server, and adds up in a file the nanoseconds that the engine takes.
TIMED_SERVER = """
import sys, time
import numpy
sys.path.insert(0, sys.argv[1])
from rope_engine import PhaseEstimator
from service.cli import main
from service.session import many
spent = numpy.memmap(sys.argv[2], numpy.int64, "w+", shape=1).data

def timed(call):
    def wrapped(*arguments):
        spent[0] -= time.thread_time_ns()
        result = call(*arguments)
        spent[0] += time.thread_time_ns()
        return result
    return wrapped

many.process_many = timed(many.process_many)
PhaseEstimator.snapshot = timed(PhaseEstimator.snapshot)
main(["serve"])
"""


def looped(path: Path):
    """Like `signal`: a recording's first three channels, over and over, each from its own start."""
    recording = read_recording(path)

    def source(seconds: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        t = np.arange(seconds * RATE) / RATE
        at = recording.t[0] + (t + 1.7 * seed) % np.ptp(recording.t)
        return t, np.column_stack([np.interp(at, recording.t, x) for x in recording.x.T[:3]])

    return source


async def main(folder: Path, checkouts: list[Path], source, streams: int) -> None:
    def spent(number: int) -> np.ndarray:
        while (engine := np.fromfile(folder / f"spent{number}", np.int64)[0]) < 0:
            pass  # it is in the engine
        return np.array([cpu_seconds(servers[number]), engine / 1e9])

    async def cost(number: int, seconds: float, ramp: float = 0.0) -> np.ndarray:
        before, packets = spent(number), len(await fleets[number].run(seconds, ramp))
        fleets[number].expect_no_refusal()
        whole, engine = 1e6 * (spent(number) - before) / packets
        return np.array([whole, engine, whole - engine])

    with ExitStack() as stack:
        servers = [Process(folder / str(n), max_load=1) for n in range(len(checkouts))]
        for n, (server, checkout) in enumerate(zip(servers, checkouts, strict=True)):
            server.command = [sys.executable, "-c", TIMED_SERVER, checkout, folder / f"spent{n}"]
            stack.enter_context(server)
        fleets = [Fleet(server, shared=True, packed=True, source=source) for server in servers]
        for fleet in fleets:
            await fleet.grow(streams)
            stack.callback(fleet.close)
        cases = range(len(fleets))
        await asyncio.gather(*(cost(n, 2 * LOCK_SECONDS, LOCK_SECONDS) for n in cases))
        rounds = [
            await asyncio.gather(*(cost(n, ROUND_SECONDS) for n in cases)) for _ in range(ROUNDS)
        ]
    costs = np.array(rounds)
    ratios = np.median(costs / costs[:, :1], axis=0)
    for checkout, each, ratio in zip(checkouts, costs.mean(axis=0), ratios, strict=True):
        parts = zip(("in all", "engine", "service"), each, ratio, strict=True)
        print(
            checkout, *(f"{name} {us:.1f} µs ({times:.2f}×)" for name, us, times in parts), sep="  "
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkouts", nargs="*", type=Path)
    parser.add_argument("--recording", type=Path, help="default: a simulated movement")
    parser.add_argument("--streams", type=int, default=400)
    given = parser.parse_args()
    signals.signal(signals.SIGTERM, signals.default_int_handler)  # so the servers are stopped too
    source = looped(given.recording) if given.recording else signal
    with tempfile.TemporaryDirectory() as scratch:
        uvloop.run(main(Path(scratch), [*given.checkouts, ROOT], source, given.streams))
