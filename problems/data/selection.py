"""A table of named columns: which of them are an index, and which are chosen."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from optrun.problems.core import InputError, Matrix
from optrun.problems.data import arrays
from optrun.problems.data.columns import Column
from optrun.problems.data.keys import TableKeys
from optrun.problems.data.totals import without_totals

_NO_NAME = re.compile(r"|unnamed: \d+(\.\d+)*|row[._]?names?|\.\.\.1|date")
_INDEX_NAMES = ("index", "idx", "id", "row", "level_0")


@dataclass
class Table:
    """Named columns: each by itself, or all in one matrix of numbers."""

    origin: str
    names: list[str]
    columns: list[Column] | None = None
    matrix: Matrix | None = None
    targets: list[Column] = field(default_factory=list)
    """Where the format keeps it apart from the features."""
    index: list[str] = field(default_factory=list)
    """The names of the leading columns that were left out."""
    closing_rows: int = 0
    """How many rows of totals were left out."""
    warnings: list[str] = field(default_factory=list)

    def column(self, position: int) -> Column:
        if self.columns is not None:
            return self.columns[position]
        cells = arrays.as_vector(self.matrix[:, [position]], self.origin)  # type: ignore[index]
        return Column(self.names[position], cells, lambda row: f"{self.origin}, row {row}")

    def position(self, wanted: Any, key: str) -> int:
        """Of a name, or else of a position from 0."""
        if self.names.count(str(wanted)) > 1:
            places = " or ".join(str(j) for j, name in enumerate(self.names) if name == str(wanted))
            raise InputError(f"{self.origin} names {wanted!r} twice. For problem.{key}, give its position: {places}.")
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
    return Table(
        origin, [str(first + j) for j in range(matrix.shape[1])], matrix=matrix, targets=[target] if target else []
    )


def table_of_columns(origin: str, columns: list[Column], claimed: Sequence[Any], notes: list[str]) -> Table:
    """Leading columns of row numbers, names or dates are left out, unless the user claims them by name.

    Columns that the file does not name are called by their position after that.
    """
    warnings: list[str] = []
    rows, columns = len(columns[0].cells), without_totals(columns, notes, warnings)
    is_named, count = any(column.name for column in columns), 0
    while (
        count < len(columns) - 1 and columns[count].name not in claimed and _is_index(columns[count], is_named, count)
    ):
        notes.append(f"{columns[count] if columns[count].name else 'the first column'} is a row index, and is left out")
        count += 1
    index, columns = [column.name for column in columns[:count]], columns[count:]
    if not is_named:
        columns = [replace(column, name=str(j)) for j, column in enumerate(columns)]
    names, closing_rows = [column.name for column in columns], rows - len(columns[0].cells)
    return Table(origin, names, columns, index=index, closing_rows=closing_rows, warnings=warnings)


def _is_index(column: Column, is_named: bool, position: int) -> bool:
    rows, name = len(column.cells), column.name.casefold()
    is_unique = len(set(map(str, column.cells))) == rows
    is_measured = bool(np.any(column.values % 1 > 0)) and name.partition(":")[0] not in ("", "unnamed")
    if column.is_unreadable:
        return False
    if is_named and not is_measured and (_NO_NAME.fullmatch(name) or (name in _INDEX_NAMES and is_unique)):
        return True
    if column.is_stated_category and not is_unique:
        return False
    if column.holds_dates or replace(column, is_stated_category=False).holds_names:
        return True
    return not (is_named or position) and rows > 2 and np.array_equal(column.values, np.arange(rows))


def chosen_positions(table: Table, keys: TableKeys, targets: Sequence[int] = ()) -> list[int]:
    if keys.columns is None:
        chosen = [position for position in range(len(table.names)) if position not in targets]
    else:
        chosen = list(dict.fromkeys(table.position(each, "columns") for each in keys.columns))
        chosen = [position for position in chosen if position not in targets]
    dropped = {table.position(each, "drop") for each in keys.drop or () if each not in table.index}
    if lost := dropped & {*targets}:
        raise InputError(
            f"problem.drop leaves out {table.names[min(lost)]!r}, which is the target. Set problem.target."
        )
    if not (chosen := [position for position in chosen if position not in dropped]):
        raise InputError(f"problem.columns and problem.drop leave no feature of {table.origin}.")
    return chosen
