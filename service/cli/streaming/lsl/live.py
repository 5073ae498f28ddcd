"""Feed sessions from live LSL streams, until the user stops it."""

import argparse
import signal
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Full, Queue
from typing import Any, NamedTuple

import numpy as np

from rope_client import Client
from rope_engine import Recording
from rope_engine.analysis.run import FALLBACK_TAU
from rope_engine.errors import InputError
from rope_engine.limits import MAX_MAGNITUDE
from rope_engine.recording.columns.roles import named_as_status
from rope_engine.recording.columns.selection import Selection, select
from rope_engine.recording.table import Column, distinct, listed, printable, quoted
from service.cli import recording_options as options
from service.cli.streaming.feeding import Feeder
from service.cli.streaming.lsl.inlet import POLL, Chunk, Inlet
from service.cli.streaming.lsl.marks import Marks
from service.cli.streaming.lsl.network import Network
from service.cli.streaming.lsl.outlets import LslOutput

SOON = 0.001  # seconds after a send, when its events are looked for
QUEUED = 64  # chunks between the readers and the sender; further samples wait in LSL's buffer


class Member(NamedTuple):
    inlet: Inlet
    columns: list[Column]  # numbered by their place in the stream


def stream_live(client: Client, args: argparse.Namespace) -> None:
    network = Network()
    members = _members(network, args)
    if args.tau_max is None and not args.session:
        args.tau_max = FALLBACK_TAU
        print(f"tau_max: {FALLBACK_TAU:g} s, a default; see --tau-max", file=sys.stderr)
    feeder = Feeder(client, args, network.lsl.local_clock)
    marks = _marks(network, args.lsl_marks or [], list(members), feeder)
    with feeder.connected({name: _channels(member) for name, member in members.items()}):
        if args.lsl_out:
            feeder.outputs.append(LslOutput(network, {n: m.inlet.rate for n, m in members.items()}))
            published = [f"{name}-{kind}" for name in members for kind in ("phase", "events")]
            print(f"Publishing {quoted(published)}.", file=sys.stderr)
        with _stop_on_signal() as stop:
            relay(members, feeder, stop, *marks)
    feeder.report()


def relay(members: dict[str, Member], feeder: Feeder, stop: threading.Event, *marks: Marks) -> None:
    """Send each chunk as it comes. Those that came during a send go on together."""
    inlets = {member.inlet for member in members.values()} | {each.inlet for each in marks}
    for chunks in _arrivals(inlets, stop):
        if not chunks:
            feeder.poll()
        for each in marks:
            if each.inlet in chunks:
                each.add(chunks[each.inlet])
        for name, (inlet, columns) in members.items():
            if inlet in chunks:
                t, x = chunks[inlet]
                x = x[:, [column.number - 1 for column in columns]].astype(np.float64)
                feeder.send(name, t, np.where(np.abs(x) <= MAX_MAGNITUDE, x, np.nan))
                for each in marks:
                    each.reached(name, t[-1])


def _arrivals(inlets: set[Inlet], stop: threading.Event) -> Iterator[dict[Inlet, Chunk]]:
    """Each inlet has a thread, so that one that is away holds up no other.

    While nothing comes it yields no chunks, at first soon and then ever less often.
    """
    queue: Queue[tuple[Inlet, Chunk]] = Queue(QUEUED)
    errors: list[Exception] = []

    def read(inlet: Inlet) -> None:
        try:
            chunk = None
            while not stop.is_set():
                if chunk := chunk or inlet.read():
                    with suppress(Full):
                        queue.put((inlet, chunk), timeout=POLL)
                        chunk = None
        except Exception as error:
            errors.append(error)
            stop.set()

    threads = [threading.Thread(target=read, args=[inlet], daemon=True) for inlet in inlets]
    for thread in threads:
        thread.start()
    wait = POLL
    try:
        while not queue.empty() or any(thread.is_alive() for thread in threads):
            parts = defaultdict(list)
            with suppress(Empty):
                first = queue.get(timeout=wait)
                for inlet, chunk in first, *(queue.get() for _ in range(queue.qsize())):
                    parts[inlet].append(chunk)
            wait = SOON if parts else min(2 * wait, POLL)
            yield {
                i: Chunk(*map(np.concatenate, zip(*own, strict=True))) for i, own in parts.items()
            }
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    if errors:
        raise errors[0]


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM ends the recording in good order, and a second at once."""
    stop = threading.Event()

    def handle(*_: Any) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {each: signal.signal(each, handle) for each in (signal.SIGINT, signal.SIGTERM)}
    print("Ctrl-C ends the recording.", file=sys.stderr, flush=True)
    try:
        yield stop
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def _members(network: Network, args: argparse.Namespace) -> dict[str, Member]:
    members = {}
    for source, selections in options.members_by_source(args, args.lsl, distinct(args.lsl)):
        inlet = Inlet(network, source)
        if inlet.is_text:
            raise InputError(f"The LSL stream {quoted([source])} holds text, not a signal.")
        for name, wanted in selections.items():
            members[name] = Member(inlet, columns := _columns(inlet, wanted))
            print(f"{printable(name)}: signals {listed(columns)}.", file=sys.stderr)
    return members


def _marks(network: Network, flags: list[str], members: list[str], feeder: Feeder) -> list[Marks]:
    """Each flag is NAME or NAME=TEXT. A single one is for all members."""
    wanted = [flag.partition("=") for flag in flags]
    inlets = {name: Inlet(network, name) for name in dict.fromkeys(name for name, _, _ in wanted)}
    return [
        Marks(inlets[name], [member] if flags[1:] else members, feeder.mark, text or None)
        for (name, _, text), member in zip(wanted, members, strict=False)
    ]


def _columns(inlet: Inlet, wanted: Selection | None) -> list[Column]:
    columns = [Column(i, label, np.empty(0)) for i, label in enumerate(inlet.labels, 1)]
    signals = [column for column in columns if not named_as_status(column.title)] or columns
    return signals if wanted is None else select(wanted, columns, signals, signals)


def _channels(member: Member) -> Recording:
    """A recording with no samples yet, against which the settings are checked."""
    names = distinct([column.name for column in member.columns])
    return Recording(np.empty(0), np.empty((0, len(names))), names, [""] * len(names), [])
