"""Read tables whose columns already have types: parquet files, and the data frames of pandas, Arrow and polars.

Frames are recognised by their attributes, so that a library is imported only if the user's data come from it.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.data import arrays
from optrun.problems.data.cells import Cell, cell_text, to_cell
from optrun.problems.data.columns import Column
from optrun.problems.data.text import read_bytes
from optrun.problems.support.limits import require_memory

Frame: TypeAlias = Any  # a DataFrame of pandas or polars, a polars LazyFrame, or an Arrow Table
Series: TypeAlias = Any  # one column of any of these, a NumPy array or a list

PARQUET = (".parquet", ".pq")
# Arrow gives this name to a pandas index that has no name, and appends it as the last column.
HIDDEN_INDEX_NAME = re.compile(r"__index_level_\d+__")

_ORIGIN = "the DataFrame"


def is_frame(data: object) -> bool:
    return _is_lazy(data) or hasattr(data, "columns")


def is_series(data: object) -> bool:
    """Return whether the data are one typed column of pandas, polars or Arrow."""
    if is_frame(data):
        return False
    return any(hasattr(data, attribute) for attribute in ("iloc", "categories", "to_arrow", "to_pylist"))


def _is_lazy(data: object) -> bool:
    return hasattr(type(data), "collect") and hasattr(type(data), "collect_schema")


def collect_if_lazy(data: Frame) -> Frame:
    """Run the query of a polars LazyFrame, and return the resulting DataFrame. Return any other data unchanged."""
    if not _is_lazy(data):
        return data
    try:
        return data.collect()
    except Exception as error:  # the user's query can fail in any way
        raise InputError(f"The query of the LazyFrame failed: {error}") from error


def frame_columns(frame: Frame, notes: list[str], *, with_index: bool = False) -> list[Column]:
    """Return the columns of a frame, whose names may repeat. With `with_index`, its pandas index comes first."""
    if hasattr(frame, "iloc"):
        columns = [typed_column(str(name), frame.iloc[:, j], _ORIGIN) for j, name in enumerate(frame.columns)]
        if with_index:
            columns = [*_pandas_index_columns(frame), *columns]
    elif hasattr(frame, "column_names") and hasattr(frame, "schema"):
        columns = _arrow_columns(frame, _ORIGIN, notes, with_index)
    else:
        columns = [typed_column(str(name), frame[name], _ORIGIN) for name in frame.columns]
    _require_data(columns, "The DataFrame")
    return columns


def _require_data(columns: list[Column], subject: str) -> None:
    if all(column.is_pandas_index for column in columns) or len(columns[0].cells) == 0:
        raise InputError(f"{subject} holds no data.")


def _pandas_index_columns(frame: Frame) -> list[Column]:
    """Return a column for each level of the index of a pandas DataFrame."""
    columns = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        columns.append(replace(typed_column(str(name or "index"), values, _ORIGIN), is_pandas_index=True))
    return columns


def _arrow_columns(table: Frame, origin: str, notes: list[str], with_index: bool) -> list[Column]:
    """Return the columns of an Arrow table. If it came from pandas, its metadata say which columns were the index."""
    metadata = table.schema.pandas_metadata or {}
    # Parquet keeps the categorical type only for text, but the metadata record it for all columns.
    categorical = {
        each.get("field_name") for each in metadata.get("columns", []) if each["pandas_type"] == "categorical"
    }
    index, columns = [], []
    for name, values in zip(table.column_names, table.columns, strict=True):
        if name not in metadata.get("index_columns", []):
            columns.append(typed_column(name, values, origin, is_categorical=name in categorical))
        elif with_index:
            index.append(replace(typed_column(name, values, origin), is_pandas_index=True))
    if len(index) + len(columns) < table.num_columns:
        notes.append("the pandas index is left out")
    return [*index, *columns]


def require_same_index(frame: Frame, target: Series) -> None:
    """Raise InputError if A and b are pandas objects with different indexes, because optrun pairs rows by position."""
    are_pandas = hasattr(frame, "iloc") and hasattr(target, "iloc")
    if are_pandas and len(frame) == len(target) and not frame.index.equals(target.index):
        raise InputError(
            "A and b have different indexes, so their rows may not belong together. "
            "Pass b.loc[A.index] to pair them by label, or b.to_numpy() to pair them by position."
        )


def typed_column(name: str, values: Series, origin: str, *, is_categorical: bool = False) -> Column:
    """Return a Column made from a Series, an Arrow array, a NumPy array with or without a mask, or a list."""
    values = _to_arrow_if_possible(values)
    ordered_levels = []
    if hasattr(values, "to_pylist"):
        import pyarrow.types

        if pyarrow.types.is_dictionary(values.type):
            is_categorical = True
            ordered_levels = _ordered_arrow_levels(values)
        is_number = pyarrow.types.is_integer(values.type) or pyarrow.types.is_floating(values.type)
        values = values.to_numpy(zero_copy_only=False) if is_number else values.to_pylist()
    elif str(getattr(values, "dtype", "")) == "category":
        is_categorical = True
        if values.dtype.ordered:
            ordered_levels = values.dtype.categories.tolist()
    return Column(
        name,
        _to_cells(values),
        lambda row: f"{origin}, row {row}",
        is_declared_categorical=is_categorical,
        level_order=tuple(cell_text(to_cell(level)) for level in ordered_levels),
    )


def _to_arrow_if_possible(values: Series) -> Series:
    """Return the Arrow array behind a polars Series or an Arrow-backed pandas Series. Return other values unchanged."""
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        return values.array.__arrow_array__()
    return values.to_arrow() if hasattr(values, "to_arrow") else values


def _ordered_arrow_levels(values: Series) -> list[object]:
    """Return the levels of a categorical Arrow array from lowest to highest, or no levels if it is unordered."""
    if not values.type.ordered:
        return []
    chunks = getattr(values, "chunks", [values])
    return [level for chunk in chunks for level in chunk.dictionary.to_pylist()]


def _to_cells(values: Series) -> list[Cell] | Array:
    """Return an array if the values are numbers or durations, which become seconds, and else a list of the values."""
    dtype = getattr(values, "dtype", None)
    kind = dtype.kind if isinstance(dtype, np.dtype) else "O"
    if kind == "m":
        return arrays.fill_masked(values / np.timedelta64(1, "s"))
    if kind in "iuf":
        return arrays.fill_masked(values)
    if kind == "M":
        values = np.ma.asarray(values).astype("datetime64[us]")  # tolist would turn nanoseconds into integers
    cells = [to_cell(value) for value in (values.tolist() if hasattr(values, "tolist") else values)]
    # A constant boolean column, such as one for the intercept, would give no feature if it were one-hot encoded.
    if set(cells) in ({"True"}, {"False"}):
        return np.full(len(cells), 1.0 if cells[0] == "True" else 0.0)
    return cells


def read_parquet(path: Path, notes: list[str], *, with_index: bool = False) -> list[Column]:
    """Return the columns of a parquet file, or of a folder of them. With `with_index`, a pandas index comes first."""
    import pyarrow.parquet

    with arrays.reporting_read_errors(path):
        if path.is_dir():
            table = _read_parquet_folder(path, notes)
        else:
            file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(read_bytes(path)))
            require_memory(file.metadata.num_rows * file.metadata.num_columns, f"The table in {path}")
            table = file.read()
        columns = _arrow_columns(table, str(path), notes, with_index)
    _require_data(columns, str(path))
    return columns


def _read_parquet_folder(path: Path, notes: list[str]) -> Frame:
    """Return all the parquet files below a folder as one Arrow table.

    A subfolder with a name such as site=north adds the column `site`. Arrow would append that column, but the last
    column is the default target. It is put back where pandas had it, or else first.
    """
    import pyarrow.dataset

    dataset = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
    file_schemas = [fragment.physical_schema for fragment in dataset.get_fragments()]
    schema = pyarrow.unify_schemas([dataset.schema, *file_schemas], promote_options="permissive")
    require_memory(dataset.count_rows() * len(schema), f"The table in {path}")
    table = pyarrow.dataset.dataset(path, schema, format="parquet", partitioning="hive").to_table()

    partition_names = [name for name in schema.names if not any(name in each.names for each in file_schemas)]
    partitions = f", partitioned by {', '.join(partition_names)}" if partition_names else ""
    notes.append(f"{len(file_schemas):,} parquet files{partitions}")
    pandas_order = [each.get("field_name") for each in (schema.pandas_metadata or {}).get("columns", [])]
    order = [*(name for name in partition_names if name not in pandas_order), *pandas_order, *schema.names]
    return table.select([name for name in dict.fromkeys(order) if name in schema.names])
