"""Tell clocks, counters and status columns from signals, by their names and their values."""

import re
from typing import Literal

import numpy as np

from rope_engine.recording.table import Column, Floats, Table, words

Role = Literal["signal", "clock", "counter", "status", "text", "empty"]

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
RISING = 0.9  # share of a clock's steps that go forward or stay; packets may step back a little
COUNTING = 0.7  # share of a counter's steps that are one; it may wrap as early as 4
EVEN = 0.8  # share of an unnamed clock's steps that lie near its usual step
RARE = 0.05  # share of rows on which a status changes, at most

_UNITS = {
    "s": "s|secs?|seconds?|sek|sekunden|秒|с",  # noqa: RUF001
    "ms": "ms|msecs?|millis|milli ?sec(ond)?s?|мс",
    "us": "us|μs|usecs?|micros|micro ?sec(ond)?s?",
    "ns": "ns|nsecs?|nanos|nano ?sec(ond)?s?",
    "min": "mins?|minutes?",
    "h": "hours?",
}
_CLOCK = re.compile(
    r"time|stamp|epoch|elapsed|clock|zeit|время|时间|時間|時刻|시간"
    r"|\b(date|datum|utc|unix|ticks?|temps|tiempo|tempo|tijd|tid|czas|aika)\b|(^| )ts?$|^t "
)
_ONLY_CLOCK = re.compile(r"(date ?)?time( ?stamps?)?|zeit|epoch")
_COUNTER = re.compile(
    r"(frames?|index|idx|counter|cnt|seq|sequence|samples?|packet|record|row|scan|number|num"
    r"|\b(no|nr|n|i|id|pkt|unnamed 0)|(frame|sample|packet|pkt) count)$"
)
_STATUS = re.compile(
    r"\b(status|flags?|batt(ery)?|rssi|quality|accuracy|error|residual|confidence|likelihood"
    r"|visibility|checksum|crc|sub ?frame|annotations?)\b"
    r"|^(trigger|dt|delta t(ime)?|time (delta|diff\w*))$"
)
_STATUS_IF_STEADY = re.compile(
    r"\b(events?|markers?|labels?|trig(ger)?|sync|mode|state|valid|activity|class|subject|user"
    r"|trial|id|type|button|lead off|digital( (in|out)(put)?)?|dio|count|steps|rate|version|year"
    r"|month|day|hour)\b( \d+)?$"
)
_BODY_SIGNAL = re.compile(
    r"\b(acc|gyr|mag|imu\b|ecg|ekg|ppg|bvp|pleth|pulse|resp|breath|mo ?cap|motion|pos(e|ition)"
    r"|traject|points|orient|quat|rot|grav)"
)
_RATE = re.compile(
    r"rate|fs|fps|hz|srate|sfreq|fsample|(sampl(e|ing)|frame) ?(rate|freq(uency)?)( hz)?"
)
_TICK = re.compile(r"(\d{1,9}(?:\.\d+)?)? ?s(?:ec)?(?:/([1-9]\d{0,9}))?")  # 0.004 sec, s/256
_DIGITAL_LINE = re.compile(r"d?[io] \d+")


def time_unit(column: Column) -> float | None:
    """Seconds in the unit of time that the column's name or unit states."""
    if column.kind == "date":
        return 1.0
    stated = column.stated_unit.casefold().removeprefix("in ")
    if tick := _TICK.fullmatch(stated):
        return float(tick[1] or 1) / float(tick[2] or 1) or None
    for text in (stated, *reversed(words(column.bare_name))):
        plural = text in ("ts", "times", "timestamps", "stamps")
        for unit, spellings in _UNITS.items():
            if re.fullmatch(f"((time_?)?(stamp)?|t)({spellings})", text) and not plural:
                return SECONDS_IN[unit]
    return None


def named_as_clock(column: Column) -> bool:
    name = " ".join(words(column.bare_name))
    return column.kind == "date" or bool(_CLOCK.search(name) or time_unit(column))


def named_as_status(name: str) -> bool:
    return bool(_STATUS.search(" ".join(words(name))))


def named_as_body_signal(name: str) -> bool:
    return bool(_BODY_SIGNAL.search(" ".join(words(name))))


def named_as_rate(name: str) -> bool:
    return bool(_RATE.fullmatch(" ".join(words(name))))


def take_rate(table: Table) -> None:
    """Take a field that holds the sampling rate in every row for the table's rate."""
    for column in table.columns.copy():
        stated = named_as_rate(column.title.rpartition(".")[2]) and column.kind == "number"
        if stated and len(known := column.known) and 0 < known.min() == known.max():
            table.rate = float(known[0])
            table.columns.remove(column)


def role_of(column: Column) -> Role:
    """A column's role. `clock` is also what an unnamed column gets if it rises like one."""
    values = column.known
    if column.kind == "text" or column.unreadable > len(values):
        return "text"
    if len(values) < 2:
        return "empty"
    name = " ".join(words(column.bare_name)) if column.title else ""
    if named_as_status(column.bare_name if column.title else ""):
        return "status"
    if column.t is not None:
        return "status" if _is_steady_status(name, values) else "signal"
    steps = np.diff(values)
    if column.kind == "date" or _ONLY_CLOCK.fullmatch(name):
        return "clock"
    if named_as_clock(column) and (
        _rises(steps) or _rises(-steps, strictly=True) or rises_overall(values)
    ):
        return "clock"
    whole = bool((values == np.rint(values)).all())
    if whole and (np.mean(steps == 1) > COUNTING or _is_named_counter(name, column, steps)):
        return "counter"
    if _is_steady_status(name, values):
        return "status"
    if whole and set(np.unique(values[:: max(1, len(values) // 10_000)])) <= {0, 1}:
        switch = values.min() == 0 and values.max() == 1
        return "status" if switch or _DIGITAL_LINE.fullmatch(name) else "signal"
    likely = not name or (column.number == 1 and whole)
    return "clock" if _ticks(values, steps, likely) else "signal"


def rises_overall(values: Floats) -> bool:
    """As the stamps of several sensors do, though they step back and forth from row to row."""
    if len(values) < 100:
        return False
    return bool((np.diff([part.mean() for part in np.array_split(values, 12)]) > 0).all())


def _rises(steps: Floats, strictly: bool = False) -> bool:
    forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(forward > RISING * (len(steps) if strictly else forward + back))


def _is_steady_status(name: str, values: Floats) -> bool:
    named = _STATUS_IF_STEADY.search(name)
    return bool(named and not (values % 1).any() and np.mean(np.diff(values) != 0) < RARE)


def _is_named_counter(name: str, column: Column, steps: Floats) -> bool:
    named = bool(_COUNTER.search(name)) or column.title == "#"
    return named and bool(np.mean(steps >= 0) > RISING)


def _ticks(values: Floats, steps: Floats, likely: bool) -> bool:
    """Whether a column rises as evenly as a clock. A walker's position rises too, less evenly."""
    if not _rises(steps) or np.count_nonzero(steps > 0) < 3:
        return False
    forward = steps[steps > 0]
    usual = np.median(forward)
    if not likely:
        even = np.mean(np.abs(forward - usual) < 0.02 * usual) > EVEN
        return bool(even and np.mean(steps < 0) < 0.001)
    # Over longer stretches, jitter and packets average out. A sawtooth gets nowhere.
    stride = max(len(values) // 20, min(3 * len(values) // len(forward), len(values) // 3))
    strides = np.diff(values[::stride])
    return bool(np.mean(np.abs(strides / max(np.median(strides), 1e-300) - 1) < 0.5) > EVEN)
