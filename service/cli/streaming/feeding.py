"""Send samples to sessions, and pass what comes back to the terminal and to other outputs."""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from rope_client import Client, Refused, Reply
from rope_client.models import SessionView
from rope_engine import Recording
from rope_engine.analysis.pauses import arrays_without, with_pauses_marked
from rope_engine.recording.table import Floats, printable
from service.cli.streaming.osc import OscOutput
from service.cli.streaming.sessions import open_sessions


class Output(Protocol):
    def phases(self, member: str, reply: Reply) -> None: ...

    def event(self, member: str, event: Any, now: float) -> None:
        """Take a status, a cycle or a cue. `now` is the present on the clock of its times."""


class Feeder:
    """`clock` tells the time on the samples' clock. By default, it is the newest stamp."""

    def __init__(
        self, client: Client, args: argparse.Namespace, clock: Callable[[], float] | None = None
    ) -> None:
        self._client, self._args, self._clock = client, args, clock
        self.outputs: list[Output] = []
        self._newest = 0.0
        self._sent: Counter[str] = Counter()

    @contextmanager
    def connected(self, recordings: dict[str, Recording]) -> Iterator[None]:
        """Open each member's session, and at the end tell it that the recording is over."""
        client, args = self._client, self._args
        with ExitStack() as stack:
            osc = args.osc and stack.enter_context(closing(OscOutput(args.osc, list(recordings))))
            self._ids, group = open_sessions(client, recordings, args)
            self._tau_max = {name: client.session(id).tau_max for name, id in self._ids.items()}
            self._last = dict.fromkeys(self._ids, math.nan)
            self.outputs += [osc] if osc else []
            if osc and group:
                stack.enter_context(osc.watching(client, group))
            self._streams = {
                name: stack.enter_context(client.stream(id, on_event=partial(self._announce, name)))
                for name, id in self._ids.items()
            }
            yield
            if not args.session:  # another's session may go on after this
                for stream in self._streams.values():
                    stream.finish()

    def send(self, member: str, t: Floats, x: Floats) -> Reply:
        *marked, added = with_pauses_marked(t, x, self._tau_max[member], self._last[member])
        self._newest = self._last[member] = float(t[-1])
        reply = self._streams[member].send(*marked)
        if len(added):
            reply = replace(reply, **arrays_without(reply, added))
        self._sent[member] += len(t)
        for output in self.outputs:
            output.phases(member, reply)
        return reply

    def mark(self, member: str, t: float) -> None:
        """A mark that came too late, or before any sample, must not end the recording."""
        try:
            self._streams[member].mark(t)
        except Refused as error:
            print(f"{self._label(member)}A mark was left out: {error}", file=sys.stderr)

    def poll(self) -> None:
        """Pass on the events that have come. They follow their reply, so `send` may miss them."""
        for stream in self._streams.values():
            stream.send([], [])

    def report(self) -> list[SessionView]:
        """Print how each session stands, and return them."""
        ends = {name: self._client.session(session) for name, session in self._ids.items()}
        for name, end in ends.items():
            counts = f"{self._sent[name]:,} samples, {end.cycle:,} cycles"
            print(f"{self._label(name)}{counts}, {end.status}. {end.detail or ''}")
        return list(ends.values())

    def _announce(self, member: str, event: Any) -> None:
        for output in self.outputs:
            output.event(member, event, self._clock() if self._clock else self._newest)
        if self._args.quiet or event.type not in ("status", "cycle"):
            return
        if event.type == "status":
            text = f"{event.status}. {event.detail}" if event.detail else event.status
        else:
            text = f"cycle {event.cycle}" + (f", {event.duration:.2f} s" if event.duration else "")
        print(f"{event.t:9.2f} s  {self._label(member)}{text}", flush=True)

    def _label(self, member: str) -> str:
        return f"{printable(member)}: " if len(self._ids) > 1 else ""
