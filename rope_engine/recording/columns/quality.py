"""Use a pose tracker's likelihoods, as DeepLabCut writes one beside each point's coordinates."""

import numpy as np

from rope_engine.recording.table import Table, words

UNSEEN = 0.1  # a point less likely than this is hidden, and its coordinates are a guess


def blank_unseen_points(table: Table) -> None:
    names = [words(column.title) for column in table.columns]
    count = 0
    for name, quality in zip(names, table.columns, strict=True):
        if name[-1:] != ["likelihood"] or not (unseen := quality.values < UNSEEN).any():
            continue
        point = [c for own, c in zip(names, table.columns, strict=True) if _is_axis(own, name[:-1])]
        for column in point:
            column.values = np.where(unseen, np.nan, column.values)
        count += int(unseen.sum()) if point else 0
    if count:
        table.notes.append(f"Points with a likelihood under {UNSEEN}, taken as missing: {count:,}.")


def _is_axis(name: list[str], point: list[str]) -> bool:
    return name[:-1] == point and name[-1:] in (["x"], ["y"], ["z"])
