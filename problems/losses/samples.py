"""What every loss of a linear model shares. A new one gives only its function of one sample."""

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import is_packaged, owner, placeholder
from optrun.problems.conic import Ramps
from optrun.problems.core import Array, InputError, Matrix, dot
from optrun.problems.linalg import squared_row_norms, squared_spectral_norm, times
from optrun.problems.losses.scores import Scores
from optrun.problems.maps.hessians import Gram, MatrixFree
from optrun.problems.maps.linear import IDENTITY, LinearMap
from optrun.problems.maps.matrices import as_map, is_matrix
from optrun.problems.meter import count_products
from optrun.problems.pieces import Piece
from optrun.problems.regularisers.separable import Ridge
from optrun.problems.support.memo import read_only, remember_last
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term, real_matrix, require_broadcast, require_finite

_BISECTIONS = 110
_SATURATING_SCORE = 40  # beyond which a logistic loss is flat in float64
_NEED_ENTRIES = ("prox", "sample_gradient", "sample_lipschitz", "max_lipschitz", "hessian_lipschitz")
# Some packaged losses replace these methods by formulas for their own φ, which are wrong for a subclass with another φ.
_SHORTCUTS_FOR_ONE_LOSS = ("value", "slopes_at_zero", "constant_model_loss", "piece_of_samples")
_CAPABILITIES = (
    ("curvatures", "hessian"),
    *(("greatest_curvature", name) for name in ("lipschitz", "sample_lipschitz", "max_lipschitz")),
)


def _defining_class(loss_class: type, name: str) -> type:
    return next(base for base in loss_class.__mro__ if name in vars(base))


@dataclass(frozen=True, eq=False)
class SampleLoss(Term):
    """f(x) = (1/n) Σ φ(aᵢᵀx, bᵢ) + ½ Σ wⱼxⱼ²: the base of the loss of any linear model.

    A subclass gives φ as `losses(z, b)` and its derivative in z as `slopes(z, b)`, each for whole arrays. It may add
    these:

    - `curvatures(z, b)` gives it a Hessian, and the number `greatest_curvature` a Lipschitz constant.
    - `conjugates(y, b)`, which is finite between the two ends of `slope_range(b)`, gives it the tightest certificate.
    - `classifies = True` says that b holds labels ±1.

    Args:
        A: One sample a row: a matrix, a sparse matrix, or an operator like SciPy's `LinearOperator`. An intercept is a
            column of ones.
        b: The target of each sample. With several targets, b and x have a column for each, and their losses are added.
        mean: Whether the sum is divided by the number n of samples.
        ridge_weights: The w of a ridge inside the loss: one number, or one for each entry of x.

    Example:
        >>> class Quartic(problems.SampleLoss):
        ...     def losses(self, z, b):
        ...         return (z - b) ** 4 / 4
        ...
        ...     def slopes(self, z, b):
        ...         return (z - b) ** 3
        >>> Quartic(np.eye(2), np.array([2.0, 0.0])).gradient(np.zeros(2))
        array([-4.,  0.])
    """

    A: Matrix
    b: Array
    mean: bool = field(default=True, kw_only=True)
    ridge_weights: Array | float = field(default=0.0, kw_only=True)
    fields_that_may_be_nonfinite = ("b",)
    smooth: ClassVar[bool] = True
    classifies: ClassVar[bool] = False
    """Whether b holds labels ±1."""
    has_classes: ClassVar[bool] = False
    """Whether b has a column for each class."""
    needs_positive_scores: ClassVar[bool] = False
    """Whether a linear model must keep A and x from being negative."""

    def lacks(self, claim: str) -> bool:
        return claim in _NEED_ENTRIES and not is_matrix(self.A)

    def __init_subclass__(cls) -> None:
        # Solvers ask for a capability by its method, so a class must have just those that it can serve.
        for part, capability in _CAPABILITIES:
            if part in vars(cls) or (hasattr(cls, part) and not hasattr(cls, capability)):
                setattr(cls, capability, vars(cls).get(capability, getattr(cls, f"_{capability}")))
        if not is_packaged(_defining_class(cls, "losses")):
            for name in _SHORTCUTS_FOR_ONE_LOSS:
                definer = _defining_class(cls, name)
                if is_packaged(definer) and definer is not SampleLoss:
                    setattr(cls, name, getattr(SampleLoss, name))

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        A, b = real_matrix(self.A, f"The A of {name}"), np.asarray(self.b, dtype=float)
        if is_packaged(owner(self, "losses")):  # a user's φ may give a meaning to NaN or ±∞, as for censored data
            require_finite(b, f"The b of {name}")
        if b.shape[:1] != A.shape[:1] == (b.size,):  # such as an observed image
            b = b.ravel()
        if len(A.shape) != 2 or b.shape[:1] != A.shape[:1]:
            raise InputError(
                f"{name} needs one row of A for each entry of b, and their shapes are {A.shape}, {b.shape}."
            )
        require_nonnegative(self, "ridge_weights", "ridge")
        vars(self).update(A=A, b=read_only(b))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        name, columns, targets = type(self).__name__, self.A.shape[1], self.b.shape[1:]
        if not is_packaged(owner(self, "losses")) and shape == (columns,):
            return  # a user's φ may make what it likes of b
        if targets == (1,) and shape == (columns,):
            raise InputError(f"The b of {name} has the shape {self.b.shape}, and x0 is a vector. Give it b.ravel().")
        if not (shape == (columns, *targets) or (math.prod(shape) == columns and not targets)):
            raise InputError(
                f"The A of {name} has {columns} columns and its b the shape {self.b.shape}, "
                f"so x0 needs the shape {(columns, *targets)}, and it has the shape {shape}."
            )
        require_broadcast(self, shape, "ridge_weights")

    @placeholder
    def losses(self, z: Array, b: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method losses(z, b)")

    def slopes(self, z: Array, b: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method slopes(z, b)")

    def by_samples(self) -> bool:
        """Whether a method may work on the rows of A."""
        return is_matrix(self.A)

    def map_for(self, shape: tuple[int, ...]) -> LinearMap:
        """A, as it acts on an x of this shape."""
        known = vars(self).setdefault("_maps", {})
        if shape not in known:
            known[shape] = as_map(self.A, shape, by_column=self.b.ndim == len(shape) == 2)
        return known[shape]

    def pieces(self, shape: tuple[int, ...]) -> list[Piece]:
        if self.b.ndim > len(shape):  # φ reads a row of b for each score, so only the whole is known
            return [Piece(self, IDENTITY, shape)]
        ridge = [Piece(Ridge(self.ridge_weights), IDENTITY, shape)] if np.any(self.ridge_weights) else []
        return [self.piece_of_samples(shape), *ridge]

    def piece_of_samples(self, shape: tuple[int, ...]) -> Piece:
        return Piece(Scores(self), self.map_for(shape), self.b.shape, 1 / self.divisor)

    def slope_range(self, b: Array) -> tuple[Any, Any]:
        """The least and the greatest y at which the conjugate φ*(y, b) is finite."""
        return -np.inf, np.inf

    def _ramps(self, softness: float) -> Ramps:
        """For a φ whose conjugate is by + ½·softness·y² on its slope range."""
        low, high = (np.broadcast_to(side, self.b.shape).ravel() for side in self.slope_range(self.b))
        return Ramps(self.b.ravel(), low, high, softness)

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
        jump = (above - below).sum(axis=0)
        return above - (above - below) * (above.sum(axis=0) / np.where(jump, jump, 1.0))

    def constant_model_loss(self) -> float:
        """The least loss of a model that gives every sample the same score; zero if the targets are all alike."""
        if not np.ptp(self.b, axis=0).any():
            return 0.0
        scores = np.full(self.b.shape, self._around_best_constant()[1])
        return float(self.losses(scores, self.b).sum()) / self.divisor

    def _slopes_at_level(self, score: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return self.slopes(np.full(self.b.shape, score), self.b)

    def _around_best_constant(self) -> tuple[Array, Array]:
        """For each target, two close scores between which the sum of the slopes changes sign."""
        high = 2 * np.abs(self.b).max(axis=0) + _SATURATING_SCORE
        low = -high if getattr(self, "finite_everywhere", True) else 0 * high
        for _ in range(_BISECTIONS):
            middle = low / 2 + high / 2
            is_below = self._slopes_at_level(middle).sum(axis=0) < 0
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return low, high

    def with_ridge(self, weights: Array | float) -> Self:
        return dataclasses.replace(self, ridge_weights=weights)

    @property
    def divisor(self) -> int:
        return len(self.b) if self.mean else 1

    @remember_last
    def scores(self, x: Array) -> Array:
        if x.ndim == 1 and self._has_matrix:
            count_products(1)
            return times(self.A, x)
        return self.map_for(x.shape) @ x

    def value(self, x: Array) -> float:
        value = float(self.losses(self.scores(x), self.b).sum()) / self.divisor
        return value + 0.5 * dot(x, self.ridge_weights * x) if self._has_ridge else value

    def gradient(self, x: Array) -> Array:
        slopes = self.slopes(self.scores(x), self.b)
        if x.ndim == 1 and self._has_matrix:  # on small problems, the way through the map would show in the time
            count_products(1)
            gradient = self._transposed @ slopes
        else:
            gradient = self.map_for(x.shape).T @ slopes
        gradient = gradient / self.divisor if self.mean else gradient
        return gradient + self.ridge_weights * x if self._has_ridge else gradient

    @cached_property
    def _has_matrix(self) -> bool:
        return is_matrix(self.A)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.A.T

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
        count_products(len(rows) / self.n_samples)
        return self.slopes(self.by_rows[rows] @ x, self.b[rows]) * (self.n_samples / self.divisor)

    def sample_gradient(self, x: Array, rows: Any) -> Array:
        """The mean of ∇fᵢ(x) over one row or several."""
        if not len(rows := np.atleast_1d(np.arange(self.n_samples)[rows] if isinstance(rows, slice) else rows)):
            raise InputError("sample_gradient needs at least one row.")
        A, b = self.by_rows[rows], self.b[rows]
        count_products(2 * len(b) / self.n_samples)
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

    def _hessian(self: Any, x: Array) -> Gram | MatrixFree:
        weights = self.curvatures(self.scores(x), self.b) / self.divisor
        if x.ndim == 1 and is_matrix(self.A):
            return Gram(self.A, weights, self.ridge_weights, is_of_data=True)
        A = self.map_for(x.shape)
        return MatrixFree(lambda d: A.T @ (weights * (A @ d)) + self.ridge_weights * d)

    def _lipschitz(self: Any) -> float:
        squared_norm = (
            squared_spectral_norm(self.A) if is_matrix(self.A) else self.map_for(self.A.shape[1:]).norm() ** 2
        )
        return squared_norm / (self.divisor / self.greatest_curvature) + float(np.max(self.ridge_weights))
