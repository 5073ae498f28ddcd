"""Read Parquet."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from rope_engine.recording.columns.roles import take_rate
from rope_engine.recording.formats.arrays import check_size, columns_of
from rope_engine.recording.formats.extras import library
from rope_engine.recording.table import MAX_COLUMNS, Column, Contents, Table, refusal
from rope_engine.recording.text.builder import SAMPLED_CELLS, ColumnBuilder

PARQUET_START = b"PAR1\x15"  # its mark, and how a page or a footer begins


def read_parquet(stream: BinaryIO) -> Contents:
    table = Table([], notes=["Parquet."])
    with library("pyarrow.parquet", "Parquet", table.notes) as parquet:
        file = parquet.ParquetFile(stream)
        check_size(file.metadata.num_columns, file.metadata.num_columns * file.metadata.num_rows)
        if not file.metadata.num_rows:
            raise refusal("it holds no samples")
        data = file.read(use_threads=False)
        while (flat := data.flatten()).column_names != data.column_names:  # as in acc.x
            data = flat
        for name, values in zip(data.column_names, data.columns, strict=True):
            table.columns += _columns("" if name.startswith("__index") else name, values)
            if len(table.columns) > MAX_COLUMNS:
                raise refusal(f"it has over {MAX_COLUMNS:,} columns")
    for number, column in enumerate(table.columns, 1):
        column.number = number
    take_rate(table)
    return Contents([table])


def _columns(name: str, values: Any) -> Iterator[Column]:
    array = values.to_numpy()
    if array.dtype != object:
        yield from columns_of(array, [], name)
    elif all(isinstance(row, np.ndarray) and row.shape == array[0].shape for row in array):
        for i, channel in enumerate(np.stack(array).T, 1):
            yield from columns_of(channel, [], f"{name}.{i}")
    else:  # labels, decimals, and dates or numbers as text
        cells = ["" if cell is None else str(cell) for cell in values.to_pylist()]
        builder = ColumnBuilder([cell for cell in cells if cell][:SAMPLED_CELLS])
        builder.add(cells)
        yield builder.finish(0, name)
