"""`rope stream`: replay a recording into a running service."""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rope_engine.errors import InputError
from service.cli.progress import compiling_notice, progress_bar
from service.cli.recording_options import add_recording_options, load_recording

if TYPE_CHECKING:
    from rope_engine import Recording
    from service.client import Client, Reply
    from service.client.stream import Event
    from service.wire.rest import Method

PACKET_SECONDS = 0.1  # between messages in real time, as from a typical wearable
LONGEST_PAUSE = 10.0  # seconds; a longer step in the file is a jump of its clock, not a wait
FAST_BLOCK = 10_000  # samples a message, flat out
COLUMNS = ("t", "phase", "cycle", "period", "confidence", "status")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "If the service needs a key, put it in ROPE_API_KEY."
    add_recording_options(parser)
    add = parser.add_argument_group("the session").add_argument
    add("--url", help="the service (default: ROPE_URL, else http://127.0.0.1:8000)")
    add("--session", metavar="ID", help="feed this session in place of a new one")
    add("--tau-max", type=float, metavar="SECONDS", help="the longest cycle (default: proposed)")
    add("--method", choices=["adaptive", "paper"], help="(default: adaptive)")
    add("--baseline-id", metavar="ID", help="tether to a baseline that the service holds")
    pace = parser.add_argument_group("pace").add_mutually_exclusive_group().add_argument
    pace("--speed", type=float, default=1.0, metavar="N", help="times real time (default: 1)")
    pace("--fast", action="store_const", const=math.inf, dest="speed", help="flat out")
    add = parser.add_argument_group("output").add_argument
    add("--samples", type=Path, metavar="OUT", help="write a row for each sample (.csv or .json)")
    add("--quiet", action="store_true", help="print no line for each cycle")


def run(args: argparse.Namespace) -> int:
    from service.client import Client

    _check(args)
    recording = load_recording(args)
    with Client(args.url) as client:
        _replay(client, args.session or _new_session(client, recording, args), recording, args)
    return 0


def _check(args: argparse.Namespace) -> None:
    if not args.speed > 0:
        raise InputError("--speed must be above zero.")
    if args.session and (args.tau_max, args.method, args.baseline_id) != (None, None, None):
        raise InputError("--session has its own --tau-max, --method and --baseline-id.")
    if out := args.samples:
        from rope_engine.analysis.export import check_suffix

        check_suffix(out)
        if not out.parent.is_dir():
            raise InputError(f"{out}: there is no folder {out.parent}.")
        if out.exists() and out.samefile(args.file):
            raise InputError(f"{out} is the recording itself; choose another name.")


def _new_session(client: "Client", recording: "Recording", args: argparse.Namespace) -> str:
    if (tau_max := args.tau_max) is None:
        from rope_engine.analysis import propose_tau_max

        with compiling_notice():
            tau_max = propose_tau_max(recording)
        if tau_max is None:
            raise InputError("The file shows no clear rhythm to go by. Give --tau-max.")
        print(f"tau_max: {tau_max:g} s, proposed from the file; see --tau-max", file=sys.stderr)
    name = Path(args.file).name.encode(errors="replace").decode()[:200]
    method: Method = args.method or "adaptive"
    return client.create_session(tau_max, name=name, method=method, baseline_id=args.baseline_id).id


def _replay(client: "Client", id: str, recording: "Recording", args: argparse.Namespace) -> None:
    if (unit := client.session(id).time_unit) != "s":
        raise InputError(f"A recording's times are seconds, but the session's time_unit is {unit}.")
    print(f"Streaming into session {id}; watch it at {client.url}/", file=sys.stderr)
    replies: list[Reply] = []
    try:
        with (
            client.stream(id, on_event=None if args.quiet else _show) as stream,
            progress_bar("Streaming") as progress,
        ):
            for block in _paced(recording, args.speed):
                reply = stream.send(recording.t[block], recording.x[block])
                if args.samples:
                    replies.append(reply)
                if args.quiet:
                    progress(block.stop / len(recording.t))
    finally:
        if replies:  # also after Ctrl-C or an error: what came back is not thrown away
            _write(replies, args.samples)
    end = client.session(id)
    print(f"{len(recording.t):,} samples, {end.cycle:,} cycles, {end.status}. {end.detail or ''}")


def _paced(recording: "Recording", speed: float) -> Iterator[slice]:
    """Yield each block once its last sample is due. After a delay, the blocks grow to catch up."""
    import numpy as np

    due = np.diff(recording.t, prepend=recording.t[0]).clip(0, LONGEST_PAUSE).cumsum() / speed
    began, sent = time.monotonic(), 0
    while sent < len(due):
        ready = int(np.searchsorted(due, time.monotonic() - began, side="right"))
        if ready > sent:
            block = slice(sent, min(ready, sent + FAST_BLOCK))
            yield block
            sent = block.stop
        if sent == ready < len(due):
            time.sleep(PACKET_SECONDS)


def _show(event: "Event") -> None:
    if event.type == "status":
        text = f"{event.status}. {event.detail}" if event.detail else event.status
    else:
        text = f"cycle {event.cycle}" + (f", {event.duration:.2f} s" if event.duration else "")
    print(f"{event.t:9.2f} s  {text}", flush=True)


def _write(replies: list["Reply"], path: Path) -> None:
    import numpy as np

    from rope_engine.analysis.export import write_table

    write_table({c: np.concatenate([getattr(r, c) for r in replies]) for c in COLUMNS}, path)
    print(f"Wrote {path}.", file=sys.stderr)
