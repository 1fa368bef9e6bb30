"""Types for the parameters of problems and solvers. The runner checks config values against them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class Range:
    """A condition on a number, and the words that complete "must be …"."""

    holds: Callable[[float], bool]
    words: str


Positive = Annotated[float, Range(lambda value: value > 0, "positive")]
NonNegative = Annotated[float, Range(lambda value: value >= 0, "zero or positive")]
Fraction = Annotated[float, Range(lambda value: 0 < value <= 1, "above 0 and at most 1")]
ProperFraction = Annotated[float, Range(lambda value: 0 < value < 1, "strictly between 0 and 1")]
BelowOne = Annotated[float, Range(lambda value: 0 <= value < 1, "at least 0 and below 1")]
Correlation = Annotated[float, Range(lambda value: -1 < value < 1, "strictly between −1 and 1")]
AtLeastOne = Annotated[float, Range(lambda value: value >= 1, "at least 1")]
AboveOne = Annotated[float, Range(lambda value: value > 1, "above 1")]
Count = Annotated[int, Range(lambda value: value >= 1, "at least 1")]
Natural = Annotated[int, Range(lambda value: value >= 0, "zero or positive")]
