"""`rope analyze`: summarise recordings, and write their phases, their cycles and a figure."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rope_engine.errors import InputError
from rope_engine.limits import MAX_MEASURED
from service.cli import recording_options as options
from service.cli.progress import compiling_notice, progress_bar

if TYPE_CHECKING:
    from rope_engine.analysis import Analysis, GroupAnalysis

TABLES = ("samples", "cycles", "curves", "pairs", "locking")
GROUP_ONLY = ("pairs", "locking", "locking_window", "align")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    options.add_estimator_options(parser)
    add = parser.add_argument_group("analysis").add_argument
    add(
        "--hindsight",
        action="store_true",
        help="use later samples too, for a phase from the first cycle on (default: as if live)",
    )
    add(
        "--marks",
        action="append",
        metavar="FILE",
        help="times at which phase zero belongs, such as heel strikes, in seconds on the "
        "recording's clock; one file for each person, in order",
    )
    add(
        "--locking-window",
        type=float,
        metavar="SECONDS",
        help="for the locking of several people over time (default: eight cycles)",
    )
    add = parser.add_argument_group("output (tables are .csv or .json)").add_argument
    add("--samples", type=Path, metavar="OUT", help="write a row for each sample")
    add("--cycles", type=Path, metavar="OUT", help="write a row for each cycle")
    add("--curves", type=Path, metavar="OUT", help="write the mean and SD over 0-100%% of a cycle")
    add("--pairs", type=Path, metavar="OUT", help="write a row for each pair of people")
    add("--locking", type=Path, metavar="OUT", help="write each pair's locking and lag over time")
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="OUT",
        help="draw a figure (.png, .svg or .pdf; default: FILE's name with .phase.png or "
        ".group.png, here)",
    )
    add("--save-baseline", type=Path, metavar="OUT", help="write the learned loop (.json)")
    add("--json", action="store_true", help="print the summary as JSON")


def run(args: argparse.Namespace) -> int:
    from rope_engine import PhaseEstimator
    from rope_engine.analysis import analyze, analyze_group
    from rope_engine.analysis.marks import read_marks
    from service.cli import summaries

    _check(args)
    settings = options.estimator_settings(args) | {"hindsight": args.hindsight}
    frames, baselines = options.load_frames(args), options.load_baselines(args)
    marks = options.load_for_each(args, "marks", read_marks)
    recordings = options.load_recordings(args)
    if (
        args.curves
        and not args.measure
        and any(len(r.columns) > MAX_MEASURED for r in recordings.values())
    ):
        raise InputError(f"--curves takes up to {MAX_MEASURED} signals; pick them with --measure.")
    with compiling_notice():
        PhaseEstimator(1.0, method=args.method or "adaptive").update(0.0, 0.0)
        if args.tau_max is None:
            PhaseEstimator(1.0).update(0.0, 0.0)
    result: Analysis | GroupAnalysis
    extra: dict[str, Any]
    with progress_bar("Tracking") as progress:
        if len(recordings) == 1:
            (recording,) = recordings.values()
            settings |= {"frame": frames[0], "baseline": baselines[0], "marks": marks[0]}
            result = analyze(recording, args.tau_max, progress=progress, **settings)
            lines = summaries.describe(result.summary, args.tau_max is not None)
            loop, extra = result.loop, {"columns": recording.columns, "notes": recording.notes}
        else:
            settings |= {
                "frames": frames,
                "baseline": baselines if len(args.baseline or ()) > 1 else baselines[0],
                "marks": args.marks and marks,
                "align": args.align,
                "locking_window": args.locking_window,
            }
            result = analyze_group(recordings, args.tau_max, progress=progress, **settings)
            print(*result.summary.notes, sep="\n", file=sys.stderr)
            lines = summaries.describe_group(result.summary)
            columns = {name: recording.columns for name, recording in recordings.items()}
            loop = result.baseline or next(iter(result.members.values())).loop
            extra = {"columns": columns}
    if args.json:
        print(json.dumps({"version": 1, **summaries.as_json(result.summary), **extra}))
    else:
        print(*lines, sep="\n", flush=True)
    _write(result, args)
    if args.save_baseline:
        from rope_engine.analysis.baselines import write_baseline

        if loop is None:
            raise InputError("No loop was learned, so there is no baseline to save.")
        write_baseline(loop, args.save_baseline)
        print(f"Wrote {args.save_baseline}.", file=sys.stderr)
    return 0


def _check(args: argparse.Namespace) -> None:
    from rope_engine.analysis.export import SUFFIXES

    alone = options.member_count(args) == 1
    for name in GROUP_ONLY:
        if alone and getattr(args, name) is not None:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} needs several people: give several files, or --member.")
    if args.curves and args.method == "paper":
        raise InputError("--curves needs the adaptive method.")
    outputs: list[tuple[Path, tuple[str, ...]]] = [
        (getattr(args, name), SUFFIXES) for name in TABLES
    ]
    outputs.append((args.save_baseline, (".json",)))
    if args.plot is not None:
        from rope_engine.analysis import plotting

        stem = Path(args.files[0]).resolve().stem
        args.plot = Path(args.plot or f"{stem}.{'phase' if alone else 'group'}.png")
        outputs.append((args.plot, plotting.SUFFIXES))
    options.check_outputs(args, [output for output in outputs if output[0]])


def _write(result: "Analysis | GroupAnalysis", args: argparse.Namespace) -> None:
    from rope_engine.analysis.export import write_table

    paths = {name: path for name in TABLES if (path := getattr(args, name))}
    for name, path in paths.items():
        with progress_bar("Writing") as progress:
            write_table(getattr(result, name), path, progress)
    if args.plot:
        result.plot(args.plot, ", ".join(Path(name).name for name in args.files))
    if written := [str(path) for path in (*paths.values(), args.plot) if path]:
        print(f"Wrote {', '.join(written)}.", file=sys.stderr)
