"""The losses that are built from the function log Σ exp: the smooth maximum, and multinomial logistic regression."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import EPSILON, Array, InputError, Shape, dot
from optrun.problems.losses.registry import packaged_loss
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.maps.hessians import MatrixFree
from optrun.problems.maps.margins import Margins
from optrun.problems.proofs.conjugates import Dual
from optrun.problems.proofs.intervals import Interval, Numbers, around, upper
from optrun.problems.proofs.verified import gamma
from optrun.problems.terms import Term


@dataclass(frozen=True)
class LogSumExp(Term):
    """This is the smooth maximum f(z) = μ log Σᵢ exp(zᵢ/μ). For n entries, it is within μ log n of maxᵢ zᵢ.

    Args:
        smoothing: The parameter μ > 0. The smaller it is, the closer f is to the maximum.

    Example:
        >>> problems.LogSumExp(0.1).value(np.array([1.0, 2.0]))
        2.0000...
    """

    smoothing: float = 1.0

    def check_parameters(self) -> None:
        if not 0 < self.smoothing < math.inf:
            raise InputError(f"LogSumExp needs a positive smoothing, not {self.smoothing}.")

    def value(self, z: Array) -> float:
        return self.smoothing * float(_log_sum_exp(z.ravel() / self.smoothing))

    def gradient(self, z: Array) -> Array:
        return _softmax(z.ravel() / self.smoothing).reshape(z.shape)

    def hessian(self, z: Array) -> MatrixFree:
        """Return H = (diag(q) − qqᵀ)/μ, where the gradient q is a probability vector."""
        q = self.gradient(z)

        def congruence(A: Array) -> Array:
            """Return AᵀHA, which is the covariance of the rows of A under the distribution q, divided by μ."""
            deviations = np.sqrt(q / self.smoothing).reshape(-1, 1) * (A - q.ravel() @ A)
            return deviations.T @ deviations

        return MatrixFree(lambda d: q * (d - dot(q, d)) / self.smoothing, between=congruence)

    def lipschitz(self) -> float:
        return 1 / (2 * self.smoothing)

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate μ Σᵢ yᵢ log yᵢ, whose domain is the unit simplex."""
        ones = scipy.sparse.csc_array(np.ones((math.prod(shape), 1)))

        def value(y: Numbers) -> float:
            return upper(-self.smoothing * scipy.special.entr(np.maximum(y, 0)).sum())

        return Dual(value, low=0.0, free=ones, level=1.0)  # the domain is y ≥ 0 and onesᵀy = 1


def _log_sum_exp(z: Array) -> Array:
    """Return log Σ exp(z) along the last axis.

    The greatest term is factored out and log1p is applied to the rest, so that small terms are not lost to rounding.
    """
    greatest = z.max(axis=-1, keepdims=True)
    is_lower = z < greatest
    n_ties = z.shape[-1] - 1 - np.count_nonzero(is_lower, axis=-1)
    return greatest[..., 0] + np.log1p((np.exp(z - greatest) * is_lower).sum(axis=-1) + n_ties)


def _softmax(z: Array) -> Array:
    """Return exp(z)/Σ exp(z) along the last axis."""
    terms = np.exp(z - z.max(axis=-1, keepdims=True))
    return terms / terms.sum(axis=-1, keepdims=True)


@packaged_loss("multinomial", title="multinomial regression")
@dataclass(frozen=True, eq=False)
class Multinomial(SampleLoss):
    """This is the loss f(x) = (1/n) Σᵢ (log Σₖ exp(zᵢₖ) − zᵢₘ) for the scores z = Ax, where m is the class of sample i.

    The variable x is a matrix with one column for each class.

    Args:
        b: The class of each sample, as an index 0, 1, 2, … It is stored in one-hot encoding.

    Example:
        >>> problems.Multinomial(np.eye(2), np.array([0, 1])).value(np.zeros((2, 2)))
        0.6931...
    """

    greatest_curvature: ClassVar[float] = 0.5
    has_classes: ClassVar[bool] = True

    def __post_init__(self) -> None:
        b = np.asarray(self.b)
        if b.ndim == 1 and b.dtype.kind in "biuf" and b.min() >= 0 and not (b % 1).any():
            b = np.equal.outer(b, np.arange(b.max() + 1))
        if b.ndim != 2 or not (np.isin(b, (0, 1)).all() and (b.sum(axis=1) == 1).all()):
            raise InputError("Multinomial takes the class of each sample as an index 0, 1, 2, …")
        vars(self)["b"] = np.asfortranarray(b, dtype=float)  # the same memory layout as the scores
        super().__post_init__()

    def losses(self, z: Array, b: Array) -> Array:
        return _log_sum_exp(z - (b * z).sum(axis=-1, keepdims=True))

    def slopes(self, z: Array, b: Array) -> Array:
        """Return softmax(z) − b. At a sample's own class this is minus the sum of the others, which does not cancel."""
        others = _softmax(z) * (1 - b)
        return others - b * others.sum(axis=-1, keepdims=True)

    def hessian(self, x: Array) -> MatrixFree:
        probabilities, A = _softmax(self.scores(x)), self.map_for(x.shape)

        def product(d: Array) -> Array:
            weighted = probabilities * (A @ d)
            change_of_probabilities = weighted - probabilities * weighted.sum(axis=1, keepdims=True)
            return A.T @ change_of_probabilities / self.divisor + self.ridge_weights * d

        return MatrixFree(product)

    def derivatives_at_zero(self, with_intercept: bool) -> Array:
        return (self.b.mean(axis=0) if with_intercept else 1 / self.b.shape[1]) - self.b

    def constant_model_loss(self) -> float:
        return float(scipy.special.entr(self.b.mean(axis=0)).sum()) * len(self.b) / self.divisor

    def recession_signs(self) -> Array:
        """Return −1 for the other classes, whose scores lower the loss as they tend to −∞, and 0 for the own class."""
        return self.b - 1

    def sample_term(self, shape: Shape) -> CompositeTerm:
        """Return the loss as a function of the margins mᵢₖ = zᵢₖ − zᵢₘ, where m is the class of sample i.

        As a function of the scores, its conjugate would need every row of a dual point to sum to exactly zero.
        """
        return CompositeTerm(
            _LossOfMargins(self), Margins(self.map_for(shape), self.b == 1), self.b.shape, 1 / self.divisor
        )


@dataclass(frozen=True, eq=False)
class _LossOfMargins:
    """This is the function (1/n) Σᵢ log(1 + Σₖ exp(mᵢₖ)), where k runs over the classes other than that of sample i."""

    f: Multinomial

    def value(self, margins: Array) -> float:
        return float(_log_sum_exp(margins * (1 - self.f.b)).sum()) / self.f.divisor

    def gradient(self, margins: Array) -> Array:
        is_other = 1 - self.f.b
        return _softmax(margins * is_other) * is_other / self.f.divisor

    def typical_curvature(self) -> float:
        return self.f.greatest_curvature / self.f.divisor

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate, which is the mean over the samples of the negative entropy of a distribution.

        That distribution gives the probability n·yᵢₖ to each other class k, and the remainder to the sample's class.
        """
        n = self.f.divisor

        def totals(y: Numbers) -> Numbers:
            """Enclose, for each sample, the total probability of the other classes."""
            ends = [np.maximum(end, 0).reshape(shape).sum(axis=1) for end in (y.low, y.high)]
            return Interval(*ends) * around(1.0, gamma(shape[1])) * n

        def value(y: Numbers) -> float:
            others: Numbers = np.minimum(totals(y), 1 - EPSILON)
            own = (1 - others) * np.log1p(-others)
            return upper((own.sum() - scipy.special.entr(np.maximum(y, 0) * n).sum()) / n)

        # The domain has y ≥ 0, y = 0 at each sample's own class, and gauge(y) ≤ 1, which keeps each total below 1.
        high = np.where(self.f.b == 1, 0.0, np.inf).ravel()
        return Dual(value, gauge=lambda y: upper(totals(y).max()) * (1 + 4 * EPSILON), low=0.0, high=high)
