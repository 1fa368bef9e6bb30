"""The negative log-likelihood of photon counts in a blurred image."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from optrun.problems.capabilities import constraint_of, is_indicator
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import EPSILON, Array, Function, Shape, dot
from optrun.problems.linalg import positive_root
from optrun.problems.maps.blur import Blur
from optrun.problems.maps.hessians import MatrixFree
from optrun.problems.proofs.conjugates import dual_of, zero
from optrun.problems.proofs.counts import poisson_bound
from optrun.problems.proofs.intervals import enclose
from optrun.problems.sums.form import CompositeForm
from optrun.problems.sums.specialised_bound import SpecialisedBound
from optrun.problems.support.memo import remember_last
from optrun.problems.terms import Term

_PRIMAL_STEP_PER_COUNT = 0.4  # `typical_curvature` is 1/(this·mean count), from which primal-dual methods choose steps


@dataclass(frozen=True, eq=False)
class Poisson(Term):
    """This is the loss f(x) = Σᵢ (zᵢ − countsᵢ·log zᵢ), for the intensities z = Kx + background and a blur K.

    At a pixel with no count the summand is zᵢ, even if that is negative.
    """

    counts: Array
    blur: Blur
    background: float
    finite_everywhere: ClassVar[bool] = False
    domain: ClassVar[str] = "Kx + background > 0 at each pixel that has a count"

    @remember_last
    def _intensity(self, x: Array) -> tuple[float, Array]:
        """Return Σᵢ zᵢ, and z with 1 at the pixels that have no count, so that 0·log 0 and 0/0 do not arise."""
        z = self.blur @ x + self.background
        return float(z.sum()), np.where(self.counts > 0, z, 1.0)

    def value(self, x: Array) -> float:
        total, z = self._intensity(x)
        return total - dot(self.counts, np.log(z)) if z.min() > 0 else math.inf

    def gradient(self, x: Array) -> Array:
        # Every entry of Kᵀ1 is the sum of the point spread function, which is also ‖K‖.
        return self.blur.norm() - self.blur.T @ (self.counts / self._intensity(x)[1])

    def hessian(self, x: Array) -> MatrixFree:
        weights = self.counts / self._intensity(x)[1] ** 2
        return MatrixFree(lambda direction: self.blur.T @ (weights * (self.blur @ direction)))

    def self_concordance(self) -> float:
        return 2 / math.sqrt(self.counts.min(initial=math.inf, where=self.counts > 0))

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        return [CompositeTerm(_LossOfBlurredImage(self.counts, self.background), self.blur, shape)]

    def specialised_bound(self, regulariser: Function, form: CompositeForm) -> SpecialisedBound | None:
        """Return the bound of `poisson_bound`, if the regulariser is x ≥ 0 plus any norms composed with operators."""
        likelihood, *penalties = form.composite_terms
        conjugates = [dual_of(term.function, term.shape) for term in penalties]
        is_on_orthant = is_indicator(form.proximal_term) and constraint_of(form.proximal_term) == "orthant"
        # The conjugate of a norm is zero on its dual ball, and has no equality constraints (`free`).
        are_norms = all(conjugate.value is zero and conjugate.free is None for conjugate in conjugates)
        if not (is_on_orthant and are_norms):
            return None

        def prove(point: Array) -> float:
            """Return a lower bound on F* from a dual point: a block for the likelihood, then a yᵢ for each norm."""
            first_block, *ys = form.unpacked(point)
            adjoint_sum = enclose(np.zeros(likelihood.size))  # Σᵢ Lᵢᵀyᵢ, with each yᵢ moved into its dual ball
            for term, conjugate, y in zip(penalties, conjugates, ys, strict=True):
                y = np.clip(y.ravel(), conjugate.low, conjugate.high)
                y = y * min(1.0, (1 - 4 * EPSILON) / (conjugate.gauge(enclose(y)) or 1.0))
                adjoint_sum = adjoint_sum + term.map.enclosed_adjoint(y.reshape(term.shape))
            # The bound takes the ratios counts/z. A dual point that is a stack of images starts with those ratios, and
            # a flat one starts with the gradient of the likelihood in z, which is 1 − counts/z.
            ratios = first_block if point.ndim == 3 else 1 - first_block
            adjoint_sum = adjoint_sum.reshape(*likelihood.shape)
            return poisson_bound(
                self.counts, self.blur.psf, self.blur.mirrored.factors, self.background, ratios, adjoint_sum
            )

        return SpecialisedBound(prove, takes_dual=True)


@dataclass(frozen=True, eq=False)
class _LossOfBlurredImage:
    """This is the `Poisson` loss as a function of the blurred image Kx."""

    counts: Array
    background: float
    finite_everywhere: ClassVar[bool] = False

    def is_in_domain(self, blurred: Array) -> bool:
        return bool(blurred.min(initial=math.inf, where=self.counts > 0) + self.background > 0)

    def value(self, blurred: Array) -> float:
        z = blurred + self.background
        if not self.is_in_domain(blurred):
            return math.inf
        return float(z.sum() - scipy.special.xlogy(self.counts, z).sum())

    def gradient(self, blurred: Array) -> Array:
        return 1 - self.counts / np.where(self.counts > 0, blurred + self.background, 1.0)

    def conjugate_prox(self, v: Array, sigma: float) -> Array:
        return 1 - np.sign(self.counts) * positive_root(1 - v - sigma * self.background, sigma * self.counts)

    def prox(self, v: Array, t: float) -> Array:
        return v - t * self.conjugate_prox(v / t, 1 / t)

    def typical_curvature(self) -> float:
        """Return about 1/(mean count), because x has the scale of the counts while the gradient has the scale 1."""
        return 1 / (_PRIMAL_STEP_PER_COUNT * (float(self.counts.mean()) or 1.0))

    def initial_dual_point(self) -> Array:
        """Return the point nearest to zero in the conjugate's domain, which needs 1 at each pixel with no count."""
        return np.where(self.counts > 0, 0.0, 1.0)
