"""The arguments of every command that reads recordings."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from rope_engine.errors import InputError
from service.cli.progress import progress_bar

if TYPE_CHECKING:
    from rope_engine import Baseline, Frame, Recording

T = TypeVar("T")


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
        choices=["start", "peak", "rest"],
        help="phase zero is where the lock began (default), on the main peak (default in "
        "hindsight), or where the body rests between repetitions",
    )
    add(
        "--measure",
        action="append",
        metavar="LIST",
        help="up to 8 signals whose range and curve are reported, picked like --reference "
        "(default: all, if there are no more)",
    )
    add(
        "--baseline",
        action="append",
        metavar="FILE",
        help="tether to this loop: JSON, or a table of one cycle; one for all, or for each person",
    )
    add(
        "--movement",
        action="append",
        metavar="NAME=FILE",
        help="a baseline by which to name the cycles that follow it; repeat it, up to 16 times",
    )
    add(
        "--frame",
        action="append",
        metavar="FILE",
        help='the body\'s frame, as JSON with "axes" or "points"; one for each person, in order',
    )


def estimator_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The estimator's keywords that were given, other than `tau_max`, baseline and frame."""
    names = "tau_min", "reference", "repair", "method", "zero", "measure"
    settings = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    return settings | ({"baselines": _load_movements(args)} if args.movement else {})


def _movement_files(args: argparse.Namespace) -> dict[str, str]:
    """Each movement's file. Without a name, it has the file's."""
    named = (each.split("=", 1) for each in args.movement or ())
    files = {parts[0] if parts[1:] else Path(parts[0]).stem: parts[-1] for parts in named}
    if len(files) < len(args.movement or ()):
        raise InputError("Give each --movement a name of its own, as in squat=squat.json.")
    return files


def _load_movements(args: argparse.Namespace) -> "dict[str, Baseline]":
    from rope_engine.analysis.baselines import read_baseline

    return {name: read_baseline(path) for name, path in _movement_files(args).items()}


def member_count(args: argparse.Namespace) -> int:
    return len(args.member or args.files or args.lsl)


def load_frames(args: argparse.Namespace) -> "list[Frame | None]":
    """One frame, or None, for each person."""
    from rope_engine.analysis.baselines import read_frame

    return load_for_each(args, "frame", read_frame)


def load_baselines(args: argparse.Namespace) -> "list[Baseline | None]":
    """One baseline, or None, for each person. A single one is everyone's."""
    from rope_engine.analysis.baselines import read_baseline

    if args.baseline and len(args.baseline) == 1:
        return [read_baseline(args.baseline[0])] * member_count(args)
    return load_for_each(args, "baseline", read_baseline)


def load_for_each(args: argparse.Namespace, flag: str, read: Callable[[str], T]) -> list[T | None]:
    """Read the files of a flag that is given once for each person, or not at all."""
    paths, count = getattr(args, flag), member_count(args)
    if paths and len(paths) != count:
        raise InputError(
            f"Give --{flag} once for each person, in order: {count} in all, not {len(paths)}."
        )
    return [read(path) for path in paths] if paths else [None] * count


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

    given = (getattr(args, flag, None) or () for flag in ("files", "baseline", "frame", "marks"))
    taken = [Path(name) for names in (*given, _movement_files(args).values()) for name in names]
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
