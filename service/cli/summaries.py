"""The summary that `rope analyze` prints, as text and as JSON."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from rope_engine.analysis import GroupSummary, Pair, Summary
from rope_engine.recording.table import printable, quoted
from rope_engine.results import REPAIRS

SHOWN_ROWS = 12  # of stretches, and of pairs
SIGNIFICANT = 0.05
LIVE_NOTE = "\nThese phases use only past samples, as a live stream would. --hindsight uses all."


def describe(summary: Summary, tau_given: bool) -> Iterator[str]:
    yield (
        f"\nRecording    {summary.duration:,.1f} s, {summary.samples:,} samples at "
        f"{summary.sample_rate:.4g} Hz, {_counted(summary.channels, 'channel')}"
    )
    source = "proposed from the file" if summary.tau_max_proposed else "a default: no clear rhythm"
    advice = "" if tau_given else f" ({source}; see --tau-max)"
    yield f"tau_max      {summary.tau_max:g} s{advice}"
    if summary.repairs:
        yield f"Repaired     {_repairs(summary)} (see --no-repair)"
    if summary.stale:
        yield f"Left out     {_counted(summary.stale, 'sample')} that came late or twice"
    if summary.stretches:
        yield from _rhythm(summary)
    else:
        yield f"No phase     {_why_no_phase(summary)}"
        if summary.channels > 1 and summary.reason != "warming_up":
            yield "             Fewer channels may help: pick them with --columns."
    if not summary.hindsight:
        yield LIVE_NOTE


def _rhythm(summary: Summary) -> Iterator[str]:
    yield f"Cycles       {summary.cycles:,}"
    yield f"Rate         {summary.rate_per_minute:.1f} a minute (a cycle in {summary.period:.3g} s)"
    spread = "too few cycles" if math.isnan(summary.variability) else f"{summary.variability:.1%}"
    yield f"Variability  {spread} (standard deviation of the cycle length, over its mean)"
    error = f", uncertainty {summary.uncertainty:.2f} rad" * math.isfinite(summary.uncertainty)
    quality = f"confidence {summary.confidence:.2f}{error}"
    yield f"Tracked      {summary.tracked:.0%} of the time, {quality}"
    yield f"Changes      {summary.changes} of movement, {_counted(summary.stops, 'stop')}"
    if summary.alignment:
        cycles = f" (of a single cycle, {summary.fit:.2f})" * math.isfinite(summary.fit)
        yield f"Baseline     {summary.alignment.verdict}, fit {summary.alignment.fit:.2f}{cycles}"
    if summary.changes or summary.stops:
        yield f"\n{'From (s)':>10}{'To (s)':>10}{'Cycles':>8}{'A minute':>10}  Then"
        for stretch in summary.stretches[:SHOWN_ROWS]:
            yield (
                f"{stretch.start:10.1f}{stretch.end:10.1f}{stretch.cycles:8}"
                f"{60 / stretch.period:10.1f}  {(stretch.ended or 'the end').replace('_', ' ')}"
            )
        if (more := len(summary.stretches) - SHOWN_ROWS) > 0:
            yield f"  and {more} more; --json lists them all"


def describe_group(summary: GroupSummary) -> Iterator[str]:
    members = summary.members
    yield f"\nGroup        {len(members)} members, {summary.duration:,.1f} s together"
    if math.isnan(summary.order):
        yield "Order        none: no two members have a phase at the same time"
    else:
        yield f"Order        {summary.order:.2f} (the mean; 1 is all in phase)"
    width = max(len("Member"), *(len(printable(name)) for name in members))
    yield f"\n{'Member':{width}}{'tau_max':>9}{'Cycles':>8}{'A minute':>10}{'Tracked':>9}  Baseline"
    for name, own in members.items():
        start = f"{printable(name):{width}}{own.tau_max:9g}"
        fit = f"{own.alignment.verdict}, fit {own.alignment.fit:.2f}" if own.alignment else "none"
        if own.stretches:
            yield f"{start}{own.cycles:8,}{own.rate_per_minute:10.1f}{own.tracked:9.0%}  {fit}"
        else:
            yield f"{start}  No phase. {_why_no_phase(own)}"
    for name, own in members.items():
        if own.repairs:
            yield f"Repaired in {printable(name)}: {_repairs(own)}."
    if pairs := [pair for pair in summary.pairs if pair.duration]:
        yield from _pairs(pairs)
    loose = [
        name
        for name, own in members.items()
        if own.stretches and not (own.alignment and own.alignment.verdict == "aligned")
    ]
    if loose and pairs:
        yield (
            f"\n? Not aligned to one baseline: {quoted(loose)}. \n"
            "  Their locking is valid, but their lags and the order rest on an arbitrary zero.\n"
            "  Pick like signals with --columns. If bodies face different ways, give --frame."
        )
    if not any(own.hindsight for own in members.values()):
        yield LIVE_NOTE


def _pairs(pairs: list[Pair]) -> Iterator[str]:
    shown = pairs if len(pairs) <= SHOWN_ROWS else sorted(pairs, key=lambda pair: -pair.plv)
    names = [f"{printable(pair.a)}, {printable(pair.b)}" for pair in shown[:SHOWN_ROWS]]
    width = max(map(len, names))
    yield f"\n{'Pair':{width}}{'Locking':>9}{'Chance':>8}{'p':>8}{'Lag (rad)':>12}{'Lag (ms)':>10}"
    for name, pair in zip(names, shown, strict=False):
        chance = f"{pair.chance_plv:8.2f}{max(pair.p_value, 0.001):8.3f}"
        yield (
            f"{name:{width}}{pair.plv:9.2f}{chance if pair.p_value > 0 else 'too short':>16}"
            f"{'*' if pair.p_value < SIGNIFICANT else ' '}{pair.lag:+11.2f}"
            f"{pair.lag_ms:+10.0f}{'' if pair.lag_meaningful else ' ?'}"
        )
    if (more := len(pairs) - SHOWN_ROWS) > 0:
        yield f"and {more} less locked; --pairs writes them all"
    yield (
        "Chance is the locking that 5% of time-shifted surrogates exceed (* p < 0.05).\n"
        "A positive lag means that the first is ahead."
    )


def _why_no_phase(summary: Summary) -> str:
    if summary.reason == "warming_up":
        return "The recording ends before a movement has clearly repeated."
    return summary.reason.explanation if summary.reason else ""


def _repairs(summary: Summary) -> str:
    return ", ".join(f"{count:,} {REPAIRS[kind]}" for kind, count in summary.repairs.items())


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def as_json(value: Any) -> Any:
    """The value as JSON can hold it."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {name: as_json(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
