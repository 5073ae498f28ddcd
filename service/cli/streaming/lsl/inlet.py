"""Read one LSL stream, of samples or of markers, on this machine's clock and through dropouts."""

import socket
import sys
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rope_engine.errors import InputError
from rope_engine.recording.table import Floats, quoted
from service.cli.streaming.lsl.network import Network, describe

BUFFER = 120  # seconds that LSL holds while the service is away; then it drops the oldest
CHUNK = 1024  # samples a read, at most
POLL = 0.1  # seconds that a read waits
CONNECTING = 3.0  # seconds
SILENCE = 2.0  # seconds without a sample, after which a stream has dropped out
REDIAL = 10.0  # seconds of silence between new connections; a broken one may never say so
ONE_CLOCK = 0.001  # seconds; a smaller correction between programs on one machine is only noise
OVERLAP = 0.25  # seconds; stamps that step back by less are jitter, not a new clock
OWN_CLOCK = 10.0  # seconds from the present, beyond which stamps are not on LSL's clock


class Chunk(NamedTuple):
    t: Floats
    x: NDArray[Any]  # (samples, channels); a text stream's values are bytes


class Inlet:
    def __init__(self, network: Network, name: str) -> None:
        self._network, self._lsl, self._wanted = network, network.lsl, name
        self._failures = (self._lsl.util.LostError, self._lsl.util.TimeoutError)
        self._inlet: Any = None
        self._last = -np.inf
        self._missed = False
        self.labels: list[str] = []
        try:
            self._connect(info := network.find(name))
        except self._failures as error:
            raise InputError(f"The LSL stream {quoted([name])} doesn't answer: {error}") from error
        self.name: str = info.name()
        self.rate: float = info.nominal_srate()
        self.is_text: bool = info.channel_format() == self._lsl.cf_string
        self._is_markers = self.is_text or info.type().casefold() == "markers"
        _say(f"Reading {describe(info)}.")

    def read(self) -> Chunk | None:
        """What has come, after waiting a moment. While the stream is away, look for it."""
        if self._inlet is None:
            time.sleep(POLL)
        elif chunk := self._pull():
            return chunk
        silence = time.monotonic() - self._heard_at
        if self._inlet is None or silence > SILENCE:
            if not self._missed and (self._inlet is None or not self._is_markers):
                self._missed = True
                _say(f"{quoted([self.name])} sends nothing; waiting for it.")
            self._reconnect(same_too=self._inlet is None or (self._missed and silence > REDIAL))
        return None

    def _pull(self) -> Chunk | None:
        try:
            x, stamps = self._inlet.pull_chunk(POLL, CHUNK, min_samples=1, as_numpy=True)
            if not len(stamps):
                return None
            t = stamps + self._correction()
        except self._failures:
            self._inlet = None
            return None
        if self._missed:
            _say(f"{quoted([self.name])} is back.")
        if self._last == -np.inf and abs(off := t[-1] - self._lsl.local_clock()) > OWN_CLOCK:
            _say(f"{quoted([self.name])} is stamped {off:+.0f} s from LSL's clock, so it won't "
                 "line up with other streams.")  # fmt: skip
        self._missed, self._heard_at = False, time.monotonic()
        t = in_order(t, self._last, self.rate)
        self._last = float(t[-1])
        return Chunk(t, x)

    def _correction(self) -> float:
        seconds: float = self._inlet.time_correction(CONNECTING)
        return 0.0 if self._is_local and abs(seconds) < ONE_CLOCK else seconds

    def _reconnect(self, same_too: bool) -> None:
        """Not left to LSL, which knows a restarted stream only by an unchanged source id."""
        found = self._network.named(self._wanted)
        if any(info.uid() == self._uid for info in found) and not same_too:
            return
        # Of two devices with one name, only this one's source id tells which is ours.
        ours = [info for info in found if info.source_id() == self._source_id]
        for info in sorted(ours or found, key=lambda info: info.uid() == self._uid):
            try:
                return self._connect(info)
            except self._failures:
                continue

    def _connect(self, info: Any) -> None:
        inlet = self._lsl.StreamInlet(info, BUFFER, recover=False)
        labels = _labels(inlet.info(CONNECTING))
        if self.labels and labels != self.labels:
            raise InputError(
                f"{quoted([info.name()])} came back with other channels, {quoted(labels)} in "
                f"place of {quoted(self.labels)}. Start again."
            )
        inlet.open_stream(CONNECTING)
        inlet.time_correction(CONNECTING)  # only the first estimate takes time
        self._inlet, self.labels, self._heard_at = inlet, labels, time.monotonic()
        self._uid, self._source_id = info.uid(), info.source_id()
        self._is_local = info.hostname() == socket.gethostname()


def in_order(t: Floats, last: float, rate: float) -> Floats:
    """Delay stamps that step back a little, as where two chunks overlap, so that none is stale.

    LSL's own smoothing fits a straight line, which lost samples would bend by seconds.
    """
    both = np.append(last, t)
    if not rate or not -OVERLAP < np.diff(both).min() < 0:
        return t
    closest = np.arange(len(both)) / rate / 2
    return np.asarray(np.maximum.accumulate(both - closest) + closest)[1:]


def _labels(info: Any) -> list[str]:
    """Each channel's label, or nothing where the stream gives none."""
    labels, channel = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        labels.append(channel.child_value("label"))
        channel = channel.next_sibling("channel")
    return labels


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
