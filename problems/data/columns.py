"""One column of a user's data, and its reading as numbers or as class labels."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "-", "."})
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'’ \xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ \xa0\u202f]\d{3})+(,\d*)?"),
}


def parse_number(cell: Any, decimal: str = ".") -> float | None:
    """The finite number in a cell, with the given decimal mark and any well-formed thousands separators."""
    if isinstance(cell, str):
        cell = cell.replace("−", "-")
        if _GROUPED[decimal].fullmatch(cell):
            cell = re.sub(rf"[^\d+{decimal}-]", "", cell)
        if "_" in cell or (decimal == "," and "." in cell):
            return None
        cell = cell.replace(decimal, ".")
    try:
        number = float(cell)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def is_missing(cell: Any) -> bool:
    return str(cell).casefold() in MISSING


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[Any] | Array
    where: Callable[[int], str]
    """Names a row for an error message, such as "data.csv, line 7"."""
    decimal: str = "."

    def numbers(self) -> Array:
        if isinstance(self.cells, np.ndarray) and self.cells.dtype.kind in "biuf" and np.isfinite(self.cells).all():
            return self.cells.astype(float)
        numbers = [parse_number(cell, self.decimal) for cell in self.cells]
        if None in numbers:
            raise self._not_a_number(numbers.index(None))
        return np.array(numbers, dtype=float)

    def signs(self, notes: list[str]) -> Array:
        """Two classes as ±1. The larger number, or the later word in the alphabet, is +1."""
        labels: list[Any]
        if any(parse_number(cell, self.decimal) is not None for cell in self.cells):
            labels = [int(number) if number.is_integer() else number for number in self.numbers().tolist()]
        else:
            for row in (row for row, cell in enumerate(self.cells) if is_missing(cell)):
                raise self._not_a_number(row)
            labels = [str(cell).strip().casefold() for cell in self.cells]
        classes = [label for label, _ in Counter(labels).most_common()]
        if len(classes) == 1:
            raise InputError(
                f"{self.where(0)} onwards: {self.name} is {classes[0]!r} in every sample. Logistic regression "
                "needs two classes; with one, and a free intercept, the loss has no minimiser."
            )
        if len(classes) > 2:
            raise InputError(
                f"{self.where(labels.index(classes[2]))}: {self.name} has a third class, {classes[2]!r}, beside "
                f"{classes[0]!r} and {classes[1]!r} ({len(classes)} in all). Logistic regression needs two."
            )
        negative, positive = sorted(classes)
        if (negative, positive) != (-1, 1):
            notes.append(f"labels: {negative!r} is −1 and {positive!r} is +1")
        return np.array([1.0 if label == positive else -1.0 for label in labels])

    def _not_a_number(self, row: int) -> InputError:
        cell = str(self.cells[row])
        if is_missing(cell):
            return InputError(f"{self.where(row)}: {self.name} has a missing value ({cell or 'empty'}).")
        return InputError(f"{self.where(row)}: {self.name} holds {cell!r}, which is not a finite number.")
