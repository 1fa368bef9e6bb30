"""A sheet of a workbook as rows of typed cells. Stored values are read, and no formula is run."""

import re
import zipfile
from pathlib import Path
from typing import Any

from optrun.problems.core import InputError
from optrun.problems.data import arrays
from optrun.problems.data.cells import Cell, to_cell
from optrun.problems.data.flaws import Flaw, flawed_cells
from optrun.problems.data.layout import COMMENT, Row, Sheet
from optrun.problems.data.text import require_modest_expansion
from optrun.problems.support.limits import require_memory

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_NUMBERS_A_CELL = 4
_XLS_CELLS = 65536 * 256


def read_sheet(path: Path, wanted: str | int | None, notes: list[str]) -> Sheet:
    """That which is named, or at that position from 0, or else the first that is visible and not empty."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with arrays.reporting_read_errors(path):
        require_memory(_NUMBERS_A_CELL * _most_cells(path), f"The rectangle around the cells of {path}")
        book = CalamineWorkbook.from_path(path)
        names = book.sheet_names
        visible = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        if wanted is None or str(wanted) in names:
            chosen = visible if wanted is None else [str(wanted)]
        elif isinstance(wanted, int) and 0 <= wanted < len(names):
            chosen = [names[wanted]]
        else:
            raise InputError(f"{path} has no sheet {wanted!r}. Its sheets are {', '.join(names)}.")
        sheets = ((name, book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in chosen)
        name, values = next((sheet for sheet in sheets if sheet[1]), ("", []))
        listing = ", ".join(each if each in visible else f"{each} (hidden)" for each in names)
        if not values:
            raise InputError(f"{path} holds no data there. Its sheets are {listing}; problem.sheet chooses one.")
        grid = _with_flaws([list(map(_cell, row)) for row in values], list(flawed_cells(path, name)))
    others = f", of {listing}; problem.sheet chooses another" if len(names) > 1 and wanted is None else ""
    notes.append(f"the sheet {name}{others}")
    return Sheet(str(path), [Row(line, cells, _is_comment(cells)) for line, cells in enumerate(grid, start=1)])


def _cell(value: Any) -> Cell:
    return " ".join(value.split()) if isinstance(value, str) else to_cell(value)


def _is_comment(cells: list[Cell]) -> bool:
    first = next((cell for cell in cells if cell != ""), "")
    return isinstance(first, str) and bool(COMMENT.match(first))


def _with_flaws(grid: list[list[Cell]], flaws: list[Flaw]) -> list[list[Cell]]:
    """They may lie outside the rectangle of the values."""
    height = max([len(grid), *(row + 1 for row, _, _ in flaws)])
    width = max([len(grid[0]), *(column + 1 for _, column, _ in flaws)])
    grid = [[*cells, *[""] * (width - len(cells))] for cells in (*grid, *[[]] * (height - len(grid)))]
    for row, column, cell in flaws:
        grid[row][column] = cell
    return grid


def _most_cells(path: Path) -> int:
    """The reader fills in the whole rectangle around a sheet's cells, and cannot survive a lack of memory."""
    if not zipfile.is_zipfile(path):
        return _XLS_CELLS // 3  # nothing else of that size is held at the same time
    with zipfile.ZipFile(path) as archive:
        require_modest_expansion(path, sum(member.file_size for member in archive.infolist()), path.stat().st_size)
        parts = (name for name in archive.namelist() if re.search(r"sheets/[^/]*\.xml$|^content\.xml$", name))
        return max((_extent(archive.read(name)) for name in parts), default=0)


def _extent(xml: bytes) -> int:
    if places := re.findall(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)""", xml):
        column = max({letters for letters, _ in places}, key=lambda letters: (len(letters), letters))
        return max(int(row) for _, row in places) * sum(26**k * (letter - 64) for k, letter in enumerate(column[::-1]))
    # OpenDocument has no addresses: it repeats rows and cells, the empty ones up to the edge of the sheet.
    row = rows = column = columns = 0
    for kind, attributes in re.findall(
        rb"<table:(table-row|table-cell|covered-table-cell|table)(?=[\s/>])([^>]*)>", xml
    ):
        count = int(found[1]) if (found := re.search(rb"""-repeated=["'](\d+)""", attributes)) else 1
        row, column = (
            (0, 0) if kind == b"table" else (row + count, 0) if kind == b"table-row" else (row, column + count)
        )
        if b"value-type" in attributes or b"table:formula" in attributes:
            rows, columns = max(rows, row), max(columns, column)
    return rows * columns
