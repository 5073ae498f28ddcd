"""Histories as tables: CSV to download, and JSON series to draw."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec

from rope_engine.groups.synchrony import Floats
from service.history import sets
from service.history.groups import GroupPast
from service.history.reader import Timed, date_of
from service.session.events.entries import CycleEntry
from service.wire.stream import RECORD

DECIMALS = 4
TIME_DECIMALS = 6
MS_DECIMALS = 1
_DATE = "%Y-%m-%dT%H:%M:%S.%fZ"
_EXTREMES = ("low", "high")
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@])')  # some start a cell at those too


def cycles_csv(events: Iterable[Timed], gap: float | None) -> bytes:
    """`low` and `high` come last, with a column for each channel that was ever measured."""
    found = [*sets.split(events, gap)]
    channels = sorted({channel for each in found for channel in each.cycles[0][1].channels})
    single = ["duration", "match", "fit", *(name for name in RECORD if name not in _EXTREMES)]

    def row(number: int, at: float, cycle: CycleEntry) -> list[Any]:
        figures = cycle.figures()
        extremes = [dict(zip(cycle.channels, figures[n] or (), strict=False)) for n in _EXTREMES]
        cells = [*map(figures.get, single), *(each.get(c) for c in channels for each in extremes)]
        return [cycle.cycle, number, cycle.t, f"{date_of(at):{_DATE}}", *map(_cell, cells)]

    headings = [*single, *(f"{name}:{channel}" for channel in channels for name in _EXTREMES)]
    rows = (row(number, *cycle) for number, each in enumerate(found, 1) for cycle in each.cycles)
    return _csv(["cycle", "set", "t", "at", *headings], rows)


def group_csv(past: GroupPast, by_name: bool) -> bytes:
    """Every heading starts with a fixed word, so no name can be read as a formula."""
    labels, found = _labels(past.names) if by_name else list(past.names), past.figures
    pairs = {f"{labels[a]}:{labels[b]}": locking for (a, b), locking in found.pairs.items()}
    columns: dict[str, Iterable[Any]] = {
        "t": found.t.round(TIME_DECIMALS).tolist(),
        "order": _cells(found.order),
        "mean_phase": _cells(found.mean_phase),
        "lags_meaningful": _words(found.lags_meaningful),
    }
    for label, phase, lag in zip(labels, found.phase.T, found.lag.T, strict=True):
        columns |= {f"phase:{label}": _cells(phase), f"lag:{label}": _cells(lag)}
    for pair, locking in pairs.items():
        columns |= {f"plv:{pair}": _cells(locking.value), f"lag:{pair}": _cells(locking.lag)}
    # These come last, since programs may read the others by position.
    columns["half_cycle_ambiguous"] = _words(found.half_cycle_ambiguous)
    for label, lag_ms in zip(labels, found.lag_ms.T, strict=True):
        columns[f"lag_ms:{label}"] = _cells(lag_ms, MS_DECIMALS)
    for pair, locking in pairs.items():
        columns[f"lag_ms:{pair}"] = _cells(locking.lag_ms, MS_DECIMALS)
    return _csv(list(columns), zip(*columns.values(), strict=True))


def group_json(past: GroupPast) -> bytes:
    """A `GroupHistory`."""
    ids, found = list(past.names), past.figures
    members = [
        {"id": id, "name": past.names[id], "number": past.numbers[id], "phase": _series(phase)}
        | _lags(lag, lag_ms)
        for id, phase, lag, lag_ms in zip(
            ids, found.phase.T, found.lag.T, found.lag_ms.T, strict=True
        )
    ]
    pairs = [
        {"a": ids[a], "b": ids[b], "plv": _series(plv)} | _lags(lag, lag_ms)
        for (a, b), (plv, lag, lag_ms) in found.pairs.items()
    ]
    return msgspec.json.encode(
        {
            "clock": past.clock,
            "step": found.step,
            "t": found.t.round(TIME_DECIMALS).tolist(),
            "order": _series(found.order),
            "mean_phase": _series(found.mean_phase),
            "lags_meaningful": found.lags_meaningful.tolist(),
            "half_cycle_ambiguous": found.half_cycle_ambiguous.tolist(),
            "members": members,
            "pairs": pairs,
        }
    )


def _labels(names: dict[str, str | None]) -> list[str]:
    """Names that tell the members apart, and ids for the rest.

    Colons would blur a pair's heading, and some spreadsheets start a cell at the others.
    """
    plain = {
        id: " ".join("".join(c if _is_plain(c) else " " for c in name or "").split())
        for id, name in names.items()
    }
    uses = Counter([*plain.values(), *plain])
    return [name if name and uses[name] == 1 else id for id, name in plain.items()]


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a user's name, which no spreadsheet may read as a formula
        return _FORMULA.sub("'", value)
    if isinstance(value, bool):
        return _words([value])[0]
    return value if value == value else None


def _is_plain(character: str) -> bool:
    return character.isprintable() and character not in ':;,"'


def _cells(values: Floats, decimals: int = DECIMALS) -> Iterator[float | None]:
    return (None if value != value else value for value in values.round(decimals).data)


def _series(values: Floats, decimals: int = DECIMALS) -> list[float | None]:
    return list(_cells(values, decimals))


def _lags(lag: Floats, lag_ms: Floats) -> dict[str, Any]:
    return {"lag": _series(lag), "lag_ms": _series(lag_ms, MS_DECIMALS)}


def _words(flags: Iterable[bool]) -> list[str]:
    return ["true" if flag else "false" for flag in flags]


def _csv(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows(rows)
    return text.getvalue().encode()
