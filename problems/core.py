"""What all else is built from: arrays, the two kinds of term, the meter, and the error for bad input."""

import math
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Matrix: TypeAlias = Any  # a dense array in column order, or a SciPy CSC array

EPSILON = float(np.finfo(float).eps)


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause and is shown without a traceback."""


@runtime_checkable
class Loss(Protocol):
    """The convex function f. It is +∞ outside its domain."""

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array:
        """∇f(x); a subgradient if the loss sets ``smooth = False``."""


@runtime_checkable
class Regulariser(Protocol):
    """The convex function g."""

    def value(self, x: Array) -> float: ...

    def prox(self, v: Array, t: float) -> Array:
        """The minimiser of g(z) + ‖z − v‖²/(2t)."""


class Meter:
    """Receives the cost of work that bypasses the oracles, such as a compiled sweep over coordinates.

    This one discards it. The runner's meter adds it to the counts and ends a run whose time is up, so a
    long inner loop should charge as it goes.
    """

    def charge(
        self,
        *,
        func: float = 0,
        grad: float = 0,
        hess: float = 0,
        prox: float = 0,
        inner: float = 0,
        product: float | None = None,
    ) -> None:
        """Each keyword adds to its count. Unless `product` is given, a gradient stands for its usual products."""

    def seconds_left(self) -> float:
        """For handing a time limit to a library that cannot be stopped from outside."""
        return math.inf


@dataclass(frozen=True)
class Source:
    """Where data came from, and what was inferred in reading it."""

    name: str
    fingerprint: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Features:
    """The names of the variables, and what was subtracted from each feature and what it was then divided by."""

    names: tuple[str, ...]
    centres: Array | float = 0.0
    scales: Array | float = 1.0
    targets: tuple[str, ...] = ()
    """Where x is a matrix, the class or the target that each of its columns is for."""


def dot(u: Array, v: Array) -> float:
    """The inner product of two arrays of one shape."""
    return float(np.vdot(u, v))


def norm(v: Array) -> float:
    """The Euclidean or Frobenius norm."""
    return dot(v, v) ** 0.5
