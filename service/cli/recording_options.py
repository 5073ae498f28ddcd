"""The arguments of every command that reads recordings."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rope_engine.errors import InputError
from service.cli.progress import progress_bar

if TYPE_CHECKING:
    from rope_engine import Frame, Recording


def add_recording_options(parser: argparse.ArgumentParser, files: str = "+") -> None:
    parser.add_argument(
        "files",
        nargs=files,
        metavar="FILE",
        help="CSV or other text, JSON, Excel, .npy, MATLAB, HDF5, Parquet, EDF, C3D, XDF, WFDB, "
        "BVH, BIDS, Biopac, or a zip or folder of sensors; several files are several people",
    )
    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--columns",
        action="append",
        metavar="LIST",
        help="signals by name, pattern or number from 1, as in x,y or 'acc*' or 2-4 (default: all)",
    )
    add("--rate", type=float, metavar="HZ", help="for a file with no usable clock")
    add("--time-column", metavar="COLUMN", help="the clock, by name or number")
    add("--time-unit", choices=["s", "ms", "us", "ns", "min", "h"], help="the clock's unit")
    add = parser.add_argument_group("several people").add_argument
    add(
        "--member",
        action="append",
        metavar="NAME=COLUMNS",
        help="one person's signals, as in Ann='left*'; repeat it to split one file, or give one "
        "for each file",
    )
    add(
        "--align",
        choices=["clock", "start"],
        help="line the files up by their times (default), or take them to start at one instant",
    )


def add_estimator_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("estimating").add_argument
    add("--tau-max", type=float, metavar="SECONDS", help="the longest cycle (default: proposed)")
    add("--tau-min", type=float, metavar="SECONDS", help="the shortest cycle; faster is ignored")
    add(
        "--reference",
        action="append",
        metavar="LIST",
        help="signals that measure a disturbance, such as the accelerometer beside a pulse: by "
        "name, pattern, or index from 0 among the signals read",
    )
    add(
        "--no-repair",
        action="store_const",
        const=False,
        dest="repair",
        help="don't correct the samples for hum, wraps, level steps and other device faults",
    )
    add("--method", choices=["adaptive", "paper"], help="(default: adaptive)")
    add(
        "--zero",
        choices=["start", "peak"],
        help="where phase zero lies (default: start; in hindsight, peak)",
    )
    add("--baseline", metavar="FILE", help="tether to this loop: JSON, or a table of one cycle")
    add(
        "--frame",
        action="append",
        metavar="FILE",
        help='the body\'s frame, as JSON with "axes" or "points"; one for each person, in order',
    )


def estimator_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The estimator's keywords that were given, other than `tau_max` and the frames."""
    from rope_engine.analysis.baselines import read_baseline

    names = "tau_min", "reference", "repair", "method", "zero"
    settings = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    return settings | ({"baseline": read_baseline(args.baseline)} if args.baseline else {})


def member_count(args: argparse.Namespace) -> int:
    return len(args.member or args.files or args.lsl)


def load_frames(args: argparse.Namespace) -> "list[Frame | None]":
    """One frame, or None, for each person."""
    from rope_engine.analysis.baselines import read_frame

    count = member_count(args)
    if args.frame and len(args.frame) != count:
        raise InputError(
            f"Give --frame once for each person, in order: {count} in all, not {len(args.frame)}."
        )
    return [read_frame(path) for path in args.frame] if args.frame else [None] * count


def load_recordings(args: argparse.Namespace) -> "dict[str, Recording]":
    """Read each person's recording, and say on stderr how the files were understood."""
    from rope_engine.analysis.members import file_names
    from rope_engine.recording import read_members
    from rope_engine.recording.table import printable

    recordings: dict[str, Recording] = {}
    for path, members in members_by_source(args, args.files, file_names(args.files)):
        with progress_bar("Reading") as progress:
            clock = {"time_column": args.time_column, "time_unit": args.time_unit}
            recordings |= read_members(path, members, args.rate, progress=progress, **clock)
    notes = [recording.notes for recording in recordings.values()]
    common = [note for note in notes[0] if all(note in own for own in notes)]
    own = [
        f"{printable(name)}: {note}"
        for name, recording in recordings.items()
        for note in recording.notes
        if note not in common
    ]
    print(*common, *own, sep="\n", file=sys.stderr)
    return recordings


def members_by_source(
    args: argparse.Namespace, sources: list[str], names: list[str]
) -> list[tuple[str, dict[str, Any]]]:
    """Each file or stream, with the names and the columns of the people in it."""
    from rope_engine.analysis.checks import reference_terms

    selections = [args.columns] * len(sources)
    if args.member:
        if args.columns:
            raise InputError("--member names each person's columns; leave out --columns.")
        if len(sources) not in (1, len(args.member)):
            raise InputError(f"Give --member once for each of the {len(sources)} files or streams.")
        names = [member.partition("=")[0] for member in args.member]
        selections = [[member.split("=", 1)[-1]] for member in args.member]
        if len(set(names)) < len(names) or not all(names):
            raise InputError("Give each --member a name of its own, as in --member Ann='left*'.")
    else:  # a named reference is read too, without being listed twice
        named = [term for term in reference_terms(args.reference or []) if isinstance(term, str)]
        selections = [columns and columns + named for columns in selections]
    members = list(zip(names, selections, strict=True))
    if len(sources) == 1:
        return [(sources[0], dict(members))]
    return [(path, dict([member])) for path, member in zip(sources, members, strict=True)]


def check_outputs(args: argparse.Namespace, outputs: list[tuple[Path, tuple[str, ...]]]) -> None:
    """Refuse now what would otherwise fail, or overwrite an input, after the work is done."""
    from rope_engine.analysis.export import SUFFIXES, check_suffix

    taken = [Path(name) for name in (*args.files, args.baseline, *(args.frame or ())) if name]
    for path, suffixes in outputs:
        check_suffix(path, suffixes)
        if any(_same_file(path, other) for other in taken):
            raise InputError(f"{path} is already an input or an output; choose another name.")
        in_recording = any(each.is_dir() and _same_file(path.parent, each) for each in taken)
        if in_recording and path.suffix.lower() in SUFFIXES:
            raise InputError(f"{path} would become part of the recording; choose another folder.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}.")
        taken.append(path)


def _same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()
