"""The loss of the square-root lasso, for which the best penalty weight does not depend on the noise level.

Belloni, Chernozhukov and Wang, "Square-root lasso: pivotal recovery of sparse signals via conic programming" (2011).
"""

import math
from dataclasses import dataclass

import numpy as np

from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import Conic, GroupNorms
from optrun.problems.core import Array, Shape, dot, norm
from optrun.problems.losses.registry import packaged_loss
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.maps.hessians import MatrixFree
from optrun.problems.proofs.conjugates import Dual
from optrun.problems.proofs.intervals import Numbers, enclose, upper


@packaged_loss("square_root", title="square-root regression", centres_features=True)
@dataclass(frozen=True, eq=False)
class SquareRoot(SampleLoss):
    """This is the loss f(x) = ‖Ax − b‖₂/√n of the square-root lasso.

    It is not a sum over samples. It is differentiable except where Ax = b, and its gradient is not Lipschitz.

    Example:
        >>> problems.SquareRoot(np.eye(2), np.array([3.0, 1.0])).value(np.ones(2))
        1.4142...
    """

    @property
    def _of_scores(self) -> "_ResidualNorm":
        return _ResidualNorm(self.b, self.divisor)

    @property
    def has_row_access(self) -> bool:
        """False, because the loss is not a sum over the rows of A."""
        return False

    def losses(self, z: Array, b: Array) -> Array:
        """Return the whole loss for every sample, so that the mean over the samples is f."""
        return np.full(b.shape, _ResidualNorm(b, len(b)).value(z))

    def value(self, x: Array) -> float:
        return self._of_scores.value(self.scores(x)) + 0.5 * dot(x, self.ridge_weights * x)

    def slopes(self, z: Array, b: Array) -> Array:
        """Return n times the gradient in the scores z, because `SampleLoss.gradient` divides by n."""
        return self.divisor * _ResidualNorm(b, self.divisor).gradient(z)

    def hessian(self, x: Array) -> MatrixFree:
        """Return Aᵀ(I − rrᵀ/‖r‖²)A/(‖r‖√n) for the residual r = Ax − b, plus the ridge."""
        A, residual = self.map_for(x.shape), self.scores(x) - self.b
        length = norm(residual) or 1.0

        def product(d: Array) -> Array:
            change = A @ d
            orthogonal_part = change - residual * (dot(residual, change) / length**2)
            return A.T @ orthogonal_part / (length * math.sqrt(self.divisor)) + self.ridge_weights * d

        return MatrixFree(product)

    def sample_term(self, shape: Shape) -> CompositeTerm:
        return CompositeTerm(self._of_scores, self.map_for(shape), self.b.shape, 1 / self.divisor)

    def derivatives_at_zero(self, with_intercept: bool) -> Array:
        return self.slopes(np.full(self.b.shape, self.b.mean(axis=0) if with_intercept else 0.0), self.b)

    def constant_model_loss(self) -> float:
        return self._of_scores.value(np.full(self.b.shape, self.b.mean(axis=0)))


@dataclass(frozen=True, eq=False)
class _ResidualNorm:
    """This is the function ‖z − b‖₂/√n of the scores z."""

    b: Array
    n: int

    def value(self, z: Array) -> float:
        return norm(z - self.b) / math.sqrt(self.n)

    def gradient(self, z: Array) -> Array:
        return (z - self.b) / ((norm(z - self.b) or 1.0) * math.sqrt(self.n))

    def prox(self, v: Array, t: float) -> Array:
        threshold = t / math.sqrt(self.n)
        return v - (v - self.b) * (threshold / max(norm(v - self.b), threshold))

    def typical_curvature(self) -> float:
        typical_residual = norm(self.b - self.b.mean()) or norm(self.b) or 1.0
        return 1 / (typical_residual * math.sqrt(self.n))

    def conic_form(self, shape: Shape) -> list[Conic]:
        return [GroupNorms(np.array([self.n**-0.5]), np.zeros(self.b.size, dtype=int), self.b.ravel())]

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate bᵀy, whose domain is ‖y‖₂ ≤ 1/√n."""

        def gauge(y: Numbers) -> float:
            return upper(np.sqrt((abs(y) * abs(y)).sum() * self.n))

        return Dual(lambda y: upper((enclose(y) * self.b.ravel()).sum()), gauge)
