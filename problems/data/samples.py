"""Samples and targets, or a bare matrix, from any file that can hold them."""

import difflib
from pathlib import Path

import numpy as np

from optrun.problems.core import Array, InputError, Matrix, Source
from optrun.problems.data import arrays
from optrun.problems.data.columns import Column
from optrun.problems.data.libsvm import looks_like_libsvm, read_libsvm
from optrun.problems.data.named import locate
from optrun.problems.data.tables import Layout, read_table
from optrun.problems.data.text import Text, plain_suffix
from optrun.problems.fingerprint import fingerprint
from optrun.problems.limits import require_memory
from optrun.problems.linalg import by_columns

_PARQUET = (".parquet", ".pq")
# Squares of products of entries must stay within float64.
_LARGEST_ENTRY = 1e50


def read_samples(data: str, layout: Layout, *, labels: bool) -> tuple[Matrix, Array, Source]:
    """A with one sample a row, and b: numbers, or ±1 where `labels` is set."""
    notes: list[str] = []
    if data == "diabetes" and not labels:
        from sklearn.datasets import load_diabetes

        A, b = load_diabetes(return_X_y=True)
        b = b - b.mean()
        notes += [
            "credit: Efron, Hastie, Johnstone and Tibshirani (2004), as scikit-learn ships it",
            "target centred",
        ]
    else:
        A, target = _features_and_target(locate(data, notes), layout, notes)
        b = target.signs(notes) if labels else target.numbers()
    A = by_columns(A)
    notes.insert(0, f"{A.shape[0]:,} samples × {A.shape[1]:,} features")
    return A, b, source_of(data, notes, A, b)


def source_of(data: str, notes: list[str], *content: Matrix) -> Source:
    for array in content:
        largest = max(array.max(), -array.min())
        if largest > _LARGEST_ENTRY or 0 < largest < 1 / _LARGEST_ENTRY:
            raise InputError(f"{data} has entries of size {largest:.0e}, too extreme to compute with. Rescale it.")
    return Source(data, fingerprint(*content), tuple(notes))


def read_matrix(path: Path, layout: Layout, notes: list[str]) -> Array:
    """All the numbers of a file that holds one matrix."""
    if plain_suffix(path) in arrays.SINGLE_ARRAY:
        return arrays.as_matrix(arrays.read_single_array(path), str(path))
    columns = (
        _read_parquet(path, notes) if plain_suffix(path) in _PARQUET else _read_text_table(Text(path), layout, notes)
    )
    return np.column_stack([column.numbers() for column in columns.values()])


def _features_and_target(path: Path, layout: Layout, notes: list[str]) -> tuple[Matrix, Column]:
    suffix = plain_suffix(path)
    if suffix in arrays.NAMED_ARRAYS:
        _refuse_target(path, layout, "its array b")
        named = arrays.read_named_arrays(path, ("A", "b"))
        A = arrays.required(named, "A", path)
        b = arrays.as_vector(arrays.required(named, "b", path), f"{path}: b")
        if A.ndim != 2 or A.shape[0] != len(b):
            raise InputError(f"{path}: A has shape {A.shape}, but needs one row for each of the {len(b)} entries of b.")
        return A, Column("b", b, lambda row: f"{path}, index {row}")
    if suffix in arrays.SINGLE_ARRAY:
        matrix = arrays.read_single_array(path)
        if matrix.ndim != 2:
            raise InputError(
                f"{path} must hold a matrix with the target as one column, but its shape is {matrix.shape}."
            )
        chosen = _target_position(path, [str(position) for position in range(matrix.shape[1])], layout, notes)
        b = arrays.as_vector(matrix[:, [chosen]], str(path))
        features = matrix[:, np.delete(np.arange(matrix.shape[1]), chosen)]
        return features, Column(f"column {chosen}", b, lambda row: f"{path}, row {row}")
    if suffix in _PARQUET:
        columns = _read_parquet(path, notes)
    else:
        text = Text(path)
        if suffix not in (".csv", ".tsv") and looks_like_libsvm(text):
            _refuse_target(path, layout, "the first value of each line")
            notes += text.notes()
            return read_libsvm(text, notes)
        columns = _read_text_table(text, layout, notes)
    target = columns.pop(list(columns)[_target_position(path, list(columns), layout, notes)])
    return np.array([column.numbers() for column in columns.values()]).T, target


def _read_text_table(text: Text, layout: Layout, notes: list[str]) -> dict[str, Column]:
    notes += text.notes()
    return read_table(text, layout, notes)


def _read_parquet(path: Path, notes: list[str]) -> dict[str, Column]:
    import pyarrow.parquet

    with arrays.reading(path):
        file = pyarrow.parquet.ParquetFile(path)
        require_memory(file.metadata.num_rows * file.metadata.num_columns, f"The table in {path}")
        table = file.read()
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        cells = {name: table[name].to_numpy() for name in table.column_names if name not in index}
    if not table.num_rows or not cells:
        raise InputError(f"{path} holds no data.")
    if len(cells) < table.num_columns:
        notes.append("the pandas index is left out")
    # Dates would convert to numbers without complaint; as text they are refused by name.
    cells = {name: values.astype(str) if values.dtype.kind in "mM" else values for name, values in cells.items()}
    return {
        name: Column(f"column {name!r}", values, lambda row: f"{path}, row {row}") for name, values in cells.items()
    }


def _refuse_target(path: Path, layout: Layout, place: str) -> None:
    if layout.target is not None:
        raise InputError(f"problem.target does not apply to {path}, whose target is {place}.")


def _target_position(path: Path, names: list[str], layout: Layout, notes: list[str]) -> int:
    if len(names) < 2:
        raise InputError(f"{path} has one column. It needs a target and at least one feature.")
    target = -1 if layout.target is None else layout.target
    if str(target) in names and layout.target is not None:
        position = names.index(str(target))
    elif isinstance(target, int) and -len(names) <= target < len(names):
        position = target % len(names)
    else:
        near = difflib.get_close_matches(str(target), names, n=3) or names[:12]
        raise InputError(
            f"{path} has no column {target!r} for problem.target. Its {len(names)} columns include {', '.join(near)}."
        )
    notes.append(f"the target is column {names[position]!r}" + (", the last" if layout.target is None else ""))
    return position
