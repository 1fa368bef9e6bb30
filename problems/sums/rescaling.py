"""Rescaling the variables of a regulariser, for diagonal preconditioning: g(x) becomes u ↦ g(d∘u), where x = d∘u.

Here ∘ is the entrywise product, and the entries of d are called the scales.
"""

from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import (
    AcceptsDiagonalStep,
    CanRescale,
    HasCoordinatewiseProx,
    IterativeProx,
    is_zero,
    require,
    supports,
)
from optrun.problems.composite_terms import uncounted
from optrun.problems.core import Array, Function, Regulariser
from optrun.problems.regularisers.separable import L1, Separable
from optrun.problems.sums.wrapper import Wrapper


def rescale(g: Regulariser, scales: Array) -> tuple[Regulariser, Array]:
    """Return the term u ↦ g(d∘u) and the array d, for a d as close to `scales` as an exact prox allows.

    If the prox of g cannot take different scales, all entries get the same one. The result's oracles are not counted.
    """
    g = uncounted(g)
    if is_zero(g):
        return g, scales
    if supports(g, HasCoordinatewiseProx):
        l1, l2, lower, upper = (part.reshape(scales.shape) for part in g.coordinate_form(scales.shape))
        has_bounds = np.isfinite(lower).any() or np.isfinite(upper).any()
        if not (l2.any() or has_bounds):
            return L1(l1 * scales), scales
        return Separable(l1 * scales, l2 * scales**2, lower / scales, upper / scales), scales
    if supports(g, CanRescale):
        rescaled = g.rescaled(scales)
        if rescaled is not None:
            return rescaled
    if supports(g, AcceptsDiagonalStep):
        return _Rescaled(g, scales), scales
    # The power of two nearest to the geometric mean, so that multiplying by it is exact.
    common_scale = float(np.exp2(np.round(np.log2(scales).mean())))
    return _Rescaled(g, common_scale), np.full(scales.shape, common_scale)


@dataclass(frozen=True, eq=False)
class _Rescaled(Wrapper):
    """The function u ↦ g(scale∘u). The scale may be an array only if the prox of g accepts an array of steps."""

    g: Regulariser
    scale: Array | float

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        return (self.g,)

    @property
    def relative_gap(self) -> float:
        return self.g.relative_gap if supports(self.g, IterativeProx) else 0.0

    def value(self, u: Array) -> float:
        return self.g.value(self.scale * u)

    def prox(self, v: Array, t: float) -> Array:
        return self.g.prox(self.scale * v, self.scale**2 * t) / self.scale

    def prox_near(self, v: Array, t: float, reference_point: Array) -> Array:
        g = require(self.g, IterativeProx)
        return g.prox_near(self.scale * v, self.scale**2 * t, self.scale * reference_point) / self.scale
