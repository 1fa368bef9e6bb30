"""Read a signal, or an image that is stored as numbers, from an array or a table."""

import os
import re

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.data import arrays, frames
from optrun.problems.data.columns import CellError, Column
from optrun.problems.data.decimal_marks import with_decimal_marks
from optrun.problems.data.keys import Name, TableKeys, override
from optrun.problems.data.named import locate
from optrun.problems.data.sources import Data, is_path, name_of, open_table
from optrun.problems.data.tables import Table
from optrun.problems.data.text import plain_suffix
from optrun.problems.data.times import leading_time_positions, sort_by_time, time_columns
from optrun.problems.terms import real_array, require_finite

# The readers of tables suggest these config keys in their errors, but problems on signals and images do not have them.
_TABLE_KEY = re.compile(r"problem\.(header|decimal|sheet|arrays)")
_MAX_NAMES_SHOWN = 12


def read_signal(data: Data, target: Name | None, notes: list[str], warnings: list[str]) -> Array:
    """Return a signal as a vector. A table with dates or times is sorted by them.

    Args:
        data: A path, an array, a Series or a data frame.
        target: The column that holds the signal. It is needed if there are several columns besides the times.
        notes: The list to which each inference is added.
        warnings: The list to which warnings are added.
    """
    return _read(data, target, notes, warnings, allow_image=False).flatten()


def read_image_or_signal(data: Data, target: Name | None, notes: list[str], warnings: list[str]) -> Array:
    """Return a matrix: all the numbers of an array or table, or a single row or column if the data are a signal.

    The arguments are those of `read_signal`.
    """
    return _read(data, target, notes, warnings, allow_image=True)


def _read(data: Data, target: Name | None, notes: list[str], warnings: list[str], allow_image: bool) -> Array:
    """Return the data as a matrix, which has a single row or column unless `allow_image` is true."""
    if is_path(data):
        data = locate(os.fspath(data), notes)
    elif frames.is_series(data) and hasattr(data, "to_frame"):
        data = data.to_frame()  # which keeps an index of dates
    is_array = plain_suffix(data) in arrays.SINGLE_ARRAY if is_path(data) else not frames.is_frame(data)
    if is_array and target is None:
        matrix = _read_array(data, notes)
        if not allow_image and 1 not in matrix.shape:
            raise InputError(
                f"{name_of(data)} must hold one signal, and it has {matrix.shape[0]} rows of {matrix.shape[1]} "
                "numbers. To use one column, give its position, as in problem.target=0."
            )
        return matrix
    try:
        keys = TableKeys(columns=None if target is None else [target])
        return _read_table(open_table(data, keys, notes, with_index=True), keys, notes, warnings, allow_image)
    except CellError as error:
        raise InputError(f"{error} Every point of a signal or an image needs a number, so correct the data.") from None
    except InputError as error:
        message = str(error).replace("problem.columns", "problem.target")
        if suggested_key := _TABLE_KEY.search(message):
            message += f" This problem has no key {suggested_key[0]}, so save the data as a plain CSV or .npy file."
        raise InputError(message) from None


def _read_array(data: Data, notes: list[str]) -> Array:
    """Return an array from a file or from memory as a matrix of finite numbers. A vector becomes one row."""
    if is_path(data):
        array = arrays.read_single_array(data, notes)
    else:
        array = np.array(real_array(data, "The array given as data"))
        require_finite(array, "The array given as data")
        if array.size == 0:
            raise InputError("The array given as data is empty.")
    return arrays.as_matrix(array.reshape(1, -1) if array.ndim == 1 else array, name_of(data))


def _read_table(table: Table, keys: TableKeys, notes: list[str], warnings: list[str], allow_image: bool) -> Array:
    """Return the signal in a table as one row or column, or else all of the table's numbers as an image."""
    warnings += table.warnings
    times = time_columns(table, keys)
    if keys.columns:
        positions = [table.position(keys.columns[0], "target")]
    else:
        positions = list(range(len(leading_time_positions(table, keys)), len(table.names)))
    if not times and len(table.names) == 2 and positions[-1] == 1 and _is_increasing(table.column(0)):
        notes.append("the first column increases, and is taken for the times of a signal")
        times, positions = [table.column(0)], [1]

    is_one_row = table.n_rows == 1
    if len(positions) > 1 and (allow_image or is_one_row):
        if times:
            warnings.append(
                f"{table.origin} has times in {times[0]}, but its {len(table.names)} columns are read as an image, "
                "in the order of the file. For one signal, use problem=tv_denoise or trend_filter with problem.target."
            )
        return _to_matrix([table.column(position) for position in range(len(table.names))], notes, warnings)

    table = sort_by_time(table, times, notes, warnings, expect_even_spacing=True)
    if len(positions) > 1:
        names = [table.names[position] for position in positions]
        raise InputError(
            f"{table.origin} has {len(names):,} columns that could be the signal: "
            f"{', '.join(names[:_MAX_NAMES_SHOWN])}. Choose one, as in {override('target', names[0])}."
        )
    signal = _to_matrix([table.column(positions[0])], notes, warnings)
    # Either shape gives the same problem. The choice only keeps its fingerprint the same as in stored runs.
    return signal if len(table.names) == 1 else signal.T


def _is_increasing(column: Column) -> bool:
    values = with_decimal_marks([column], TableKeys(), [], [])[0].values
    return len(values) > 2 and bool((np.diff(values) > 0).all())


def _to_matrix(columns: list[Column], notes: list[str], warnings: list[str]) -> Array:
    columns = with_decimal_marks(columns, TableKeys(), notes, warnings)
    return np.column_stack([column.to_numbers(notes) for column in columns])
