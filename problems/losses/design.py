"""The loss of D-optimal experimental design.

The information matrix of a design x is M = Σᵢ xᵢaᵢaᵢᵀ. Maximising its determinant minimises the volume of the
confidence ellipsoid of the least-squares estimate.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.linalg

from optrun.problems.capabilities import constraint_of, is_indicator
from optrun.problems.core import Array, Function, InputError, Shape
from optrun.problems.linalg import cholesky
from optrun.problems.maps.hessians import MatrixFree
from optrun.problems.meter import count_products
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.proofs.intervals import TINY, enclose, lower
from optrun.problems.proofs.verified import gamma
from optrun.problems.sums.form import CompositeForm
from optrun.problems.sums.specialised_bound import SpecialisedBound
from optrun.problems.support.memo import read_only, remember_last
from optrun.problems.terms import Term


@dataclass(frozen=True, eq=False)
class DesignVolume(Term):
    """This is the loss f(x) = −log det Σᵢ xᵢaᵢaᵢᵀ, where xᵢ is the weight given to the experiment aᵢ.

    It is self-concordant, and 1-smooth relative to Burg's entropy −Σ log xᵢ. Its optimal value can be certified when
    the regulariser is `Simplex`.

    Args:
        A: The candidate experiments aᵢᵀ, one in each row.

    Example:
        >>> problems.DesignVolume(np.eye(2)).value(np.array([0.5, 0.5]))
        1.3862...
    """

    A: Array
    finite_everywhere: ClassVar[bool] = False
    domain: ClassVar[str] = "Σ xᵢaᵢaᵢᵀ is positive definite, so the aᵢ with xᵢ > 0 must span the space"

    def check_parameters(self) -> None:
        vars(self)["A"] = read_only(self.A)

    def check_shape(self, shape: Shape) -> None:
        if self.A.ndim != 2 or shape != self.A.shape[:1]:
            raise InputError(
                f"DesignVolume needs a weight for each row of A, and their shapes are {shape}, {self.A.shape}."
            )

    @remember_last
    def _factor(self, x: Array) -> Array | None:
        """Return the Cholesky factor of M, or None if M is singular. Forming M counts as one product."""
        count_products(1)
        return cholesky(self.A.T @ (x[:, None] * self.A))

    @remember_last
    def _whitened(self, x: Array) -> Array:
        """Return a matrix B whose rows satisfy bᵢᵀbⱼ = aᵢᵀM⁻¹aⱼ. It is NaN if M is singular."""
        count_products(1)
        factor = self._factor(x)
        if factor is None:
            return np.full(self.A.shape, np.nan)
        return scipy.linalg.solve_triangular(factor, self.A.T, lower=True, check_finite=False).T

    def value(self, x: Array) -> float:
        factor = self._factor(x)
        return math.inf if factor is None else -2 * float(np.log(factor.diagonal()).sum())

    def gradient(self, x: Array) -> Array:
        B = self._whitened(x)
        return -np.einsum("ij,ij->i", B, B)

    def hessian(self, x: Array) -> MatrixFree:
        """Return the Hessian, whose entries are (aᵢᵀM⁻¹aⱼ)²."""
        B = self._whitened(x)

        def times(d: Array) -> Array:
            count_products(2)
            return np.einsum("ij,ij->i", B @ (B.T @ (d[:, None] * B)), B)

        return MatrixFree(times, explicit=lambda: (B @ B.T) ** 2)

    def self_concordance(self) -> float:
        return 2.0

    def specialised_bound(self, g: Function, form: CompositeForm) -> SpecialisedBound | None:
        return SpecialisedBound(self._bound) if constraint_of(g) == "simplex" and is_indicator(g) else None

    def _bound(self, x: Array) -> float:
        """Return the dual objective log det W − m·log(maxᵢ aᵢᵀWaᵢ/m), which is at most F* for every m × m matrix W ≻ 0.

        Here W = GᵀG, where G is the computed inverse of the Cholesky factor of M. So W is close to M⁻¹, and its
        determinant is known exactly from the diagonal of G.
        """
        factor = cholesky(self.A.T @ (x[:, None] * self.A))
        if factor is None:
            raise Unprovable("the information matrix of this design is singular")
        m = len(factor)
        G = scipy.linalg.solve_triangular(factor, np.eye(m), lower=True)
        # Upper bounds on the entries of |Gaᵢ|, and then on maxᵢ ‖Gaᵢ‖², with all rounding errors included.
        # gamma(m) bounds the relative error of m operations, and TINY what one operation loses to underflow.
        sizes = np.abs(self.A @ G.T) + gamma(m) * (np.abs(self.A) @ np.abs(G.T)) + m * TINY
        greatest = float((sizes * sizes).sum(axis=1).max() * (1 + gamma(m)))
        return lower(2 * enclose(np.log(enclose(G.diagonal()))).sum() - m * np.log(enclose(greatest) / m))
