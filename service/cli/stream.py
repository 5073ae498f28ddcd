"""`rope stream`: feed a running service from recordings, or from live LSL streams."""

import argparse
import math
from pathlib import Path

from rope_engine.errors import InputError
from service.cli import recording_options as options

FOR_FILES = ("rate", "time_column", "time_unit", "align", "speed", "samples")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Several files, streams or --member go together into a new group on a shared clock. "
        "If the service needs a key, put it in ROPE_API_KEY."
    )
    options.add_recording_options(parser, files="*")
    options.add_estimator_options(parser)
    add = parser.add_argument_group("the service").add_argument
    add("--url", help="its address (default: ROPE_URL, else http://127.0.0.1:8000)")
    add("--session", metavar="ID", help="feed this session in place of a new one")
    add("--baseline-id", metavar="ID", help="tether to a baseline that the service holds")
    pace = parser.add_argument_group("pace").add_mutually_exclusive_group().add_argument
    pace("--speed", type=float, metavar="N", help="times real time (default: 1)")
    pace("--fast", action="store_const", const=math.inf, dest="speed", help="as fast as possible")
    add = parser.add_argument_group("live links (need the lab extra)").add_argument
    add(
        "--lsl",
        action="append",
        metavar="NAME",
        help="in place of files, read the LSL stream with this name or source id until Ctrl-C; "
        "repeat it for a group",
    )
    add(
        "--lsl-marks",
        action="append",
        metavar="NAME[=TEXT]",
        help="phase zero belongs at this stream's markers, or at those that say TEXT; one for all, "
        "or for each person",
    )
    add("--lsl-out", action="store_true", help="publish the phase and markers as LSL streams")
    add("--osc", metavar="HOST:PORT", help="send phase, cycles, cues and synchrony as OSC")
    add(
        "--cue",
        action="append",
        type=float,
        metavar="PHASE",
        help="announce this phase, in radians, before it comes in each cycle; up to 8",
    )
    add("--cue-ahead", type=float, metavar="SECONDS", help="the least warning (default: 0.1)")
    add = parser.add_argument_group("output").add_argument
    add("--samples", type=Path, metavar="OUT", help="write a row for each sample (.csv or .json)")
    add("--quiet", action="store_true", help="print no line for each cycle")


def run(args: argparse.Namespace) -> int:
    from rope_client import Client
    from service.cli.streaming.lsl.live import stream_live
    from service.cli.streaming.replay import replay

    _check_source(args)
    _check_settings(args)
    with Client(args.url) as client:
        (stream_live if args.lsl else replay)(client, args)
    return 0


def _check_source(args: argparse.Namespace) -> None:
    from rope_engine.analysis.export import SUFFIXES

    if bool(args.files) == bool(args.lsl):
        raise InputError("Give either a FILE to replay, or --lsl NAME for a live stream.")
    if args.lsl and (given := [name for name in FOR_FILES if getattr(args, name) is not None]):
        flag = "--speed or --fast" if given[0] == "speed" else f"--{given[0].replace('_', '-')}"
        raise InputError(f"{flag} is for files; leave it out with --lsl.")
    if args.lsl_out and not args.lsl:
        raise InputError("--lsl-out needs --lsl: a file's times are not on LSL's clock.")
    if args.lsl_marks and not args.lsl:
        raise InputError("--lsl-marks needs --lsl: a file's times are not on LSL's clock.")
    if args.lsl_marks and len(args.lsl_marks) not in (1, options.member_count(args)):
        raise InputError("Give --lsl-marks once for all, or once for each person, in order.")
    if args.speed is not None and not args.speed > 0:
        raise InputError("--speed must be above zero.")
    if out := args.samples:
        if any(out.exists() and Path(f).exists() and out.samefile(f) for f in args.files):
            raise InputError(f"{out} is the recording itself; choose another name.")
        options.check_outputs(args, [(out, SUFFIXES)])


def _check_settings(args: argparse.Namespace) -> None:
    if args.baseline and args.baseline_id:
        raise InputError("Give --baseline or --baseline-id, not both.")
    if args.cue_ahead is not None and not args.cue:
        raise InputError("--cue-ahead needs a --cue.")
    if args.lsl_marks and args.method == "paper":
        raise InputError("--lsl-marks needs the adaptive method.")
    if args.session and options.member_count(args) > 1:
        raise InputError("--session takes one recording. Several go into a new group.")
    own = args.tau_max is not None or args.baseline or args.baseline_id or args.frame or args.cue
    if args.session and (own or options.estimator_settings(args)):
        raise InputError("--session has its own settings; leave out --tau-max and the like.")
