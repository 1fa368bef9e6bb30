"""Represent one column of a user's table, and convert it to numbers or to indicator variables.

A column is either numeric or categorical. The distinct values of a categorical column are called its levels.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.data.cells import (
    POINT,
    SPREADSHEET_ERROR,
    Amount,
    Cell,
    Unreadable,
    cell_text,
    is_missing,
    read_amount,
    read_any_amount,
)

# This matches 2024-01, 2024-01-31, 31.1.2024 and 31-Jan-24. A time of day may follow a full date.
_DATE = re.compile(r"\d{4}-\d\d(-\d\d?\b.*|-\d\dT.*)?|\d{1,4}([./-])(\d\d?|[A-Za-z]{3})\2\d{1,4}\b.*")
# This matches text that was meant as a number but is not a finite one, such as <5, ~3 or inf.
_ALMOST_A_NUMBER = re.compile(r"[$€£<>~(]?\s*[+-]?([\d.,]*\d|(?i:inf(inity)?))\s*[%$€£)]?")
_NUMBER_WITH_UNIT = re.compile(_ALMOST_A_NUMBER.pattern + r"[^\W\d]{0,3}")  # such as 12kg

# A column of text is inferred to be categorical only if it has fewer levels than rows, and at most
# max(FEW_LEVELS, min(_MAX_LEVELS, rows / _MIN_ROWS_PER_LEVEL)) levels.
FEW_LEVELS = 12
_MAX_LEVELS = 100
_MIN_ROWS_PER_LEVEL = 5
_PARSE_CACHE_SIZE = 256


class CellError(InputError):
    """A cell cannot be read as a number. The caller, which knows what the column is used for, adds the remedy.

    Attributes:
        is_missing_value: Whether leaving out the incomplete rows would remove the error.
        could_be_level: Whether declaring the column categorical would remove the error.
    """

    def __init__(self, message: str, *, is_missing_value: bool = False, could_be_level: bool = False) -> None:
        super().__init__(message)
        self.is_missing_value = is_missing_value
        self.could_be_level = could_be_level


@dataclass(frozen=True, eq=False)
class Column:
    """This holds the cells of one column, whose text is parsed only when it is first needed.

    Attributes:
        name: The name in the header.
        cells: One cell for each row. If all cells were stored as numbers, this is an array, with NaN for a null.
        describe_row: A function from a row's index to its location for a message, such as "data.csv, line 7".
        title: What messages call the column. By default they say "column 'name'".
        is_declared_categorical: Whether the stored type or `problem.categorical` says that the column is categorical.
            Every cell is then a level, even "NA", unless it is empty or is a spreadsheet's error such as #N/A.
        level_order: The levels from lowest to highest, if the column was stored as an ordered category.
        is_pandas_index: Whether the column is the index of a pandas table.
        is_semicolon_separated: Whether the file separates cells with semicolons, which suggests decimal commas.
        decimal_mark: The decimal mark with which text is parsed, "." or ",".
    """

    name: str
    cells: Sequence[Cell] | Array
    describe_row: Callable[[int], str]
    title: str = ""
    is_declared_categorical: bool = False
    level_order: tuple[str, ...] = ()
    is_pandas_index: bool = False
    is_semicolon_separated: bool = False
    decimal_mark: str = POINT

    def __str__(self) -> str:
        return self.title or f"column {self.name!r}"

    def with_decimal_mark(self, mark: str) -> "Column":
        return self if mark == self.decimal_mark else replace(self, decimal_mark=mark)

    def take_rows(self, rows: Array) -> "Column":
        """Return a column with only the rows at these indices. Messages still name each row's original location."""
        cells = self.cells[rows] if isinstance(self.cells, np.ndarray) else [self.cells[row] for row in rows.tolist()]
        return replace(self, cells=cells, describe_row=lambda row: self.describe_row(int(rows[row])))

    @property
    def is_stored_as_numbers(self) -> bool:
        return isinstance(self.cells, np.ndarray)

    @cached_property
    def _amounts(self) -> list[Amount | None]:
        read = lru_cache(_PARSE_CACHE_SIZE, typed=True)(read_amount)  # saves time and memory where cells repeat
        return [read(cell, self.decimal_mark) for cell in self.cells]

    @cached_property
    def texts(self) -> list[str]:
        """Return the text of each cell."""
        cells = self.cells.tolist() if isinstance(self.cells, np.ndarray) else self.cells
        return [cell_text(cell) for cell in cells]

    @cached_property
    def values(self) -> Array:
        """Return the number in each cell, with NaN for a cell that holds no finite number."""
        if isinstance(self.cells, np.ndarray):
            return np.where(np.isfinite(self.cells), self.cells, np.nan).astype(float)
        return np.array([amount.value if amount else np.nan for amount in self._amounts])

    @cached_property
    def missing(self) -> Array:
        """Return a boolean array that is true for each cell that stands for a missing value."""
        if isinstance(self.cells, np.ndarray):
            return np.isnan(self.cells)
        if self.is_declared_categorical:
            return np.array([not text or bool(SPREADSHEET_ERROR.fullmatch(text)) for text in self.texts])
        mask = np.isnan(self.values)
        has_numbers = not mask.all()
        mask[mask] = [is_missing(self.cells[row], among_numbers=has_numbers) for row in np.flatnonzero(mask).tolist()]
        return mask

    @property
    def is_numeric(self) -> bool:
        """Return whether every cell is a number or a missing value."""
        return not (np.isnan(self.values) & ~self.missing).any()

    @property
    def has_unreadable_cell(self) -> bool:
        return not self.is_stored_as_numbers and any(isinstance(cell, Unreadable) for cell in self.cells)

    @cached_property
    def levels(self) -> list[str]:
        """Return the distinct texts other than missing values: numbers in increasing order, then words alphabetically.

        A column that contains a number has levels only if it is declared categorical. Levels are case-sensitive,
        because the genotypes Aa and aa, for example, are different.
        """
        may_have_levels = self.is_declared_categorical or np.isnan(self.values).all()
        if not may_have_levels or self.has_unreadable_cell:
            return []
        numbers = {self.texts[row]: self.values[row] for row in np.flatnonzero(~self.missing).tolist()}
        return sorted(numbers, key=lambda text: (np.nan_to_num(numbers[text], nan=np.inf), text.casefold(), text))

    @property
    def similar_levels(self) -> list[str]:
        """Return the levels that equal another level apart from case, Unicode form, spaces or a final full stop."""
        forms = [re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", level)).casefold() for level in self.levels]
        counts = Counter(forms)
        return [level for level, form in zip(self.levels, forms, strict=True) if counts[form] > 1]

    @property
    def holds_dates(self) -> bool:
        return bool(self.levels) and all(map(_DATE.fullmatch, self.levels))

    @property
    def holds_row_names(self) -> bool:
        """Return whether most cells are words, most cells are distinct, and they are not measurements such as 12kg."""
        if self.is_stored_as_numbers or self.has_unreadable_cell or self.is_categorical:
            return False
        half = len(self.cells) / 2
        n_words = sum(not read_any_amount(self.texts[row]) for row in np.flatnonzero(~self.missing).tolist())
        if n_words <= half or len(set(self.texts)) <= half:
            return False
        return not all(map(_NUMBER_WITH_UNIT.fullmatch, self.texts))

    @property
    def is_categorical(self) -> bool:
        """Return whether the column is declared categorical, or consists of a few distinct words that repeat."""
        n_levels, n_rows = len(self.levels), len(self.cells)
        if self.is_declared_categorical:
            return n_levels > 0
        max_levels = max(FEW_LEVELS, min(_MAX_LEVELS, n_rows // _MIN_ROWS_PER_LEVEL))
        has_few_levels = 0 < n_levels < n_rows and n_levels <= max_levels
        return has_few_levels and not all(map(_ALMOST_A_NUMBER.fullmatch, self.levels))

    def to_numbers(self, notes: list[str]) -> Array:
        """Return the cells as a vector of finite numbers, or raise CellError for a cell that is not one."""
        is_not_number = np.isnan(self.values)
        if is_not_number.any():
            is_invalid = is_not_number & ~self.missing
            raise self._cell_error(int(np.argmax(is_invalid if is_invalid.any() else self.missing)))
        if not self.is_stored_as_numbers:
            amounts = [amount for amount in self._amounts if amount]
            self._require_one_unit(amounts)
            self._note_first_formatted_amount(amounts, notes)
        return self.values

    def to_texts(self) -> Array:
        """Return the cells as an array of strings, or raise CellError if a value is missing."""
        if self.missing.any():
            raise self._cell_error(int(self.missing.argmax()))
        return np.array(self.texts)

    def to_features(self, notes: list[str]) -> dict[str, Array]:
        """Return the features by name: the column's numbers, or a 0/1 indicator for each level except the first."""
        if not self.is_categorical:
            return {self.name: self.to_numbers(notes)}
        texts = self.to_texts()
        baseline, *others = self.levels
        if others:
            shown = others if len(others) <= _MAX_LEVELS else [*others[:FEW_LEVELS], "…"]
            notes.append(f"{self} becomes indicators of {', '.join(shown)}, with the baseline category {baseline}")
        else:
            notes.append(f"{self} is always {baseline}, and is left out")
        return {f"{self.name}={level}": (texts == level).astype(float) for level in others}

    def _require_one_unit(self, amounts: list[Amount]) -> None:
        """Raise CellError if the column mixes two currencies, or percentages with plain numbers."""
        first_row_by_unit: dict[str, int] = {}
        for row, amount in enumerate(amounts):
            if amount.value != 0:  # zero is the same in every unit
                first_row_by_unit.setdefault(amount.unit, row)
        if "%" not in first_row_by_unit:
            first_row_by_unit.pop("", None)  # people often omit a currency sign from some cells
        if len(first_row_by_unit) > 1:
            first, other, *_ = first_row_by_unit.values()
            raise CellError(
                f"{self.describe_row(other)}: {self} has {self.texts[other]!r} beside {self.texts[first]!r}, which may "
                "be in a different unit. Write all its cells in one unit."
            )

    def _note_first_formatted_amount(self, amounts: list[Amount], notes: list[str]) -> None:
        """Add a note on how the first cell with a unit, a thousands separator or parentheses was read."""
        for text, amount in zip(self.texts, amounts, strict=True):
            if amount.unit or amount.has_thousands_separator or text.startswith("("):
                notes.append(f"in {self}, {text} is {amount.value:.15g}")
                return

    def _cell_error(self, row: int) -> CellError:
        """Return the error for a row whose cell is missing or is not a finite number."""
        cell, text = self.cells[row], self.texts[row]
        place = f"{self.describe_row(row)}: {self}"
        if isinstance(cell, Unreadable):
            return CellError(f"{place} holds {cell.description}.")
        if not self.missing[row]:
            message = f"{place} holds {text!r}, which is not a finite number."
            if len(self.levels) > FEW_LEVELS:
                message += f" It has {len(self.levels):,} different texts, too many to be taken for categories."
            return CellError(message, could_be_level=not self.is_stored_as_numbers)
        if self.missing.all():
            return CellError(f"{place} has no value in any row ({text or 'empty'}).", could_be_level=bool(text))
        count = f"; {self.missing.sum():,} values are missing in all" if self.missing.sum() > 1 else ""
        if SPREADSHEET_ERROR.fullmatch(text):
            message = f"{place} holds {text!r}, a spreadsheet's error, which counts as a missing value{count}."
            return CellError(message, is_missing_value=True)
        could_be_level = bool(self.levels and text) and not self.is_declared_categorical
        message = f"{place} has a missing value ({text or 'empty'}{count})."
        return CellError(message, is_missing_value=True, could_be_level=could_be_level)
