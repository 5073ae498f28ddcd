"""Histories as tables: CSV to download, and JSON series to draw."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import numpy as np

from rope_engine.groups.synchrony import Floats
from service.history import sets
from service.history.groups import GroupPast
from service.history.reader import Timed, date_of

DECIMALS = 4
TIME_DECIMALS = 6


def cycles_csv(events: Iterable[Timed], gap: float | None) -> bytes:
    rows = (
        (c.cycle, number, c.t, f"{date_of(at):%Y-%m-%dT%H:%M:%S.%fZ}", c.duration, c.match, c.fit)
        for number, cycles in enumerate(sets.split(events, gap), 1)
        for at, c in cycles
    )
    return _csv(["cycle", "set", "t", "at", "duration", "match", "fit"], rows)


def group_csv(past: GroupPast, by_name: bool) -> bytes:
    """Every heading starts with a fixed word, so no name can be read as a formula."""
    labels, found = _labels(past.names) if by_name else list(past.names), past.figures
    columns = {"order": found.order, "mean_phase": found.mean_phase}
    for label, phase, lag in zip(labels, found.phase.T, found.lag.T, strict=True):
        columns |= {f"phase:{label}": phase, f"lag:{label}": lag}
    for (a, b), locking in found.pairs.items():
        pair = f"{labels[a]}:{labels[b]}"
        columns |= {f"plv:{pair}": locking.value, f"lag:{pair}": locking.lag}
    table = np.column_stack(list(columns.values()))
    rows = (
        (round(t, TIME_DECIMALS), *row[:2], "true" if meaningful else "false", *row[2:])
        for t, meaningful, row in zip(
            found.t.tolist(), found.lags_meaningful, map(_series, table), strict=True
        )
    )
    headings = list(columns)
    return _csv(["t", *headings[:2], "lags_meaningful", *headings[2:]], rows)


def group_json(past: GroupPast) -> bytes:
    """A `GroupHistory`."""
    ids, found = list(past.names), past.figures
    members = [
        {"id": id, "name": past.names[id], "phase": _series(phase), "lag": _series(lag)}
        for id, phase, lag in zip(ids, found.phase.T, found.lag.T, strict=True)
    ]
    pairs = [
        {"a": ids[a], "b": ids[b], "plv": _series(locking.value), "lag": _series(locking.lag)}
        for (a, b), locking in found.pairs.items()
    ]
    return msgspec.json.encode(
        {
            "clock": past.clock,
            "step": found.step,
            "t": found.t.round(TIME_DECIMALS).tolist(),
            "order": _series(found.order),
            "mean_phase": _series(found.mean_phase),
            "lags_meaningful": found.lags_meaningful.tolist(),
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


def _is_plain(character: str) -> bool:
    return character.isprintable() and character not in ':;,"'


def _series(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.round(DECIMALS).tolist()]


def _csv(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows(rows)
    return text.getvalue().encode()
