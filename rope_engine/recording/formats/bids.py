"""Read the sidecar of a BIDS recording: the JSON that holds its rate, start and column names."""

import json
import math
import re
from pathlib import Path
from typing import Any

from rope_engine.recording.table import Table, quoted, refusal

MAX_SIDECAR = 1 << 20  # bytes
LEVELS = 4  # of folders: the data type, the session, the subject and the data set

_TABLE = re.compile(r"(.+)\.tsv(\.gz)?")


def described_table(path: Path) -> Path | None:
    """The table that this file is the sidecar of, if it is one."""
    if path.suffix != ".json":
        return None
    tables = [path.with_suffix(suffix) for suffix in (".tsv.gz", ".tsv")]
    return next((table for table in tables if table.is_file() and _sidecar(table)), None)


def apply_sidecar(path: Path, table: Table) -> None:
    """Give the table what the sidecar of its file states, if there is one."""
    if not (fields := _sidecar(path)):
        return
    rate, start, names = (fields.get(key) for key in ("SamplingFrequency", "StartTime", "Columns"))
    if not _is_number(rate) or not rate > 0 or not (start is None or _is_number(start)):
        raise refusal("its sidecar's SamplingFrequency and StartTime must be numbers")
    table.rate, table.start = float(rate), float(start or 0)
    table.notes.append(f"BIDS, with a sidecar; it starts at {table.start:g} s.")
    if names is None:
        return
    filled = [column for column in table.columns if len(column.known)]
    if not isinstance(names, list) or not len(filled) <= len(names) <= len(table.columns):
        shown = quoted(map(str, names if isinstance(names, list) else [names]))
        raise refusal(f"it has {len(table.columns)} columns, but its sidecar names {shown}")
    for column, name in zip(table.columns, map(str, names), strict=False):
        about = fields.get(name)
        column.title = name
        column.unit = str(about.get("Units", "")) if isinstance(about, dict) else ""


def _sidecar(path: Path) -> Any:
    """The fields of the sidecars that apply, or None. One in an outer folder may serve many."""
    if not (match := _TABLE.fullmatch(path.name)):
        return None
    *entities, suffix = match[1].split("_")
    named = match[1].startswith("sub-")
    found = [
        other
        for folder in reversed(path.absolute().parents[: LEVELS if named else 0])
        for other in sorted(folder.glob("*.json"), key=lambda each: len(each.name))
        if (parts := other.stem.split("_"))[-1] == suffix and set(parts[:-1]) <= set(entities)
    ]
    fields: dict[str, Any] = {}
    for other in found if named else [path.with_name(f"{match[1]}.json")]:
        try:
            with other.open("rb") as file:
                fields |= json.loads(file.read(MAX_SIDECAR))
        except (OSError, ValueError, TypeError, RecursionError) as error:
            if named:  # else it is some other file, which only shares the name
                raise refusal(f"its sidecar {quoted([other.name])} is not a JSON object") from error
    return fields if "SamplingFrequency" in fields else None


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < math.inf
