"""Read one cell of a table. A value that was stored as a number stays a number, and only text has to be parsed."""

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
    """This is a cell that is neither a number nor text. It causes an error only if its column is used."""

    description: str


Cell = str | int | float | Unreadable  # an empty cell is ""

POINT, COMMA = ".", ","
_MISSING = frozenset({"", "na", "n/a", "<na>", "nan", "nat", "null", "?", "-", "."})
_MISSING_AMONG_NUMBERS = re.compile(r"none|\.[a-z_]|,|\$?sysmis")  # as Python, Stata, SAS and SPSS write them
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0_]+[!?])|Err:\d{3}")  # such as #N/A, #DIV/0! or Err:502
# These match numbers with thousands separators, for each decimal mark.
_GROUPED = {
    POINT: re.compile(r"[+-]?[1-9]\d{0,2}([,'’ \xa0\u202f]\d{3})+(\.\d*)?"),
    COMMA: re.compile(r"[+-]?[1-9]\d{0,2}([.'’ \xa0\u202f]\d{3})+(,\d*)?"),
}
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹]|USD|EUR|GBP|CHF)"
_AMOUNT = re.compile(
    rf"(?P<sign>[+-]?)(?P<before>{_CURRENCY})?\s*(?P<digits>[+-]?[\d.,].*?)\s*(?P<after>%|{_CURRENCY})?"
)


class Amount(NamedTuple):
    """This is a number that was read from a cell."""

    value: float
    unit: str = ""
    """The currency or the percent sign that came with the number, if any."""
    has_thousands_separator: bool = False


def to_cell(value: Any) -> Cell:
    """Convert a value from Python, NumPy, pandas or Arrow to a cell. A null becomes empty, and a duration seconds."""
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
        return Unreadable("a list of several values")
    return to_cell(value.item()) if hasattr(value, "item") else str(value)


def cell_text(cell: Cell) -> str:
    """Return the cell as the text of a name or a category, with accents in one canonical encoding."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return unicodedata.normalize("NFC", str(cell).strip())


def is_missing(cell: Cell, *, among_numbers: bool = True) -> bool:
    """Return whether the cell marks a missing value. Words such as "None" do so only in a column of numbers."""
    if not isinstance(cell, str):
        return False
    word = cell.strip().casefold()
    if word in _MISSING or word == "#n/a" or SPREADSHEET_ERROR.fullmatch(cell.strip()):
        return True
    return among_numbers and bool(_MISSING_AMONG_NUMBERS.fullmatch(word))


def read_amount(cell: Cell, mark: str = POINT) -> Amount | None:
    """Return the finite number in a cell, or None if it holds none.

    Text is read with the given decimal mark. It may have a currency, a percent sign, or brackets for a negative amount.
    A percentage is divided by 100.
    """
    if not isinstance(cell, str):
        return None if isinstance(cell, Unreadable) or not math.isfinite(cell) else Amount(float(cell))
    text = cell.strip().replace("−", "-")
    if amount := _plain_number(text, mark):
        return amount
    is_debit = text.startswith("(") and text.endswith(")")  # accountants write −5 as (5)
    parts = _AMOUNT.fullmatch(text[1:-1] if is_debit else text)
    if parts is None or (parts["before"] and parts["after"]):
        return None
    unit = parts["before"] or parts["after"] or ""
    amount = _plain_number(parts["sign"] + parts["digits"], mark)
    if amount is None or (is_debit and amount.value < 0):
        return None
    value = float(Decimal(repr(amount.value)) / 100) if unit == "%" else amount.value
    return amount._replace(value=-value if is_debit else value, unit=unit)


def _plain_number(text: str, mark: str) -> Amount | None:
    """Return the number in a text that has at most a sign, digits, separators and an exponent; or None."""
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
    """Return the number in a cell under either decimal mark. This tells numbers from words before the mark is known."""
    return read_amount(cell, POINT) or read_amount(cell, COMMA)
