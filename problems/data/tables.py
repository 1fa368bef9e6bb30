"""Delimited text as people save it: the delimiter, header, index column and decimal mark are inferred."""

import csv
import re
from collections import Counter
from typing import Literal, NamedTuple

from optrun.problems.core import InputError
from optrun.problems.data.columns import Column, is_missing, parse_number
from optrun.problems.data.text import Text
from optrun.problems.limits import require_memory

Decimal = Literal["point", "comma"]

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# A spreadsheet's errors, such as #DIV/0!, start like comments and are data.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|[A-Z/0]+[!?])|%\s|//|sep=.$)')
_INDEX_NAMES = ("index", "idx", "id", "row", "level_0")
_SAMPLE = 200
_LONGEST_PREAMBLE = 30


class Layout(NamedTuple):
    """What the user says of a table. None leaves it to be inferred."""

    target: str | int | None = None
    header: bool | None = None
    decimal: Decimal | None = None


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(text: Text, layout: Layout, notes: list[str]) -> dict[str, Column]:
    """The columns by name, in order. Without a header the names are "0", "1" and so on."""
    require_memory(len(text.content), f"Reading {text.path} as a table")
    lines = [(number, line) for number, line in text.lines() if not _COMMENT.match(line)]
    if not lines:
        raise InputError(f"{text.path} holds no data.")
    delimiter = max(_DELIMITERS, key=lambda candidate: _fitness(lines[-_SAMPLE:], candidate))
    notes.append(f"a table separated by {_DELIMITERS[delimiter]}")
    rows = [row for number, line in lines if any((row := Row(number, _split(line, delimiter))).cells)]
    if not rows:
        raise InputError(f"{text.path} holds no data.")
    header, body = _header_and_body(text, _without_empty_margins(rows, notes), layout, notes)
    width = len(body[0].cells)
    names = header.cells if header else _commented_header(text, body[0], delimiter, notes)
    if names and len(names) == width - 1:
        names = ["", *names]  # R writes no name above its row names

    first = int(_starts_with_index(names, [row.cells[0] for row in body], layout) and width > 1)
    if first:
        notes.append("the first column is a row index, and is left out")
    names = names[first:] if names else [str(position) for position in range(width - first)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{text.path}: the header names {repeated[0]!r} twice.")
    decimal = _decimal_mark(text, body, first, layout, notes)
    return {
        name: Column(
            f"column {name!r}",
            [row.cells[position] for row in body],
            lambda row: f"{text.path}, line {body[row].line}",
            decimal,
        )
        for position, name in enumerate(names, start=first)
    }


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def _fitness(lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many of the lines the delimiter splits into several cells that are mostly numbers."""
    rows = [[cell for cell in _split(line, delimiter) if cell] for _, line in lines]
    return sum(len(cells) > 1 and 2 * sum(map(_is_number, cells)) >= len(cells) for cells in rows) * 2 + sum(
        len(cells) > 1 and all(map(_is_number, cells[1:-1])) for cells in rows
    )


def _without_empty_margins(rows: list[Row], notes: list[str]) -> list[Row]:
    """Spreadsheets pad with empty columns on either side, and some programs end each line with a delimiter."""
    used = {position for row in rows for position, cell in enumerate(row.cells) if cell}
    if min(used) or any(len(row.cells) > max(used) + 1 for row in rows):
        notes.append("empty columns at the sides are left out")
    return [Row(row.line, row.cells[min(used) : max(used) + 1]) for row in rows]


def _header_and_body(text: Text, rows: list[Row], layout: Layout, notes: list[str]) -> tuple[Row | None, list[Row]]:
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    sample = [row.cells for row in rows[-_SAMPLE:] if len(row.cells) == width]
    numeric = [
        position for position in range(width) if 2 * sum(_is_number(cells[position]) for cells in sample) >= len(sample)
    ]

    def is_title(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        return len(filled) < width - (row.cells[0] == "" or len(filled) > 1) and not _is_number(filled[0])

    def is_header(row: Row) -> bool:
        if len(row.cells) not in (width, width - 1) or all(map(is_missing, row.cells)):
            return False
        cells = [""] * (width - len(row.cells)) + row.cells
        if isinstance(layout.target, str) and not _is_number(layout.target) and layout.target in cells:
            return True
        counting = [cell for cell in cells if _is_number(cell)]
        if cells[0] == "" and counting == [str(position) for position in range(len(counting))]:
            return True  # pandas numbers the columns that have no name
        return not any(_is_number(cells[position]) for position in numeric)

    start = 0
    while (
        start < min(_LONGEST_PREAMBLE, len(rows) - 1)
        and is_title(rows[start])
        and (is_header(rows[start + 1]) or is_title(rows[start + 1]) or not any(map(_is_number, rows[start].cells)))
    ):
        start += 1
    if start:
        notes.append(f"the title on line {', '.join(str(row.line) for row in rows[:start])} is left out")
    top, has_header = rows[start], layout.header
    if has_header is None:
        has_header = is_header(top)
        if not has_header:
            _refuse_if_header_like(text, top, numeric)
    notes.append(f"line {top.line} is the header" if has_header else "no header")
    body = rows[start + has_header :]
    if not body:
        raise InputError(f"{text.path} has a header and no rows of numbers.")
    for row in rows[start:]:
        if len(row.cells) != width and not (has_header and row is top and len(row.cells) == width - 1):
            raise text.error(row.line, f"{len(row.cells)} values, where the other lines have {width}.")
    return (top if has_header else None), body


def _refuse_if_header_like(text: Text, top: Row, numeric: list[int]) -> None:
    cells = [top.cells[position] for position in numeric if position < len(top.cells)]
    if words := [cell for cell in cells if not _is_number(cell) and not is_missing(cell)]:
        raise text.error(
            top.line,
            f"{words[0]!r} is not a number, yet other cells of the line are. If this line is the header, "
            "set problem.header=true.",
        )
    if len(top.cells) > 1 and top.cells == [str(position) for position in range(len(top.cells))]:
        raise text.error(
            top.line,
            "0, 1, … could be column names or data. Set problem.header=true or problem.header=false.",
        )


def _commented_header(text: Text, first_row: Row, delimiter: str, notes: list[str]) -> list[str] | None:
    """numpy.savetxt writes its header as a comment."""
    above = ""
    for number, line in text.lines():
        if number >= first_row.line:
            break
        above = line
    names = _split(above.lstrip("#% "), delimiter)
    if not _COMMENT.match(above) or len(set(names)) != len(first_row.cells) or any(map(_is_number, names)):
        return None
    notes.append("the column names are taken from the comment above the data")
    return names


def _starts_with_index(names: list[str] | None, cells: list[str], layout: Layout) -> bool:
    counts_from = [start for start in (0, 1) if cells == [str(start + row) for row in range(len(cells))]]
    if names is None:
        return counts_from == [0] and len(cells) > 2
    name = names[0].casefold()
    if names[0] == layout.target:
        return False
    return name in ("", "unnamed: 0") or (name in _INDEX_NAMES and len(set(cells)) == len(cells))


def _decimal_mark(text: Text, body: list[Row], first: int, layout: Layout, notes: list[str]) -> str:
    if layout.decimal:
        return "," if layout.decimal == "comma" else "."
    ambiguous = None
    for row in body:
        for cell in row.cells[first:]:
            if "," not in cell or (as_comma := parse_number(cell, ",")) is None:
                continue
            if parse_number(cell, ".") is None:
                notes.append("decimal commas")
                return ","
            ambiguous = ambiguous or (row.line, cell, as_comma)
    points = (cell for row in body for cell in row.cells[first:] if "." in cell and parse_number(cell, ",") is None)
    if ambiguous and not any(map(_is_number, points)):
        line, cell, as_comma = ambiguous
        raise text.error(
            line,
            f"{cell!r} could be {as_comma:g} or {parse_number(cell):g}. "
            "Set problem.decimal=comma or problem.decimal=point.",
        )
    return "."
