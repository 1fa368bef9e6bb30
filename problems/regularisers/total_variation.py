"""This module defines the total variation of an image, or of a signal on a graph.

Its prox has no closed form. The prox of t·g at v is z(q) = P(v − tDᵀq), where D takes differences, P is the
projection onto the bounds on x, and q solves a dual problem. That problem has the constraint |qₑ| ≤ ρ for each
difference, or in the isotropic case ‖qᵢ‖₂ ≤ ρ for each pixel. FISTA solves it, starting from the q of the previous
call. See Beck and Teboulle, "Fast gradient-based algorithms for constrained total variation image denoising and
deblurring problems" (2009).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrun.problems import kernels
from optrun.problems.capabilities import Constraint
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import EPSILON, Array, InputError, Shape, dot
from optrun.problems.kernels.threads import with_momentum
from optrun.problems.maps.differences import Graph, Grid
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.meter import Meter, count_products
from optrun.problems.proofs.intervals import TINY
from optrun.problems.regularisers.norms import ColumnNorms
from optrun.problems.regularisers.separable import L1
from optrun.problems.regularisers.sets import Box, require_scalar_bounds
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term

_MAX_DUAL_STEPS = 20_000
_MAX_PIXEL_UPDATES_PER_BATCH = 1e8  # so that the time limit is checked several times a second
_BATCHES_PER_TOTAL = 4  # after k steps, the next batch has about k/4; the duality gap is checked between batches


@dataclass(frozen=True, eq=False, init=False)
class TotalVariation(Term):
    """This is the total variation g(x) = ρ Σₑ |(Dx)ₑ| of an image x.

    The operator D takes the difference across each edge e between two neighbouring pixels. The prox is computed by an
    inner iterative method.

    Args:
        rho: The weight ρ. On a graph, it may be an array with a weight for each edge.
        isotropic: Whether to penalise the ℓ₂ norm of the horizontal and vertical difference at each pixel, instead of
            their ℓ₁ norm.
        box: Bounds on x, as a `Box` whose lower and upper bounds are single numbers.
        differences: The operator D. The default is that of the pixel grid. `problem=tv_denoise` can build one from the
            edges of a graph.
        relative_gap: The accuracy of the prox inside a solver. The inner method stops when its duality gap is at most
            this fraction of the squared length of the solver's step.
        meter: The meter that counts the inner iterations. The runner sets it.

    Example:
        >>> problems.TotalVariation(0.5).value(np.eye(2))
        2.0
    """

    differences: Grid | Graph
    rho: Array | float
    isotropic: bool
    box: Box
    relative_gap: float
    meter: Meter

    def __init__(
        self,
        rho: Array | float,
        *,
        isotropic: bool = False,
        box: Box | None = None,
        differences: Grid | Graph | None = None,
        relative_gap: float = 0.02,
        meter: Meter | None = None,
    ) -> None:
        # The fingerprint of a problem depends on the order of the fields, which differs from that of the arguments.
        vars(self).update(differences=differences or Grid(), rho=rho, isotropic=isotropic, box=box or Box())
        vars(self).update(relative_gap=relative_gap, meter=meter or Meter())
        self.__post_init__()

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho")
        require_scalar_bounds(self, self.box)

    def check_shape(self, shape: Shape) -> None:
        if isinstance(self.differences, Grid) and (len(shape) != 2 or np.ndim(self.rho)):
            raise InputError(f"TotalVariation needs a 2-D image x and a single weight ρ. Here x has the shape {shape}.")

    @cached_property
    def _norm(self) -> ColumnNorms | L1:
        return ColumnNorms(float(self.rho)) if self.isotropic else L1(self.rho)

    def _shape_of_differences(self, shape: Shape) -> Shape:
        return (2, *shape) if isinstance(self.differences, Grid) else (len(self.differences.edges),)

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        variation = CompositeTerm(self._norm, self.differences, self._shape_of_differences(shape))
        if self.constraint is None:
            return [variation]
        return [variation, CompositeTerm(self.box, IDENTITY, shape)]

    @property
    def constraint(self) -> Constraint | None:
        return self.box.constraint

    def project(self, v: Array) -> Array:
        return self.box.project(v)

    def _magnitudes(self, differences: Array) -> Array:
        return np.sqrt(differences[0] ** 2 + differences[1] ** 2) if self.isotropic else np.abs(differences)

    def value(self, x: Array) -> float:
        if isinstance(self.differences, Grid):
            count_products(1)
            return float(self.rho * kernels.grid.variation(x, self.isotropic)) + self.box.value(x)
        return float(np.sum(self.rho * self._magnitudes(self.differences @ x))) + self.box.value(x)

    def subgradient(self, x: Array) -> Array:
        differences = self.differences @ x
        return self.differences.T @ (self.rho * differences / np.maximum(self._magnitudes(differences), TINY))

    def primal_point(self, v: Array, t: float, q: Array) -> Array:
        """Return the approximate prox z(q) that belongs to the dual point q."""
        return self.box.project(v - t * (self.differences.T @ q))

    def prox(self, v: Array, t: float) -> Array:
        return self.prox_near(v, t, None)

    def prox_near(self, v: Array, t: float, reference_point: Array | None) -> Array:
        """Return an approximate prox z, whose duality gap is at most relative_gap·‖z − reference_point‖².

        Without a reference point, the gap is reduced to rounding error. The iteration also ends at `_MAX_DUAL_STEPS`.
        """
        rounding = 16 * EPSILON * t * float(np.max(self.rho)) * float(np.abs(v).sum())
        for q, n_steps in self.dual_iterates(v, t):
            z = self.primal_point(v, t, q)
            duality_gap = t * (self.value(z) - dot(q, self.differences @ z))
            tolerance = rounding
            if reference_point is not None:
                tolerance = max(self.relative_gap * dot(z - reference_point, z - reference_point), rounding)
            if not duality_gap > tolerance or n_steps >= _MAX_DUAL_STEPS:
                break
        return z

    def dual_iterates(self, v: Array, t: float) -> Iterator[tuple[Array, int]]:
        """Run FISTA on the dual of the prox, and yield q and the number of steps after each batch of steps.

        The array q is updated in place, and is kept as the starting point of the next call.
        """
        if "_dual" not in vars(self):
            vars(self)["_dual"] = np.zeros(self._shape_of_differences(v.shape))
        q = vars(self)["_dual"]
        extrapolated, scratch = q.copy(), np.empty(v.shape)
        age = n_steps = 0  # the age is the number of steps since the momentum was last restarted
        while True:
            batch = min(max(2, n_steps // _BATCHES_PER_TOTAL), math.ceil(_MAX_PIXEL_UPDATES_PER_BATCH / v.size))
            if isinstance(self.differences, Grid):
                data = v, float(t), float(self.rho), self.isotropic, float(self.box.lower), float(self.box.upper)
                age = with_momentum(
                    kernels.grid.dual_steps, *data, q, extrapolated, scratch, age=age, steps=batch, work=2 * v.size
                )
                count_products(2 * batch)
            else:
                age = self._steps_on_graph(v, t, q, extrapolated, age, batch)
            n_steps += batch
            self.meter.charge(prox=batch, inner=batch)  # each step projects q onto its bounds
            yield q, n_steps

    def _steps_on_graph(self, v: Array, t: float, q: Array, extrapolated: Array, age: int, n_steps: int) -> int:
        """Take steps of FISTA with adaptive restart, updating q and the extrapolated point. Return the new age."""
        step = 1 / (t * self.differences.squared_norm)
        for _ in range(n_steps):
            gradient = self.differences @ self.primal_point(v, t, extrapolated)
            new_q = self._norm.conjugate_prox(extrapolated + step * gradient, step)
            age = 0 if dot(extrapolated - new_q, new_q - q) > 0 else age + 1
            extrapolated[:] = new_q + age / (age + 3) * (new_q - q)
            q[:] = new_q
        return age
