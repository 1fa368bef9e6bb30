"""The decimal mark of each text column that is used. 1,250 and 1.250 can each be read in two ways."""

import re

from optrun.problems.core import InputError
from optrun.problems.data.cells import COMMA, POINT, read_amount
from optrun.problems.data.columns import Column
from optrun.problems.data.keys import TableKeys

_WRITTEN_WITH_POINTS = ("$", "£", "US$", "USD", "GBP")
_REMEDY = "Set problem.decimal=comma or problem.decimal=point."


def with_decimal_marks(columns: list[Column], keys: TableKeys, notes: list[str], warnings: list[str]) -> list[Column]:
    """The key decides; or else a column's own cells; or else those of the other columns here, if they all agree."""
    texts = {column: _cells_with_marks(column) for column in columns}
    if not any(texts.values()):
        return columns
    if keys.decimal:
        return [column.with_decimal_mark(COMMA if keys.decimal == "comma" else POINT) for column in columns]
    own = {column: _shown_mark(list(cells.values())) for column, cells in texts.items()}
    shown = set(own.values()) - {None}
    marks = {}
    for column, cells in texts.items():
        if own[column] is None and len(shown) != 1:
            _question_the_point(column, cells, warnings)
        marks[column] = own[column] or (COMMA if shown == {COMMA} else POINT)
    if any(texts[column] and mark == COMMA for column, mark in marks.items()):
        notes.append("decimal commas")
    return [column.with_decimal_mark(mark) for column, mark in marks.items()]


def _cells_with_marks(column: Column) -> dict[int, str]:
    """By row."""
    if column.is_stored_as_numbers or column.is_declared_categorical:
        return {}
    cells = enumerate(column.cells)
    return {row: cell for row, cell in cells if isinstance(cell, str) and (POINT in cell or COMMA in cell)}


def _shown_mark(cells: list[str]) -> str | None:
    """That of the first cell that can be read in one way only."""
    for cell in cells:
        with_point, with_comma = read_amount(cell, POINT), read_amount(cell, COMMA)
        if with_point and (not with_comma or with_point.unit in _WRITTEN_WITH_POINTS):
            return POINT
        if with_comma and not with_point:
            return COMMA
    return None


def _question_the_point(column: Column, cells: dict[int, str], warnings: list[str]) -> None:
    """Nothing shows the mark. A point is the usual one, except in the countries that put semicolons between cells."""
    doubts = {}
    for row, cell in cells.items():
        if (with_point := read_amount(cell, POINT)) and (other := read_amount(cell, COMMA)):
            fraction, thousands = sorted([with_point.value, other.value], key=abs)
            doubts[row] = f"{column.describe_row(row)}: {cell!r} could be {fraction:.15g} or {thousands:.15g}."
    if with_comma := [row for row in doubts if COMMA in cells[row]]:
        raise InputError(f"{doubts[with_comma[0]]} {_REMEDY}")
    if not doubts or not column.is_semicolon_separated:
        return
    # 1.250 beside 980: a program that wrote decimals would have made that 1.25, or else 980.000.
    whole = [str(cell) for cell in column.cells if re.fullmatch(r"[+-]?\d+", str(cell))]
    doubt = next(iter(doubts.values()))
    if whole and (any(cells[row].endswith("0") for row in doubts) or max(map(len, whole)) == 3):
        raise InputError(f"{doubt} {_REMEDY}")
    warnings.append(f"{doubt} It is read as the first. If points separate thousands, set problem.decimal=comma.")
