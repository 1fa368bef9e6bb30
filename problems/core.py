"""This module defines the basic types: arrays, losses, regularisers, and the error for invalid input."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.integer]
Shape: TypeAlias = tuple[int, ...]
Matrix: TypeAlias = Any  # a dense array in column order, or a SciPy CSC array
PackedColumns: TypeAlias = Array | tuple[Array, Array, Array]  # as compiled loops read a matrix; see kernels/columns.py

EPSILON = float(np.finfo(float).eps)


class InputError(ValueError):
    """This error means that the user's input is invalid. The message names the cause, and is shown without a traceback.

    Example:
        >>> problems.lasso(n=0)
        Traceback (most recent call last):
        optrun.problems.core.InputError: n must be at least 1, not 0.
    """


class Function(Protocol):
    """This is any term of an objective. `capabilities.supports` tells which further methods it has."""

    def value(self, x: Array) -> float:
        """Return the value at x, which is +∞ outside the domain."""


@runtime_checkable
class Loss(Protocol):
    """A loss is the function f: any object with the methods `value(x)` and `gradient(x)`.

    Its value is +∞ outside its domain. It is assumed to be convex. These optional members make more solvers available,
    or a certificate, which is a proved lower bound on the optimal value:

    - `lipschitz()` returns an upper bound L on the Lipschitz constant of ∇f.
    - `strong_convexity()` returns a constant μ ≥ 0 such that f − (μ/2)‖x‖² is convex.
    - `hessian(x)` returns ∇²f(x), as a matrix or any other object that supports `@`.
    - `self_concordance()` returns a constant M such that |f‴| ≤ M (f″)^(3/2) along every line.
    - `prox(v, t)` returns the minimiser of f(z) + ‖z − v‖²/(2t).
    - `least_value` is a number that f never falls below, such as 0 for a sum of squares. If the regulariser grows only
      linearly, as a norm does, a certificate needs either this number or μ > 0.
    - `smooth = False` declares that `gradient` returns a subgradient.
    - `finite_everywhere = False` declares that `value` can return +∞.
    - `convex = False` declares that f is not convex, so that no lower bound on the optimal value is attempted.

    Example:
        >>> isinstance(problems.LeastSquares(np.eye(2), np.ones(2)), problems.Loss)
        True
    """

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array:
        """Return ∇f(x), or a subgradient if the loss sets `smooth = False`."""


@runtime_checkable
class Regulariser(Protocol):
    """A regulariser is the function g: any object with the methods `value(x)` and `prox(v, t)`.

    `prox(v, t)` returns the minimiser of g(z) + ‖z − v‖²/(2t). g is assumed to be convex. These members are optional:

    - `is_norm = True` declares that g is a norm. Any other g can define `conjugate(u)`, which returns the convex
      conjugate g*(u) and may return +∞. A certificate needs one of the two, unless the loss is strongly convex.
    - `subgradient(x)` returns a subgradient, for the subgradient method and mirror descent.
    - `convex = False` declares that g is not convex, so that no lower bound on the optimal value is attempted.
    - `vertex(direction)` declares that g is the indicator of a bounded convex set, and returns a point s of the set
      that minimises directionᵀs. It admits `frank_wolfe` and gives a certificate. Such a set needs no `prox`, and then
      no `value` either, which is 0 in the set and +∞ outside. x0 must be in the set.
    - `diameter(size)` returns the diameter of that set for an x with `size` entries, for the bound of `frank_wolfe`.

    Example:
        >>> isinstance(problems.L1(0.5), problems.Regulariser)
        True
    """

    def value(self, x: Array) -> float: ...

    def prox(self, v: Array, t: float) -> Array:
        """Return the minimiser of g(z) + ‖z − v‖²/(2t)."""


@dataclass(frozen=True)
class Source:
    """This records where data came from, and what was inferred while reading them."""

    name: str
    fingerprint: str
    """A hash of the data."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Features:
    """This holds the names of the features, and their standardisation: a feature became (value − centre)/scale."""

    names: tuple[str, ...]
    centres: Array | float = 0.0
    scales: Array | float = 1.0
    targets: tuple[str, ...] = ()
    """If x is a matrix, the name of the class or target of each of its columns."""


def dot(u: Array, v: Array) -> float:
    """Return the inner product of two arrays of the same shape."""
    return float(np.vdot(u, v))


def norm(v: Array) -> float:
    """Return the Euclidean norm of a vector, or the Frobenius norm of a matrix."""
    return dot(v, v) ** 0.5
