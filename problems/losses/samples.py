"""What every loss of a linear model shares. A new one gives only its function of one sample."""

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix, Problem, dot
from optrun.problems.duality import is_packaged, owner
from optrun.problems.linalg import by_columns, squared_row_norms, squared_spectral_norm, times
from optrun.problems.memo import read_only, remember_last
from optrun.problems.operators import Gram
from optrun.problems.parameters import require_nonnegative
from optrun.problems.terms import Term, require_broadcast

_BISECTIONS = 110
_SATURATING_SCORE = 40  # beyond which a logistic loss is flat in float64
_CAPABILITIES = (
    ("curvatures", "hessian"),
    *(("greatest_curvature", name) for name in ("lipschitz", "sample_lipschitz", "max_lipschitz")),
)


@dataclass(frozen=True, eq=False)
class SampleLoss(Term):
    """f(x) = (1/n) Σ φ(aᵢᵀx, bᵢ) + ½ Σ ridge_weightsⱼ xⱼ², with A dense or sparse. An intercept is a column of A.

    A subclass gives φ as ``losses(z, b)`` and its derivative as ``slopes(z, b)``. With ``curvatures(z, b)`` it has a
    Hessian, with ``greatest_curvature`` a Lipschitz constant, and with ``conjugates(y, b)`` a certificate.
    """

    A: Matrix
    b: Array
    mean: bool = field(default=True, kw_only=True)
    """Whether the sum is divided by n."""
    ridge_weights: Array | float = field(default=0.0, kw_only=True)
    smooth: ClassVar[bool] = True
    classifies: ClassVar[bool] = False
    """Whether b holds labels ±1."""

    def __init_subclass__(cls) -> None:
        # Solvers ask for a capability by its method, so a class must have just those that it can serve.
        for part, capability in _CAPABILITIES:
            if hasattr(cls, part) and not hasattr(cls, capability):
                setattr(cls, capability, getattr(cls, f"_{capability}"))

    def __post_init__(self) -> None:
        super().__post_init__()
        A, b = _as_matrix(self.A), np.asarray(self.b, dtype=float)
        if len(A.shape) != 2 or b.shape[:1] != A.shape[:1]:
            name = type(self).__name__
            raise InputError(
                f"{name} needs one row of A for each entry of b, and their shapes are {A.shape}, {b.shape}."
            )
        require_nonnegative(self, "ridge_weights", "ridge")
        vars(self).update(A=read_only(A), b=read_only(b))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if owner(self, "scores") is not SampleLoss or not is_packaged(owner(self, "value")):
            return  # a user's subclass may make its scores in some other way
        name, scores = type(self).__name__, (self.A.shape[0], *shape[1:])
        if shape[:1] != self.A.shape[1:]:
            raise InputError(f"The A of {name} has {self.A.shape[1]} columns, and x0 has the shape {shape}.")
        if scores != self.b.shape and is_packaged(owner(self, "losses")):
            hint = " Give both as vectors, as with b.ravel()." if math.prod(scores) == self.b.size else ""
            raise InputError(f"The b of {name} has the shape {self.b.shape}, and Ax has the shape {scores}.{hint}")
        require_broadcast(self, shape, "ridge_weights")

    def losses(self, z: Array, b: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method losses(z, b)")

    def slopes(self, z: Array, b: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method slopes(z, b)")

    def slope_range(self, b: Array) -> tuple[Any, Any]:
        """The least and the greatest y at which the conjugate φ*(y, b) is finite."""
        return -np.inf, np.inf

    def check_data(self) -> None:
        """Raise InputError if φ is not meant for these data."""
        if self.classifies and (np.abs(self.b) != 1).any():
            wrong = self.b[np.abs(self.b) != 1][0]
            raise InputError(f"{type(self).__name__} takes the labels −1 and +1, and b holds {wrong:g}.")

    def slopes_at_zero(self, with_intercept: bool) -> Array:
        """The slopes at x = 0; with an intercept, at the best one, where they add up to zero."""
        if not with_intercept:
            return self._slopes_at_level(0.0)
        below, above = map(self._slopes_at_level, self._around_best_constant())  # they differ at a kink
        return above - (above - below) * (above.sum() / ((above - below).sum() or 1.0))

    def constant_model_loss(self) -> float:
        """The least loss of a model that gives every sample the same score; zero if the targets are all alike."""
        if not np.ptp(self.b):
            return 0.0
        scores = np.full(self.b.shape, self._around_best_constant()[1])
        return float(self.losses(scores, self.b).sum()) / self.divisor

    def _slopes_at_level(self, score: float) -> Array:
        with np.errstate(all="ignore"):
            return self.slopes(np.full(self.b.shape, score), self.b)

    def _around_best_constant(self) -> tuple[float, float]:
        """Two close scores, between which the sum of the slopes changes sign."""
        high = 2 * float(np.abs(self.b).max()) + _SATURATING_SCORE
        low = -high if getattr(self, "finite_everywhere", True) else 0.0
        for _ in range(_BISECTIONS):
            middle = low / 2 + high / 2
            low, high = (middle, high) if self._slopes_at_level(middle).sum() < 0 else (low, middle)
        return low, high

    def with_ridge(self, weights: Array | float) -> Self:
        return dataclasses.replace(self, ridge_weights=weights)

    @property
    def divisor(self) -> int:
        return len(self.b) if self.mean else 1

    @remember_last
    def scores(self, x: Array) -> Array:
        return times(self.A, x)

    def value(self, x: Array) -> float:
        value = float(self.losses(self.scores(x), self.b).sum()) / self.divisor
        return value + 0.5 * dot(x, self.ridge_weights * x) if self._has_ridge else value

    def gradient(self, x: Array) -> Array:
        gradient = self.A.T @ self.slopes(self.scores(x), self.b)
        gradient = gradient / self.divisor if self.mean else gradient
        return gradient + self.ridge_weights * x if self._has_ridge else gradient

    @property
    def n_samples(self) -> int:
        """f is the mean of so many fᵢ, each with the whole ridge."""
        return len(self.b)

    @cached_property
    def by_rows(self) -> Matrix:
        """A copy of A in which a row is cheap to reach."""
        return self.A.tocsr() if scipy.sparse.issparse(self.A) else np.ascontiguousarray(self.A)

    def sample_slopes(self, x: Array, rows: Array) -> Array:
        """The number sᵢ with ∇fᵢ(x) = sᵢaᵢ + ridge, for each of the rows."""
        return self.slopes(self.by_rows[rows] @ x, self.b[rows]) * (self.n_samples / self.divisor)

    def sample_gradient(self, x: Array, rows: Any) -> Array:
        """The mean of ∇fᵢ(x) over one row or several."""
        if not len(rows := np.atleast_1d(np.arange(self.n_samples)[rows] if isinstance(rows, slice) else rows)):
            raise InputError("sample_gradient needs at least one row.")
        A, b = self.by_rows[rows], self.b[rows]
        return A.T @ self.slopes(A @ x, b) * (self.n_samples / self.divisor / len(b)) + self.ridge_weights * x

    def _sample_lipschitz(self: Any) -> Array:
        """The Lipschitz constant of each ∇fᵢ."""
        curvature = self.greatest_curvature * self.n_samples / self.divisor
        return curvature * squared_row_norms(self.A) + np.max(self.ridge_weights)

    def _max_lipschitz(self: Any) -> float:
        return float(self.sample_lipschitz().max())

    def strong_convexity(self) -> float:
        return float(np.min(self.ridge_weights))

    @property
    def _has_ridge(self) -> bool:
        return isinstance(self.ridge_weights, np.ndarray) or self.ridge_weights != 0

    def _hessian(self: Any, x: Array) -> Gram:
        return Gram(self.A, self.curvatures(self.scores(x), self.b) / self.divisor, self.ridge_weights)

    def _lipschitz(self: Any) -> float:
        greatest = squared_spectral_norm(self.A) / (self.divisor / self.greatest_curvature)
        return greatest + float(np.max(self.ridge_weights))


def is_linear_model(problem: Problem) -> bool:
    """Whether the loss is just what its A, b and φ say, so that a method may work on those."""
    f = problem.loss
    has_entries = isinstance(f, SampleLoss) and (isinstance(f.A, np.ndarray) or scipy.sparse.issparse(f.A))
    is_plain = all(is_packaged(owner(f, name)) for name in ("value", "scores", "residual") if hasattr(f, name))
    return has_entries and is_plain and np.ndim(problem.x0) == np.ndim(getattr(f, "b", 0)) == 1


def _as_matrix(A: Any) -> Matrix:
    """A float64 array or CSC array, with no copy of what is one already. An operator passes as it is."""
    if scipy.sparse.issparse(A):
        return (
            A if A.format == "csc" and A.dtype == float and A.has_canonical_format else by_columns(A.tocsc(copy=True))
        )
    if not hasattr(A, "__array__") and hasattr(A, "shape"):
        return A
    return np.asarray(A, dtype=float) if isinstance(A, np.matrix) else np.asanyarray(A, dtype=float)
