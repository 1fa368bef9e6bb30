"""The keys that say which data a problem has. They are declared here once, for every problem that takes them."""

from dataclasses import dataclass
from typing import Literal

from optrun.problems.heeding import Keys
from optrun.problems.parameters import AtLeastOne, BelowOne, Correlation, Count, Fraction

Name = str | int  # of a column, or its position


@dataclass(frozen=True, kw_only=True)
class TableKeys(Keys):
    data: str | None = None
    """A file or a named set; in Python also an array, a DataFrame or (A, b). None generates the data."""
    header: bool | None = None
    decimal: Literal["point", "comma"] | None = None
    columns: list[Name] | None = None
    drop: list[Name] | None = None
    missing: Literal["refuse", "drop"] = "refuse"
    standardise: bool = False
    sheet: Name | None = None
    arrays: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class SampleKeys(TableKeys):
    seed: int = 0
    target: Name | None = None
    positive: str | bool | int | float | None = None
    intercept: bool = False
    test_fraction: BelowOne = 0.0
    n: Count = 100
    p: Count = 200
    s: Count | None = None
    density: Fraction = 1.0
    correlation: Correlation = 0.0
    condition: AtLeastOne | None = None
