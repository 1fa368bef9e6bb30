"""One cell of a table. What was stored with a type keeps it, and only text is read by guessing."""

import datetime
import math
import numbers
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Unreadable:
    """A cell that no reading can use. It is refused if its column is used."""

    description: str


Cell = str | int | float | Unreadable  # an empty one is ""

POINT, COMMA = ".", ","
_MISSING = frozenset({"", "na", "n/a", "<na>", "nan", "nat", "null", "?", "-", "."})
_MISSING_AMONG_NUMBERS = re.compile(r"none|\.[a-z_]|,|\$?sysmis")  # of Python, Stata and SAS, and SPSS
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0_]+[!?])|Err:\d{3}")
_GROUPED = {
    POINT: re.compile(r"[+-]?[1-9]\d{0,2}([,'’ \xa0\u202f]\d{3})+(\.\d*)?"),
    COMMA: re.compile(r"[+-]?[1-9]\d{0,2}([.'’ \xa0\u202f]\d{3})+(,\d*)?"),
}
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹]|USD|EUR|GBP|CHF)"
_AMOUNT = re.compile(
    rf"(?P<sign>[+-]?)(?P<before>{_CURRENCY})?\s*(?P<digits>[+-]?[\d.,].*?)\s*(?P<after>%|{_CURRENCY})?"
)


class Amount(NamedTuple):
    value: float
    unit: str = ""
    """A currency, or "%"."""
    has_thousands_separator: bool = False
    """Whether it has thousands separators."""


def to_cell(value: Any) -> Cell:
    """A value of Python, NumPy, pandas or Arrow. A null is empty, and a duration is seconds."""
    if isinstance(value, str | Unreadable):
        return value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(seconds=1)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, complex):
        return Unreadable("a complex number")
    if hasattr(value, "__len__"):
        return Unreadable("a list of values, and not one")
    return to_cell(value.item()) if hasattr(value, "item") else str(value)


def cell_text(cell: Cell) -> str:
    """As a name or a level. An accent may be stored with its letter or after it."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return unicodedata.normalize("NFC", str(cell).strip())


def is_missing(cell: Cell, *, among_numbers: bool = True) -> bool:
    """Among words, "None" and ".a" are two more."""
    if not isinstance(cell, str):
        return False
    word = cell.strip().casefold()
    if word in _MISSING or word == "#n/a" or SPREADSHEET_ERROR.fullmatch(cell.strip()):
        return True
    return among_numbers and bool(_MISSING_AMONG_NUMBERS.fullmatch(word))


def read_amount(cell: Cell, mark: str = POINT) -> Amount | None:
    """The finite number in a cell. Text is read with this decimal mark, and a stored number as it is."""
    if not isinstance(cell, str):
        return None if isinstance(cell, Unreadable) or not math.isfinite(cell) else Amount(float(cell))
    text = cell.strip().replace("−", "-")
    if amount := _plain_number(text, mark):
        return amount
    is_debit = text.startswith("(") and text.endswith(")")  # as accountants write it
    if not (parts := _AMOUNT.fullmatch(text[1:-1] if is_debit else text)) or (parts["before"] and parts["after"]):
        return None
    unit = parts["before"] or parts["after"] or ""
    if not (amount := _plain_number(parts["sign"] + parts["digits"], mark)) or (is_debit and amount.value < 0):
        return None
    value = float(Decimal(repr(amount.value)) / 100) if unit == "%" else amount.value
    return amount._replace(value=-value if is_debit else value, unit=unit)


def _plain_number(text: str, mark: str) -> Amount | None:
    if has_thousands_separator := bool(_GROUPED[mark].fullmatch(text)):
        text = re.sub(rf"[^\d+{mark}-]", "", text)
    if "_" in text or (mark == COMMA and POINT in text):
        return None
    try:
        number = float(text.replace(mark, POINT))
    except ValueError:
        return None
    return Amount(number, "", has_thousands_separator) if math.isfinite(number) else None


def read_any_amount(cell: Cell) -> Amount | None:
    """With either decimal mark: for telling numbers from words before it is known which mark a column has."""
    return read_amount(cell, POINT) or read_amount(cell, COMMA)
