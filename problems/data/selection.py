"""From the columns of a table or a matrix to features: which are an index, which are chosen, and which rows stay."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data import arrays
from optrun.problems.data.columns import Column, as_key
from optrun.problems.data.keys import TableKeys
from optrun.problems.limits import require_memory

_NO_NAME = re.compile(r"|unnamed: \d+(\.\d+)*|row[._]?names?|\.\.\.1|date")
_INDEX_NAMES = ("index", "idx", "id", "row", "level_0")
_ID = re.compile(r"(?i:(.*[\W_])?(id|index|no|nr|number|obs)\.?)|.*[a-z]I[Dd]|X")
_SPLIT = re.compile(r"(?i)(is[\W_]?)?(train(ing)?|test(ing)?|val(id(ation)?)?|split|fold)([\W_]?(set|flag))?")
_FEWEST_FOR_ID = 20  # rows


@dataclass
class Table:
    """Named columns: each by itself, or all in one matrix of numbers."""

    origin: str
    names: list[str]
    columns: list[Column] | None = None
    matrix: Matrix | None = None
    target: Column | None = None
    """Where the format keeps it apart from the features."""
    index: list[str] = field(default_factory=list)
    """The names of the leading columns that were left out."""

    def column(self, position: int) -> Column:
        if self.columns is not None:
            return self.columns[position]
        cells = arrays.as_vector(self.matrix[:, [position]], self.origin)  # type: ignore[index]
        return Column(self.names[position], cells, lambda row: f"{self.origin}, row {row}")

    def position(self, wanted: Any, key: str) -> int:
        """Of a name, or else of a position from 0."""
        if str(wanted) in self.names:
            return self.names.index(str(wanted))
        if isinstance(wanted, int | np.integer) and -len(self.names) <= wanted < len(self.names):
            return int(wanted) % len(self.names)
        near = difflib.get_close_matches(str(wanted), self.names, n=3) or self.names[:12]
        raise InputError(
            f"{self.origin} has no column {wanted!r} for problem.{key}. Its {len(self.names):,} columns include "
            f"{', '.join(near)}."
        )


def table_of_matrix(origin: str, matrix: Matrix, target: Column | None = None, first: int = 0) -> Table:
    return Table(origin, [str(first + j) for j in range(matrix.shape[1])], matrix=matrix, target=target)


def table_of_columns(origin: str, columns: list[Column], claimed: Sequence[Any], notes: list[str]) -> Table:
    """Leading columns of row numbers, names or dates are left out, unless the user claims them by name.

    Columns that the file does not name are called by their position after that.
    """
    is_named, count = any(column.name for column in columns), 0
    while (
        count < len(columns) - 1 and columns[count].name not in claimed and _is_index(columns[count], is_named, count)
    ):
        notes.append(f"{columns[count] if columns[count].name else 'the first column'} is a row index, and is left out")
        count += 1
    index, columns = [column.name for column in columns[:count]], columns[count:]
    if not is_named:
        columns = [Column(str(j), each.cells, each.where, each.decimal) for j, each in enumerate(columns)]
    names = [column.name for column in columns]
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"{origin}: the header names {repeated[0]!r} twice. Rename one of those columns.")
    return Table(origin, names, columns, index=index)


def _is_index(column: Column, is_named: bool, position: int) -> bool:
    rows, name = len(column.cells), column.name.casefold()
    is_unique = len(set(map(str, column.cells))) == rows
    is_measured = bool(np.any(column.values % 1 > 0)) and name.partition(":")[0] not in ("", "unnamed")
    if is_named and not is_measured and (_NO_NAME.fullmatch(name) or (name in _INDEX_NAMES and is_unique)):
        return True
    is_mostly_text = 2 * np.sum(np.isnan(column.values) & ~column.missing) > rows
    if column.holds_dates or (is_mostly_text and column.holds_names):
        return True
    return not (is_named or position) and rows > 2 and np.array_equal(column.values, np.arange(rows))


def chosen_positions(table: Table, keys: TableKeys, target: int | None) -> list[int]:
    if keys.columns is None:
        chosen = [position for position in range(len(table.names)) if position != target]
    else:
        chosen = list(dict.fromkeys(table.position(each, "columns") for each in keys.columns))
        chosen = [position for position in chosen if position != target]
    dropped = {table.position(each, "drop") for each in keys.drop or () if each not in table.index}
    if target in dropped:
        raise InputError(f"problem.drop leaves out {table.names[target]!r}, which is the target. Set problem.target.")
    if not (chosen := [position for position in chosen if position not in dropped]):
        raise InputError(f"problem.columns and problem.drop leave no feature of {table.origin}.")
    return chosen


def features(
    table: Table, chosen: list[int], target: Column | None, keys: TableKeys, notes: list[str], warnings: list[str]
) -> tuple[Matrix, list[str], Column | None]:
    """The matrix and the names of the chosen columns, and the target, without any rows that are to be dropped."""
    columns = [] if table.columns is None else [table.columns[position] for position in chosen]
    matrix = (
        table.matrix if table.matrix is None or chosen == list(range(len(table.names))) else table.matrix[:, chosen]
    )
    if keys.missing == "drop":
        gaps = [column.missing for column in (*columns, *filter(None, [target]))]
        lost = np.logical_or.reduce([*gaps, *([] if matrix is None else [_rows_with_gaps(matrix)])])
        if lost.all():
            raise InputError(f"Every row of {table.origin} has a missing value. Leave columns out with problem.drop.")
        if lost.any():
            notes.append(f"{lost.sum():,} of {len(lost):,} rows have missing values, and are left out")
            rows = np.flatnonzero(~lost)
            columns, target = [column.only(rows) for column in columns], target and target.only(rows)
            matrix = None if matrix is None else matrix[rows]
    if matrix is not None:
        what = table.origin if table.target is None else f"{table.origin}: A"
        return arrays.checked(matrix, what), [table.names[position] for position in chosen], target

    parts = [part for column in columns for part in column.features(notes).items()]
    if not parts:
        raise InputError(f"{table.origin} has no feature that varies.")
    require_memory(len(parts) * len(columns[0].cells), f"The {len(parts):,} features of {table.origin}")
    for column in (column for column in columns if column.lookalikes):
        warnings.append(
            f"{column} has {' and '.join(map(repr, column.lookalikes))}, which are taken as different levels."
        )
    if keys.columns is None and (
        doubts := {column.name: doubt for column in columns if (doubt := _doubt(column, columns))}
    ):
        names = ",".join(
            as_key(str(name)) if isinstance(name, str) else str(name) for name in (*(keys.drop or ()), *doubts)
        )
        reasons = ", and ".join(f"column {name!r} looks like {doubt}" for name, doubt in doubts.items())
        warnings.append(f'{reasons}, yet it is used as a feature. To leave it out: "problem.drop=[{names}]"')
    return np.array([values for _, values in parts]).T, [name for name, _ in parts], target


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
