"""From the chosen columns of a table to a matrix of features, with a remedy for each refusal."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data import arrays
from optrun.problems.data.columns import CellError, Column
from optrun.problems.data.decimal_marks import with_decimal_marks
from optrun.problems.data.keys import TableKeys, override
from optrun.problems.data.selection import Table
from optrun.problems.support.limits import require_memory

_ID = re.compile(r"(?i:(.*[\W_])?(id|index|no|nr|number|obs)\.?)|.*[a-z]I[Dd]|X")
_SPLIT = re.compile(r"(?i)(is[\W_]?)?(train(ing)?|test(ing)?|val(id(ation)?)?|split|fold)([\W_]?(set|flag))?")
_FEWEST_FOR_ID = 20  # rows


def features(
    table: Table, chosen: list[int], targets: list[Column], keys: TableKeys, notes: list[str], warnings: list[str]
) -> tuple[Matrix, list[str], list[Column]]:
    """The matrix and the names of the chosen columns, and the targets, without any rows that are to be dropped."""
    warnings += table.warnings
    stated = {table.position(each, "categorical") for each in keys.categorical or ()}
    matrix, columns = None, {}
    if table.matrix is not None and not stated:
        matrix = table.matrix if chosen == list(range(len(table.names))) else table.matrix[:, chosen]
    else:
        require_memory(len(chosen) * len(table.column(0).cells), f"The columns of {table.origin}")
        columns = {position: table.column(position) for position in chosen}
    for position in stated & columns.keys():
        columns[position] = replace(columns[position], is_stated_category=True)
    named = set() if table.targets else {table.names[position] for position in stated}
    targets = [replace(each, is_stated_category=True) if each.name in named else each for each in targets]

    used = with_decimal_marks([*columns.values(), *targets], keys, notes, warnings)
    if keys.missing == "drop" and (rows := _complete_rows(table, used, matrix, notes)) is not None:
        used, matrix = [column.only(rows) for column in used], None if matrix is None else matrix[rows]
    columns, targets = dict(zip(columns, used, strict=False)), used[len(columns) :]
    if matrix is not None:
        what = f"{table.origin}: A" if table.targets else table.origin
        return arrays.checked(matrix, what), [table.names[position] for position in chosen], targets
    parts = _features_of_columns(table, columns, keys, notes)
    warnings += _warnings_on(table, columns, keys)
    return np.array(list(parts.values())).T, list(parts), targets


def _complete_rows(table: Table, columns: list[Column], matrix: Matrix | None, notes: list[str]) -> Array | None:
    """None if all are."""
    gaps = [column.missing for column in columns] + ([] if matrix is None else [_rows_with_gaps(matrix)])
    if (lost := np.logical_or.reduce(gaps)).all():
        raise InputError(f"Every row of {table.origin} has a missing value. Leave columns out with problem.drop.")
    if not lost.any():
        return None
    notes.append(f"{lost.sum():,} of {len(lost):,} rows have missing values, and are left out")
    return np.flatnonzero(~lost)


def _features_of_columns(
    table: Table, columns: dict[int, Column], keys: TableKeys, notes: list[str]
) -> dict[str, Array]:
    count = sum(len(column.levels) if column.is_categorical else 1 for column in columns.values())
    require_memory(count * len(table.column(0).cells), f"The {count:,} features of {table.origin}")
    parts: dict[str, Array] = {}
    for position, column in columns.items():
        drop = _remedy(table, "drop", keys.drop, [position])
        try:
            own = column.features(notes)
        except CellError as error:
            remedies = [] if error.is_gap else [f"Correct the data, or leave the column out with {drop}."]
            if error.could_be_level:
                remedies.append(
                    f"If that is a category, set {_remedy(table, 'categorical', keys.categorical, [position])}."
                )
            raise InputError(" ".join([str(error), *remedies])) from None
        if parts.keys() & own.keys():
            raise InputError(f"{table.origin}: the header names {column.name!r} twice. Rename one, or set {drop}.")
        parts |= own
    if not parts:
        raise InputError(f"{table.origin} has no feature that varies.")
    return parts


def _remedy(table: Table, key: str, given: list[Any] | None, positions: list[int]) -> str:
    """The override that adds these columns to what the key has. One without a name of its own goes by position."""
    names = [name if (name := table.names[j]) and table.names.count(name) == 1 else j for j in positions]
    return override(key, [*(given or ()), *names])


def _warnings_on(table: Table, columns: dict[int, Column], keys: TableKeys) -> list[str]:
    warnings = [
        f"{column} has {' and '.join(map(repr, column.lookalikes))}, which are taken as different levels."
        for column in columns.values()
        if column.lookalikes
    ]
    everything = list(columns.values())
    doubts = {
        j: doubt for j, column in columns.items() if keys.columns is None and (doubt := _doubt(column, everything))
    }
    if doubts:
        reasons = ", and ".join(f"{columns[j]} looks like {doubt}" for j, doubt in doubts.items())
        drop = _remedy(table, "drop", keys.drop, list(doubts))
        warnings.append(f"{reasons}, yet it is used as a feature. To leave it out: {drop}")
    return warnings


def _rows_with_gaps(matrix: Matrix) -> Array:
    if not scipy.sparse.issparse(matrix):
        return np.isnan(matrix).any(axis=1)
    return np.bincount(matrix.indices[np.isnan(matrix.data)], minlength=matrix.shape[0]) > 0


def _doubt(column: Column, columns: list[Column]) -> str | None:
    values = column.values
    levels = list(column.levels) or np.unique(values).tolist()
    is_split = bool(column.levels) and all(map(_SPLIT.fullmatch, column.levels))
    if is_split or (_SPLIT.fullmatch(column.name) and len(levels) <= 10):
        return "a flag for training and test rows"
    if column.levels or (values % 1).any() or len(columns) == 1:
        return None
    is_unique = len(levels) == len(values)
    is_counting = is_unique and bool((np.diff(values) == 1).all()) and values[0] in (0, 1)
    is_serial = len(levels) > 0.9 * len(values) and column is columns[0] and column.name == "0"
    is_named_so = _ID.fullmatch(column.name) and (is_unique or "id" in column.name.casefold())
    return "an id" if is_named_so or (len(values) >= _FEWEST_FOR_ID and (is_counting or is_serial)) else None
