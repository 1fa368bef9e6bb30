"""Tables that are typed already: parquet, and the frames of pandas, Arrow and polars."""

from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import InputError
from optrun.problems.data import arrays
from optrun.problems.data.cells import typed_cell
from optrun.problems.data.columns import Column
from optrun.problems.data.text import read_bytes
from optrun.problems.support.limits import require_memory

PARQUET = (".parquet", ".pq")


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns")


def frame_columns(frame: Any) -> list[Column]:
    if hasattr(frame, "iloc"):
        named = [(name, frame.iloc[:, j]) for j, name in enumerate(frame.columns)]
    else:
        named = [(name, frame[name]) for name in getattr(frame, "column_names", None) or frame.columns]
    if not named or not len(named[0][1]):
        raise InputError("The DataFrame holds no data.")
    return [typed_column(str(name), values, "the DataFrame") for name, values in named]


def require_same_index(frame: Any, target: Any) -> None:
    """Rows are paired by position, which is not what pandas would do."""
    if (
        hasattr(frame, "iloc")
        and hasattr(target, "iloc")
        and len(frame) == len(target)
        and not frame.index.equals(target.index)
    ):
        raise InputError(
            "A and b have different indexes, so their rows may not belong together. "
            "Pass b.loc[A.index] to pair them by label, or b.to_numpy() to pair them by position."
        )


def typed_column(name: str, values: Any, origin: str, *, is_category: bool = False) -> Column:
    """From a Series, an Arrow array, a NumPy array with or without a mask, or a list."""
    values = _in_arrow(values)
    if hasattr(values, "to_pylist"):
        import pyarrow.types

        is_category = is_category or pyarrow.types.is_dictionary(values.type)
        is_number = pyarrow.types.is_integer(values.type) or pyarrow.types.is_floating(values.type)
        values = values.to_numpy(zero_copy_only=False) if is_number else values.to_pylist()
    is_category = is_category or str(getattr(values, "dtype", "")) == "category"
    return Column(name, _cells(values), lambda row: f"{origin}, row {row}", is_stated_category=is_category)


def _in_arrow(values: Any) -> Any:
    """Those of polars, and those that pandas keeps in Arrow."""
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        return values.array.__arrow_array__()
    return values.to_arrow() if hasattr(values, "to_arrow") else values


def _cells(values: Any) -> Any:
    kind = values.dtype.kind if isinstance(getattr(values, "dtype", None), np.dtype) else "O"
    if kind == "m":
        values, kind = values / np.timedelta64(1, "s"), "f"
    if kind in "iuf":
        return arrays.unmasked(values)
    if kind == "M":
        values = np.ma.asarray(values).astype("datetime64[us]")
    cells = [typed_cell(value) for value in (values.tolist() if hasattr(values, "tolist") else values)]
    if set(cells) in ({"True"}, {"False"}):  # such as a column for the intercept
        return np.full(len(cells), 1.0 if cells[0] == "True" else 0.0)
    return cells


def read_parquet(path: Path, notes: list[str]) -> list[Column]:
    """A file, or a folder of them."""
    import pyarrow.parquet

    with arrays.reading(path):
        if path.is_dir():
            table = _read_folder(path, notes)
        else:
            file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(read_bytes(path)))
            require_memory(file.metadata.num_rows * file.metadata.num_columns, f"The table in {path}")
            table = file.read()
        metadata = table.schema.pandas_metadata or {}
        # Parquet itself keeps only categories of text.
        categories = {
            each.get("field_name") for each in metadata.get("columns", []) if each["pandas_type"] == "categorical"
        }
        columns = [
            typed_column(name, values, str(path), is_category=name in categories)
            for name, values in zip(table.column_names, table.columns, strict=True)
            if name not in metadata.get("index_columns", [])
        ]
    if not table.num_rows or not columns:
        raise InputError(f"{path} holds no data.")
    if len(columns) < table.num_columns:
        notes.append("the pandas index is left out")
    return columns


def _read_folder(path: Path, notes: list[str]) -> Any:
    """The keys in names such as site=north/ go where pandas had them, or else first: the last column is the target."""
    import pyarrow.dataset

    parts = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
    schemas = [part.physical_schema for part in parts.get_fragments()]
    schema = pyarrow.unify_schemas([parts.schema, *schemas], promote_options="permissive")
    require_memory(parts.count_rows() * len(schema), f"The table in {path}")
    table = pyarrow.dataset.dataset(path, schema, format="parquet", partitioning="hive").to_table()
    keys = [name for name in schema.names if not any(name in each.names for each in schemas)]
    notes.append(f"{len(schemas):,} parquet files" + (f", partitioned by {', '.join(keys)}" if keys else ""))
    saved = [each.get("field_name") for each in (schema.pandas_metadata or {}).get("columns", [])]
    order = [*(key for key in keys if key not in saved), *saved, *schema.names]
    return table.select([name for name in dict.fromkeys(order) if name in schema.names])
