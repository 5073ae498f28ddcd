"""The lines of a text table, without their ends."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import TextIO

from rope_engine.recording.table import refusal

MAX_LINE = 1 << 20  # characters
CHUNK = 1 << 16  # characters read at a time
HEAD_LINES = 3000  # the table has to begin within these
HEAD_CHARACTERS = 1 << 21
CELL_LINES = 4  # the most line breaks in one quoted cell

_OPENS_QUOTE = re.compile(r'(^|[,;\t|]) *"[^",;\t|][^"]*$')


def lines_of(text: TextIO) -> Iterator[str]:
    return chain.from_iterable(_chunks(text))


def take_head(lines: Iterator[str]) -> list[str]:
    """Take the first lines, from which the layout is judged."""
    head: list[str] = []
    size = 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) == HEAD_LINES or size > HEAD_CHARACTERS:
            break
    return head


def _chunks(text: TextIO) -> Iterator[list[str]]:
    while chunk := text.read(CHUNK):
        ending = text.readline(MAX_LINE)
        if len(ending) == MAX_LINE:
            raise refusal(f"a line is over {MAX_LINE:,} characters long; write one sample a row")
        chunk += ending
        for _ in range(CELL_LINES):  # so that a chunk doesn't end inside a cell
            chunk += text.readline(MAX_LINE) if chunk.count('"') % 2 else ""
        lines = chunk.replace("\0", "").removesuffix("\n").split("\n")
        yield list(_joined(lines)) if '"' in chunk else lines


def _joined(lines: list[str]) -> Iterator[str]:
    """Join the lines of a quoted cell that holds a line break. An unclosed quote joins nothing."""
    held: list[str] = []
    for line in lines:
        odd = line.count('"') % 2
        if held and odd and not _OPENS_QUOTE.search(line):
            yield " ".join([*map(str.rstrip, held), line])
            held = []
        elif (held and not odd and len(held) < CELL_LINES) or (odd and not held):
            held.append(line)
            if not _OPENS_QUOTE.search(held[0]):
                yield held.pop()
        else:
            yield from held
            held = []
            yield line
    yield from held
