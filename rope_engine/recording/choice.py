"""Choose the signals to use when the caller names none, in a file with several streams."""

import numpy as np

from rope_engine.recording.clocks.timing import TimedTable
from rope_engine.recording.columns.roles import named_as_body_signal
from rope_engine.recording.table import Column, quoted

SLOW = 5.0  # Hz; beside a much faster sensor, a slower one is a position fix or a thermometer
MUCH = 4.0  # times faster, or longer


def default_signals(tables: list[TimedTable], together: bool, notes: list[str]) -> list[Column]:
    """Every sensor of one recording, or the likeliest of several streams."""
    used = tables if together else [_likeliest(tables)]
    if others := [timed.table.name for timed in tables if timed not in used]:
        notes.append(
            f"Took {quoted([used[0].table.name])}, as the likeliest. The file also holds "
            f"{quoted(others)}; choose with --columns."
        )
    signals = [signal for timed in used for signal in timed.signals]
    spans = {signal.stream: _span(signal) for signal in signals}
    if len(spans) < 2:
        return signals
    start, end, top, _ = max(spans.values(), key=lambda span: span[3])
    slow = [name for name, span in spans.items() if span[2] < min(SLOW, top / MUCH)]
    apart = [name for name, span in spans.items() if span[0] > end or span[1] < start]
    for names, cause in ((slow, "too slow"), (apart, "recorded at another time")):
        if names:
            notes.append(f"Left out as {cause}: {quoted(names)}; choose with --columns.")
    return [signal for signal in signals if signal.stream not in slow + apart]


def _likeliest(tables: list[TimedTable]) -> TimedTable:
    """The first that isn't much shorter than the longest, of those named like a body's signal."""
    tables = [timed for timed in tables if not timed.table.hidden] or tables
    named = [timed for timed in tables if named_as_body_signal(timed.table.content)]
    lengths = {
        timed: max((len(signal.known) for signal in timed.signals), default=0)
        for timed in named or tables
    }
    return next(each for each, length in lengths.items() if length * MUCH >= max(lengths.values()))


def _span(signal: Column) -> tuple[float, float, float, int]:
    """Its first and last time, its mean rate and its length."""
    start, end = float(np.nanmin(signal.times)), float(np.nanmax(signal.times))
    return start, end, len(signal.values) / (end - start) if end > start else 0, len(signal.values)
