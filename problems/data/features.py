"""Build the matrix of features from the selected columns of a table.

Where a config key can resolve an error or a warning, the message gives the command-line override to type, such as
`problem.drop=[id]`. The levels of a categorical column are its distinct values.
"""

import re
from dataclasses import replace

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data import arrays
from optrun.problems.data.columns import CellError, Column
from optrun.problems.data.decimal_marks import with_decimal_marks
from optrun.problems.data.keys import DROP_MISSING_ROWS, Name, TableKeys, override
from optrun.problems.data.tables import Table
from optrun.problems.support.limits import require_memory

# This matches names such as "patient id", "sampleID" and "obs.", and "X", which R gives to a column of row names.
_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|index|no|nr|number|obs)\.?)|.*[a-z]I[Dd]|X")
# This matches names and levels such as "train", "is_test" and "fold".
_SPLIT_NAME = re.compile(r"(?i)(is[\W_]?)?(train(ing)?|test(ing)?|val(id(ation)?)?|split|fold)([\W_]?(set|flag))?")
_MAX_FOLDS = 10
# A column is suspected of being an id from its values alone only if the table has at least this many rows.
_MIN_ROWS_FOR_ID = 20
_MIN_DISTINCT_FRACTION_FOR_ID = 0.9


def build_features(
    table: Table, positions: list[int], targets: list[Column], keys: TableKeys, notes: list[str], warnings: list[str]
) -> tuple[Matrix, list[str], list[Column]]:
    """Convert the columns at the given positions to a matrix, in which a categorical column becomes indicators.

    Args:
        table: The table that was read.
        positions: The positions of the columns to use as features.
        targets: The columns that the model predicts.
        keys: The config keys that say how to read the table.
        notes: The list that gets a message for each guess or conversion.
        warnings: The list that gets a message for each likely mistake in the data.

    Returns:
        The matrix with one row for each sample, the name of each of its columns, and the target columns. With
        `problem.missing=drop`, rows with a missing value are removed from both the matrix and the targets.
    """
    warnings += table.warnings
    categorical = {table.position(name, "categorical") for name in keys.categorical or ()}
    if not table.targets:
        categorical_names = {table.names[position] for position in categorical}
        targets = [_declare_categorical(target) if target.name in categorical_names else target for target in targets]
    if table.matrix is not None and not categorical:
        return _select_from_matrix(table, positions, targets, keys, notes, warnings)

    require_memory(len(positions) * table.n_rows, f"The table in {table.origin}")
    used = [_declare_categorical(table.column(j)) if j in categorical else table.column(j) for j in positions]
    used = with_decimal_marks([*used, *targets], keys, notes, warnings)
    if keys.missing == "drop":
        rows = _complete_rows(table, [column.missing for column in used], notes)
        if len(rows) < table.n_rows:
            used = [column.take_rows(rows) for column in used]
    columns = dict(zip(positions, used, strict=False))
    features = _encode_columns(table, columns, keys, notes)
    warnings += _column_warnings(table, columns, keys)
    return np.array(list(features.values())).T, list(features), used[len(positions) :]


def _declare_categorical(column: Column) -> Column:
    return replace(column, is_declared_categorical=True)


def _select_from_matrix(
    table: Table, positions: list[int], targets: list[Column], keys: TableKeys, notes: list[str], warnings: list[str]
) -> tuple[Matrix, list[str], list[Column]]:
    """Do the work of `build_features` for a table that is one numeric matrix, without making a sparse one dense."""
    uses_all_columns = positions == list(range(len(table.names)))
    matrix = table.matrix if uses_all_columns else table.matrix[:, positions]
    targets = with_decimal_marks(targets, keys, notes, warnings)
    if keys.missing == "drop":
        rows = _complete_rows(table, [_rows_with_nan(matrix), *(target.missing for target in targets)], notes)
        if len(rows) < table.n_rows:
            matrix, targets = matrix[rows], [target.take_rows(rows) for target in targets]
    # A file that stores its targets separately, as b, calls the matrix of features A.
    subject = f"{table.origin}: A" if table.targets else table.origin
    matrix = arrays.checked_array(matrix, subject, remedy_for_nan=DROP_MISSING_ROWS)
    return matrix, [table.names[position] for position in positions], targets


def _rows_with_nan(matrix: Matrix) -> Array:
    """Return a boolean array that is true for each row of a dense or CSC matrix that contains NaN."""
    if not scipy.sparse.issparse(matrix):
        return np.isnan(matrix).any(axis=1)
    return np.bincount(matrix.indices[np.isnan(matrix.data)], minlength=matrix.shape[0]) > 0


def _complete_rows(table: Table, missing_masks: list[Array], notes: list[str]) -> Array:
    """Return the indices of the rows that none of the boolean masks marks as missing."""
    is_incomplete = np.logical_or.reduce(missing_masks)
    if is_incomplete.all():
        raise InputError(f"Every row of {table.origin} has a missing value. Leave columns out with problem.drop.")
    if is_incomplete.any():
        notes.append(f"{is_incomplete.sum():,} of {len(is_incomplete):,} rows have missing values, and are left out")
    return np.flatnonzero(~is_incomplete)


def _encode_columns(table: Table, columns: dict[int, Column], keys: TableKeys, notes: list[str]) -> dict[str, Array]:
    """Return each feature's vector by name. `columns` maps positions in the table to columns."""
    n_features = sum(len(column.levels) if column.is_categorical else 1 for column in columns.values())
    require_memory(n_features * table.n_rows, f"The matrix of {n_features:,} features from {table.origin}")
    features: dict[str, Array] = {}
    for position, column in columns.items():
        try:
            new_features = column.to_features(notes)
        except CellError as error:
            raise InputError(f"{error} {_remedies(error, table, position, keys)}") from None
        if features.keys() & new_features.keys():
            drop = _extended_override(table, "drop", keys.drop, [position])
            raise InputError(f"{table.origin} names {column.name!r} twice. Rename one of these columns, or set {drop}.")
        features |= new_features
    if not features:
        raise InputError(f"{table.origin} has no feature that varies.")
    return features


def _remedies(error: CellError, table: Table, position: int, keys: TableKeys) -> str:
    """Return the sentences that tell the user how to resolve an error in the column at this position."""
    if error.is_missing_value:
        remedies = DROP_MISSING_ROWS
    else:
        drop = _extended_override(table, "drop", keys.drop, [position])
        remedies = f"Correct the data, or leave the column out with {drop}."
    if error.could_be_level:
        categorical = _extended_override(table, "categorical", keys.categorical, [position])
        remedies += f" If that is a category, set {categorical}."
    return remedies


def _extended_override(table: Table, key: str, current: list[Name] | None, positions: list[int]) -> str:
    """Return the override that adds these columns to a key's current list, each by its name if that is unique."""
    added: list[Name] = []
    for position in positions:
        name = table.names[position]
        added.append(name if name and table.names.count(name) == 1 else position)
    return override(key, [*(current or ()), *added])


def _column_warnings(table: Table, columns: dict[int, Column], keys: TableKeys) -> list[str]:
    """Return warnings about levels that look misspelt, and about columns that are probably not meant as features."""
    warnings = [
        f"{column} has {' and '.join(map(repr, column.similar_levels))}, which are taken as different levels. If they "
        "are the same, spell them alike."
        for column in columns.values()
        if column.similar_levels
    ]
    if keys.columns is not None:  # the user chose each feature
        return warnings
    suspects = {}
    for number, (position, column) in enumerate(columns.items()):
        if _looks_like_split_flag(column):
            suspects[position] = f"{column} looks like a flag for training and test rows"
        elif len(columns) > 1 and _looks_like_id(column, is_first=number == 0):
            suspects[position] = f"{column} looks like an id"
    if suspects:
        drop = _extended_override(table, "drop", keys.drop, list(suspects))
        warnings.append(f"{', and '.join(suspects.values())}, yet it is used as a feature. To leave it out: {drop}")
    return warnings


def _looks_like_split_flag(column: Column) -> bool:
    """Return whether the column seems to assign the rows to training and test sets, or to folds."""
    if column.levels and all(map(_SPLIT_NAME.fullmatch, column.levels)):
        return True
    return bool(_SPLIT_NAME.fullmatch(column.name)) and len(column.levels or np.unique(column.values)) <= _MAX_FOLDS


def _looks_like_id(column: Column, is_first: bool) -> bool:
    """Return whether the column holds whole numbers that seem to identify the rows."""
    values = column.values
    if column.levels or (values % 1).any():
        return False
    n_distinct = len(np.unique(values))
    # An id may repeat, as when a patient has several rows. A "humidity index" with repeated values is a measurement.
    may_repeat = column.name.casefold().rstrip(".").endswith("id")
    if _ID_NAME.fullmatch(column.name) and (may_repeat or n_distinct == len(values)):
        return True
    if len(values) < _MIN_ROWS_FOR_ID:
        return False
    counts_rows = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    is_first_without_header = is_first and column.name == "0"  # without a header, a column's name is its position
    return counts_rows or (is_first_without_header and n_distinct > _MIN_DISTINCT_FRACTION_FOR_ID * len(values))
