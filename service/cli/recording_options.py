"""The arguments of every command that reads a recording."""

import argparse
import sys
from typing import TYPE_CHECKING

from service.cli.progress import progress_bar

if TYPE_CHECKING:
    from rope_engine import Recording


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV or other text, JSON Lines, .npy or EDF")
    group = parser.add_argument_group("reading the file")
    group.add_argument(
        "--columns",
        action="append",
        metavar="LIST",
        help="signals by name, pattern or number from 1, as in x,y or 'acc*' or 2-4 (default: all)",
    )
    group.add_argument("--rate", type=float, metavar="HZ", help="for a file with no usable clock")
    group.add_argument("--time-column", metavar="COLUMN", help="the clock, by name or number")
    group.add_argument(
        "--time-unit", choices=["s", "ms", "us", "ns", "min", "h"], help="the clock's unit"
    )


def load_recording(args: argparse.Namespace) -> "Recording":
    """Read the file, and say on stderr how it was understood."""
    from rope_engine import read_recording

    with progress_bar("Reading") as progress:
        recording = read_recording(
            args.file,
            args.columns,
            args.rate,
            time_column=args.time_column,
            time_unit=args.time_unit,
            progress=progress,
        )
    print(*recording.notes, sep="\n", file=sys.stderr)
    return recording
