"""Define symbolic vectors and functions, so that a solver's own code can run on an unspecified convex problem.

PEPit represents each point as a linear combination of the starting point and of the gradients and subgradients that
have been requested so far. `Vector` wraps such a point and imitates a NumPy array. It allows linear combinations, and
raises `NonlinearOperation` for every operation whose result would depend on the entries of a vector.

PEPit has no type annotations, so its objects are typed `Any`.
"""

import numbers
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

_ARITHMETIC_UFUNCS: dict[np.ufunc, Callable[..., "Vector"]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
}
_INNER_PRODUCTS = "takes inner products or norms"
_ENTRIES = "reads the entries of a vector"


class NonlinearOperation(BaseException):
    """This is raised when a solver does more than form linear combinations. Its text completes "The solver …".

    It derives from BaseException so that an `except Exception` in the solver cannot hide it.
    """


def _forbidden_method(description: str) -> Any:
    """Return a method that always raises NonlinearOperation with this description."""

    def method(*_arguments: object, **_keywords: object) -> NoReturn:
        raise NonlinearOperation(description)

    return method


def _in_place_method(operation: Callable[["Vector", Any], "Vector"]) -> Any:
    """Return the in-place form of an arithmetic method, such as += for +."""

    def method(self: "Vector", other: object) -> "Vector":
        self.point = operation(self, other).point
        return self

    return method


@dataclass(eq=False)
class Vector:
    """A symbolic vector holds a PEPit point. As with an array, `x -= y` is visible through every reference to x."""

    point: Any

    # Solvers read these attributes of an array. The true dimension is unspecified.
    shape = (1,)
    ndim = 1
    size = 1
    dtype = np.dtype(float)

    def __add__(self, other: Any) -> "Vector":
        if isinstance(other, Vector):
            return Vector(self.point + other.point)
        if np.any(other):  # adding zero is allowed, because a solver may start a sum from it
            raise NonlinearOperation("adds a constant to a vector")
        return self.copy()

    def __mul__(self, factor: Any) -> "Vector":
        if not isinstance(factor, numbers.Real):
            raise NonlinearOperation("multiplies or divides vectors entry by entry")
        return Vector(float(factor) * self.point)

    def __sub__(self, other: Any) -> "Vector":
        return self + -1 * other

    def __rsub__(self, other: Any) -> "Vector":
        return -self + other

    def __neg__(self) -> "Vector":
        return self * -1

    def __truediv__(self, divisor: Any) -> "Vector":
        if not isinstance(divisor, numbers.Real):
            raise NonlinearOperation("multiplies or divides vectors entry by entry")
        return self * (1 / divisor)

    def copy(self) -> "Vector":
        return Vector(self.point)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: object) -> "Vector":
        """Handle NumPy's elementwise functions. NumPy also calls this for `np.float64(2) * x` and `array + x`."""
        if ufunc not in _ARITHMETIC_UFUNCS or method != "__call__" or options:
            raise NonlinearOperation(f"applies {ufunc.__name__} to a vector")
        return _ARITHMETIC_UFUNCS[ufunc](*map(_as_vector_or_float, operands))

    def __array_function__(self, function: Callable[..., object], *_details: object) -> object:
        """Handle NumPy's other functions, of which only those that ignore the entries are allowed."""
        results = {np.zeros_like: self * 0, np.copy: self.copy(), np.shape: self.shape, np.ndim: 1, np.size: 1}
        if function in results:
            return results[function]
        if function.__name__ in ("vdot", "dot", "inner", "norm"):
            raise NonlinearOperation(_INNER_PRODUCTS)
        raise NonlinearOperation(f"applies {function.__name__} to a vector")

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # Python and NumPy probe for optional special methods
            raise AttributeError(name)
        raise NonlinearOperation(f"{_ENTRIES}, through .{name}")

    __radd__, __rmul__ = __add__, __mul__
    __iadd__, __isub__, __imul__, __itruediv__ = map(_in_place_method, (__add__, __sub__, __mul__, __truediv__))
    __matmul__ = __rmatmul__ = _forbidden_method(_INNER_PRODUCTS)
    __getitem__ = __setitem__ = __iter__ = __array__ = __abs__ = __pow__ = _forbidden_method(_ENTRIES)
    __bool__ = __float__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = _forbidden_method(_ENTRIES)


def _as_vector_or_float(operand: Any) -> Vector | float:
    """Return a symbolic vector unchanged, and convert a NumPy scalar or an array of zeros to a float."""
    if isinstance(operand, Vector):
        return operand
    if np.ndim(operand) == 0:
        return float(operand)
    if np.any(operand):
        raise NonlinearOperation("combines a vector with a constant array")
    return 0.0


def _point_of(x: object) -> Any:
    if not isinstance(x, Vector):
        raise NonlinearOperation("evaluates a gradient or a prox at an array that is not derived from problem.x0")
    return x.point


@dataclass(frozen=True, eq=False)
class SmoothConvex:
    """This loss stands for every convex f with a 1-Lipschitz gradient and the strong convexity constant `mu`."""

    function: Any
    mu: float

    def lipschitz(self) -> float:
        return 1.0

    def strong_convexity(self) -> float:
        return self.mu

    def gradient(self, x: Vector) -> Vector:
        return Vector(self.function.gradient(_point_of(x)))

    def prox(self, v: Vector, t: float) -> Vector:
        return Convex(self.function).prox(v, t)

    value = _forbidden_method("uses values of f")


@dataclass(frozen=True, eq=False)
class Convex:
    """This regulariser stands for every closed convex function g."""

    function: Any

    def prox(self, v: Vector, t: float) -> Vector:
        from PEPit.primitive_steps import proximal_step

        point, _subgradient, _value = proximal_step(_point_of(v), self.function, float(t))
        return Vector(point)

    value = _forbidden_method("uses values of g")
