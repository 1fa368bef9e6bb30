"""This module defines the total variation of a one-dimensional signal, which has an exact prox.

Beside its value and its prox, it has the methods of its capabilities, which `capabilities/proximal.py` documents.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse

from optrun.problems import kernels
from optrun.problems.capabilities import ConditionalTerm, Constraint, HasConjugate, HasProx, require
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import Conic, PiecewiseLinearQuadratic, conic_form_of
from optrun.problems.core import Array, Function, InputError, Regulariser, Shape
from optrun.problems.maps.differences import differences
from optrun.problems.maps.matrices import as_map
from optrun.problems.proofs.conjugates import Dual, Unprovable, dual_of
from optrun.problems.proofs.intervals import Interval, Numbers, enclose, upper
from optrun.problems.regularisers.norms import SumWithComposedProx, l1_weights
from optrun.problems.regularisers.separable import L1
from optrun.problems.regularisers.sets import Box, require_scalar_bounds
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term


@dataclass(frozen=True)
class ChainVariation(ConditionalTerm, Term):
    """This is the total variation g(x) = ρ Σᵢ |xᵢ₊₁ − xᵢ| of a vector x, with optional bounds on x.

    Its prox is exact. With bounds, it is the prox without them, clipped to the bounds.

    Args:
        rho: The weight ρ.
        box: Bounds on x, as a `Box` whose lower and upper bounds are single numbers.

    Example:
        >>> problems.ChainVariation(1.0).prox(np.array([0.0, 5.0]), 1.0)
        array([1., 4.])
    """

    rho: float
    box: Box = field(default_factory=Box)

    def __post_init__(self) -> None:
        if np.size(self.rho) > 1:
            raise InputError(
                "ChainVariation takes one weight for all differences. For a weight for each, use "
                "Precomposed(L1(weights), D), where D = np.diff(np.eye(n), axis=0) or its sparse equivalent."
            )
        super().__post_init__()

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho")
        require_scalar_bounds(self, self.box)

    def can_provide(self, capability: type) -> bool:
        # The methods `conjugate` and `gauge` ignore the box. `dual_form` covers all cases.
        return capability is not HasConjugate or self.constraint is None

    def expose_operators(self, shape: Shape) -> tuple[Regulariser, list[CompositeTerm]]:
        if len(shape) != 1 or shape[0] < 2:
            return self, []
        D = as_map(differences(shape[0], 1), shape)
        return self.box, [CompositeTerm(L1(self.rho), D, (shape[0] - 1,))]

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        variation = PiecewiseLinearQuadratic(low=-self.rho, high=self.rho, matrix=differences(shape[0], 1))
        return [variation, *(conic_form_of(self.box, shape) or ())]

    def merged_with(self, other: Function, shape: Shape) -> SumWithComposedProx | None:
        """Return the fused lasso penalty, if `other` is an ℓ₁ norm with equal weights, ρ > 0 and there is no box."""
        weights = l1_weights(other, shape)
        if weights is None or np.ptp(weights) > 0 or self.rho == 0 or self.constraint is not None:
            return None
        return SumWithComposedProx(self, require(other, HasProx))

    @property
    def constraint(self) -> Constraint | None:
        return self.box.constraint

    def project(self, v: Array) -> Array:
        return self.box.project(v)

    def value(self, x: Array) -> float:
        return self.rho * float(np.abs(np.diff(x)).sum()) + self.box.value(x)

    def prox(self, v: Array, t: float) -> Array:
        if v.ndim != 1:
            raise InputError("ChainVariation is for a vector. For an image, use TotalVariation.")
        return self.box.project(kernels.chain.denoise(v, float(t * self.rho)))

    def subgradient(self, x: Array) -> Array:
        return -self.rho * np.diff(np.sign(np.diff(x)), prepend=0, append=0)

    def gauge(self, u: Array) -> float:
        """Return max|q|/ρ for the solution q of Dᵀq = u, where D takes differences and the entries of u sum to zero."""
        greatest = float(np.abs(np.cumsum(u)[:-1]).max(initial=0))  # q is minus the cumulative sum of u
        if greatest == 0:
            return 0.0
        return greatest / self.rho if self.rho > 0 else math.inf

    def conjugate(self, u: Array) -> float:
        return 0.0

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate.

        By the coarea formula, the total variation of x is the integral over c of the total variation of the 0/1 vector
        that marks the entries above c. So only 0/1 vectors need to be considered in the supremum that defines g*.
        """
        if len(shape) != 1:
            raise Unprovable("the conjugate of ChainVariation is known for a vector x only")
        if self.rho == 0:
            return dual_of(self.box, shape)
        ones = scipy.sparse.csc_array(np.ones((shape[0], 1)))
        if self.constraint is None:
            return Dual(gauge=lambda u: upper(abs(u.cumsum()[:-1]).max(0) / self.rho), free=ones)
        low, high = float(self.box.lower), float(self.box.upper)
        if math.isfinite(low) and math.isfinite(high):
            return Dual(lambda u: upper(low * u.sum() + (enclose(high) - low) * self._max_over_subsets(u.high)))
        sign, bound = (1, low) if math.isfinite(low) else (-1, high)
        return Dual(lambda u: upper(bound * u.sum()), lambda u: self._max_over_segments(sign * u), rays=sign * ones)

    def _max_over_segments(self, u: Interval) -> float:
        """Return the maximum of uᵀs/g(s) over the 0/1 vectors s whose ones are consecutive and are not all entries."""
        prefix_sums = u.cumsum()[:-1]
        suffix_sums = u.sum() - prefix_sums
        inner_sums = prefix_sums - np.minimum.accumulate(prefix_sums.low)
        # A segment at an end of the vector has one jump, and a segment inside it has two.
        return max(upper(sums.max(0) / self.rho) for sums in (prefix_sums, suffix_sums, inner_sums / 2))

    def _max_over_subsets(self, u: Array) -> Interval:
        """Return the maximum of uᵀs − ρ Σᵢ |sᵢ₊₁ − sᵢ| over all 0/1 vectors s, by dynamic programming."""
        # Entry i of this list is the best value of s₁, …, sᵢ with sᵢ = 1 minus the best with sᵢ = 0, rounded up.
        advantages = []
        advantage = 0.0
        for entry in u.tolist():
            advantage = math.nextafter(entry + min(max(advantage, -self.rho), self.rho), math.inf)
            advantages.append(advantage)
        # From i to i + 1, the best value with a last entry of 0 grows by max(advantageᵢ − ρ, 0).
        gains: Numbers = enclose(np.array(advantages[:-1])) - self.rho
        return np.maximum(gains, 0).sum() + max(advantage, 0.0)
