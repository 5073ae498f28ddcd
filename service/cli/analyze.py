"""`rope analyze`: summarise a recording, and write its phases, its cycles and a figure."""

import argparse
import dataclasses
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rope_engine.errors import InputError
from service.cli.progress import compiling_notice, progress_bar
from service.cli.recording_options import add_recording_options, load_recording

if TYPE_CHECKING:
    from rope_engine.analysis import Summary

SHOWN_STRETCHES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_options(parser)
    add = parser.add_argument_group("estimating").add_argument
    add("--tau-max", type=float, metavar="SECONDS", help="the longest cycle (default: proposed)")
    add("--method", choices=["adaptive", "paper"], default="adaptive", help="(default: adaptive)")
    add("--zero", choices=["start", "peak"], default="start", help="where phase zero lies")
    add("--baseline", metavar="FILE", help="tether to this loop: JSON, or a table of one cycle")
    add("--frame", metavar="FILE", help='this body\'s frame, as JSON with "axes" or "points"')
    add = parser.add_argument_group("output").add_argument
    add("--samples", type=Path, metavar="OUT", help="write a row for each sample (.csv or .json)")
    add("--cycles", type=Path, metavar="OUT", help="write a row for each cycle (.csv or .json)")
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="OUT",
        help="draw a figure (.png, .svg or .pdf; default: FILE's name with .phase.png, here)",
    )
    add("--save-baseline", type=Path, metavar="OUT", help="write the learned loop (.json)")
    add("--json", action="store_true", help="print the summary as JSON")


def run(args: argparse.Namespace) -> int:
    _analyze(args)
    return 0


def _analyze(args: argparse.Namespace) -> None:
    from rope_engine import PhaseEstimator
    from rope_engine.analysis import analyze
    from rope_engine.analysis.baselines import read_baseline, read_frame, write_baseline

    if args.plot is not None:
        args.plot = Path(args.plot or f"{Path(args.file).stem}.phase.png")
    _check_outputs(args)
    settings = {
        "method": args.method,
        "zero": args.zero,
        "baseline": read_baseline(args.baseline) if args.baseline else None,
        "frame": read_frame(args.frame) if args.frame else None,
    }
    recording = load_recording(args)
    with compiling_notice():
        PhaseEstimator(1.0, method=args.method).update(0.0, 0.0)
        if args.tau_max is None:
            PhaseEstimator(1.0).update(0.0, 0.0)
    with progress_bar("Tracking") as progress:
        analysis = analyze(recording, args.tau_max, progress=progress, **settings)

    if args.json:
        print(json.dumps({"version": 1, **_plain(analysis.summary), "columns": recording.columns}))
    else:
        print(*_describe(analysis.summary, args.tau_max is not None), sep="\n", flush=True)
    if args.samples:
        with progress_bar("Writing") as progress:
            analysis.write_samples(args.samples, progress)
    if args.cycles:
        analysis.write_cycles(args.cycles)
    if args.plot:
        analysis.plot(args.plot, Path(args.file).name)
    if written := [str(path) for path in (args.samples, args.cycles, args.plot) if path]:
        print(f"Wrote {', '.join(written)}.", file=sys.stderr)
    if args.save_baseline:
        if analysis.loop is None:
            raise InputError("No loop was learned, so there is no baseline to save.")
        write_baseline(analysis.loop, args.save_baseline)
        print(f"Wrote {args.save_baseline}.", file=sys.stderr)


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail, or do harm, after the work is done."""
    from rope_engine.analysis.export import SUFFIXES, check_suffix

    outputs = [(args.samples, SUFFIXES), (args.cycles, SUFFIXES), (args.save_baseline, (".json",))]
    if args.plot:
        from rope_engine.analysis import figure

        outputs.append((args.plot, figure.SUFFIXES))
    taken = [Path(name) for name in (args.file, args.baseline, args.frame) if name]
    for path, suffixes in outputs:
        if path:
            check_suffix(path, suffixes)
            if any(_same_file(path, other) for other in taken):
                raise InputError(f"{path} is already an input or an output; choose another name.")
            if not path.parent.is_dir():
                raise InputError(f"{path}: there is no folder {path.parent}.")
            taken.append(path)


def _same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()


def _describe(summary: "Summary", tau_given: bool) -> Iterator[str]:
    yield (
        f"\nRecording    {summary.duration:,.1f} s, {summary.samples:,} samples at "
        f"{summary.sample_rate:.4g} Hz, {_counted(summary.channels, 'channel')}"
    )
    source = "proposed from the file" if summary.tau_max_proposed else "a default: no clear rhythm"
    yield f"tau_max      {summary.tau_max:g} s" + (
        "" if tau_given else f" ({source}; see --tau-max)"
    )
    if summary.stale:
        yield f"Left out     {summary.stale:,} samples whose time ran backwards"
    if not summary.stretches and summary.reason == "warming_up":
        yield "No phase     The recording ends before a movement has clearly repeated."
        return
    if not summary.stretches:
        yield f"No phase     {summary.reason.explanation if summary.reason else ''}"
        if summary.channels > 1:
            yield "             Fewer channels may help: pick them with --columns."
        return
    yield f"Cycles       {summary.cycles:,}"
    yield f"Rate         {summary.rate_per_minute:.1f} a minute (a cycle in {summary.period:.3g} s)"
    spread = "too few cycles" if math.isnan(summary.variability) else f"{summary.variability:.1%}"
    yield f"Variability  {spread} (standard deviation of the cycle length, over its mean)"
    yield f"Tracked      {summary.tracked:.0%} of the time, confidence {summary.confidence:.2f}"
    yield f"Changes      {summary.changes} of movement, {_counted(summary.stops, 'stop')}"
    if summary.alignment:
        yield f"Baseline     {summary.alignment.verdict}, fit {summary.alignment.fit:.2f}"
    if summary.changes or summary.stops:
        yield f"\n{'From (s)':>10}{'To (s)':>10}{'Cycles':>8}{'A minute':>10}  Then"
        for stretch in summary.stretches[:SHOWN_STRETCHES]:
            yield (
                f"{stretch.start:10.1f}{stretch.end:10.1f}{stretch.cycles:8}"
                f"{60 / stretch.period:10.1f}  {(stretch.ended or 'the end').replace('_', ' ')}"
            )
        if (more := len(summary.stretches) - SHOWN_STRETCHES) > 0:
            yield f"  and {more} more; --json lists them all"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _plain(value: Any) -> Any:
    """The value as JSON can hold it."""
    if dataclasses.is_dataclass(value):
        return {name: _plain(item) for name, item in vars(value).items()}
    if isinstance(value, tuple):
        return value._asdict() if hasattr(value, "_asdict") else [_plain(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value
