"""What every packaged loss and regulariser does when it is made, so that no mistake waits to spoil a proof."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from optrun.problems.capabilities import offers
from optrun.problems.core import InputError


class Term:
    """The base of the dataclasses of terms. Their numbers become float64, as the certificates assume."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if field.init:
                what = f"The {field.name} of {type(self).__name__}"
                vars(self)[field.name] = in_double_precision(getattr(self, field.name), what)
        self.check_parameters()

    def check_parameters(self) -> None:
        """Raise InputError if the term would not be the convex function that it claims to be."""

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise InputError if the term is not a function of an x of this shape."""


def in_double_precision(value: Any, what: str) -> Any:
    """Whole numbers, and whatever is not a number, pass as they are."""
    if isinstance(value, list) and value and all(isinstance(each, numbers.Real) for each in value):
        value = np.array(value)
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c":
        raise InputError(f"{what} is complex, and must be real.")
    if np.ma.is_masked(value):
        raise InputError(f"{what} has masked entries. Leave their rows out, or fill them.")
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        if math.isnan(value):
            raise InputError(f"{what} is NaN.")
        return float(value)
    is_other_float = isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.dtype != float
    return value.astype(float) if is_other_float else value


def require_broadcast(term: Any, shape: tuple[int, ...], *names: str) -> None:
    """Each of these fields must be one number, or spread over x without making it larger."""
    for name in names:
        own = np.shape(getattr(term, name))
        sides = zip(reversed(own), reversed(shape), strict=False)
        if len(own) > len(shape) or any(side not in (1, wanted) for side, wanted in sides):
            raise InputError(f"The {name} of {type(term).__name__} has the shape {own}, and x has the shape {shape}.")


def check_shape(term: Any, shape: tuple[int, ...]) -> None:
    """A user's term need not have the method, and a subclass with its own value may take another shape."""
    if isinstance(term, Term) and offers(term, "check_shape"):
        term.check_shape(shape)
