"""A sheet of a workbook, as the text that saving it would give, so that all tables are understood alike."""

import re
import zipfile
from pathlib import Path
from typing import Any

from optrun.problems.core import InputError
from optrun.problems.data import arrays
from optrun.problems.data.text import Text, require_modest_expansion
from optrun.problems.limits import require_memory

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_NUMBERS_A_CELL = 4
_XLS_CELLS = 65536 * 256


def read_sheet(path: Path, wanted: str | int | None, notes: list[str]) -> Text:
    """That which is named, or at that position from 0, or else the first that is not empty."""
    from python_calamine import CalamineWorkbook

    with arrays.reading(path):
        require_memory(_NUMBERS_A_CELL * _most_cells(path), f"The rectangle around the cells of {path}")
        book = CalamineWorkbook.from_path(path)
        names = book.sheet_names
        if wanted is None or str(wanted) in names:
            chosen = names if wanted is None else [str(wanted)]
        elif isinstance(wanted, int) and 0 <= wanted < len(names):
            chosen = [names[wanted]]
        else:
            raise InputError(f"{path} has no sheet {wanted!r}. Its sheets are {', '.join(names)}.")
        sheets = ((name, book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in chosen)
        name, rows = next((sheet for sheet in sheets if sheet[1]), (chosen[0], []))
    others = f", of {', '.join(names)}; problem.sheet chooses another" if len(names) > 1 and wanted is None else ""
    notes.append(f"the sheet {name}{others}")
    return Text(path, "\n".join("\t".join(map(_as_text, row)) for row in rows).encode())


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return '"' + " ".join(cell.split()).replace('"', '""') + '"' if isinstance(cell, str) and cell else str(cell)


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
        if b"value-type" in attributes:
            rows, columns = max(rows, row), max(columns, column)
    return rows * columns
