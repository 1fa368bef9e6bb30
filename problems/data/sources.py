"""Open any value of `problem.data` as a Table, by choosing the reader for its type or its file format."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from optrun.problems.core import InputError, Matrix, Shape, Source
from optrun.problems.data import arrays, frames
from optrun.problems.data.columns import Column
from optrun.problems.data.delimited import read_delimited
from optrun.problems.data.keys import SampleKeys, TableKeys
from optrun.problems.data.layout import find_columns
from optrun.problems.data.libsvm import looks_like_libsvm, read_libsvm
from optrun.problems.data.named import is_named, locate, with_published_shape
from optrun.problems.data.tables import Table, table_of_columns, table_of_matrix
from optrun.problems.data.text import Text, plain_suffix
from optrun.problems.data.workbooks import WORKBOOKS, read_sheet
from optrun.problems.linalg import dense
from optrun.problems.support.fingerprint import fingerprint

Data: TypeAlias = Any  # a path, the name of a data set, an array, a sparse matrix, a data frame, or a pair (A, b)

# An array's largest absolute entry a must be 0 or between 1/_LARGEST_ENTRY and _LARGEST_ENTRY, so that a⁴ is within the
# range of float64.
_LARGEST_ENTRY = 1e50


def is_path(data: Data) -> bool:
    """Return whether the data are given by a path or a name, and not as an object in memory."""
    return isinstance(data, str | os.PathLike)


def name_of(data: Data) -> str:
    """Return what messages and run.json call the data."""
    return str(data) if is_path(data) else "data from Python"


def source_of(data: Data, notes: list[str], *content: Matrix, warnings: tuple[str, ...] = ()) -> Source:
    """Return the record of where the arrays in `content` came from, after checking that their magnitudes are usable."""
    for array in content:
        largest = max(array.max(), -array.min())
        if largest > _LARGEST_ENTRY or 0 < largest < 1 / _LARGEST_ENTRY:
            raise InputError(
                f"{name_of(data)} has entries of size {largest:.0e}, too extreme to compute with. Rescale it."
            )
    return Source(name_of(data), fingerprint(*content), tuple(notes), warnings)


def open_table(data: Data, keys: TableKeys, notes: list[str], *, with_index: bool = False) -> Table:
    """Return the data as a table.

    Args:
        data: The value of `problem.data`.
        keys: The config keys that say how to read the data. If they are SampleKeys, the problem needs a target.
        notes: The list to which each inference is added, to be shown to the user.
        with_index: Whether to read the pandas index of a frame or parquet file into the table's `index`.
    """
    if not _is_pair(data):
        return _open_single_source(data, keys, notes, with_index, has_target=isinstance(keys, SampleKeys))
    if not isinstance(keys, SampleKeys):
        notes.append("this problem has no target, so b is not used")
        return open_table(data[0], keys, notes, with_index=with_index)
    A, b = map(frames.collect_if_lazy, data)
    frames.require_same_index(A, b)
    return _with_targets(_open_single_source(A, keys, notes, with_index, has_target=False), b, "b")


def _is_pair(data: Data) -> bool:
    """Return whether the data are a pair (A, b), and not a matrix that is given as a list of two rows."""
    if not isinstance(data, tuple | list) or len(data) != 2:
        return False
    first = data[0]
    if frames.is_frame(first) or scipy.sparse.issparse(first):
        return True
    return arrays.to_numpy(first, "A").ndim == 2


def _open_single_source(data: Data, keys: TableKeys, notes: list[str], with_index: bool, has_target: bool) -> Table:
    """Return the table for any value of `problem.data` other than a pair (A, b)."""
    if frames.is_frame(data):
        columns = frames.frame_columns(frames.collect_if_lazy(data), notes, with_index=with_index)
        return table_of_columns("the DataFrame", columns, keys, notes, has_target=has_target)
    if not is_path(data):
        matrix = data if scipy.sparse.issparse(data) else arrays.to_numpy(data, "The array")
        return _table_of_array("the array", matrix)
    if data == "diabetes":
        return _load_diabetes(notes)
    if data == "digits":
        return _load_digits(notes)
    path = locate(os.fspath(data), notes)
    content = _read_file(path, keys, notes, with_index)
    if isinstance(content, list):
        return table_of_columns(str(path), content, keys, notes, has_target=has_target)
    if isinstance(data, str) and is_named(data) and plain_suffix(path) not in arrays.NAMED_ARRAYS:
        matrix = with_published_shape(content.matrix, data, path, notes)
        return table_of_matrix(content.origin, matrix, content.targets[0], first_index=int(content.names[0]))
    return content


def _read_file(path: Path, keys: TableKeys, notes: list[str], with_index: bool) -> Table | list[Column]:
    """Return a table if the file's format stores a matrix, and otherwise the file's columns."""
    suffix = plain_suffix(path)
    for key, suffixes in (("sheet", WORKBOOKS), ("arrays", arrays.NAMED_ARRAYS)):
        if getattr(keys, key) is not None and suffix not in suffixes:
            raise InputError(f"problem.{key} is for {', '.join(suffixes)} files, and does not apply to {path}.")
    if suffix in frames.PARQUET or path.is_dir():
        return frames.read_parquet(path, notes, with_index=with_index)
    if suffix in arrays.NAMED_ARRAYS:
        return _table_of_named_arrays(path, keys, notes)
    if suffix in arrays.SINGLE_ARRAY:
        return _table_of_array(str(path), arrays.read_single_array(path, notes, allow_nonfinite=True))
    if suffix in WORKBOOKS:
        return find_columns(read_sheet(path, keys.sheet, notes), keys, notes)
    text = Text(path)
    notes += text.notes()
    if suffix not in (".csv", ".tsv") and looks_like_libsvm(text):
        return table_of_matrix(str(path), *read_libsvm(text, notes))
    return find_columns(read_delimited(text, notes), keys, notes)


def _table_of_named_arrays(path: Path, keys: TableKeys, notes: list[str]) -> Table:
    """Return the table in a .npz or .mat file, which holds either A and b, or one matrix that includes the target."""
    if keys.arrays:
        is_one_matrix = len(keys.arrays) == 1
    else:
        stored = arrays.stored_arrays(path)
        is_one_matrix = len(stored) == 1 and "A" not in stored
    if is_one_matrix:
        named = arrays.read_named_arrays(path, ["A"], keys.arrays, arrays.is_matrix, notes, allow_nonfinite=True)
        return _table_of_array(str(path), named["A"])
    named = arrays.read_named_arrays(
        path, ["A", "b"], keys.arrays, _are_samples_and_targets, notes, allow_nonfinite=True
    )
    return _with_targets(_table_of_array(str(path), named["A"]), named["b"], f"{path}: b")


def _are_samples_and_targets(A_shape: Shape, b_shape: Shape) -> bool:
    """Return whether the shapes are those of a matrix and of a vector with one entry for each of its rows."""
    return arrays.is_matrix(A_shape) and max(b_shape, default=0) == math.prod(b_shape) == A_shape[0]


def _table_of_array(origin: str, matrix: Matrix) -> Table:
    if matrix.ndim != 2:
        raise InputError(f"{origin} must hold a matrix with one sample a row, but its shape is {matrix.shape}.")
    return table_of_matrix(origin, arrays.checked_array(matrix, origin, allow_nonfinite=True))


def _with_targets(table: Table, b: Data, subject: str) -> Table:
    """Return the table with the targets b: a vector, or a matrix or frame with a column for each target."""
    targets = _target_columns(b, table.origin, subject)
    n_entries = len(targets[0].cells)
    if n_entries != table.n_rows + table.n_rows_of_totals:
        raise InputError(
            f"{table.origin}: A has {table.n_rows:,} rows, but needs one row for each of the {n_entries:,} entries of "
            "b."
        )
    if len(targets) == 1:
        targets = [replace(targets[0], name="b")]
    rows = np.arange(table.n_rows)
    return replace(table, targets=[replace(target.take_rows(rows), title=target.name) for target in targets])


def _target_columns(b: Data, origin: str, subject: str) -> list[Column]:
    """Return a column for each target in b. `subject` is what error messages call b."""
    if frames.is_frame(b):
        # HIDDEN_INDEX_NAME matches a pandas index that was turned into a column, such as __index_level_0__.
        return [each for each in frames.frame_columns(b, []) if not frames.HIDDEN_INDEX_NAME.fullmatch(each.name)]
    if frames.is_series(b):
        is_boolean = getattr(b, "dtype", None) is np.dtype(bool)
        return [frames.typed_column("b", b.astype(int) if is_boolean else b, origin)]
    b = dense(b) if scipy.sparse.issparse(b) else arrays.to_numpy(b, subject, keep_mask=True)
    if b.dtype.kind == "b":
        b = b.astype(int)
    if arrays.is_matrix(b.shape):
        return [frames.typed_column(f"b{k}", vector, origin) for k, vector in enumerate(b.T)]
    return [frames.typed_column("b", arrays.as_vector(b, subject), origin)]


def _load_digits(notes: list[str]) -> Table:
    from sklearn.datasets import load_digits

    notes += ["credit: E. Alpaydin and C. Kaynak (1998), as scikit-learn ships it", "grey levels divided by 16"]
    digits = load_digits()
    return _with_targets(Table("digits", digits.feature_names, matrix=digits.data / 16), digits.target, "b")


def _load_diabetes(notes: list[str]) -> Table:
    from sklearn.datasets import load_diabetes

    notes += ["credit: Efron, Hastie, Johnstone and Tibshirani (2004), as scikit-learn ships it", "target centred"]
    diabetes = load_diabetes()
    table = Table("diabetes", diabetes.feature_names, matrix=diabetes.data)
    return _with_targets(table, diabetes.target - diabetes.target.mean(), "b")
