"""What all else is built from: arrays, the two kinds of term, and the error for bad input."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.integer]
Shape: TypeAlias = tuple[int, ...]
Matrix: TypeAlias = Any  # a dense array in column order, or a SciPy CSC array

EPSILON = float(np.finfo(float).eps)


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause, and is shown without a traceback.

    Example:
        >>> problems.lasso(n=0)
        Traceback (most recent call last):
        optrun.problems.core.InputError: n must be at least 1, not 0.
    """


@runtime_checkable
class Loss(Protocol):
    """The convex function f: any object with `value(x)` and `gradient(x)`. It is +∞ outside its domain.

    It gets more solvers, or a certificate, from any of these that it also has:

    - `lipschitz()` is an upper bound L on the Lipschitz constant of ∇f, and `strong_convexity()` a lower bound μ on the
      curvature.
    - `hessian(x)` gives a matrix, or anything else with `@`. `self_concordance()` is the M of |f‴| ≤ M f″^(3/2).
    - `prox(v, t)` is as for a regulariser.
    - `least_value` is a number that f never falls below, such as 0 for a sum of squares. Beside a norm or any other g
      that grows only linearly, the certificate needs that, or else μ > 0.
    - `smooth = False` says that `gradient` is a subgradient, `finite_everywhere = False` that `value` can be +∞, and
      `convex = False` that there is no F* to prove.

    Example:
        >>> isinstance(problems.LeastSquares(np.eye(2), np.ones(2)), problems.Loss)
        True
    """

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array:
        """∇f(x); a subgradient if the loss sets ``smooth = False``."""


@runtime_checkable
class Regulariser(Protocol):
    """The convex function g: any object with `value(x)` and `prox(v, t)`, the minimiser of g(z) + ‖z − v‖²/(2t).

    It may also have these:

    - `is_norm = True`, or else `conjugate(u)`, which is g*(u) and may be +∞. The certificate needs one of them, unless
      f is strongly convex.
    - `subgradient(x)`, for the subgradient method and mirror descent.

    Example:
        >>> isinstance(problems.L1(0.5), problems.Regulariser)
        True
    """

    def value(self, x: Array) -> float: ...

    def prox(self, v: Array, t: float) -> Array:
        """The minimiser of g(z) + ‖z − v‖²/(2t)."""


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
