"""Interval arithmetic on arrays: each result contains the value that exact arithmetic would have given.

An `Interval` accepts NumPy's operators and the functions in `_RULES`, so a formula reads as it would for floats.
Two things are assumed: that + − × ÷ and √ follow IEEE 754, and that the other functions in `_RULES`, such as
logarithms and powers, are correct to eight units in the last place.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from optrun.problems.core import EPSILON, Array

Numbers: TypeAlias = Any  # an Interval, an array or a float; NumPy's type stubs cannot express this union

TINY = float(np.finfo(float).tiny)  # more than any one operation loses to underflow
_LIBRARY_ERROR = 10 * EPSILON  # the relative error that is allowed for in log, exp and powers


class Interval(NDArrayOperatorsMixin):
    """This is the set of arrays that lie between `low` and `high`, entry by entry."""

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self.low = np.asarray(low, dtype=float)
        self.high = np.asarray(high, dtype=float)

    def __array_ufunc__(self, function: np.ufunc, method: str, /, *inputs: Numbers, **options: object) -> Numbers:
        if method != "__call__" or options or function.__name__ not in _RULES:
            return NotImplemented
        return _RULES[function.__name__](*map(enclose, inputs))

    def __getitem__(self, index: Array | slice | int) -> "Interval":
        return Interval(self.low[index], self.high[index])

    @property
    def middle(self) -> Array:
        return self.low / 2 + self.high / 2

    @property
    def radius(self) -> Array:
        """An upper bound on the distance of each entry from `middle`."""
        return abs(self - self.middle).high

    def reshape(self, *shape: int) -> "Interval":
        return Interval(self.low.reshape(shape), self.high.reshape(shape))

    def max(self, initial: float = -np.inf) -> "Interval":
        """Enclose the maximum of `initial` and all the entries. Unlike NumPy's, the first argument is not an axis."""
        return Interval(self.low.max(initial=initial), self.high.max(initial=initial))

    def sum(self) -> "Interval":
        return self._summed_by(np.sum)

    def cumsum(self) -> "Interval":
        return self._summed_by(np.cumsum)

    def _summed_by(self, add: Callable[[Array], Array]) -> "Interval":
        low, high = (accurate_sum(end, add, np.abs(end).sum(), end.size) for end in (self.low, self.high))
        return Interval(low.low, high.high)


class Rounded(Interval):
    """This is an array of floats that a formula for intervals accepts, and that ignores rounding errors.

    It gives the floating-point value of such a formula at little cost. It proves nothing, because both of its ends are
    the rounded result. A true interval that is combined with it counts as its midpoint.
    """

    def __init__(self, values: ArrayLike) -> None:
        self.low = self.high = np.asarray(values, dtype=float)

    def __array_ufunc__(self, function: np.ufunc, method: str, /, *inputs: Numbers, **options: object) -> Numbers:
        if method != "__call__" or options or function.__name__ not in _RULES:
            return NotImplemented
        return Rounded(function(*[each.middle if isinstance(each, Interval) else each for each in inputs]))

    def __getitem__(self, index: Array | slice | int) -> "Rounded":
        return Rounded(self.low[index])

    @property
    def middle(self) -> Array:
        return self.low

    def reshape(self, *shape: int) -> "Rounded":
        return Rounded(self.low.reshape(shape))

    def max(self, initial: float = -np.inf) -> "Rounded":
        return Rounded(self.low.max(initial=initial))

    def _summed_by(self, add: Callable[[Array], Array]) -> "Rounded":
        return Rounded(add(self.low))


def enclose(numbers: Numbers) -> Numbers:
    """Return the numbers as an interval. Floats are taken to be exact."""
    return numbers if isinstance(numbers, Interval) else Interval(numbers, numbers)


def around(middle: Numbers, radius: Array | float) -> Numbers:
    """Return the interval middle ± radius."""
    return middle + Interval(np.negative(radius), radius)


def upper(number: Numbers) -> float:
    """Return the upper end of a scalar interval."""
    return float(enclose(number).high)


def lower(number: Numbers) -> float:
    """Return the lower end of a scalar interval."""
    return float(enclose(number).low)


def accurate_sum(
    values: Array,
    add: Callable[[Array], Array],
    magnitude: Array | float,
    count: Array | int,
    broadcast: Callable[[Array], Array] = np.asarray,
) -> Interval:
    """Return an interval around one or several sums, a few units in the last place wide unless terms nearly cancel.

    Adding and subtracting a large power of two rounds each term to a coarse grid. The rounded terms add up exactly in
    any order, and the rounding error of adding the remainders is negligible. See Rump, Ogita and Oishi, "Accurate
    floating-point summation" (2008).

    Args:
        values: The terms of all the sums.
        add: A function that forms the sums from an array like `values`, such as `np.sum` or `np.cumsum`.
        magnitude: For each sum, approximately the sum of the absolute values of its terms.
        count: For each sum, the number of its terms.
        broadcast: A function that takes one number for each sum, and repeats it for each term of that sum.
    """
    power_of_two = broadcast(np.ldexp(4.0, np.frexp(magnitude)[1]))
    coarse = (power_of_two + values) - power_of_two
    return add(coarse) + around(add(values - coarse), 8 * (count * EPSILON) ** 2 * magnitude)


def _widened(low: Array, high: Array, relative: float = EPSILON, absolute: Array | float = 0.0) -> Interval:
    """Widen an interval to cover a rounding error.

    With no `absolute` error, an end at zero stays at zero. A dual variable y = 0 then still provably satisfies y ≥ 0.
    """
    return Interval(low - (relative * np.abs(low) + absolute), high + (relative * np.abs(high) + absolute))


def _ends(a: Interval) -> tuple[Array, ...]:
    """Return both ends, or only one if they are the same array, as in an exact array from `enclose`."""
    return (a.low,) if a.low is a.high else (a.low, a.high)


def _from_corners(operation: np.ufunc, a: Interval, b: Interval, relative: float = EPSILON) -> Interval:
    """Enclose an operation that is monotone in each argument, and whose exact result is zero only if an argument is."""
    low: Numbers = np.inf
    high: Numbers = -np.inf
    for x in _ends(a):
        for y in _ends(b):
            corner = operation(x, y)
            underflow = np.where((x != 0) & (y != 0), TINY, 0.0)
            low = np.minimum(low, corner - underflow)
            high = np.maximum(high, corner + underflow)
    return _widened(low, high, relative)


def _divide(a: Interval, b: Interval) -> Interval:
    """Enclose a/b. The result is NaN wherever b contains zero."""
    contains_zero = (b.low <= 0) & (b.high >= 0)
    if contains_zero.any():
        b = b + np.where(contains_zero, np.nan, 0)
    return _from_corners(np.divide, a, b)


def _absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _increasing(function: np.ufunc) -> Callable[[Interval], Interval]:
    """Return the extension to intervals of an increasing NumPy function, such as log."""
    return lambda a: _widened(function(a.low), function(a.high), _LIBRARY_ERROR)


def _entropy(a: Interval) -> Interval:
    """Enclose −a log a. This function is concave, and has its maximum 1/e at a = 1/e."""
    at_ends = scipy.special.entr(a.low), scipy.special.entr(a.high)
    peak = np.exp(-1)
    contains_peak = (a.low <= peak * (1 + _LIBRARY_ERROR)) & (a.high >= peak * (1 - _LIBRARY_ERROR))
    high = np.where(contains_peak, peak, np.maximum(*at_ends))
    return _widened(np.minimum(*at_ends), high, _LIBRARY_ERROR, np.where(a.high > 0, TINY, 0.0))


_RULES: dict[str, Callable[..., Interval]] = {
    "add": lambda a, b: _widened(a.low + b.low, a.high + b.high),
    "subtract": lambda a, b: _widened(a.low - b.high, a.high - b.low),
    "multiply": lambda a, b: _from_corners(np.multiply, a, b),
    "divide": _divide,
    "power": lambda a, b: _from_corners(np.power, a, b, _LIBRARY_ERROR),  # for a ≥ 0 and b > 0
    "negative": lambda a: Interval(-a.high, -a.low),
    "absolute": _absolute,
    "maximum": lambda a, b: Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    "minimum": lambda a, b: Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    "sqrt": lambda a: _widened(np.sqrt(np.maximum(a.low, 0)), np.sqrt(a.high)),  # for an exact value that is ≥ 0
    "log": _increasing(np.log),
    "log1p": _increasing(np.log1p),
    "expm1": _increasing(np.expm1),
    "entr": _entropy,
}
