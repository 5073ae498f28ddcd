"""Send phases, events and a group's synchrony as Open Sound Control messages."""

import math
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import combinations
from typing import Any

from rope_client import Client, Reply, RopeError
from rope_client.models import GroupReport
from rope_engine.errors import InputError
from service.cli.streaming.extra import lab_library

REPORTS = 20.0  # of a group's synchrony, a second


class OscOutput:
    """Members are numbered from 1, since an address can't hold every name. NaN is never sent."""

    def __init__(self, target: str, members: list[str]) -> None:
        clients = lab_library("pythonosc.udp_client", "--osc")
        self._udp = clients.SimpleUDPClient(*_address(target))
        self._numbers = {name: number for number, name in enumerate(members, 1)}
        self._warned = False

    def close(self) -> None:
        self._udp.close()

    def phases(self, member: str, reply: Reply) -> None:
        if not math.isnan(reply.phase[-1]):
            latest = reply.phase, reply.cycle, reply.period, reply.confidence
            self._send(f"{self._numbers[member]}/phase", *(each[-1].item() for each in latest))

    def event(self, member: str, event: Any, now: float) -> None:
        address = f"{self._numbers[member]}/{event.type}"
        if event.type == "status":
            self._send(address, event.status)
        elif event.type == "cycle":
            self._send(address, event.cycle, event.duration or 0.0, event.match or 0.0)
        elif event.type == "cue":  # as a wait, because 32 bits are too few for the clock's time
            wait, doubt = float(event.due - now), float(event.uncertainty or 0)
            self._send(address, float(event.phase), event.cycle, wait, doubt)

    def synchrony(self, report: GroupReport) -> None:
        if report.order is not None and report.mean_phase is not None:
            self._send("group/order", report.order, report.mean_phase, int(report.lags_meaningful))
        if pairs := report.pairs:
            for a, b in combinations(range(len(report.members)), 2):
                if pairs.plv[a][b] is not None and pairs.lag[a][b] is not None:
                    self._send(f"group/{a + 1}/{b + 1}", pairs.plv[a][b], pairs.lag[a][b])

    @contextmanager
    def watching(self, client: Client, group: str) -> Iterator[None]:
        """Send the group's synchrony meanwhile."""
        done = threading.Event()

        def relay() -> None:
            try:
                with closing(client.watch_group(group, rate=REPORTS)) as reports:
                    for report in reports:
                        if done.is_set():
                            return
                        self.synchrony(report)
            except RopeError as error:
                print(f"No more synchrony is sent: {error}", file=sys.stderr)

        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(10 / REPORTS)

    def _send(self, address: str, *values: object) -> None:
        try:
            self._udp.send_message(f"/rope/{address}", values)
        except OSError as error:  # a display that is unplugged must not end the recording
            if not self._warned:
                print(f"OSC can't be sent ({error}); carrying on.", file=sys.stderr)
            self._warned = True


def _address(target: str) -> tuple[str, int]:
    host, _, port = target.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"--osc takes HOST:PORT, such as 127.0.0.1:9000, not {target!r:.60}.")
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"--osc: the host {host!r:.60} is not known ({error}).") from error
    # Most receivers listen only on IPv4.
    return str(min(found, key=lambda each: each[0] != socket.AF_INET)[4][0]), int(port)
