"""Find the cells of a workbook that hold an error, such as #DIV/0!, or a formula with no stored result.

python-calamine, which reads the values, reports both as empty, which would hide the cause from the user.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

from optrun.problems.data.cells import Cell, Unreadable

Flaw = tuple[int, int, Cell]  # the row and the column, counted from 0, and the content

_NEVER_COMPUTED = Unreadable("a formula with no stored value. Open the workbook in a spreadsheet and save it again")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def flawed_cells(path: Path, sheet: str) -> Iterator[Flaw]:
    """Yield the row, the column and the content of each error and each uncomputed formula in the named sheet."""
    if not zipfile.is_zipfile(path):
        return _of_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        parts = {
            name: archive.read(name)
            for name in archive.namelist()
            if re.search(r"(sheets/.*|content|workbook)\.xml$", name)
        }
    if not any(re.search(rb"""\bt=["']e["']|<(\w+:)?f[ >/]|table:formula""", part) for part in parts.values()):
        return iter(())  # the file has no errors and no formulas
    if "content.xml" in parts:
        return _of_ods(parts["content.xml"], sheet)
    return _of_xlsx(path, sheet, b"fullCalcOnLoad" in parts.get("xl/workbook.xml", b""))


def _of_xlsx(path: Path, sheet: str, asks_for_computing: bool) -> Iterator[Flaw]:
    """Yield the errors and uncomputed formulas of an .xlsx file, which may ask to be recalculated on opening."""
    from openpyxl import load_workbook

    def cells(*, as_values: bool) -> Iterator:
        with closing(load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=as_values)) as book:
            book[sheet].reset_dimensions()
            yield from (cell for row in book[sheet].iter_rows() for cell in row)

    results = []
    for stored, as_formula in zip(cells(as_values=True), cells(as_values=False), strict=True):
        if stored.data_type == "e" and stored.value:
            yield stored.row - 1, stored.column - 1, stored.value
        elif as_formula.data_type == "f":
            results.append(stored)
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them when it opens the file.
    are_placeholders = asks_for_computing and all(cell.value == 0 for cell in results)
    for cell in results:
        is_empty_text = cell.data_type == "str"  # openpyxl also gives None for a formula whose result is ""
        if are_placeholders or (cell.value is None and not is_empty_text):
            yield cell.row - 1, cell.column - 1, _NEVER_COMPUTED


def _of_xls(path: Path, sheet: str) -> Iterator[Flaw]:
    """Yield the error cells of an .xls file, a format that always stores the results of formulas."""
    import xlrd

    table = xlrd.open_workbook(path, logfile=io.StringIO()).sheet_by_name(sheet)
    for row in range(table.nrows):
        for column, cell in enumerate(table.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code[cell.value]


def _of_ods(content: bytes, sheet: str) -> Iterator[Flaw]:
    """Yield the errors and uncomputed formulas of an OpenDocument file, given its content.xml."""
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    row = 0
    for cells in next(each for each in tables if each.get(f"{_TABLE}name") == sheet).iter(f"{_TABLE}table-row"):
        column, height = 0, int(cells.get(f"{_TABLE}number-rows-repeated", 1))
        for cell in cells:
            width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            kinds = [value for name, value in cell.items() if name.endswith("}value-type")]
            text = "".join(cell.itertext()).strip()
            if f"{_TABLE}formula" in cell.attrib and ("error" in kinds or not (kinds or len(cell))):
                yield from ((row + i, column + j, text or _NEVER_COMPUTED) for i in range(height) for j in range(width))
            column += width
        row += height
