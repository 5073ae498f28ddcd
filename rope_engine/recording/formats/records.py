"""Read JSON Lines, and JSON that holds a list of records or one array for each column."""

import json
import math
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, TextIO

from rope_engine.limits import MAX_CHANNELS
from rope_engine.recording.columns.roles import take_rate
from rope_engine.recording.table import MAX_COLUMNS, Table, refusal, words
from rope_engine.recording.text.builder import SAMPLED_CELLS, ColumnBuilder

Record = dict[str, str]

BLOCK_RECORDS = 1024
MAX_DOCUMENT = 1 << 28  # characters in one JSON value, which has to be parsed whole
TIME_KEYS = {"t", "ts", "time", "times", "timestamp", "timestamps"}

_NESTED = (list, dict)


def read_records(text: TextIO) -> Table:
    table = Table([], notes=["JSON, one column for each field."])
    records = chain.from_iterable(_flatten(value, "") for value in _values(text, table.notes))
    builders: dict[str, ColumnBuilder] = {}
    count = 0
    try:
        while block := list(islice(records, BLOCK_RECORDS)):
            for name in dict.fromkeys(chain.from_iterable(block)):
                if name not in builders:
                    if len(builders) == MAX_COLUMNS:
                        raise refusal(f"it has over {MAX_COLUMNS:,} fields")
                    sample = [record[name] for record in block if record.get(name)]
                    builders[name] = ColumnBuilder(sample[:SAMPLED_CELLS])
                    builders[name].add([""] * count)
            for name, builder in builders.items():
                builder.add([record.get(name, "") for record in block])
            count += len(block)
    except RecursionError as error:
        raise refusal("its JSON is nested too deeply") from error
    for number, (name, builder) in enumerate(builders.items(), 1):
        table.columns.append(builder.finish(number, "" if name.isdecimal() else name))
    take_rate(table)
    repeated = [column for column in table.columns if len(column.known) > 1]
    if repeated and all(math.isnan(column.values[0]) for column in repeated):
        for column in table.columns:  # the first record describes the file
            column.values = column.values[1:]
    return table


def _values(text: TextIO, notes: list[str]) -> Iterator[Any]:
    """One JSON value for each line, or the file's only one."""
    number, started = 0, False
    while line := text.readline(MAX_DOCUMENT):
        number += 1
        if not line.strip(" \t\n\0") or line.startswith(("```", "#", "//")):
            continue
        try:
            yield json.loads(line.rstrip().removesuffix(","))
        except ValueError as error:
            if not started:
                yield _document(line + text.read(MAX_DOCUMENT), number)
            elif line.endswith("\n"):
                raise refusal(f"line {number:,} is not JSON ({_cause(error)})") from error
            else:
                notes.append(f"Left out line {number:,}, the last, which is cut short.")
        started = True


def _document(text: str, first_line: int) -> Any:
    if len(text) >= MAX_DOCUMENT:
        raise refusal(f"it is over {MAX_DOCUMENT:,} characters of JSON; write it as JSON Lines")
    try:
        return json.loads(text.rstrip().removesuffix("```"))
    except ValueError as error:
        line = first_line + getattr(error, "lineno", 1) - 1
        raise refusal(f"line {line:,} is not JSON ({_cause(error)})") from error


def _cause(error: ValueError) -> str:
    return str(getattr(error, "msg", "a number is too long"))


def _flatten(value: Any, name: str, series: bool = False) -> Iterator[Record]:
    """The rows in a JSON value. A list of numbers is one row's channels, unless `series`."""
    if isinstance(value, dict):
        yield from _flatten_object(value, name)
    elif not isinstance(value, list):
        yield {name: _cell(value)}
    elif series or len(value) > MAX_CHANNELS + 1 or any(isinstance(v, _NESTED) for v in value):
        for item in value:
            yield from _flatten(item, name) if item is not None or series else ()
    else:
        yield {f"{name}.{i}" if name else str(i): _cell(v) for i, v in enumerate(value, 1)}


def _flatten_object(value: dict[str, Any], name: str) -> Iterator[Record]:
    """Fields of one row are shared by the rows of a packet; longer ones run side by side."""
    times = [v for key, v in value.items() if key.casefold() in TIME_KEYS and isinstance(v, list)]
    shared: Record = {}
    runs: list[Iterator[Record]] = []
    for key, item in value.items():
        path = f"{name}.{key}" if name else key
        if not isinstance(item, _NESTED):
            shared[path] = _cell(item)
            continue
        series = isinstance(item, list) and (
            len(item) == len(times[0])
            if times
            else "samples" in words(key) or len(item) > MAX_CHANNELS
        )
        rows = _flatten(item, path, series)
        first = list(islice(rows, 2))
        if len(first) == 1:
            shared |= first[0]
        elif first:
            runs.append(chain(first, rows))
    if not runs:
        yield shared
    while parts := [part for run in runs if (part := next(run, None)) is not None]:
        yield shared | {key: cell for part in parts for key, cell in part.items()}


def _cell(value: Any) -> str:
    return "" if value is None else str(value)
