"""Split delimited text, such as a CSV file, into rows of cells. The delimiter is inferred from the text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from optrun.problems.core import InputError
from optrun.problems.data.layout import COMMENT, SAMPLED_ROWS, Row, Sheet, is_number
from optrun.problems.data.text import Text
from optrun.problems.support.limits import require_memory

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# These match a line that ends inside a quoted cell, and the start of a later line up to the quote that closes the cell.
_OPEN_CELL = re.compile(r'(^|[\t;|,] *)"([^"]|"")*$')
_CLOSES_CELL = re.compile(r'([^"]|"")*" *([\t;|,]|$)')
_MAX_LINES_PER_CELL = 200


def read_delimited(text: Text, notes: list[str]) -> Sheet:
    """Return the rows of the text, and add a note that names the delimiter."""
    require_memory(text.size, f"Reading {text.path} as a table")  # allows one float for each byte of text
    records = list(_records(list(text.lines())))
    if not (lines := [(number, line) for number, line in records if not COMMENT.match(line)]):
        raise InputError(f"{text.path} holds no data.")
    delimiter = max(_DELIMITERS, key=lambda candidate: _fitness(lines[-SAMPLED_ROWS:], candidate))
    notes.append(f"a table separated by {_DELIMITERS[delimiter]}")
    rows = [Row(number, _split(line, delimiter), bool(COMMENT.match(line))) for number, line in records]
    return Sheet(str(text.path), rows, delimiter)


def _records(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Yield each record with the number of its first line. A quoted cell may continue over several lines."""
    start = 0
    while start < len(lines):
        number, record = lines[start]
        start += 1
        if record.count('"') % 2 and _OPEN_CELL.search(record) and not COMMENT.match(record):
            following = lines[start : start + _MAX_LINES_PER_CELL]
            end = next((k for k, (_, line) in enumerate(following) if line.count('"') % 2), None)
            if end is not None and _CLOSES_CELL.match(following[end][1]):
                record = " ".join([record, *(line for _, line in following[: end + 1])])
                start += end + 1
        yield number, record


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _fitness(lines: list[tuple[int, str]], delimiter: str) -> tuple[bool, int, int]:
    """Return a tuple that rates a candidate delimiter. The candidate with the greatest tuple is chosen.

    The entries say whether it splits most lines into cells that include a number, how numeric the cells are, and how
    many lines it splits at all.
    """
    split_lines = ([cell for cell in _split(line, delimiter) if cell] for _, line in lines)
    rows = [cells for cells in split_lines if len(cells) > 1]
    if not rows:
        return False, 0, 0
    plausible = rows
    if delimiter == ",":  # a decimal comma also splits off a number, but leaves the true delimiter inside the cells
        plausible = [cells for cells in rows if not any(";" in cell or "\t" in cell for cell in cells)]
    n_with_number = sum(1 for cells in plausible if any(map(is_number, cells)))
    n_mostly_numbers = sum(1 for cells in rows if 2 * sum(map(is_number, cells)) >= len(cells))
    n_numbers_inside = sum(1 for cells in rows if all(map(is_number, cells[1:-1])))
    # Spaces also occur inside cells, as in "Mazda RX 4", so they must give most lines the same number of cells.
    n_with_usual_length = Counter(map(len, rows)).most_common(1)[0][1]
    is_regular = delimiter != " " or 2 * n_with_usual_length > len(rows)
    return 2 * n_with_number > len(lines) and is_regular, 2 * n_mostly_numbers + n_numbers_inside, len(rows)
