"""The base class of the losses of linear models. A subclass only has to define the loss of one sample."""

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import (
    ConditionalTerm,
    HasLossProx,
    HasProx,
    HasSampleLipschitz,
    HasSmoothHessian,
    defining_class,
    is_packaged,
    placeholder,
)
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import PiecewiseLinearQuadratic
from optrun.problems.core import Array, Indices, InputError, Matrix, Shape, dot
from optrun.problems.linalg import squared_row_norms, squared_spectral_norm, times
from optrun.problems.losses.constant_model import bracket_best_constant, derivatives_at_constant
from optrun.problems.losses.scores import LossOfScores
from optrun.problems.maps.hessians import Gram, MatrixFree
from optrun.problems.maps.linear import IDENTITY, LinearMap
from optrun.problems.maps.matrices import as_map, is_matrix
from optrun.problems.meter import count_products
from optrun.problems.regularisers.separable import Ridge
from optrun.problems.support.memo import read_only, remember_last
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term, real_matrix, require_broadcast, require_finite

SlopeRange = tuple[Array | float, Array | float]
# "counts" are Poisson with the rate exp(z), and "photon counts" with the rate z.
TargetKind = Literal["real", "counts", "photon counts", "positive"]

# These read the entries of A, which an operator does not have.
_CAPABILITIES_THAT_NEED_A_MATRIX = (HasProx, HasLossProx, HasSampleLipschitz, HasSmoothHessian)
# Some packaged losses replace these methods by formulas for their own φ, which are wrong for a subclass with another φ.
_METHODS_WITH_SHORTCUTS = ("value", "derivatives_at_zero", "constant_model_loss", "sample_term")


@dataclass(frozen=True, eq=False)
class SampleLoss(ConditionalTerm, Term):
    """This is the base class for the loss of a linear model, f(x) = (1/n) Σᵢ φ(aᵢᵀx, bᵢ) + ½ Σⱼ wⱼxⱼ².

    Here aᵢᵀ is row i of A, and zᵢ = aᵢᵀx is called the score of sample i. A subclass defines `losses(z, b)`, which
    returns φ for each sample, and `slopes(z, b)`, which returns the derivative of φ in z. It may also define these:

    - `curvatures(z, b)` returns the second derivative of φ in z. The loss then has a Hessian.
    - `greatest_curvature` is an upper bound on that second derivative. The loss then has a Lipschitz constant.
    - `conjugates(y, b)` returns the convex conjugate φ*(y, b), and `slope_range(b)` the two ends of the interval on
      which that is finite. The lower bound on F* then uses this exact conjugate.
    - `classifies = True` declares that b holds the labels ±1.

    Args:
        A: The data, with one sample in each row: a matrix, a sparse matrix, or an operator like SciPy's
            `LinearOperator`. For an intercept, append a column of ones.
        b: The target of each sample. With several targets, b and x have a column for each, and their losses are added.
        mean: Whether the sum is divided by the number n of samples.
        ridge_weights: The weights w of the ridge penalty inside the loss: one number, or one for each entry of x.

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
    """Whether b has one column for each of several classes."""
    generated_targets: ClassVar[TargetKind] = "real"
    """The kind of target that `linear_model` generates for a loss that takes neither labels nor classes."""
    needs_positive_scores: ClassVar[bool] = False
    """Whether φ needs z ≥ 0, which `linear_model` then ensures through A ≥ 0 and x ≥ 0."""

    def __init_subclass__(cls) -> None:
        # A user may call `hasattr(f, "hessian")`, so a subclass gets only the methods that its φ can support.
        _add_method(cls, "hessian", cls._hessian, needs="curvatures")
        _add_method(cls, "lipschitz", cls._lipschitz, needs="greatest_curvature")
        _add_method(cls, "sample_lipschitz", cls._sample_lipschitz, needs="greatest_curvature")
        _add_method(cls, "max_lipschitz", cls._max_lipschitz, needs="greatest_curvature")
        if not cls._has_packaged_formula():
            for name in _METHODS_WITH_SHORTCUTS:
                definer = defining_class(cls, name)
                if is_packaged(definer) and definer is not SampleLoss:
                    setattr(cls, name, getattr(SampleLoss, name))

    @classmethod
    def _has_packaged_formula(cls) -> bool:
        return is_packaged(defining_class(cls, "losses"))

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        A, b = real_matrix(self.A, f"The A of {name}"), np.asarray(self.b, dtype=float)
        if self._has_packaged_formula():  # a user's φ may give a meaning to NaN or ±∞, as for censored data
            require_finite(b, f"The b of {name}")
        if b.shape[:1] != A.shape[:1] and A.shape[:1] == (b.size,):  # such as an observed image
            b = b.ravel()
        if len(A.shape) != 2 or b.shape[:1] != A.shape[:1]:
            raise InputError(
                f"{name} needs one row of A for each entry of b, and their shapes are {A.shape}, {b.shape}."
            )
        require_nonnegative(self, "ridge_weights", "ridge")
        vars(self).update(A=A, b=read_only(b))

    def can_provide(self, capability: type) -> bool:
        return self._has_matrix or capability not in _CAPABILITIES_THAT_NEED_A_MATRIX

    def check_shape(self, shape: Shape) -> None:
        name, n_columns, target_shape = type(self).__name__, self.A.shape[1], self.b.shape[1:]
        if not self._has_packaged_formula() and shape == (n_columns,):
            return  # a user's φ may read a whole row of b for each score
        if target_shape == (1,) and shape == (n_columns,):
            raise InputError(f"The b of {name} has the shape {self.b.shape}, and x0 is a vector. Give it b.ravel().")
        fits_when_flattened = math.prod(shape) == n_columns and not target_shape
        if shape != (n_columns, *target_shape) and not fits_when_flattened:
            raise InputError(
                f"The A of {name} has {n_columns} columns and its b the shape {self.b.shape}, "
                f"so x0 needs the shape {(n_columns, *target_shape)}, and it has the shape {shape}."
            )
        require_broadcast(self, shape, "ridge_weights")

    def check_data(self) -> None:
        """Raise InputError if φ is not defined for these targets."""
        if self.classifies and (np.abs(self.b) != 1).any():
            wrong = self.b[np.abs(self.b) != 1][0]
            raise InputError(f"{type(self).__name__} takes the labels −1 and +1, and b holds {wrong:g}.")

    # The loss φ of one sample.

    @placeholder
    def losses(self, z: Array, b: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method losses(z, b)")

    def slopes(self, z: Array, b: Array) -> Array:
        raise NotImplementedError(
            f"{type(self).__name__} needs a method slopes(z, b) that returns the derivative of each sample's loss"
        )

    def slope_range(self, b: Array) -> SlopeRange:
        """Return the least and the greatest y at which the conjugate φ*(y, b) is finite."""
        return -np.inf, np.inf

    def _with_quadratic_conjugate(self, dual_curvature: float) -> PiecewiseLinearQuadratic:
        """Return Σᵢ φ(zᵢ, bᵢ) for a φ whose conjugate is b·y + ½·dual_curvature·y² within `slope_range`."""
        low, high = (np.broadcast_to(end, self.b.shape).ravel() for end in self.slope_range(self.b))
        return PiecewiseLinearQuadratic(self.b.ravel(), low, high, dual_curvature)

    # The loss f and its derivatives.

    @property
    def divisor(self) -> int:
        """The number that the sum over samples is divided by."""
        return len(self.b) if self.mean else 1

    def with_matrix(self, A: Matrix) -> Self:
        """Return the same loss with another data matrix, which has the same samples."""
        return dataclasses.replace(self, A=A)

    def with_ridge(self, weights: Array | float) -> Self:
        """Return the same loss with other ridge weights."""
        return dataclasses.replace(self, ridge_weights=weights)

    def map_for(self, shape: Shape) -> LinearMap:
        """Return A as an operator on an x of this shape."""
        operators = vars(self).setdefault("_operators", {})
        if shape not in operators:
            operators[shape] = as_map(self.A, shape, by_column=self.b.ndim == len(shape) == 2)
        return operators[shape]

    def adjoint_product(self, y: Array, shape: Shape) -> Array:
        """Return Aᵀy, for an x of this shape."""
        return self.map_for(shape).T @ y

    @remember_last
    def scores(self, x: Array) -> Array:
        """Return Ax. The last result is kept, so a value and a gradient at the same point share one product."""
        if x.ndim == 1 and self._has_matrix:  # on small problems, the overhead of the operator would show in the time
            count_products(1)
            return times(self.A, x)
        return self.map_for(x.shape) @ x

    def value(self, x: Array) -> float:
        value = float(self.losses(self.scores(x), self.b).sum()) / self.divisor
        return value + 0.5 * dot(x, self.ridge_weights * x) if self._has_ridge else value

    def gradient(self, x: Array) -> Array:
        derivatives = self.slopes(self.scores(x), self.b)
        if x.ndim == 1 and self._has_matrix:
            count_products(1)
            gradient = self._transposed @ derivatives
        else:
            gradient = self.adjoint_product(derivatives, x.shape)
        if self.mean:
            gradient = gradient / self.divisor
        return gradient + self.ridge_weights * x if self._has_ridge else gradient

    def strong_convexity(self) -> float:
        return float(np.min(self.ridge_weights))

    def _hessian(self, x: Array) -> Gram | MatrixFree:
        weights = self.curvatures(self.scores(x), self.b) / self.divisor  # type: ignore[attr-defined]
        if x.ndim == 1 and self._has_matrix:
            return Gram(self.A, weights, self.ridge_weights, is_of_data=True)  # so its products are counted
        A = self.map_for(x.shape)
        return MatrixFree(lambda d: A.T @ (weights * (A @ d)) + self.ridge_weights * d)

    def _lipschitz(self) -> float:
        squared_norm = squared_spectral_norm(self.A) if self._has_matrix else self.map_for(self.A.shape[1:]).norm() ** 2
        curvature = self.greatest_curvature  # type: ignore[attr-defined]
        return squared_norm / (self.divisor / curvature) + float(np.max(self.ridge_weights))

    @cached_property
    def _has_matrix(self) -> bool:
        return is_matrix(self.A)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.A.T

    @property
    def _has_ridge(self) -> bool:
        return isinstance(self.ridge_weights, np.ndarray) or self.ridge_weights != 0

    # The loss as composite terms.

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        if self.b.ndim > len(shape):  # φ reads a whole row of b for each score, so only f as a whole is known
            return [CompositeTerm(self, IDENTITY, shape)]
        terms = [self.sample_term(shape)]
        if np.any(self.ridge_weights):
            terms.append(CompositeTerm(Ridge(self.ridge_weights), IDENTITY, shape))
        return terms

    def sample_term(self, shape: Shape) -> CompositeTerm:
        """Return the loss without its ridge, as a function composed with A."""
        return CompositeTerm(LossOfScores(self), self.map_for(shape), self.b.shape, 1 / self.divisor)

    # The loss as a finite sum: f is the mean of n functions fᵢ, each of which includes the whole ridge.

    @property
    def has_row_access(self) -> bool:
        return self._has_matrix

    @property
    def n_samples(self) -> int:
        """The number n of samples."""
        return len(self.b)

    @cached_property
    def by_rows(self) -> Matrix:
        """A in row-major or CSR format. It is a copy unless A already has that format."""
        return self.A.tocsr() if scipy.sparse.issparse(self.A) else np.ascontiguousarray(self.A)

    def sample_slopes(self, x: Array, rows: Indices) -> Array:
        """Return for each of the rows the number sᵢ such that ∇fᵢ(x) = sᵢaᵢ + w∘x."""
        count_products(len(rows) / self.n_samples)
        return self.slopes(self.by_rows[rows] @ x, self.b[rows]) * (self.n_samples / self.divisor)

    def sample_gradient(self, x: Array, rows: Indices | int | slice) -> Array:
        """Return the mean of ∇fᵢ(x) over one row or several."""
        indices = np.atleast_1d(np.arange(self.n_samples)[rows] if isinstance(rows, slice) else rows)
        if not len(indices):
            raise InputError("sample_gradient needs at least one row.")
        A, b = self.by_rows[indices], self.b[indices]
        count_products(2 * len(b) / self.n_samples)
        return A.T @ self.slopes(A @ x, b) * (self.n_samples / self.divisor / len(b)) + self.ridge_weights * x

    def _sample_lipschitz(self) -> Array:
        """Return the Lipschitz constant of each ∇fᵢ."""
        curvature = self.greatest_curvature * self.n_samples / self.divisor  # type: ignore[attr-defined]
        return curvature * squared_row_norms(self.A) + np.max(self.ridge_weights)

    def _max_lipschitz(self) -> float:
        """Return the greatest Lipschitz constant of a ∇fᵢ."""
        return float(self.sample_lipschitz().max())  # type: ignore[attr-defined]

    # The model with no features gives ρ_max and, if F* is zero, the divisor of relative errors.

    def derivatives_at_zero(self, with_intercept: bool) -> Array:
        """Return the derivatives of φ at x = 0. With an intercept, they are at the best intercept and sum to zero."""
        if not with_intercept:
            return derivatives_at_constant(self, 0.0)
        below, above = (derivatives_at_constant(self, score) for score in bracket_best_constant(self))
        # At a kink of φ the two differ, and the subgradient between them that sums to zero is taken.
        jump = (above - below).sum(axis=0)
        return above - (above - below) * (above.sum(axis=0) / np.where(jump, jump, 1.0))

    def constant_model_loss(self) -> float:
        """Return the least loss of a model that gives every sample the same score, or 0 if all targets are equal."""
        if not np.ptp(self.b, axis=0).any():
            return 0.0
        _, best_score = bracket_best_constant(self)
        return float(self.losses(np.full(self.b.shape, best_score), self.b).sum()) / self.divisor


def _add_method(loss_class: type, name: str, method: object, *, needs: str) -> None:
    """Give the class the generic method if it has the attribute `needs`, and does not define the method itself.

    An inherited method is replaced if the class redefines `needs`, since that method would describe another function.
    """
    if name in vars(loss_class):
        return
    if needs in vars(loss_class) or (hasattr(loss_class, needs) and not hasattr(loss_class, name)):
        setattr(loss_class, name, method)
