"""Define numeric types with a valid range, for annotating the parameters of problems and solvers.

checking.py reads these annotations. For a parameter `step: Positive`, it refuses the config value −1 with the message
"solver.step must be positive, not -1.0."
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from optrun.problems.core import InputError


@dataclass(frozen=True)
class Range:
    """A range is the set of values that a numeric parameter may take.

    Attributes:
        contains: A function that returns whether a number is in the range.
        description: The words that complete "must be …" in an error message.
    """

    contains: Callable[[float], bool]
    description: str

    def __repr__(self) -> str:
        return repr(self.description)  # help() would otherwise print the address of a lambda


# Real numbers
Positive = Annotated[float, Range(lambda value: value > 0, "positive")]
NonNegative = Annotated[float, Range(lambda value: value >= 0, "zero or positive")]
Fraction = Annotated[float, Range(lambda value: 0 < value <= 1, "above 0 and at most 1")]
ProperFraction = Annotated[float, Range(lambda value: 0 < value < 1, "strictly between 0 and 1")]
UnitInterval = Annotated[float, Range(lambda value: 0 <= value <= 1, "from 0 to 1")]
BelowOne = Annotated[float, Range(lambda value: 0 <= value < 1, "at least 0 and below 1")]
Correlation = Annotated[float, Range(lambda value: -1 < value < 1, "strictly between −1 and 1")]
AtLeastOne = Annotated[float, Range(lambda value: value >= 1, "at least 1")]
AboveOne = Annotated[float, Range(lambda value: value > 1, "above 1")]

# Integers
Count = Annotated[int, Range(lambda value: value >= 1, "at least 1")]
AtLeastTwo = Annotated[int, Range(lambda value: value > 1, "at least 2")]
Natural = Annotated[int, Range(lambda value: value >= 0, "zero or positive")]


def require_nonnegative(term: object, *names: str) -> None:
    """Raise an InputError if any of the named attributes of a term, each a number or an array, has a negative entry.

    A negative multiplier would make the term concave, and the formulas for its prox and its conjugate would be wrong.
    """
    for name in names:
        if not np.all(np.asarray(getattr(term, name, 0)) >= 0):
            raise InputError(
                f"The {name} of {type(term).__name__} cannot be negative, because the term must be convex."
            )
