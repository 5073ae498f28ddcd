"""Publish each member's phase and events as LSL streams."""

import socket
from typing import Any

import numpy as np

from rope_client import Reply
from service.cli.streaming.lsl.network import Network

CHANNELS = {"phase": "radians", "cycle": "count", "period": "seconds", "confidence": "normalized",
            "uncertainty": "radians"}  # fmt: skip
BUFFER = 60  # seconds that are held for a slow reader


class LslOutput:
    """Stamps are the source's, corrected to this machine's clock as a recorder expects."""

    def __init__(self, network: Network, rates: dict[str, float]) -> None:
        lsl = network.lsl
        self._phases, self._markers = {}, {}

        def info(name: str, *about: Any) -> Any:
            # With the same source id, a recorder carries on when the bridge is restarted.
            return lsl.StreamInfo(name, *about, f"rope {socket.gethostname()} {name}")

        for member, rate in rates.items():
            phase = info(f"{member}-phase", "Phase", len(CHANNELS), rate, lsl.cf_double64)
            phase.set_channel_labels(list(CHANNELS))
            phase.set_channel_units(list(CHANNELS.values()))
            self._phases[member] = lsl.StreamOutlet(phase, max_buffered=BUFFER)
            markers = info(f"{member}-events", "Markers", 1, lsl.IRREGULAR_RATE, lsl.cf_string)
            self._markers[member] = lsl.StreamOutlet(markers, max_buffered=BUFFER)

    def phases(self, member: str, reply: Reply) -> None:
        values = np.column_stack([getattr(reply, name) for name in CHANNELS])
        self._phases[member].push_chunk(values, reply.t.tolist())

    def event(self, member: str, event: Any, now: float) -> None:
        if event.type == "status":
            text, when = f"status/{event.status}", event.t
        elif event.type == "cycle":
            text, when = f"cycle/{event.cycle}", event.t if event.end is None else event.end
        elif event.type == "cue":
            text, when = f"cue/{event.phase:.2f}/{event.cycle}", event.due
        else:
            return
        self._markers[member].push_sample([text], float(when))
