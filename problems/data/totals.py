"""Closing rows of totals or averages, which are no samples."""

import re

import numpy as np

from optrun.problems.core import Array
from optrun.problems.data.cells import COMMA, any_amount, typed_cell
from optrun.problems.data.columns import Column

_LABEL = re.compile(
    r"(?i)(grand |sub-?|column )?(totals?|totaal|totale|total general|sum|summe|somme|suma|gesamt(ergebnis)?|insgesamt"
    r"|all|overall|average|avg|mean|mittelwert|moyenne)\b[\w .:()]{0,20}"
)
_MOST_ROWS = 3
_PRINTED = 5e-3  # of a total: what rounding each entry for print can explain
_FEWEST_UNLABELLED = 3  # different entries above a sum, for it to be no accident


def without_totals(columns: list[Column], notes: list[str], warnings: list[str]) -> list[Column]:
    rows, names = len(columns[0].cells), [column.name for column in columns]
    kept = rows
    while rows - kept < _MOST_ROWS and kept > 2 and _label(columns, kept - 1):
        kept -= 1
    place, label = columns[0].where(min(kept, rows - 1)).rpartition(", ")[2], _label(columns, min(kept, rows - 1))
    if label in names and rows == len(columns) - 1:  # a covariance, of which one variable is a total
        return columns
    if label:
        if not any(_sums_up(values[:kept], values[kept:]) for values in _readings(columns)):
            warnings.append(
                f"{place} says {label!r}, but no column adds up to it, so it is taken for a sample. "
                "If it is a row of totals, remove it from the data."
            )
            return columns
    elif _is_unlabelled_total(columns):
        kept = rows - 1
    else:
        return columns
    notes.append(f"{place}{' onwards' if rows - kept > 1 else ''} holds totals or averages, and is left out")
    return [column.only(np.arange(kept)) for column in columns]


def _label(columns: list[Column], row: int) -> str | None:
    """A word for a total, if it is not also an ordinary level of its column."""
    for column in columns:
        if isinstance(cell := column.cells[row], str) and _LABEL.fullmatch(cell) and cell not in column.cells[:row]:
            return cell
    return None


def _readings(columns: list[Column]) -> list[Array]:
    """Of each column that has numbers, with each decimal mark."""
    return [
        values
        for column in columns
        for values in (column.values, column.with_mark(COMMA).values)
        if not np.isnan(values[:-1]).all()
    ]


def _sums_up(entries: Array, closing: Array) -> bool:
    entries = entries[~np.isnan(entries)]
    return len(entries) > 1 and any(
        total and np.isclose(closing, total, rtol=_PRINTED, atol=0).any() for total in (entries.sum(), entries.mean())
    )


def _is_unlabelled_total(columns: list[Column]) -> bool:
    """Most columns add up to it exactly; and there are two such, or the row has a gap where a label would be."""
    closing = [typed_cell(column.cells[-1]) for column in columns]
    if len(columns[0].cells) <= _FEWEST_UNLABELLED + 1 and "" not in closing:
        return False
    verdicts = []
    for column, cell in zip(columns, closing, strict=True):
        if any_amount(cell):
            values = column.values if column.is_numeric else column.with_mark(COMMA).values
            entries = values[:-1][~np.isnan(values[:-1])]
            if len(np.unique(entries[entries != 0])) >= _FEWEST_UNLABELLED:
                verdicts.append(bool(np.isclose(values[-1], entries.sum(), rtol=1e-9, atol=0)))
    return 2 * sum(verdicts) > len(verdicts) and sum(verdicts) >= (1 if "" in closing else 2)
