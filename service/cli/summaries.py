"""The summary that `rope analyze` prints, as text and as JSON."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from rope_engine.analysis import GroupSummary, Pair, Summary
from rope_engine.recording.table import printable, quoted
from rope_engine.results import REPAIRS
from rope_engine.summary import SetSummary

SHOWN_ROWS = 12  # of stretches, sets and pairs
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
    if summary.paused:
        yield f"Pauses       {summary.paused:,.1f} s of that have no samples"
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
    yield (
        f"             SDNN {_figure(1000 * summary.sdnn, '.1f', ' ms')}, RMSSD "
        f"{_figure(1000 * summary.rmssd, '.1f', ' ms')}, with "
        f"{_counted(summary.left_out, 'irregular cycle')} left out"
    )
    error = f", uncertainty {summary.uncertainty:.2f} rad" * math.isfinite(summary.uncertainty)
    quality = f"confidence {summary.confidence:.2f}{error}"
    yield f"Tracked      {summary.tracked_while_recording:.0%} of the time recorded, {quality}"
    yield f"Changes      {summary.changes} of movement, {_counted(summary.stops, 'stop')}"
    if summary.marked:
        yield "Phase zero   at the marks"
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
    if summary.sets:
        yield from _sets(summary.sets, summary.measured)


def _sets(sets: tuple[SetSummary, ...], measured: tuple[str, ...]) -> Iterator[str]:
    """The range is that of the first measured signal."""
    named = any(each.movement for each in sets)
    yield (
        f"\n{'Set from':>10}{'To (s)':>10}{'Cycles':>8}{'Out (s)':>9}{'Hold':>7}{'Back':>7}"
        f"{'Range':>10}{'Change':>8}{'Tempo':>7}{'  Movement' * named}"
    )
    for each in sets[:SHOWN_ROWS]:
        span, change = (*each.range, math.nan)[0], (*each.range_change, math.nan)[0]
        yield (
            f"{each.start:10.1f}{each.end:10.1f}{each.count:8}{_figure(each.time_out, '.2f'):>9}"
            f"{_figure(each.hold, '.2f'):>7}{_figure(each.time_back, '.2f'):>7}"
            f"{_figure(span, '.4g'):>10}{_figure(change, '+z.0%'):>8}"
            f"{_figure(each.tempo_change, '+z.0%'):>7}"
            + f"  {printable(each.movement or 'none')}"
            * named
        )
    if (more := len(sets) - SHOWN_ROWS) > 0:
        yield f"  and {more} more; --json lists them all"
    whose = f"The range is that of {quoted(measured[:1])}" if measured else "No signal is measured"
    yield f"{whose} (see --measure). Change and tempo: from a set's first cycle to its last."


def describe_group(summary: GroupSummary) -> Iterator[str]:
    members = summary.members
    yield f"\nGroup        {len(members)} members, {summary.duration:,.1f} s together"
    if math.isnan(summary.order):
        yield "Order        none: no two members have a phase at the same time"
    else:
        yield f"Order        {summary.order:.2f} (the mean; 1 is all in phase)"
    width = max(len("Member"), *(len(printable(name)) for name in members))
    yield f"\n{'Member':{width}}{'tau_max':>9}{'Cycles':>8}{'A minute':>10}{'Tracked':>9}  Zero"
    for name, own in members.items():
        start = f"{printable(name):{width}}{own.tau_max:9g}"
        if own.stretches:
            rate, share = own.rate_per_minute, own.tracked_while_recording
            yield f"{start}{own.cycles:8,}{rate:10.1f}{share:9.0%}  {_zero(own)}"
        else:
            yield f"{start}  No phase. {_why_no_phase(own)}"
    for name, own in members.items():
        if own.repairs:
            yield f"Repaired in {printable(name)}: {_repairs(own)}."
    if pairs := [pair for pair in summary.pairs if pair.duration]:
        yield from _pairs(pairs)
    loose = [name for name, own in members.items() if own.stretches and not own.zero_is_fixed]
    if loose and pairs:
        yield (
            f"\n? No marks, and not aligned to a baseline: {quoted(loose)}.\n"
            "  Their locking is valid, but their lags and the order rest on an arbitrary zero.\n"
            "  Give each --marks or a --baseline, or pick like signals with --columns.\n"
            "  If bodies face different ways, give --frame."
        )
    if any(pair.half_cycle_ambiguous for pair in pairs):
        yield "\n± This lag may be off by half a cycle. --frame or --marks for each settles it."
    if not any(own.hindsight for own in members.values()):
        yield LIVE_NOTE


def _zero(summary: Summary) -> str:
    if summary.marked:
        return "marks"
    if alignment := summary.alignment:
        return f"baseline: {alignment.verdict}, fit {alignment.fit:.2f}"
    return "arbitrary"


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
            f"{' ±' * pair.half_cycle_ambiguous}"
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


def _figure(value: float, form: str, unit: str = "") -> str:
    return f"{value:{form}}{unit}" if math.isfinite(value) else "-"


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
