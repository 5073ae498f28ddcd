"""Read MATLAB's .mat files, up to version 7."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from rope_engine.errors import InputError
from rope_engine.recording.formats import arrays
from rope_engine.recording.formats.arrays import Array, Place
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import Contents, refusal

OBJECTS = "tables, timetables and other objects can't be read; save them with writetable"


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")


def read_matlab(stream: BinaryIO) -> Contents:
    contents = Contents([])
    with library("scipy.io", "MATLAB", contents.notes) as io:
        variables = io.loadmat(stream, simplify_cells=True)
    has_objects = "__function_workspace__" in variables
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    found = dict(islice(_arrays(named, ()), arrays.MAX_ARRAYS + 1))
    arrays.check_size(len(found), sum(math.prod(array.shape) for array in found.values()))
    try:
        contents.tables = arrays.tables_of(found, "MATLAB")
    except InputError as error:
        raise refusal(f"{error} (MATLAB's {OBJECTS})" if has_objects else str(error)) from error
    contents.notes += [f"MATLAB's {OBJECTS}."] * has_objects
    return contents


def _arrays(value: Any, place: Place) -> Iterator[tuple[Place, Array]]:
    """Structs and cells are groups. A cell of only text is a list of names."""
    if len(place) > arrays.MAX_DEPTH:
        return
    if type(value) is np.ndarray and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        labels = [item.get("labels") if isinstance(item, dict) else None for item in value]
        if all(isinstance(label, str) for label in labels):  # as in EEGLAB's chanlocs
            yield (*place[:-1], "labels"), np.array(labels)
            return
        value = {str(i): item for i, item in enumerate(value, 1)}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _arrays(item, (*place, name))
    elif type(value) is np.ndarray or isinstance(value, list | int | float):
        yield place, np.asarray(value)
