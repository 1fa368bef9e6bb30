"""A problem whose vectors are symbols. A solver's own code can run on it for as long as it only combines them."""

import numbers
import operator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np


class NotLinear(BaseException):
    """The method did something else. Like KeyboardInterrupt, this passes any `except Exception`."""


def _refuse(what: str) -> Any:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise NotLinear(what)

    return refuse


_ARITHMETIC: dict[Any, Any] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
}


def _in_place(operation: Any) -> Any:
    def update(self: "Vector", other: Any) -> "Vector":
        self.point = operation(self, other).point
        return self

    return update


@dataclass(eq=False)
class Vector:
    """One of PEPit's points, in the place of an array. Like one, it is changed by `-=` under all its names."""

    point: Any
    shape, ndim, size, dtype = (1,), 1, 1, np.dtype(float)

    def __add__(self, other: Any) -> "Vector":
        if isinstance(other, Vector):
            return Vector(self.point + other.point)
        return _refuse("adds a constant to a vector")() if np.any(other) else self.copy()

    def __mul__(self, factor: Any) -> "Vector":
        if not isinstance(factor, numbers.Real):
            raise NotLinear("multiplies vectors entry by entry")
        return Vector(float(factor) * self.point)

    def __sub__(self, other: Any) -> "Vector":
        return self + -1 * other

    def __rsub__(self, other: Any) -> "Vector":
        return -self + other

    def __neg__(self) -> "Vector":
        return self * -1

    def __truediv__(self, divisor: Any) -> "Vector":
        return self * (1 / divisor if isinstance(divisor, numbers.Real) else divisor)

    def copy(self) -> "Vector":
        return Vector(self.point)

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if function not in _ARITHMETIC or method != "__call__" or options:
            raise NotLinear(f"applies {function.__name__} to a vector")
        if any(not isinstance(each, Vector) and np.ndim(each) and np.any(each) for each in inputs):
            raise NotLinear("combines a vector with a constant array")
        plain = [each if isinstance(each, Vector) else float(np.sum(each)) for each in inputs]
        return _ARITHMETIC[function](*plain)

    def __array_function__(self, function: Any, *_: Any) -> Any:
        known = {np.zeros_like: self * 0, np.copy: self.copy(), np.shape: self.shape, np.ndim: 1, np.size: 1}
        if function not in known:
            is_metric = function.__name__ in ("vdot", "dot", "inner", "norm")
            raise NotLinear(
                "takes inner products or norms" if is_metric else f"applies {function.__name__} to a vector"
            )
        return known[function]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise NotLinear(f"looks at the entries of a vector, through .{name}")

    __radd__, __rmul__ = __add__, __mul__
    __iadd__, __isub__, __imul__, __itruediv__ = map(_in_place, (__add__, __sub__, __mul__, __truediv__))
    __matmul__ = __rmatmul__ = _refuse("takes inner products or norms")
    __getitem__ = __setitem__ = __iter__ = __array__ = __abs__ = __pow__ = _refuse("looks at the entries of a vector")
    __bool__ = __float__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = _refuse("looks at the entries of a vector")


def _point(x: Any) -> Any:
    if not isinstance(x, Vector):
        raise NotLinear("calls an oracle at an array that is not made from problem.x0")
    return x.point


@dataclass(frozen=True, eq=False)
class SmoothConvex:
    """Any f with L = 1 and this μ."""

    function: Any
    mu: float

    def lipschitz(self) -> float:
        return 1.0

    def strong_convexity(self) -> float:
        return self.mu

    def gradient(self, x: Vector) -> Vector:
        return Vector(self.function.gradient(_point(x)))

    def prox(self, v: Vector, t: float) -> Vector:
        return Convex(self.function).prox(v, t)

    value = _refuse("looks at values of f")


@dataclass(frozen=True, eq=False)
class Convex:
    """Any g."""

    function: Any

    def prox(self, v: Vector, t: float) -> Vector:
        from PEPit.primitive_steps import proximal_step

        return Vector(proximal_step(_point(v), self.function, float(t))[0])

    value = _refuse("looks at values of g")
