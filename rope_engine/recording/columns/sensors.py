"""Separate the sensors of a log in which each row comes from one of them."""

import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rope_engine.recording.columns.roles import Role, named_as_body_signal, named_as_status
from rope_engine.recording.table import MAX_LABELS, Column, Floats, Table, listed, quoted, words

Rows = NDArray[np.bool_]

ALTERNATING = 0.01  # share of rows on which the sensor changes, at least, if they take turns
APART = 0.02  # share of a sensor's rows that may also hold another's values

_SOURCE = re.compile(
    r"\b(sensor|type|device|source|stream|tag|channel|node|imu)( (name|type|id))?$"
)


def split_sensors(table: Table, roles: dict[Column, Role], t: Floats, stamped: bool) -> None:
    """Give each sensor its own signal columns, with their own times, in `roles`.

    `stamped` says that `t` is the file's own clock, and not counted from a rate.
    """
    signals = [c for c in table.columns if roles[c] == "signal" and c.t is t]
    for source in table.columns:
        if roles[source] != "clock" and (labels := _sensor_names(source, t, stamped)):
            table.notes.append(
                f"Column {listed([source])} names each row's sensor: {quoted(labels.values())}."
            )
            roles[source] = "text" if source.kind == "text" else "status"
            signals = [signal for signal in signals if signal is not source]
            unused = len(t)
            for label, rows in _rows_by_sensor(source, labels):
                parts = _parts(signals, rows, t, label)
                roles |= dict.fromkeys(parts, "status" if named_as_status(label) else "signal")
                unused -= int(rows.sum()) if parts or named_as_status(label) else 0
            if unused:
                table.notes.append(f"Rows of no sensor that has a signal, left out: {unused:,}.")
            for signal in signals:
                del roles[signal]
            return
    if stamped:
        _split_by_empty_cells(table, signals, t)


def in_live_order(roles: dict[Column, Role]) -> dict[Column, Role]:
    """Sensor Logger saves z, y, x. Order its channels as a live session's, to share baselines."""
    if not any(column.title in ("seconds_elapsed", "messageId") for column in roles):
        return roles

    def place(column: Column) -> tuple[str, str]:
        axis = "".join(words(column.title)[-1:])
        return column.stream.casefold(), axis if axis in ("x", "y", "z") else ""

    return {column: roles[column] for column in sorted(roles, key=place)}


def _sensor_names(source: Column, t: Floats, stamped: bool) -> dict[float, str]:
    """The sensors by their value in this column; none if it doesn't name sensors."""
    labels = {float(code): label for code, label in enumerate(source.labels)}
    name = " ".join(words(source.title))
    named = bool(_SOURCE.search(name))
    if named and source.kind == "number" and not (source.known % 1).any():
        labels = {code: f"{source.bare_name} {code:g}" for code in np.unique(source.known).tolist()}
    if not 2 <= len(labels) <= MAX_LABELS or len(source.values) != len(t):
        return {}
    changes = np.flatnonzero(np.diff(source.values))
    if len(changes) < ALTERNATING * len(t) and not (t[changes + 1] < t[changes]).any():
        return {}  # one follows another in time, like the activities of a session
    familiar = sum(map(named_as_body_signal, labels.values()))
    if familiar > (0 if name.endswith("name") else 1) or (named and source.kind == "text"):
        return labels
    # Sensors each run all the time. Labels such as "stance" and "swing" leave holes.
    rows = sorted((source.values == code for code in labels), key=np.count_nonzero)[-2:]
    steady = all(own.mean() > 0.1 and _is_steady(t[own]) for own in rows)
    return labels if stamped and steady else {}


def _rows_by_sensor(source: Column, labels: dict[float, str]) -> Iterator[tuple[str, Rows]]:
    """Each sensor's name and rows. Letter case and Unicode forms don't tell sensors apart."""
    spellings: dict[str, list[float]] = {}
    for code, label in labels.items():
        key = unicodedata.normalize("NFKC", label).casefold().rstrip(".\0")
        spellings.setdefault(key, []).append(code)
    for codes in spellings.values():
        usual = max(codes, key=lambda code: np.count_nonzero(source.values == code))
        yield labels[usual], np.isin(source.values, codes)


def _is_steady(t: Floats) -> bool:
    steps = np.diff(np.sort(t[~np.isnan(t)]))
    return len(steps) > 1 and bool(np.median(steps) > 0.8 * steps.mean())


def _parts(signals: list[Column], rows: Rows, t: Floats, label: str) -> list[Column]:
    own = t[rows]
    parts = [replace(signal, values=signal.values[rows], t=own, stream=label) for signal in signals]
    parts = [part for part in parts if len(part.known) > 1]
    # Nested JSON fields share a path, such as payload.values, which tells nothing.
    path = os.path.commonprefix([part.name for part in parts]).rpartition(".")[0]  # noqa: RUF071
    for part in parts:
        name = part.name.removeprefix(f"{path}.")
        part.title = f"{label} {part.name if name.isdecimal() else name}"
    return parts


def _split_by_empty_cells(table: Table, signals: list[Column], t: Floats) -> None:
    """Each sensor may have its own columns, and leave the others' empty in its rows."""
    sensors: list[tuple[Rows, list[Column]]] = []
    for signal in signals:
        rows = ~np.isnan(signal.values)
        for known, columns in sensors:
            if np.count_nonzero(rows & known) > APART * min(rows.sum(), known.sum()):
                known |= rows
                columns.append(signal)
                break
        else:
            sensors.append((rows, [signal]))
    turns = sum(np.count_nonzero(np.diff(rows)) for rows, _ in sensors)
    if len(sensors) < 2 or turns < 2 * ALTERNATING * len(t):
        return
    table.notes.append(f"The rows come from {len(sensors)} sensors in turn.")
    for rows, columns in sensors:
        own = t[rows]
        for column in columns:
            column.values, column.t = column.values[rows], own
