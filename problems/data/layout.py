"""Find the table in rows of cells that come from a text file or a workbook.

People put more than the data in such files: comments, empty margins, a title, a header, and a line of units. Each
decision about them is reported in a note. Where a line could be either a header or data, the user has to decide.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from optrun.problems.core import InputError
from optrun.problems.data.cells import SPREADSHEET_ERROR, Cell, cell_text, is_missing, read_any_amount
from optrun.problems.data.columns import Column
from optrun.problems.data.keys import TableKeys

# A spreadsheet's errors, such as #DIV/0!, begin like comments but are cells of data.
COMMENT = re.compile(rf'\s*"?(?!{SPREADSHEET_ERROR.pattern})(#|%\s|//|sep=.$)')
SAMPLED_ROWS = 200  # the layout of a table is judged from this many of its last rows
_MAX_TITLE_LINES = 30
_MAX_SUBHEADERS = 2


class Row(NamedTuple):
    """This is one line of the file. `line` is its number."""

    line: int
    cells: Sequence[Cell]
    is_comment: bool = False

    @property
    def filled(self) -> list[Cell]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell != ""]


class Sheet(NamedTuple):
    """This holds the rows of a file, and the name by which messages call that file."""

    origin: str
    rows: list[Row]
    delimiter: str = ""

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.origin}, line {row.line}: {cause}")


def is_number(cell: Cell) -> bool:
    return read_any_amount(cell) is not None


def find_columns(sheet: Sheet, keys: TableKeys, notes: list[str]) -> list[Column]:
    """Return the columns of the table, in order. If there is no header, their names are empty."""
    if not (rows := [row for row in _without_comments(sheet.rows, notes) if row.filled]):
        raise InputError(f"{sheet.origin} holds no data.")
    names, body = _Layout(sheet, _without_empty_margins(rows, notes), keys).names_and_body(notes)

    def where(row: int) -> str:
        return f"{sheet.origin}, line {body[row].line}"

    return [
        Column(name, [row.cells[position] for row in body], where, is_semicolon_separated=sheet.delimiter == ";")
        for position, name in enumerate(names)
    ]


def _without_comments(rows: list[Row], notes: list[str]) -> list[Row]:
    """Remove the comments. A line such as `#3,1.5,2` is kept if it fits the table and the first column holds words."""
    plain = [row for row in rows if not row.is_comment]
    marked = {row.line for row in rows if plain and row.is_comment and _fits(row, plain[-1])}
    if not marked:
        return plain
    if not is_number(plain[-1].cells[0]):
        return [row for row in rows if not row.is_comment or row.line in marked]
    notes.append(f"rows that are commented out with # are left out: line {', '.join(map(str, sorted(marked)[:9]))}")
    return plain


def _fits(comment: Row, model: Row) -> bool:
    """Return whether a line that starts with # has numbers or missing values where the row `model` has numbers."""
    if len(comment.cells) != len(model.cells) or not re.match(r"#\S", str(comment.filled[0])):
        return False
    above_numbers = [cell for cell, like in zip(comment.cells[1:], model.cells[1:], strict=True) if is_number(like)]
    return bool(above_numbers) and all(is_number(cell) or is_missing(cell) for cell in above_numbers)


def _without_empty_margins(rows: list[Row], notes: list[str]) -> list[Row]:
    """Remove the empty columns on either side, which spreadsheets and trailing delimiters produce."""
    used = {position for row in rows for position, cell in enumerate(row.cells) if cell != ""}
    if min(used) or any(len(row.cells) > max(used) + 1 for row in rows):
        notes.append("empty columns at the sides are left out")
    return [Row(row.line, row.cells[min(used) : max(used) + 1]) for row in rows]


class _Layout:
    """This separates the title and the header from the data.

    A line counts as a header, or as a line of units, if it has no numbers in the columns that are mostly numbers.

    Attributes:
        width: The usual number of cells in a row.
        numeric: The positions of the columns that are mostly numbers.
        with_units: The positions in `numeric` at which some number has a currency or a percent sign.
    """

    def __init__(self, sheet: Sheet, rows: list[Row], keys: TableKeys) -> None:
        self.sheet, self.rows, self.keys = sheet, rows, keys
        self.width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
        sample = [row.cells for row in rows[-SAMPLED_ROWS:] if len(row.cells) == self.width]
        amounts = [[read_any_amount(cells[position]) for cells in sample] for position in range(self.width)]
        self.numeric = [j for j, column in enumerate(amounts) if 2 * sum(map(bool, column)) >= len(sample)]
        self.with_units = {j for j in self.numeric if any(each and each.unit for each in amounts[j][1:])}

    def names_and_body(self, notes: list[str]) -> tuple[list[str], list[Row]]:
        """Return the names of the columns, and the rows of data."""
        top, *rest = self._below_the_title(notes)
        has_header = self.keys.header
        if has_header is None:
            has_header = self._is_header(top)
            if not has_header:
                self._refuse_if_header_like(top)
        notes.append(f"line {top.line} is the header" if has_header else "no header")
        body = rest if has_header else [top, *rest]
        if has_header and len(top.cells) == self.width - 1:
            top = Row(top.line, ["", *top.cells])  # R writes no name above its row names
        for row in (top, *body):
            if len(row.cells) != self.width:
                raise self.sheet.error(row, f"{len(row.cells)} values, where the other lines have {self.width}.")
        if not has_header:
            return self._commented_names(top, notes) or [""] * self.width, body
        if not body:
            raise InputError(f"{self.sheet.origin} has a header and no rows of numbers.")
        return self._without_further_headers(top, body, notes)

    def _below_the_title(self, notes: list[str]) -> list[Row]:
        """Return the rows without any title lines at the top."""
        rows, start = self.rows, 0
        while start < min(_MAX_TITLE_LINES, len(rows) - 1) and self._is_title(rows[start]):
            below = rows[start + 1]
            # A short row with a number may be incomplete data, so it is a title only above a header or another title.
            if any(map(is_number, rows[start].cells)) and not (self._is_header(below) or self._is_title(below)):
                break
            start += 1
        if start:
            notes.append(f"the title on line {', '.join(str(row.line) for row in rows[:start])} is left out")
        return rows[start:]

    def _is_title(self, row: Row) -> bool:
        """Return whether a row starts with text and has too few cells to be a header."""
        may_lack_one_name = row.cells[0] == "" or len(row.filled) > 1
        return len(row.filled) < (self.width - 1 if may_lack_one_name else self.width) and not is_number(row.filled[0])

    def _has_data(self, cells: Sequence[Cell]) -> bool:
        """Return whether a row has a number in a numeric column. "5%" above plain numbers is a name, and not data."""
        amounts = {position: read_any_amount(cells[position]) for position in self.numeric}
        return any(amount and (not amount.unit or j in self.with_units) for j, amount in amounts.items())

    def _is_header(self, row: Row) -> bool:
        """Return whether a row names the target, numbers the columns as pandas does, or does not look like data."""
        if len(row.cells) not in (self.width, self.width - 1) or all(map(is_missing, row.cells)):
            return False
        cells = [*[""] * (self.width - len(row.cells)), *row.cells]
        target = getattr(self.keys, "target", None)
        if isinstance(target, str) and not is_number(target) and target in cells:
            return True
        counting = [cell_text(cell) for cell in cells if is_number(cell)]
        if cells[0] == "" and counting == [str(position) for position in range(len(counting))]:
            return True  # pandas numbers the columns that have no name
        return not self._has_data(cells) if self.numeric else not self._recurs(Row(row.line, cells))

    def _recurs(self, row: Row) -> bool:
        """Return whether a word of the row occurs again further down its column, as a category would."""
        below = (other.cells for other in self.rows if other.line > row.line)
        words = {j: cell for j, cell in enumerate(row.cells) if j not in self.numeric and cell != ""}
        return any(cell == words.get(j) for cells in below for j, cell in enumerate(cells))

    def _refuse_if_header_like(self, top: Row) -> None:
        """Raise InputError if the first row, which was taken for data, could also be a header."""
        cells = [top.cells[position] for position in self.numeric if position < len(top.cells)]
        either = "could be column names or data. Set problem.header=true or problem.header=false."
        if words := [cell for cell in cells if not is_number(cell) and not is_missing(cell)]:
            cause = f"{words[0]!r} is not a number, yet other cells of the line are."
            raise self.sheet.error(top, f"{cause} If this line is the header, set problem.header=true.")
        years = [word for word in map(cell_text, cells) if re.fullmatch(r"(19|20)\d\d", word)]
        if 1 < len(years) == len(cells) < len(top.cells) and years == sorted(set(years)):
            raise self.sheet.error(top, f"these years {either}")
        if len(top.cells) > 1 and list(map(cell_text, top.cells)) == [str(position) for position in range(self.width)]:
            raise self.sheet.error(top, f"0, 1, … {either}")

    def _commented_names(self, first: Row, notes: list[str]) -> list[str] | None:
        """Return the column names from a comment just above the data, where `numpy.savetxt` writes them; or None."""
        above = [row for row in self.sheet.rows if row.line < first.line]
        if not above or not above[-1].is_comment:
            return None
        start, *others = map(cell_text, above[-1].cells)
        names = [*filter(None, [start.lstrip("#% ")]), *others]
        if not len(set(names)) == len(names) == self.width or any(map(is_number, names)):
            return None
        notes.append("the column names are taken from the comment above the data")
        return names

    def _without_further_headers(self, top: Row, body: list[Row], notes: list[str]) -> tuple[list[str], list[Row]]:
        """Return the names and the data, without lines of units or further names, and without repeats of the header."""
        names, count = list(map(cell_text, top.cells)), 0
        while count < min(_MAX_SUBHEADERS, len(body) - 1) and self._is_subheader(body[count]):
            row, count = body[count], count + 1
            if len(set(names)) < len(names):
                names = [f"{name} {cell_text(cell)}".strip() for name, cell in zip(names, row.cells, strict=True)]
                notes.append(f"line {row.line} continues the names")
            else:
                words = ", ".join(map(cell_text, row.filled[:6]))
                notes.append(f"line {row.line} ({words}) is taken for units or a second header, and is left out")
        headers = [row.cells for row in (top, *body[:count]) if self.numeric and not self._has_data(row.cells)]
        if again := [row.line for row in body[count:] if row.cells in headers]:
            notes.append(f"the header comes again on line {again[0]}, and is left out")
        return names, [row for row in body[count:] if row.cells not in headers]

    def _is_subheader(self, row: Row) -> bool:
        """Return whether a row just below the header holds units or further names."""
        cells = [row.cells[position] for position in self.numeric]
        has_words = any(isinstance(cell, str) and not is_missing(cell) for cell in cells)
        # With one column of numbers, a word there could equally be a typing error in the first sample, unless it starts
        # with a bracket, as in "(kg)", or is the only filled cell of the row.
        is_alone = len(self.numeric) == 1 and len(row.filled) > 1 and not re.fullmatch(r"[(\[].*", cell_text(cells[0]))
        return has_words and not (self._has_data(row.cells) or is_alone or self._recurs(row))
