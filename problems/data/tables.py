"""Represent a table of named columns, and decide which columns are row labels, targets and features."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data import arrays, totals
from optrun.problems.data.columns import Column
from optrun.problems.data.frames import HIDDEN_INDEX_NAME
from optrun.problems.data.keys import Name, TableKeys, named_targets

# pandas and R give a column of row labels one of these names (here in lower case), or none. "date" labels rows as well.
_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)*|row[._]?names?|\.\.\.1|date")
# A column with one of these names is an index only if its cells are all different.
_INDEX_NAMES_IF_UNIQUE = ("index", "idx", "id", "row", "level_0")
_MAX_NAMES_SHOWN = 12


@dataclass
class Table:
    """This holds the data of any source as named columns. Exactly one of `columns` and `matrix` is set.

    Attributes:
        origin: What messages call the source, such as its path.
        names: The name of each column.
        columns: The columns, if each has its own type.
        matrix: A dense or sparse matrix, if the source stores all columns together as numbers.
        targets: The targets, if the source keeps them apart from the features, as a LIBSVM file does.
        index: The columns of row numbers, row names or dates, which are not among `names`.
        n_rows_of_totals: The number of rows of totals that were removed from the end.
        warnings: The warnings that arose in making the table.
    """

    origin: str
    names: list[str]
    columns: list[Column] | None = None
    matrix: Matrix = None
    targets: list[Column] = field(default_factory=list)
    index: list[Column] = field(default_factory=list)
    n_rows_of_totals: int = 0
    warnings: list[str] = field(default_factory=list)

    @property
    def n_rows(self) -> int:
        return self.matrix.shape[0] if self.columns is None else len(self.columns[0].cells)

    def column(self, position: int) -> Column:
        if self.columns is not None:
            return self.columns[position]
        cells = arrays.as_vector(self.matrix[:, [position]], self.origin)
        return Column(self.names[position], cells, lambda row: f"{self.origin}, row {row}")

    def position(self, wanted: Name, key: str) -> int:
        """Return the position of the column that a value of `problem.<key>` names. Names are tried before positions."""
        matches = [position for position, name in enumerate(self.names) if name == str(wanted)]
        if len(matches) > 1:
            positions = " or ".join(map(str, matches))
            raise InputError(
                f"{self.origin} names {wanted!r} twice. For problem.{key}, give its position: {positions}."
            )
        if matches:
            return matches[0]
        if isinstance(wanted, int | np.integer) and -len(self.names) <= wanted < len(self.names):
            return int(wanted) % len(self.names)
        shown = difflib.get_close_matches(str(wanted), self.names, n=3) or self.names[:_MAX_NAMES_SHOWN]
        raise InputError(
            f"{self.origin} has no column {wanted!r} for problem.{key}. Its {len(self.names):,} columns include "
            f"{', '.join(shown)}."
        )

    def with_row_order(self, order: Array) -> "Table":
        """Return a table whose row i is row order[i] of this table."""
        return replace(
            self,
            columns=None if self.columns is None else [column.take_rows(order) for column in self.columns],
            matrix=None if self.matrix is None else self.matrix[order],
            targets=[column.take_rows(order) for column in self.targets],
            index=[column.take_rows(order) for column in self.index],
        )


def table_of_matrix(origin: str, matrix: Matrix, target: Column | None = None, first_index: int = 0) -> Table:
    """Return a table whose columns are named by consecutive numbers, starting from `first_index`."""
    names = [str(first_index + j) for j in range(matrix.shape[1])]
    return Table(origin, names, matrix=matrix, targets=[target] if target else [])


def table_of_columns(
    origin: str, columns: list[Column], keys: TableKeys, notes: list[str], *, has_target: bool
) -> Table:
    """Return a table of the columns, with its index set apart and any final rows of totals removed.

    `has_target` says whether the problem takes a target from among these columns.
    """
    columns = _with_hidden_index_first(columns)
    n_rows = len(columns[0].cells)
    # Whether a row holds totals depends on the columns in use. Those columns are chosen without any final rows that
    # have a label such as "Total", because that word would keep a column of dates from being recognised as the index.
    n_unlabelled = totals.first_labelled_row(columns)
    table = _separate_index(origin, _first_rows(columns, n_unlabelled), keys)
    n_index = len(table.index)
    targets = target_positions(table, keys) if has_target else []
    used = [columns[n_index + position] for position in (*feature_positions(table, keys, targets), *targets)]
    warnings: list[str] = []
    n_kept = totals.count_rows_before_totals(columns[:n_index], used, columns, warnings)
    if n_kept != n_unlabelled:
        table = _separate_index(origin, _first_rows(columns, n_kept), keys)
    for column in table.index:
        notes.append(f"{column if column.name else 'the first column'} is the row index, and is not a feature")
    return replace(table, n_rows_of_totals=n_rows - n_kept, warnings=warnings)


def _first_rows(columns: list[Column], n_rows: int) -> list[Column]:
    if n_rows == len(columns[0].cells):
        return columns
    return [column.take_rows(np.arange(n_rows)) for column in columns]


def _with_hidden_index_first(columns: list[Column]) -> list[Column]:
    """Mark a pandas index that Arrow or polars turned into an ordinary column, and move it to the front."""
    hidden = [column for column in columns if HIDDEN_INDEX_NAME.fullmatch(column.name)]
    others = [column for column in columns if column not in hidden]
    return [*(replace(column, is_pandas_index=True) for column in hidden), *others]


def _separate_index(origin: str, columns: list[Column], keys: TableKeys) -> Table:
    """Return a table whose index is the leading columns of row labels. The last column is never in the index.

    The index ends before a column that `problem.target`, `problem.columns` or `problem.categorical` names. If the
    source has no header, the remaining columns are named by their positions, from 0.
    """
    named_by_keys = [*named_targets(keys), *(keys.columns or ()), *(keys.categorical or ())]
    has_header = any(column.name for column in columns)
    n_index = 0
    for column in columns[:-1]:
        is_row_counter = not has_header and n_index == 0 and _counts_rows(column)
        if column.name in named_by_keys or not (is_row_counter or _holds_row_labels(column, has_header)):
            break
        n_index += 1
    index, columns = columns[:n_index], columns[n_index:]
    if not has_header:
        columns = [replace(column, name=str(position)) for position, column in enumerate(columns)]
    return Table(origin, [column.name for column in columns], columns, index=index)


def _counts_rows(column: Column) -> bool:
    """Return whether the column is 0, 1, 2, …, which is how pandas writes its default index."""
    return len(column.cells) > 2 and np.array_equal(column.values, np.arange(len(column.cells)))


def _holds_row_labels(column: Column, has_header: bool) -> bool:
    """Return whether a leading column identifies the rows, judging by its name and its cells."""
    if column.is_pandas_index:
        return True
    if column.has_unreadable_cell:
        return False
    name = column.name.casefold()
    is_unique = len(set(map(str, column.cells))) == len(column.cells)
    has_index_name = bool(_INDEX_NAME.fullmatch(name)) or (name in _INDEX_NAMES_IF_UNIQUE and is_unique)
    # A named column with fractions, such as a "date" of 2012.9, is a measurement.
    is_measurement = bool(np.any(column.values % 1 > 0)) and name.partition(":")[0] not in ("", "unnamed")
    if has_header and has_index_name and not is_measurement:
        return True
    if column.is_declared_categorical and not is_unique:
        return False
    return column.holds_dates or replace(column, is_declared_categorical=False).holds_row_names


def _dropped_positions(table: Table, keys: TableKeys) -> set[int]:
    """Return the positions that `problem.drop` names. Naming a column of the index is allowed, and has no effect."""
    index_names = [column.name for column in table.index]
    return {table.position(name, "drop") for name in keys.drop or () if name not in index_names}


def target_positions(table: Table, keys: TableKeys) -> list[int]:
    """Return the positions of the target columns: those that `problem.target` names, or the last that is not dropped.

    The list is empty if the source keeps its targets apart from the features.
    """
    names = named_targets(keys)
    if table.targets:
        if names:
            raise InputError(f"problem.target does not apply to {table.origin}, whose target is {table.targets[0]}.")
        return []
    if len(table.names) < 2:
        raise InputError(f"{table.origin} has one column. It needs a target and at least one feature.")
    if not names:
        return [max(set(range(len(table.names))) - _dropped_positions(table, keys), default=0)]
    positions = [table.position(name, "target") for name in names]
    if len(set(positions)) < len(positions):
        raise InputError("problem.target names the same column twice. Name each target once.")
    return positions


def feature_positions(table: Table, keys: TableKeys, targets: Sequence[int] = ()) -> list[int]:
    """Return the positions of the columns that `problem.columns` and `problem.drop` select, except the targets."""
    if keys.columns is None:
        selected = list(range(len(table.names)))
    else:
        selected = list(dict.fromkeys(table.position(name, "columns") for name in keys.columns))
    dropped = _dropped_positions(table, keys)
    if dropped_targets := dropped.intersection(targets):
        name = table.names[min(dropped_targets)]
        raise InputError(
            f"problem.drop leaves out {name!r}, which is the target. Set problem.target to another column."
        )
    positions = [position for position in selected if position not in dropped and position not in targets]
    if not positions:
        raise InputError(f"problem.columns and problem.drop leave no feature of {table.origin}.")
    return positions
