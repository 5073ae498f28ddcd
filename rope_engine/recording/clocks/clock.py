"""Turn a clock column into seconds: its unit, its origin and its overflows."""

from dataclasses import dataclass

import numpy as np

from rope_engine.recording.clocks.stamps import REPEATED, overall_step, usual_step
from rope_engine.recording.columns.roles import SECONDS_IN, rises_overall, time_unit
from rope_engine.recording.table import Column, Floats, listed, refusal

USUAL_RATES = (2.0, 2000.0)  # Hz; a factor of 1000, so exactly one unit puts a clock inside
FASTEST_RATE = 5000.0  # Hz; past this, a unit in the name is less likely than Unix time
UNIX_TIMES = (1e9, 4e9)  # seconds; the years 2001 to 2096
SHEET_DAYS = (36_000, 73_000)  # the same years, as a spreadsheet counts them
OWN_ORIGIN = 1e5  # seconds; a clock that starts later than this is counted from the first sample
UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds",
              60.0: "minutes", 3600.0: "hours", 86400.0: "days"}  # fmt: skip


@dataclass
class Clock:
    column: Column
    scale: float | None  # seconds in one of its units; None when nothing tells
    stated: bool  # the scale is the file's or the caller's word, not an inference

    @property
    def step(self) -> float:
        """Seconds between its stamps."""
        return usual_step(self.column.known) * (self.scale or 1)

    def rank(self) -> tuple[float, ...]:
        """Lower is better: complete, rising, of known unit, even, and counted from the start."""
        values = self.column.known
        steps = np.diff(values) * np.sign(values[-1] - values[0])
        faults = 1 - np.count_nonzero(steps > 0) / max(1, len(self.column.values) - 1)
        jitter = float(np.mean(np.abs(steps / usual_step(values) - 1)))
        start = abs(values[0] + self.column.origin) * (self.scale or 1)
        dated = self.column.kind == "date"
        unknown = self.scale is None
        return unknown, round(faults, 1), not self.stated, round(jitter, 2), dated, faults, start

    def describe(self) -> str:
        if self.column.kind == "date":
            return f"column {listed([self.column])}, as time of day"
        unit = UNIT_NAMES.get(self.scale or 0, f"ticks of {self.scale:.4g} s")
        doubt = "" if self.stated else " (judged by its values; --time-unit overrides)"
        return f"column {listed([self.column])}, in {unit}{doubt}"

    def seconds(self) -> tuple[Floats, float]:
        """A time for each row, NaN where it has no stamp, and the seconds taken off them all."""
        if self.scale is None:
            raise refusal(
                f"column {listed([self.column])} rises by 1 a row, so it could count samples, "
                "milliseconds or seconds; give --rate HZ or --time-unit",
                "time_unit",
            )
        values = self.column.values
        if self.column.kind == "number" and self.scale < 1:
            values = _unwrapped(values)
        first = float(np.nanmin(values))
        origin = (first + self.column.origin) * self.scale
        if self.column.kind == "date" or abs(origin) > OWN_ORIGIN:
            values = values - first
        else:
            origin = 0.0
        return values * self.scale if self.scale >= 1 else values / (1 / self.scale), origin


def make_clock(column: Column, unit: str | None, rate: float | None) -> Clock | None:
    """`unit` is the caller's and `rate` the file's. None if the column gets nowhere."""
    values = column.known
    if len(values) < 2 or not (step := usual_step(values)) or _wanders(values):
        return None
    if unit and column.kind == "number":
        return Clock(column, SECONDS_IN[unit], True)
    start = values[0] + column.origin
    scales = [1.0, 1e-3, 1e-6, 1e-9]
    steps = step, overall_step(values)  # they differ when samples are stamped in long bursts
    unix = [
        scale
        for scale in scales
        if UNIX_TIMES[0] < start * scale < UNIX_TIMES[1]
        and any(1 / FASTEST_RATE < each * scale < 1.5 for each in steps)
    ]
    if (named := time_unit(column)) and not (unix and step * named < 1 / FASTEST_RATE):
        return Clock(column, named, True)
    if rate:
        agreeing = [scale for each in steps for scale in scales if 0.5 < each * scale * rate < 2]
        if agreeing:
            return Clock(column, agreeing[0], True)
        if step >= 1 and not unix and _counts_ticks(column, step, rate):
            return Clock(column, 1 / (step * rate), True)
    if unix:
        return Clock(column, unix[0], True)
    if SHEET_DAYS[0] < start < SHEET_DAYS[1] and step < 1.5 / 86400:
        return Clock(column, 86400.0, False)
    if abs(step - 1) < 1e-9 and np.mean(np.diff(values) == 1) > 1 - REPEATED:
        return Clock(column, None, False)
    fitting = [scale for scale in scales if step * scale <= 1 / USUAL_RATES[0]]
    return Clock(column, fitting[0] if fitting else None, False)


def _counts_ticks(column: Column, step: float, rate: float) -> bool:
    """Whether it counts samples or a crystal's ticks, rather than milliseconds at another rate."""
    bits = np.log2(step * rate)
    if step < 5 or "tick" in column.name.casefold() or abs(bits - round(bits)) < 0.01:
        return True
    return not 0.1 < step * rate / 1000 < 10


def _wanders(values: Floats) -> bool:
    """Whether it goes both ways, from row to row and over long stretches."""
    signs = (np.sign(np.diff(values[::stride])) for stride in (1, max(1, len(values) // 20)))
    mixed = all(abs(each.sum()) < np.count_nonzero(each) / 2 for each in signs)
    return mixed and not rises_overall(values)


def _unwrapped(ticks: Floats) -> Floats:
    """Undo the overflow of a clock held in 16, 24 or 32 bits."""
    stamped = np.flatnonzero(~np.isnan(ticks))
    steps = np.diff(ticks[stamped])
    for size in (2.0**16, 2.0**24, 2.0**32):
        wraps = np.abs(steps + size) < size / 100
        if wraps.any() and np.nanmax(np.abs(ticks)) < size:
            ticks = ticks.copy()
            ticks[stamped[1:]] += size * np.cumsum(wraps)
            break
    return ticks
