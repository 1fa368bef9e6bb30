"""Detect rows of totals or averages at the end of a table, which must not be used as samples.

A label such as "Total" is not enough to remove a row, because it can also be a sample's name. The row's numbers must
be the sums or the means of the rows above it, in the columns that the problem uses. A last row with no
label is removed on stronger evidence. The user is warned of each removed row, and of a "Total" that is kept as a
sample.
"""

import re

import numpy as np

from optrun.problems.core import Array
from optrun.problems.data.cells import COMMA, read_any_amount, to_cell
from optrun.problems.data.columns import Column

_TOTAL_LABEL = re.compile(
    r"(?i)(grand |sub-?|column )?(totals?|totaal|totale|total general|sum|summe|somme|suma|gesamt(ergebnis)?|insgesamt"
    r"|all|overall|average|avg|mean|mittelwert|moyenne)\b[\w .:()]{0,20}"
)
_MAX_ROWS_OF_TOTALS = 3
_MIN_SAMPLES = 2
# The relative tolerance for a labelled total allows for entries that were rounded for printing.
_LABELLED_TOLERANCE = 5e-3
_UNLABELLED_TOLERANCE = 1e-9
# With fewer distinct non-zero entries than this, a sample can easily equal the sum of the others by chance.
_MIN_DISTINCT_ENTRIES = 3


def first_labelled_row(columns: list[Column]) -> int:
    """Return the index of the first of the final rows that are labelled as totals, or else the number of rows."""
    n_rows = len(columns[0].cells)
    first = n_rows
    while first > max(_MIN_SAMPLES, n_rows - _MAX_ROWS_OF_TOTALS) and _total_label(columns, first - 1):
        first -= 1
    return first


def count_rows_before_totals(
    index: list[Column], used: list[Column], all_columns: list[Column], warnings: list[str]
) -> int:
    """Return the number of rows that remain when the final rows of totals are removed.

    Args:
        index: The columns of row names.
        used: The features and targets that the problem uses. Only their numbers count as evidence.
        all_columns: All columns of the table. Any of them may hold the label.
        warnings: The list to which the warnings are added.
    """
    n_rows = len(all_columns[0].cells)
    first_labelled = first_labelled_row(all_columns)
    if first_labelled == n_rows:
        n_kept = n_rows - 1 if _is_unlabelled_total(index, used) else n_rows
    elif _is_matrix_of_variables(all_columns, first_labelled):
        return n_rows
    else:
        n_kept = n_rows
        for start in reversed(range(first_labelled, n_rows)):
            if any(_summarises(used, start, row) for row in range(start, n_kept)):
                n_kept = start
    for row in range(first_labelled, n_kept):
        warnings.append(
            f"{all_columns[0].describe_row(row)} says {_total_label(all_columns, row)!r}, but the columns in use do "
            "not add up to it, so it is taken for a sample. If it is a row of totals, remove it from the data."
        )
    if n_kept < n_rows:
        place = all_columns[0].describe_row(n_kept) + (" onwards" if n_rows - n_kept > 1 else "")
        warnings.append(
            f"{place} holds totals or averages of the rows above it, and is left out. If it is a sample, move it "
            "further up the table."
        )
    return n_kept


def _total_label(columns: list[Column], row: int) -> str | None:
    """Return the row's cell that says "Total" or the like, unless the same text occurs higher up in its column."""
    for column in columns:
        cell = column.cells[row]
        if isinstance(cell, str) and _TOTAL_LABEL.fullmatch(cell) and cell not in column.cells[:row]:
            return cell
    return None


def _is_matrix_of_variables(columns: list[Column], row: int) -> bool:
    """Return whether the table is square and the row's label is also a column's name, as in a covariance matrix."""
    is_square = len(columns[0].cells) == len(columns) - 1  # one column holds the labels
    return is_square and _total_label(columns, row) in [column.name for column in columns]


def _numbers_in(column: Column) -> Array:
    """Return the column's numbers, with NaN for other cells. Use the decimal mark with which more cells parse."""
    if column.is_numeric:
        return column.values
    with_comma = column.with_decimal_mark(COMMA).values
    return with_comma if np.isnan(with_comma).sum() < np.isnan(column.values).sum() else column.values


def _summarises(columns: list[Column], n_samples: int, row: int) -> bool:
    """Return whether a row holds the sum of the first `n_samples` rows in any column, or their mean in most columns.

    A mean is weaker evidence than a sum, because an ordinary sample is often close to the mean.
    """
    equals_mean = []
    for column in columns:
        values = _numbers_in(column)
        entries = values[:n_samples][~np.isnan(values[:n_samples])]
        if np.isnan(values[row]) or len(entries) < _MIN_SAMPLES or entries.sum() == 0:
            continue
        if np.isclose(values[row], entries.sum(), rtol=_LABELLED_TOLERANCE, atol=0):
            return True
        # In a column that hardly varies, such as the year, every sample is close to the mean.
        is_close_to_mean = np.isclose(
            [values[row], entries.min(), entries.max()], entries.mean(), _LABELLED_TOLERANCE, 0
        )
        if not is_close_to_mean.all():
            equals_mean.append(bool(is_close_to_mean[0]))
    return equals_mean.count(True) > equals_mean.count(False)


def _is_unlabelled_total(index: list[Column], used: list[Column]) -> bool:
    """Return whether the last row is the exact sum of the rows above it in most of the used columns.

    At least two columns must agree. One column is enough if the row has an empty cell, as a row of totals often
    does. Without that sign, a very short table is not tested, because a sum of so few numbers can occur by chance.
    """
    has_empty_cell = any(to_cell(column.cells[-1]) == "" for column in (*index, *used))
    equals_sum = []
    for column in used:
        is_too_short = len(column.cells) - 1 <= _MIN_DISTINCT_ENTRIES and not has_empty_cell
        ends_in_number = read_any_amount(to_cell(column.cells[-1])) is not None
        if is_too_short or not ends_in_number:
            continue
        values = _numbers_in(column)
        entries = values[:-1][~np.isnan(values[:-1])]
        if len(np.unique(entries[entries != 0])) >= _MIN_DISTINCT_ENTRIES:
            equals_sum.append(bool(np.isclose(values[-1], entries.sum(), rtol=_UNLABELLED_TOLERANCE, atol=0)))
    n_required = 1 if has_empty_cell else 2
    return equals_sum.count(True) > equals_sum.count(False) and equals_sum.count(True) >= n_required
