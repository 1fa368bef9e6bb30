"""One column of a user's data, and its reading as numbers, as class labels or as indicators."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "?", "-", "."})
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'’ \xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ \xa0\u202f]\d{3})+(,\d*)?"),
}
_DATE = re.compile(r"\d{4}-\d\d(-\d\d?\b.*|-\d\dT.*)?|\d{1,4}([./-])(\d\d?|[A-Za-z]{3})\2\d{1,4}\b.*")
_WITH_UNIT = re.compile(r"[$€£<>~(]?\s*[+-]?([\d.,]*\d|(?i:inf(inity)?))\s*[%$€£)]?")
_AMOUNT = re.compile(_WITH_UNIT.pattern + r"[^\W\d]{0,3}")
_FEW_LEVELS, _MOST_LEVELS = 12, 100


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
    return str(cell).strip().casefold() in MISSING


def _word(cell: Any) -> str:
    """An accent may be stored with its letter or after it."""
    return unicodedata.normalize("NFC", str(cell).strip())


def as_key(name: str) -> str:
    """A column's name as it is typed within an override."""
    return name if re.fullmatch(r"[A-Za-z_][\w.]*|[1-9]\d*|0", name, re.ASCII) else repr(name)


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[Any] | Array
    where: Callable[[int], str]
    """Names a row for an error message, such as "data.csv, line 7"."""
    decimal: str = "."
    title: str = ""
    """What messages call it, if not "column 'name'"."""

    def __str__(self) -> str:
        return self.title or f"column {self.name!r}"

    @cached_property
    def values(self) -> Array:
        """NaN wherever there is no finite number."""
        if isinstance(self.cells, np.ndarray) and self.cells.dtype.kind in "biuf":
            return np.where(np.isfinite(self.cells), self.cells, np.nan).astype(float)
        return np.array([parse_number(cell, self.decimal) for cell in self.cells], dtype=float)

    @cached_property
    def missing(self) -> Array:
        mask = np.isnan(self.values)
        is_text, cells = mask.all(), self._at(np.flatnonzero(mask))  # among other words, "None" is one more
        mask[mask] = [is_missing(cell) and not (is_text and str(cell).casefold() == "none") for cell in cells]
        return mask

    @cached_property
    def levels(self) -> list[str]:
        """The words of a column without numbers, in alphabetical order. Case counts, as in the genotypes Aa and aa."""
        if not np.isnan(self.values).all():
            return []
        words = {_word(cell) for cell in self._at(np.flatnonzero(~self.missing))}
        return sorted(words, key=lambda word: (word.casefold(), word))

    @property
    def lookalikes(self) -> list[str]:
        """Levels that differ only in case, width, spaces or a full stop, and may be one that was typed in two ways."""
        forms = [re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", level)).casefold() for level in self.levels]
        return [level for level, form in zip(self.levels, forms, strict=True) if forms.count(form) > 1]

    @property
    def holds_dates(self) -> bool:
        return bool(self.levels) and all(map(_DATE.fullmatch, self.levels))

    @property
    def holds_names(self) -> bool:
        """Nearly every row has its own, and they are not amounts such as $3."""
        words = {str(cell) for cell in self.cells}
        return not self.is_categorical and 2 * len(words) > len(self.cells) and not all(map(_AMOUNT.fullmatch, words))

    @property
    def is_categorical(self) -> bool:
        """Amounts such as 5% or $3 are not categories, however few."""
        count, rows = len(self.levels), len(self.cells)
        is_few = 0 < count < rows and count <= max(_FEW_LEVELS, min(_MOST_LEVELS, rows // 5))
        return is_few and not all(map(_WITH_UNIT.fullmatch, self.levels))

    def _at(self, rows: Array) -> list[Any]:
        return [self.cells[row] for row in rows.tolist()]

    def only(self, rows: Array) -> "Column":
        cells = self.cells[rows] if isinstance(self.cells, np.ndarray) else self._at(rows)
        return replace(self, cells=cells, where=lambda row: self.where(int(rows[row])))

    def numbers(self, remedy: str = "") -> Array:
        if np.isnan(self.values).any():
            raise self._not_a_number(int(np.argmax(np.isnan(self.values))), remedy)
        return self.values

    def features(self, notes: list[str]) -> dict[str, Array]:
        """The column itself; or for a few words, an indicator of each but the first."""
        drop = f'"problem.drop=[{as_key(self.name)}]"'
        if not self.is_categorical:
            many = f"It has {len(self.levels):,} different texts, too many for categories. " if self.levels else ""
            return {self.name: self.numbers(f" {many}Correct the file, or leave the column out with {drop}.")}
        words, (first, *others) = self._words(), self.levels
        against = f"indicators of {', '.join(others)} against" if others else "always"
        notes.append(f"{self} is {against} {first}" + ("" if others else ", and is left out"))
        return {f"{self.name}={level}": (words == level).astype(float) for level in others}

    def _words(self) -> Array:
        if self.missing.any():
            raise self._not_a_number(int(self.missing.argmax()))
        return np.array([_word(cell) for cell in self.cells])

    def signs(self, positive: Any, notes: list[str]) -> Array:
        """Labels as ±1. Of two classes, +1 is by default the larger number, or the later word in the alphabet."""
        labels: list[Any]
        if self.levels:
            labels = [word.casefold() for word in self._words().tolist()]
        else:
            labels = [int(number) if number.is_integer() else number for number in self.numbers().tolist()]
        classes = [label for label, _ in Counter(labels).most_common()]
        if len(classes) == 1:
            raise InputError(
                f"{self.where(0)} onwards: {self} is {classes[0]!r} in every sample. Classification needs two "
                "classes; if another column holds them, name it with problem.target."
            )
        if positive is None and len(classes) > 2:
            raise InputError(
                f"{self.where(labels.index(classes[2]))}: {self} has a third class, {classes[2]!r}, beside "
                f"{classes[0]!r} and {classes[1]!r} ({len(classes)} in all). Set problem.positive={classes[0]} for "
                "that class against the rest, or name another column with problem.target."
            )
        chosen = (
            max(classes) if positive is None else str(positive).casefold() if self.levels else parse_number(positive)
        )
        if chosen not in classes:
            known = ", ".join(map(str, sorted(classes)[:12]))
            raise InputError(f"problem.positive={positive} is no class of {self}, which has {known}.")
        chosen = classes.pop(classes.index(chosen))
        if (classes, chosen) != ([-1], 1):
            rest = f"{classes[0]!r} is" if len(classes) == 1 else f"the other {len(classes)} classes are"
            notes.append(f"labels: {rest} −1 and {chosen!r} is +1")
        return np.array([1.0 if label == chosen else -1.0 for label in labels])

    def _not_a_number(self, row: int, remedy: str = "") -> InputError:
        cell = str(self.cells[row])
        if self.missing[row]:
            others = f"; {self.missing.sum():,} in all" if self.missing.sum() > 1 else ""
            return InputError(
                f"{self.where(row)}: {self} has a missing value ({cell or 'empty'}{others})."
                " To leave such rows out, set problem.missing=drop."
            )
        return InputError(f"{self.where(row)}: {self} holds {cell!r}, which is not a finite number.{remedy}")
