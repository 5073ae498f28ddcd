"""`rope stream`: replay recordings into a running service."""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rope_engine.errors import InputError
from service.cli import recording_options as options
from service.cli.progress import compiling_notice, progress_bar

if TYPE_CHECKING:
    from rope_client import Client, Event, Reply
    from rope_engine import Recording
    from rope_engine.recording.table import Floats

PACKET_SECONDS = 0.1  # between messages in real time, as from a typical wearable
LONGEST_PAUSE = 10.0  # seconds; a longer step in the file is a jump of its clock, not a wait
FAST_BLOCK = 10_000  # samples a message, flat out
GROUP_BLOCK = 0.5  # seconds of recording by which one member may run ahead of another
NAME_LENGTH = 200
COLUMNS = ("t", "phase", "cycle", "period", "confidence", "status", "uncertainty")


@dataclass
class _Member:
    name: str
    session: str
    t: "Floats"
    x: "Floats"
    replies: list["Reply"] = field(default_factory=list)

    def column(self, name: str) -> Any:
        """One field of all the replies."""
        import numpy as np

        return np.concatenate([getattr(reply, name) for reply in self.replies])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Several files, or several --member, are replayed together into a new group on a shared "
        "clock. If the service needs a key, put it in ROPE_API_KEY."
    )
    options.add_recording_options(parser)
    options.add_estimator_options(parser)
    add = parser.add_argument_group("the service").add_argument
    add("--url", help="its address (default: ROPE_URL, else http://127.0.0.1:8000)")
    add("--session", metavar="ID", help="feed this session in place of a new one")
    add("--baseline-id", metavar="ID", help="tether to a baseline that the service holds")
    pace = parser.add_argument_group("pace").add_mutually_exclusive_group().add_argument
    pace("--speed", type=float, default=1.0, metavar="N", help="times real time (default: 1)")
    pace("--fast", action="store_const", const=math.inf, dest="speed", help="as fast as possible")
    add = parser.add_argument_group("output").add_argument
    add("--samples", type=Path, metavar="OUT", help="write a row for each sample (.csv or .json)")
    add("--quiet", action="store_true", help="print no line for each cycle")


def run(args: argparse.Namespace) -> int:
    from rope_client import Client

    _check(args)
    recordings = options.load_recordings(args)
    with Client(args.url) as client:
        if args.session:
            members = [_Member(n, args.session, r.t, r.x) for n, r in recordings.items()]
            if (unit := client.session(args.session).time_unit) != "s":
                raise InputError(
                    f"A recording's times are seconds, but the session's time_unit is {unit}."
                )
        else:
            members = _new_sessions(client, recordings, args)
        group = None
        if len(members) > 1:
            name = ", ".join(recordings)[:NAME_LENGTH]
            group = client.create_group([m.session for m in members], name=name, clock="shared").id
        target = f"group {group}" if group else f"session {members[0].session}"
        print(f"Streaming into {target}; watch it at {client.url}/", file=sys.stderr)
        try:
            _replay(client, members, args)
        finally:  # also after Ctrl-C or an error: what came back is not thrown away
            if args.samples and any(member.replies for member in members):
                _write(members, args.samples)
        ends = [client.session(member.session) for member in members]
        for member, end in zip(members, ends, strict=True):
            counts = f"{len(member.t):,} samples, {end.cycle:,} cycles"
            print(f"{_label(member, members)}{counts}, {end.status}. {end.detail or ''}")
    aligned = all(end.alignment and end.alignment.verdict == "aligned" for end in ends)
    for line in _describe_lags(members, aligned):
        print(line)
    return 0


def _check(args: argparse.Namespace) -> None:
    from rope_engine.analysis.export import SUFFIXES

    if not args.speed > 0:
        raise InputError("--speed must be above zero.")
    if args.baseline and args.baseline_id:
        raise InputError("Give --baseline or --baseline-id, not both.")
    if args.session and options.member_count(args) > 1:
        raise InputError("--session takes one recording. Several go into a new group.")
    own = args.tau_max is not None or args.baseline_id or args.frame
    if args.session and (own or options.estimator_settings(args)):
        raise InputError("--session has its own settings; leave out --tau-max and the like.")
    if out := args.samples:
        if any(out.exists() and Path(f).exists() and out.samefile(f) for f in args.files):
            raise InputError(f"{out} is the recording itself; choose another name.")
        options.check_outputs(args, [(out, SUFFIXES)])


def _new_sessions(
    client: "Client", recordings: "dict[str, Recording]", args: argparse.Namespace
) -> list[_Member]:
    """One session for each recording. Several get one time axis and one baseline."""
    from rope_engine.analysis import members

    settings = options.estimator_settings(args)
    baseline, baseline_id = settings.pop("baseline", None), args.baseline_id
    offsets, notes = dict.fromkeys(recordings, 0.0), list[str]()
    frames = members.frames_for(recordings, options.load_frames(args), notes)
    if len(recordings) > 1:
        offsets = members.time_offsets(recordings, args.align, notes)
        if not (baseline or baseline_id):
            with compiling_notice():
                baseline = members.first_loop(recordings, frames, args.tau_max, settings, notes)
        print(*notes, sep="\n", file=sys.stderr)
    keywords = {}
    for name, recording in recordings.items():  # all are checked before anything is created
        with members.naming_member(name):
            own = settings | {"baseline": baseline, "frame": frames[name]}
            keywords[name] = _session_keywords(recording, args.tau_max, own)
        if args.tau_max is None:
            whose = f" for {name}" * (len(recordings) > 1)
            proposed = f"{keywords[name]['tau_max']:g} s{whose}"
            print(f"tau_max: {proposed}, proposed from the file; see --tau-max", file=sys.stderr)
    if baseline:
        baseline_id = client.create_baseline(baseline, name="rope stream").id
    created = []
    for name, recording in recordings.items():
        title = name if len(recordings) > 1 or args.member else Path(args.files[0]).name
        title = title.encode(errors="replace").decode()[:NAME_LENGTH]
        session = client.create_session(name=title, baseline_id=baseline_id, **keywords[name])
        created.append(_Member(name, session.id, recording.t + offsets[name], recording.x))
    return created


def _session_keywords(
    recording: "Recording", tau_max: float | None, settings: dict[str, Any]
) -> dict[str, Any]:
    from rope_engine.analysis import propose_tau_max
    from rope_engine.analysis.checks import checked_settings

    settings = checked_settings(recording, tau_max, settings)
    if tau_max is None:
        with compiling_notice():
            tau_max = propose_tau_max(recording, **settings)
        if tau_max is None:
            raise InputError("The file shows no clear rhythm. Give --tau-max.")
    del settings["baseline"]
    return settings | {"tau_max": tau_max}


def _replay(client: "Client", members: list[_Member], args: argparse.Namespace) -> None:
    with ExitStack() as stack:
        progress = stack.enter_context(progress_bar("Streaming"))
        streams = []
        for member in members:
            show = None if args.quiet else partial(_show, _label(member, members))
            streams.append(stack.enter_context(client.stream(member.session, on_event=show)))
        for blocks in _paced([member.t for member in members], args.speed):
            for member, stream, block in zip(members, streams, blocks, strict=True):
                if block.stop > block.start:
                    reply = stream.send(member.t[block], member.x[block])
                    if args.samples or len(members) > 1:
                        member.replies.append(reply)
            if args.quiet:
                progress(sum(b.stop for b in blocks) / sum(len(m.t) for m in members))
        if not args.session:  # another's session may go on after this file
            for stream in streams:
                stream.finish()


def _paced(clocks: "list[Floats]", speed: float) -> Iterator[list[slice]]:
    """Yield each member's next samples once they are due. After a delay, the blocks grow."""
    import numpy as np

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


def _label(member: _Member, members: list[_Member]) -> str:
    from rope_engine.recording.table import printable

    return f"{printable(member.name)}: " if len(members) > 1 else ""


def _show(label: str, event: "Event") -> None:
    if event.type == "status":
        text = f"{event.status}. {event.detail}" if event.detail else event.status
    else:
        text = f"cycle {event.cycle}" + (f", {event.duration:.2f} s" if event.duration else "")
    print(f"{event.t:9.2f} s  {label}{text}", flush=True)


def _describe_lags(members: list[_Member], aligned: bool) -> Iterator[str]:
    """The first member's locking and lag to each of the others, over the whole replay."""
    import numpy as np

    from rope_engine.analysis.group_tables import phase_at
    from rope_engine.analysis.tables import median
    from rope_engine.groups import phase_locking
    from rope_engine.recording.table import printable

    first, *others = members
    for other in others:
        phase = phase_at(first.t, other.t, other.column("phase"), median(other.column("period")))
        plv, lag = (each[0, 1] for each in phase_locking(np.c_[first.column("phase"), phase]))
        if plv > 0:
            names = f"{printable(first.name)}, {printable(other.name)}"
            caveat = "" if aligned else " (arbitrary: not all are aligned to one baseline)"
            yield f"{names}: locking {plv:.2f}, lag {lag:+.2f} rad{caveat}"


def _write(members: list[_Member], path: Path) -> None:
    import numpy as np

    from rope_engine.analysis.export import write_table

    answered = [member for member in members if member.replies]
    table = {name: np.concatenate([each.column(name) for each in answered]) for name in COLUMNS}
    if not len(table["uncertainty"]):  # an older service sends none
        del table["uncertainty"]
    if len(members) > 1:
        counts = [sum(len(reply.t) for reply in member.replies) for member in members]
        table = {"member": np.repeat(np.array([m.name for m in members], object), counts)} | table
    write_table(table, path)
    print(f"Wrote {path}.", file=sys.stderr)
