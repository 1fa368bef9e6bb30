"""Delimited text as people save it: the delimiter, header and decimal mark are inferred."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from optrun.problems.core import InputError
from optrun.problems.data.columns import Column, is_missing, parse_number
from optrun.problems.data.keys import TableKeys
from optrun.problems.data.text import Text
from optrun.problems.limits import require_memory

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# A spreadsheet's errors, such as #DIV/0!, start like comments and are data.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|[A-Z/0]+[!?])|%\s|//|sep=.$)')
_OPEN_CELL = re.compile(r'(^|[\t;|,] *)"([^"]|"")*$')
_CLOSES_CELL = re.compile(r'([^"]|"")*" *([\t;|,]|$)')
_LONGEST_CELL = 200  # lines
_SAMPLE = 200
_LONGEST_PREAMBLE = 30


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(text: Text, keys: TableKeys, notes: list[str], delimiter: str | None = None) -> list[Column]:
    """The columns in order. Without a header, their names are empty."""
    require_memory(len(text.content), f"Reading {text.path} as a table")
    everything = list(_records(list(text.lines())))
    lines = [(number, line) for number, line in everything if not _COMMENT.match(line)]
    if not lines:
        raise InputError(f"{text.path} holds no data.")
    if delimiter is None:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fitness(lines[-_SAMPLE:], candidate))
        notes.append(f"a table separated by {_DELIMITERS[delimiter]}")
    if len(lines) < len(everything):
        last = _split(lines[-1][1], delimiter)
        marked = {number for number, line in everything if _is_marked_row(line, delimiter, last)}
        if marked and _is_number(last[0]):
            notes.append(
                f"rows that are commented out with # are left out: line {', '.join(map(str, sorted(marked)[:9]))}"
            )
        else:  # among ids that are words, it is one more
            lines = sorted(lines + [(number, line) for number, line in everything if number in marked])
    rows = [row for number, line in lines if any((row := Row(number, _split(line, delimiter))).cells)]
    if not rows:
        raise InputError(f"{text.path} holds no data.")
    header, body = _header_and_body(text, _without_empty_margins(rows, notes), keys, notes)
    width = len(body[0].cells)
    names = (header.cells if header else _commented_header(text, body[0], delimiter, notes)) or [""] * width
    if len(names) == width - 1:
        names = ["", *names]  # R writes no name above its row names
    decimal = _decimal_mark(text, body, int(any(names) and not names[0]), keys, notes)
    return [
        Column(name, [row.cells[position] for row in body], lambda row: f"{text.path}, line {body[row].line}", decimal)
        for position, name in enumerate(names)
    ]


def _records(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The lines, joined where a quoted cell holds a line break. Its quotes open one cell and close one."""
    start = 0
    while start < len(lines):
        number, record = lines[start]
        start += 1
        if record.count('"') % 2 and _OPEN_CELL.search(record) and not _COMMENT.match(record):
            following = lines[start : start + _LONGEST_CELL]
            end = next((k for k, (_, line) in enumerate(following) if line.count('"') % 2), None)
            if end is not None and _CLOSES_CELL.match(following[end][1]):
                record, start = " ".join([record, *(line for _, line in following[: end + 1])]), start + end + 1
        yield number, record


def _is_marked_row(line: str, delimiter: str, model: list[str]) -> bool:
    """Whether the line starts with # and has the shape of the others."""
    if not (_COMMENT.match(line) and re.match(r'\s*"?#\S', line)):
        return False
    cells = _split(line, delimiter)
    numbers = [
        _is_number(cell) or is_missing(cell)
        for cell, like in zip(cells[1:], model[1:], strict=False)
        if _is_number(like)
    ]
    return len(cells) == len(model) and bool(numbers) and all(numbers)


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


def _fitness(lines: list[tuple[int, str]], delimiter: str) -> tuple[int, int, int]:
    """How many of the lines the delimiter splits: with a number among the cells, into mostly numbers, and at all."""
    rows = [cells for _, line in lines if len(cells := [cell for cell in _split(line, delimiter) if cell]) > 1]
    # A decimal comma also splits off a number, but leaves the true delimiter within the cells.
    clean = [cells for cells in rows if not any(cell.count(";") + cell.count("\t") for cell in cells)]
    mostly = sum(
        2 * (2 * sum(map(_is_number, cells)) >= len(cells)) + all(map(_is_number, cells[1:-1])) for cells in rows
    )
    with_number = sum(any(map(_is_number, cells)) for cells in (clean if delimiter == "," else rows))
    # Words and numbers within text, as in "Mazda RX 4", make spaces the last resort.
    is_regular = delimiter != " " or 2 * Counter(map(len, rows)).most_common(1)[0][1] > len(rows) if rows else False
    return 2 * with_number > len(lines) and is_regular, mostly, len(rows)


def _without_empty_margins(rows: list[Row], notes: list[str]) -> list[Row]:
    """Spreadsheets pad with empty columns on either side, and some programs end each line with a delimiter."""
    used = {position for row in rows for position, cell in enumerate(row.cells) if cell}
    if min(used) or any(len(row.cells) > max(used) + 1 for row in rows):
        notes.append("empty columns at the sides are left out")
    return [Row(row.line, row.cells[min(used) : max(used) + 1]) for row in rows]


def _header_and_body(text: Text, rows: list[Row], keys: TableKeys, notes: list[str]) -> tuple[Row | None, list[Row]]:
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    sample = [row.cells for row in rows[-_SAMPLE:] if len(row.cells) == width]
    numeric = [
        position for position in range(width) if 2 * sum(_is_number(cells[position]) for cells in sample) >= len(sample)
    ]

    target = getattr(keys, "target", None)

    def is_title(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        return len(filled) < width - (row.cells[0] == "" or len(filled) > 1) and not _is_number(filled[0])

    def is_header(row: Row) -> bool:
        if len(row.cells) not in (width, width - 1) or all(map(is_missing, row.cells)):
            return False
        cells = [""] * (width - len(row.cells)) + row.cells
        if isinstance(target, str) and not _is_number(target) and target in cells:
            return True
        counting = [cell for cell in cells if _is_number(cell)]
        if cells[0] == "" and counting == [str(position) for position in range(len(counting))]:
            return True  # pandas numbers the columns that have no name
        if not numeric:  # among words alone, a header is the line whose words do not come again
            return not any(
                cell == below.cells[j]
                for below in rows
                if below.line > row.line
                for j, cell in enumerate(cells[: len(below.cells)])
            )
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
    top, has_header = rows[start], keys.header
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
    years = [int(cell) for cell in cells if re.fullmatch(r"(19|20)\d\d", cell)]
    if 1 < len(years) == len(cells) < len(top.cells) and years == sorted(set(years)):
        raise text.error(
            top.line, "these years could be column names or data. Set problem.header=true or problem.header=false."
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


def _decimal_mark(text: Text, body: list[Row], first: int, keys: TableKeys, notes: list[str]) -> str:
    if keys.decimal:
        return "," if keys.decimal == "comma" else "."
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
