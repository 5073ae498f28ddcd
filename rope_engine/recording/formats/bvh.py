"""Read BVH: a skeleton's hierarchy and its motion."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from rope_engine.recording.formats.channels import timed_table
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import MAX_COLUMNS, Table, refusal
from rope_engine.recording.text.body import Body
from rope_engine.recording.text.layout import Layout

BVH_START = re.compile(r"\s*HIERARCHY\s+ROOT\b")
BVH_HEADER_LINES = 10 * MAX_COLUMNS


def read_bvh(lines: Iterator[str]) -> Table:
    header = []
    for line in islice(lines, BVH_HEADER_LINES):
        header += [line] if line.strip() else []
        if line.lstrip().startswith("Frame Time"):
            break
    notes: list[str] = []
    with library("bvh", "BVH", notes) as bvh:
        # Only the hierarchy: the library would hold each value of the motion as a string.
        skeleton = bvh.Bvh("\n".join(header) + "\n")
        names = [
            f"{' '.join(joint.value[1:])} {channel}"
            for joint in _joints(skeleton.root)
            for node in joint.filter("CHANNELS")
            for channel in node.value[2:]
        ]
        rate = 1 / skeleton.frame_time
    if not names or not 0 < rate < np.inf:
        raise refusal("it is BVH with no channels, or with a frame time that is not positive")
    body = Body(Layout(" ", 0, [], [("0.0",)] * len(names), list(range(len(names)))), len(header))
    body.read(lines)
    columns = [builder.finish(0, "") for builder in body.builders]
    channels = [
        (name, "deg" if name.endswith("rotation") else "", column.values)
        for name, column in zip(names, columns, strict=True)
    ]
    table = timed_table(
        "", channels, np.arange(len(columns[0].values)) / rate, f"BVH at {rate:.5g} Hz."
    )
    table.notes += body.notes()[1:]
    return table


def _joints(parent: Any) -> Iterator[Any]:
    """Every skeleton's joints in the file's order, which is that of the motion's values."""
    for node in parent.children:
        if node.value[0] in ("ROOT", "JOINT"):
            yield node
            yield from _joints(node)
