"""Decide whether the decimal mark of each text column is a point or a comma.

Some cells cannot decide this by themselves: both 1,250 and 1.250 can mean either 1.25 or 1250.
"""

import re

from optrun.problems.core import InputError
from optrun.problems.data.cells import COMMA, POINT, read_amount
from optrun.problems.data.columns import Column
from optrun.problems.data.keys import TableKeys

_WRITTEN_WITH_POINTS = ("$", "£", "US$", "USD", "GBP")  # amounts in these currencies are taken to have decimal points
_REMEDY = "Set problem.decimal=comma or problem.decimal=point."


def with_decimal_marks(columns: list[Column], keys: TableKeys, notes: list[str], warnings: list[str]) -> list[Column]:
    """Return the columns with their decimal marks set.

    The config key `decimal` decides if it is given. Otherwise a column's own cells decide. If they are all ambiguous,
    the other columns decide, provided that they agree. The last resort is a point.
    """
    texts = {column: _cells_with_marks(column) for column in columns}
    if not any(texts.values()):
        return columns
    if keys.decimal:
        return [column.with_decimal_mark(COMMA if keys.decimal == "comma" else POINT) for column in columns]
    own_marks = {column: _evident_mark(list(cells.values())) for column, cells in texts.items()}
    evident_marks = set(own_marks.values()) - {None}
    marks = {}
    for column, cells in texts.items():
        if own_marks[column] is None and len(evident_marks) != 1:
            _check_assumed_point(column, cells, warnings)
        marks[column] = own_marks[column] or (COMMA if evident_marks == {COMMA} else POINT)
    if any(texts[column] and mark == COMMA for column, mark in marks.items()):
        notes.append("decimal commas")
    return [column.with_decimal_mark(mark) for column, mark in marks.items()]


def _cells_with_marks(column: Column) -> dict[int, str]:
    """Return the text cells that contain a point or a comma, by row number."""
    if column.is_stored_as_numbers or column.is_declared_categorical:
        return {}
    cells = enumerate(column.cells)
    return {row: cell for row, cell in cells if isinstance(cell, str) and (POINT in cell or COMMA in cell)}


def _evident_mark(cells: list[str]) -> str | None:
    """Return the mark of the first cell that has only one reading or a currency that implies a point; or None."""
    for cell in cells:
        with_point, with_comma = read_amount(cell, POINT), read_amount(cell, COMMA)
        if with_point and (not with_comma or with_point.unit in _WRITTEN_WITH_POINTS):
            return POINT
        if with_comma and not with_point:
            return COMMA
    return None


def _check_assumed_point(column: Column, cells: dict[int, str], warnings: list[str]) -> None:
    """Raise an error or add a warning if it is unsafe to assume a decimal point for an ambiguous column.

    An ambiguous cell with a comma, such as 1,250, is always an error. One with a point is doubted only if the file has
    semicolons between the cells, as is usual in the countries that write decimal commas.
    """
    ambiguous = {}
    for row, cell in cells.items():
        if (with_point := read_amount(cell, POINT)) and (other := read_amount(cell, COMMA)):
            fraction, thousands = sorted([with_point.value, other.value], key=abs)
            ambiguous[row] = f"{column.describe_row(row)}: {cell!r} could be {fraction:.15g} or {thousands:.15g}."
    if with_comma := [row for row in ambiguous if COMMA in cells[row]]:
        raise InputError(f"{ambiguous[with_comma[0]]} {_REMEDY}")
    if not ambiguous or not column.is_semicolon_separated:
        return
    # If 1.250 and 980 are in one column, the point probably separates thousands. A program that wrote decimals would
    # have written either 1.25 or 980.000.
    whole = [str(cell) for cell in column.cells if re.fullmatch(r"[+-]?\d+", str(cell))]
    ambiguity = next(iter(ambiguous.values()))
    if whole and (any(cells[row].endswith("0") for row in ambiguous) or max(map(len, whole)) == 3):
        raise InputError(f"{ambiguity} {_REMEDY}")
    warnings.append(f"{ambiguity} It is read as the first. If points separate thousands, set problem.decimal=comma.")
