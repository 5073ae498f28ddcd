"""Turn what a serial monitor prints, such as `12:00:01.5 -> x:0.1 y:9.8`, into a table's lines."""

import re
from collections.abc import Callable

PROBED_LINES = 20

_LABEL = re.compile(r"(?<![\w.:-])([^\W\d][\w()/]{0,40}) ?[:=] ?(?=[-+]?\.?\d)")
_BETWEEN = re.compile(r"(?:->|[\s,;])+")


def printout(head: list[str]) -> tuple[list[str], Callable[[str], str]] | None:
    """If the file is a printout: its labels, and a function that rewrites a line with tabs."""
    probes = [line for line in head[len(head) // 2 :] if line.strip()][:PROBED_LINES]
    marked = [line for line in probes if " -> " in line or _LABEL.search(line)]
    if len(marked) <= len(probes) / 2 or len(probes) < 2:
        return None
    if not all(re.fullmatch(r"[-+\d.:eE\[\]\t]*", _with_tabs(line)) for line in marked[:3]):
        return None  # a table with a column of remarks, or a block of notes
    cells = _cells(_LABEL.sub(r"\1=", marked[0]))
    return [cell.rpartition("=")[0] for cell in cells], _with_tabs


def _cells(line: str) -> list[str]:
    return [cell for cell in _BETWEEN.split(line) if cell]


def _with_tabs(line: str) -> str:
    return "\t".join(_cells(_LABEL.sub("", line)))
