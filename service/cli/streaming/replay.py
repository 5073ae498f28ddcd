"""Replay recordings into a running service."""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rope_client import Client, Reply
from rope_client.models import SessionView
from rope_engine.analysis.export import write_table
from rope_engine.analysis.group_tables import phase_at
from rope_engine.analysis.members import time_offsets
from rope_engine.analysis.tables import median
from rope_engine.groups import phase_locking
from rope_engine.groups.lags import judge_lags, lag_ms
from rope_engine.recording.table import Floats, printable
from service.cli import recording_options as options
from service.cli.progress import progress_bar
from service.cli.streaming.feeding import Feeder

PACKET_SECONDS = 0.1  # between messages in real time, as from a typical wearable
LONGEST_PAUSE = 10.0  # seconds; a longer step in the file is a jump of its clock, not a wait
FAST_BLOCK = 10_000  # samples a message, flat out
GROUP_BLOCK = 0.5  # seconds of recording by which one member may run ahead of another
COLUMNS = ("t", "phase", "cycle", "period", "confidence", "status", "uncertainty")


@dataclass
class _Member:
    name: str
    t: Floats
    x: Floats
    replies: list[Reply] = field(default_factory=list)

    def column(self, name: str) -> Any:
        """One field of all the replies."""
        return np.concatenate([getattr(reply, name) for reply in self.replies])


def replay(client: Client, args: argparse.Namespace) -> None:
    recordings = options.load_recordings(args)
    offsets = dict.fromkeys(recordings, 0.0)
    if len(recordings) > 1:
        offsets = time_offsets(recordings, args.align, notes := list[str]())
        print(*notes, sep="\n", file=sys.stderr)
    members = [_Member(name, each.t + offsets[name], each.x) for name, each in recordings.items()]
    feeder = Feeder(client, args)
    try:
        with feeder.connected(recordings):
            _send(feeder, members, args)
    finally:  # also after Ctrl-C or an error: what came back is not thrown away
        if args.samples and any(member.replies for member in members):
            _write(members, args.samples)
    for line in _describe_lags(members, _caveat(feeder.report())):
        print(line)


def _send(feeder: Feeder, members: list[_Member], args: argparse.Namespace) -> None:
    with progress_bar("Streaming") as progress:
        for blocks in _paced([member.t for member in members], args.speed or 1.0):
            for member, block in zip(members, blocks, strict=True):
                if block.stop > block.start:
                    reply = feeder.send(member.name, member.t[block], member.x[block])
                    if args.samples or len(members) > 1:
                        member.replies.append(reply)
            if args.quiet:
                progress(sum(b.stop for b in blocks) / sum(len(m.t) for m in members))


def _paced(clocks: list[Floats], speed: float) -> Iterator[list[slice]]:
    """Yield each member's next samples once they are due. After a delay, the blocks grow."""
    # A member's clock may step back; its samples still go out in the file's order.
    rising = [t[0] + np.diff(t, prepend=t[0]).clip(min=0).cumsum() for t in clocks]
    instants = np.unique(np.concatenate(rising))
    elapsed = np.diff(instants, prepend=instants[0]).clip(max=LONGEST_PAUSE).cumsum()
    due = elapsed / speed
    began, done, sent = time.monotonic(), 0, [0] * len(clocks)
    while done < len(due):
        ready = int(np.searchsorted(due, time.monotonic() - began, side="right"))
        if ready > done:
            reach = elapsed[done] + (GROUP_BLOCK if len(clocks) > 1 else math.inf)
            done = min(ready, done + FAST_BLOCK, int(np.searchsorted(elapsed, reach)))
            stops = [int(np.searchsorted(t, instants[done - 1], side="right")) for t in rising]
            yield list(map(slice, sent, stops))
            sent = stops
        if done == ready < len(due):
            time.sleep(PACKET_SECONDS)


def _caveat(ends: list[SessionView]) -> str:
    fixed = [e.marked or bool(e.alignment and e.alignment.verdict == "aligned") for e in ends]
    oriented = [end.marked or end.frame is not None for end in ends]
    meaningful, ambiguous = judge_lags([True] * len(ends), fixed, oriented)
    if not meaningful:
        return " (arbitrary: not all are aligned to a baseline)"
    return " (without frames, it may be off by half a cycle)" if ambiguous else ""


def _describe_lags(members: list[_Member], caveat: str) -> Iterator[str]:
    """The first member's locking and lag to each of the others, over the whole replay."""
    first, *others = members
    for other in others:
        phase = phase_at(first.t, other.t, other.column("phase"), median(other.column("period")))
        plv, lag = (each[0, 1] for each in phase_locking(np.c_[first.column("phase"), phase]))
        if plv > 0:
            names = f"{printable(first.name)}, {printable(other.name)}"
            hertz = np.mean([1 / median(each.column("period")) for each in (first, other)])
            lags = f"{lag:+.2f} rad, {lag_ms(lag, hertz):+.0f} ms"
            yield f"{names}: locking {plv:.2f}, lag {lags}{caveat}"


def _write(members: list[_Member], path: Path) -> None:
    answered = [member for member in members if member.replies]
    table = {name: np.concatenate([each.column(name) for each in answered]) for name in COLUMNS}
    if not len(table["uncertainty"]):  # an older service sends none
        del table["uncertainty"]
    if len(members) > 1:
        counts = [sum(len(reply.t) for reply in member.replies) for member in members]
        table = {"member": np.repeat(np.array([m.name for m in members], object), counts)} | table
    write_table(table, path)
    print(f"Wrote {path}.", file=sys.stderr)
