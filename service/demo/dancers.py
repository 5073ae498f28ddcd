"""Dancers who trace one loop and drift in and out of step, each through a socket of its own."""

import math
import time
from collections.abc import Generator
from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from rope_client import Client
from rope_engine.simulate import movement
from service.demo import SIMULATED

RATE = 50  # Hz
PACKET = 5  # samples a message
PERIOD = 1.8  # seconds a loop
TAU_MAX = 2.7
LEAD_IN = 6.0  # seconds sent at once at the start, so that there is a phase to see from the first
ROUND = 24.0  # seconds from being in step, through drifting apart, to being in step again
SPREAD = np.array([0.0, 2.3, -1.5, 1.1, -2.6, 0.45])  # radians each dancer strays, at most
SIZE = (1.0, 1.2, 0.8, 1.1, 0.9, 1.35)
WOBBLE = 0.1  # radians; nobody keeps perfect time
NOISE = 0.003  # metres


def true_phases(t: NDArray[np.float64]) -> NDArray[np.float64]:
    """Unwrapped, as (samples, dancers). They are in step as the lead-in ends."""
    t = t[:, None]
    apart = np.sin(math.pi * (t - LEAD_IN) / ROUND) ** 4 * (t > LEAD_IN)
    own = np.arange(len(SPREAD))
    wobble = WOBBLE * np.sin((0.7 + 0.13 * own) * t + 2 * own)
    return np.asarray(math.tau * t / PERIOD + SPREAD * apart + wobble)


class Dancers:
    """Creates the baseline, the sessions and the group. `dance` then streams into them."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._noise = np.random.default_rng(0)
        loop = _hand(np.linspace(0, math.tau, 64, endpoint=False))
        baseline = client.create_baseline(loop, name="Figure of eight").id
        # The page lists the newest first.
        self.sessions = [
            client.create_session(
                TAU_MAX, name=f"Dancer {number}", baseline_id=baseline, metadata=SIMULATED
            ).id
            for number in range(len(SPREAD), 0, -1)
        ][::-1]
        self.group = client.create_group(
            self.sessions, name="Simulated dancers", metadata=SIMULATED, clock="shared", window=6
        ).id

    def dance(self) -> Generator[float, None, None]:
        """Stream in real time, without end. Yields the seconds danced after each packet."""
        with ExitStack() as stack:
            streams = [stack.enter_context(self._client.stream(id)) for id in self.sessions]
            sent, began = 0, time.monotonic()
            while True:
                # After a stall it sends all that is due, as a device empties its buffer.
                due = round((LEAD_IN + time.monotonic() - began) * RATE)
                due = min(max(due, sent + 1), sent + round(ROUND * RATE))
                t = np.arange(sent, due) / RATE
                for stream, size, phase in zip(streams, SIZE, true_phases(t).T, strict=True):
                    stream.send(t, size * _hand(phase) + self._noise.normal(0, NOISE, (len(t), 3)))
                sent = due
                yield sent / RATE - LEAD_IN
                time.sleep(max(0, began + (sent + PACKET) / RATE - LEAD_IN - time.monotonic()))


def _hand(phase: NDArray[np.float64]) -> NDArray[np.float64]:
    return movement(rate=RATE, phase=phase, shape="infinity", noise=0).x
