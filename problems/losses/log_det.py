"""The negative log-likelihood of a Gaussian precision matrix."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optrun.problems.capabilities import IsSymmetricL1, supports
from optrun.problems.core import Array, Function, dot
from optrun.problems.linalg import map_eigenvalues, positive_root
from optrun.problems.maps.factors import DenseFactor, SparseFactor, factorise
from optrun.problems.maps.hessians import Kronecker
from optrun.problems.proofs.graphical import graphical_lasso_bound
from optrun.problems.sums.form import CompositeForm
from optrun.problems.sums.specialised_bound import SpecialisedBound
from optrun.problems.support.memo import remember_last
from optrun.problems.terms import Term


@dataclass(frozen=True, eq=False)
class LogDet(Term):
    """This is the loss f(Θ) = tr(SΘ) − log det Θ over symmetric Θ ≻ 0, for a sample covariance matrix S."""

    S: Array
    finite_everywhere: ClassVar[bool] = False
    domain: ClassVar[str] = "the matrix is positive definite"
    takes_symmetric_matrices: ClassVar[bool] = True

    @remember_last
    def _factor(self, theta: Array) -> DenseFactor | SparseFactor | None:
        return factorise(theta)

    @remember_last
    def inverse(self, theta: Array) -> Array:
        """Return Θ⁻¹ as an exactly symmetric matrix, or NaN if Θ is not positive definite."""
        factor = self._factor(theta)
        return np.full_like(theta, np.nan) if factor is None else factor.inverse()

    def value(self, theta: Array) -> float:
        factor = self._factor(theta)
        return math.inf if factor is None else dot(self.S, theta) - factor.log_determinant()

    def gradient(self, theta: Array) -> Array:
        return self.S - self.inverse(theta)

    def hessian(self, theta: Array) -> Kronecker:
        return Kronecker(self.inverse(theta))

    def covariance(self) -> Array:
        return self.S

    def specialised_bound(self, regulariser: Function, form: CompositeForm) -> SpecialisedBound | None:
        """Return the dual bound of the graphical lasso, if the regulariser is a weighted ℓ₁ norm."""
        if not supports(regulariser, IsSymmetricL1):
            return None
        weights, definite = regulariser.entry_weights(), self._known_dual_point()
        return SpecialisedBound(
            lambda theta: graphical_lasso_bound(self.S, weights, theta, self.inverse(theta), definite)
        )

    def _known_dual_point(self) -> Array | None:
        """Return None. `IndefiniteLogDet` returns a feasible dual point, for the lower bound on F*."""
        return None

    def self_concordance(self) -> float:
        return 2.0

    def prox(self, v: Array, t: float) -> Array:
        """Return the Θ that solves Θ − tΘ⁻¹ = V − tS, where V is the matrix `v`.

        Θ has the eigenvectors of V − tS. Each eigenvalue λ of V − tS becomes the positive root of θ² − λθ − t.
        """
        return map_eigenvalues(lambda values: positive_root(values, t), v - t * self.S)


@dataclass(frozen=True, eq=False)
class IndefiniteLogDet(LogDet):
    """This is `LogDet` for an indefinite S.

    The graphical lasso then has a minimiser only if some positive definite matrix is within the penalty's weight ρ of S
    in every entry. `definite` is such a matrix, and the lower bound on F* uses it as a feasible dual point.
    """

    definite: Array

    def _known_dual_point(self) -> Array:
        return self.definite
