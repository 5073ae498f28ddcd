"""The delay that `rope stream --lsl` adds, beside LSL by itself. Linux only.

It runs itself again in a network namespace that has nothing but loopback.
"""

import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pylsl

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from rope_client import Client
from rope_engine import simulate
from tests.lab.devices import Bridge, OscReceiver, reading
from tests.lab.namespace import is_isolated, isolated
from tests.service.harness import Process

SECONDS = 15
CASES = [(60, 3, 1), (1000, 64, 20)]  # Hz, channels, samples a chunk


def listen(inlet, stop, arrivals):
    """Note when each sample came."""
    while not stop.is_set():
        _, stamps = inlet.pull_chunk(0.1, min_samples=1, as_numpy=True)
        arrivals += [pylsl.local_clock()] * len(stamps)


def paced(x, rate, chunk):
    began = time.monotonic()
    for start in range(0, len(x), chunk):
        time.sleep(max(0, began + start / rate - time.monotonic()))
        yield x[start : start + chunk]


def measure(url, folder, rate, channels, chunk):
    x = simulate.movement(SECONDS, rate=rate).x @ np.random.default_rng(0).normal(
        size=(3, channels)
    )
    name = f"Device{rate}"
    device = pylsl.StreamOutlet(pylsl.StreamInfo(name, "MoCap", channels, rate, "float32", name))
    arrivals = {"LSL alone": [], "to --lsl-out": []}
    pushed, stop = [], threading.Event()
    flags = "--lsl", name, "--tau-max", "2", "--lsl-out", "--quiet", "--osc"
    with (
        OscReceiver(pylsl.local_clock) as osc,
        Bridge(folder / name, url, *flags, osc.address),
        reading(pylsl, name) as direct,
        reading(pylsl, f"{name}-phase") as bridged,
    ):
        threads = [
            threading.Thread(target=listen, args=(inlet, stop, own))
            for inlet, own in zip((direct, bridged), arrivals.values(), strict=True)
        ]
        for thread in threads:
            thread.start()
        for samples in paced(x, rate, chunk):
            pushed.append(now := pylsl.local_clock())
            device.push_chunk(samples, now)
        stop.set()
        for thread in threads:
            thread.join()
    # A chunk has come when its newest sample has. The last few may still be on their way.
    began = np.array(pushed[:-20])
    delays = {
        path: np.array(own[chunk - 1 :: chunk][: len(began)]) - began
        for path, own in arrivals.items()
    }
    # OSC has no stamp, so take the last message before the next chunk. That caps its delays.
    came = np.array([when for to, _, when in osc.messages if to == "/rope/1/phase"])
    last = came[np.searchsorted(came, began[1:]) - 1] - began[:-1]
    delays["to --osc"] = last[(last > 0) & (last < np.diff(began))]
    delays["the service alone"] = round_trips(url, x.astype(np.float32), rate, chunk)
    print(f"\n{channels} channels at {rate} Hz, {chunk} a chunk: median and 99th percentile")
    for path, own in delays.items():
        median, worst = 1000 * np.quantile(own, [0.5, 0.99])
        print(f"  {path:18}{median:6.2f} ms {worst:6.2f} ms")


def round_trips(url, x, rate, chunk):
    delays = []
    with Client(url) as client, client.stream(client.create_session(2.0).id) as stream:
        for i, samples in enumerate(paced(x, rate, chunk)):
            began = time.monotonic()
            stream.send((i * chunk + np.arange(chunk)) / rate, samples)
            delays.append(time.monotonic() - began)
    return delays


def main() -> None:
    if not is_isolated():
        command = isolated(sys.executable, __file__)
        os.execv(command[0], command)
    with tempfile.TemporaryDirectory() as name, Process(Path(name)) as service:
        for case in CASES:
            measure(service.url, Path(name), *case)


if __name__ == "__main__":
    main()
