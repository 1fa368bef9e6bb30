"""Tables that are typed already, parquet files and DataFrames, as columns."""

from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import InputError
from optrun.problems.data import arrays
from optrun.problems.data.columns import Column
from optrun.problems.data.text import read_bytes
from optrun.problems.limits import require_memory

PARQUET = (".parquet", ".pq")


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "to_numpy")


def read_parquet(path: Path, notes: list[str]) -> list[Column]:
    import pyarrow.parquet

    with arrays.reading(path):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(read_bytes(path)))
        require_memory(file.metadata.num_rows * file.metadata.num_columns, f"The table in {path}")
        table = file.read()
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        # NumPy has no null, and Arrow's own conversion puts some other value in place of one in a dictionary.
        cells = [
            (name, values.to_numpy() if _is_plain(values) else values.to_pylist())
            for name, values in zip(table.column_names, table.columns, strict=True)
            if name not in index
        ]
    if not table.num_rows or not cells:
        raise InputError(f"{path} holds no data.")
    if len(cells) < table.num_columns:
        notes.append("the pandas index is left out")
    return [typed_column(name, values, str(path)) for name, values in cells]


def _is_plain(values: Any) -> bool:
    import pyarrow.types

    kind = values.type
    return (
        pyarrow.types.is_integer(kind)
        or pyarrow.types.is_floating(kind)
        or (pyarrow.types.is_boolean(kind) and not values.null_count)
    )


def frame_columns(frame: Any) -> list[Column]:
    if 0 in frame.shape:
        raise InputError("The DataFrame holds no data.")
    series = [frame.iloc[:, j] if hasattr(frame, "iloc") else frame[name] for j, name in enumerate(frame.columns)]
    return [typed_column(str(name), each, "the DataFrame") for name, each in zip(frame.columns, series, strict=True)]


def typed_column(name: str, values: Any, origin: str) -> Column:
    """Truth values and dates become text, as they would in a CSV file."""
    cells = np.asarray(values) if hasattr(values, "dtype") else np.fromiter(values, object)
    is_constant = cells.dtype == bool and cells.all() == cells.any()  # such as a column for the intercept
    if cells.dtype.kind not in "iuf" and not is_constant:
        cells = cells.astype(str) if cells.dtype.kind in "mMS" else cells
        return Column(name, ["" if cell is None else str(cell) for cell in cells.tolist()], _row_of(origin))
    return Column(name, cells, _row_of(origin))


def _row_of(origin: str) -> Any:
    return lambda row: f"{origin}, row {row}"
