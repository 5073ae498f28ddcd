"""Write a table as CSV or JSON, a block at a time."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from rope_engine.analysis.tables import Columns
from rope_engine.errors import InputError
from rope_engine.recording.table import Progress

FORMAT_VERSION = 1
SUFFIXES = (".csv", ".json")
BLOCK_CELLS = 1 << 16
DECIMALS = 6  # of what ROPE works out; times and signals keep every digit
_ROUNDED = re.compile(
    r"period|confidence|uncertainty|start|end|duration|rate_per_minute|match|fit|order|mean_phase"
    r"|lag_seconds|chance_plv|p_value|turn|hold|size|(phase|lag|lag_ms|plv)(:.*)?"
)

_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def check_suffix(path: Path, suffixes: tuple[str, ...] = SUFFIXES) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.", field="path")


def write_table(table: Columns, path: Path, progress: Progress | None = None) -> None:
    check_suffix(path)
    as_json = path.suffix.lower() == ".json"
    # Excel takes a CSV for UTF-8 only if it has the mark.
    texts = [str(text) for values in table.values() if _is_text(values) for text in set(values)]
    plain = as_json or "".join([*table, *texts]).isascii()
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        for share in (_write_json if as_json else _write_csv)(table, file):
            if progress:
                progress(share)


def _write_csv(table: Columns, file: TextIO) -> Iterator[float]:
    file.write(",".join(map(_text_cell, table)) + "\n")
    count = len(next(iter(table.values())))
    size = max(1, BLOCK_CELLS // len(table))
    for start in range(0, count, size):
        columns = [
            map(_text_cell if _is_text(values) else str, _cells(name, values[start:][:size], ""))
            for name, values in table.items()
        ]
        file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")
        yield start / count


def _is_text(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "OU"


@lru_cache(maxsize=1024)
def _text_cell(text: str | bool | None) -> str:
    """Names come from the user's files: none may run as a formula, with any separator."""
    text = "" if text is None else _FORMULA.sub("'", str(text))
    return '"' + text.replace('"', '""') + '"' if re.search('[",\r\n]', text) else text


def _write_json(table: Columns, file: TextIO) -> Iterator[float]:
    file.write(f'{{"version": {FORMAT_VERSION}, "columns": {{')
    for number, (name, values) in enumerate(table.items()):
        file.write(f"{',' if number else ''}\n{json.dumps(name)}: [")
        for start in range(0, len(values), BLOCK_CELLS):
            cells = _cells(name, values[start : start + BLOCK_CELLS], None)
            file.write(("," if start else "") + json.dumps(cells, separators=(",", ":"))[1:-1])
            yield (number + start / len(values)) / len(table)
        file.write("]")
    file.write("\n}}\n")


def _cells(name: str, values: NDArray[Any], missing: str | None) -> list[Any]:
    if values.dtype.kind != "f":
        return list(values.tolist())
    if _ROUNDED.fullmatch(name):
        values = values.round(DECIMALS)
    cells = values.astype(object)
    cells[np.isnan(values)] = missing
    return list(cells.tolist())
