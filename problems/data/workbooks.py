"""Read one sheet of a workbook as rows of cells. The stored results of formulas are read, and none is evaluated."""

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
_FLOATS_PER_CELL = 4  # the memory that python-calamine needs for each cell
_XLS_CELLS = 65536 * 256  # the largest sheet of an .xls file


def read_sheet(path: Path, wanted: str | int | None, notes: list[str]) -> Sheet:
    """Return the sheet with this name or position. By default return the first that is visible and not empty."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with arrays.reporting_read_errors(path):
        require_memory(_FLOATS_PER_CELL * _most_cells(path), f"The used cell range of {path}")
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
            raise InputError(
                f"{path} holds no data in the sheet that was read. Its sheets are {listing}; problem.sheet chooses one."
            )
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
    """Insert the cells that hold an error, such as #DIV/0!, or an uncomputed formula. Enlarge the grid if needed."""
    height = max([len(grid), *(row + 1 for row, _, _ in flaws)])
    width = max([len(grid[0]), *(column + 1 for _, column, _ in flaws)])
    grid = [[*cells, *[""] * (width - len(cells))] for cells in (*grid, *[[]] * (height - len(grid)))]
    for row, column, cell in flaws:
        grid[row][column] = cell
    return grid


def _most_cells(path: Path) -> int:
    """Return a bound on the number of cells in the rectangle around the filled cells of any sheet.

    python-calamine fills that whole rectangle, and aborts the process if memory runs out, so this is checked first.
    """
    if not zipfile.is_zipfile(path):
        return _XLS_CELLS // 3  # `require_memory` multiplies by 3 to allow for copies, and none is made here
    with zipfile.ZipFile(path) as archive:
        # A small archive can expand to more than the memory holds.
        require_modest_expansion(path, sum(member.file_size for member in archive.infolist()), path.stat().st_size)
        parts = (name for name in archive.namelist() if re.search(r"sheets/[^/]*\.xml$|^content\.xml$", name))
        return max((_extent(archive.read(name)) for name in parts), default=0)


def _extent(xml: bytes) -> int:
    """Return the number of cells in the rectangle from A1 to the last filled row and column, given a sheet's XML."""
    addresses = re.findall(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)""", xml)
    if not addresses:
        return _open_document_extent(xml)
    last_column = max({letters for letters, _ in addresses}, key=lambda letters: (len(letters), letters))
    n_columns = sum(26**k * (letter - ord("A") + 1) for k, letter in enumerate(last_column[::-1]))
    return max(int(row) for _, row in addresses) * n_columns


def _open_document_extent(xml: bytes) -> int:
    """Do as `_extent` for OpenDocument, whose cells have no addresses. Its rows and cells have repeat counts."""
    row = column = n_rows = n_columns = 0
    tags = re.findall(rb"<table:(table-row|table-cell|covered-table-cell|table)(?=[\s/>])([^>]*)>", xml)
    for tag, attributes in tags:
        repeated = re.search(rb"""-repeated=["'](\d+)""", attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table":
            row = column = 0
        elif tag == b"table-row":
            row, column = row + count, 0
        else:
            column += count
        if b"value-type" in attributes or b"table:formula" in attributes:
            n_rows, n_columns = max(n_rows, row), max(n_columns, column)
    return n_rows * n_columns
