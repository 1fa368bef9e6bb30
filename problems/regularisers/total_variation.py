"""Total variation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems import kernels
from optrun.problems.capabilities import Constraint
from optrun.problems.conic import Conic, Ramps, conic_form_of
from optrun.problems.core import EPSILON, Array, InputError, dot
from optrun.problems.kernels.threads import with_momentum
from optrun.problems.maps.differences import Graph, Grid, differences
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.maps.matrices import as_map
from optrun.problems.meter import Meter, count_products
from optrun.problems.pieces import Piece
from optrun.problems.proofs.conjugates import Dual, dual_of, length_of
from optrun.problems.proofs.intervals import Interval, Numbers, enclose, upper
from optrun.problems.regularisers.norms import InTurn, Lengths, l1_weights
from optrun.problems.regularisers.separable import L1
from optrun.problems.regularisers.sets import Box
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term

_MOST_DUAL_STEPS = 20_000
_PIXELS_BETWEEN_CHECKS = 1e8


@dataclass(frozen=True, eq=False, init=False)
class TotalVariation(Term):
    """g(x) = ρ Σ|(Dx)ₑ| for an image x, where D takes the differences between neighbouring pixels.

    The prox is z = P_box(v − tDᵀq) at the best dual |q| ≤ ρ, which FISTA finds, starting from the last one.

    Args:
        rho: The weight ρ. On a graph it may be one for each edge.
        isotropic: Whether to take the ℓ₂ norm of the two differences at each pixel.
        box: Bounds on x, as a `Box` with one number a side.
        differences: D, if it is that of a graph, as `problem=tv_denoise` reads one. By default it is that of the pixel
            grid.
        relative_gap: The accuracy of the prox within a solver, as a share of the squared step.
        meter: Where its inner iterations are counted. The runner sets it.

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
        vars(self).update(differences=differences or Grid(), rho=rho, isotropic=isotropic, box=box or Box())
        vars(self).update(relative_gap=relative_gap, meter=meter or Meter())
        self.__post_init__()

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho")
        _require_one_number_a_side(self)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if isinstance(self.differences, Grid) and (len(shape) != 2 or np.ndim(self.rho)):
            raise InputError(f"TotalVariation takes one ρ and an image, and x has the shape {shape}.")

    @cached_property
    def _norm(self) -> Lengths | L1:
        return Lengths(float(self.rho)) if self.isotropic else L1(self.rho)

    def pieces(self, shape: tuple[int, ...]) -> list[Piece]:
        edges = (2, *shape) if isinstance(self.differences, Grid) else (len(self.differences.edges),)
        variation = Piece(self._norm, self.differences, edges)
        return [variation, Piece(self.box, IDENTITY, shape)] if self.constraint else [variation]

    @property
    def constraint(self) -> Constraint | None:
        return self.box.constraint

    def project(self, v: Array) -> Array:
        return self.box.project(v)

    def _sizes(self, differences: Array) -> Array:
        return np.sqrt(differences[0] ** 2 + differences[1] ** 2) if self.isotropic else np.abs(differences)

    def value(self, x: Array) -> float:
        if isinstance(self.differences, Grid):
            count_products(1)
            return float(self.rho * kernels.grid.variation(x, self.isotropic)) + self.box.value(x)
        return float(np.sum(self.rho * self._sizes(self.differences @ x))) + self.box.value(x)

    def subgradient(self, x: Array) -> Array:
        differences = self.differences @ x
        return self.differences.T @ (self.rho * differences / np.maximum(self._sizes(differences), 1e-300))

    def primal_point(self, v: Array, t: float, q: Array) -> Array:
        return self.box.project(v - t * (self.differences.T @ q))

    def prox(self, v: Array, t: float) -> Array:
        return self.prox_near(v, t, None)

    def prox_near(self, v: Array, t: float, anchor: Array | None) -> Array:
        """With no anchor, solve to rounding."""
        rounding = 16 * EPSILON * t * float(np.max(self.rho)) * float(np.abs(v).sum())
        for q, steps in self.dual_iterates(v, t):
            z = self.primal_point(v, t, q)
            gap = t * (self.value(z) - dot(q, self.differences @ z))
            allowed = 0.0 if anchor is None else self.relative_gap * dot(z - anchor, z - anchor)
            if not gap > max(allowed, rounding) or steps >= _MOST_DUAL_STEPS:
                break
        return z

    def dual_iterates(self, v: Array, t: float) -> Iterator[tuple[Array, int]]:
        """The dual, updated in place, and the steps so far; after ever longer runs of steps."""
        if "_dual" not in vars(self):
            vars(self)["_dual"] = np.zeros_like(self.differences.apply(v))
        q = vars(self)["_dual"]
        ahead, scratch, age, steps = q.copy(), np.empty(v.shape), 0, 0
        while True:
            count = min(max(2, steps // 4), math.ceil(_PIXELS_BETWEEN_CHECKS / v.size))
            if isinstance(self.differences, Grid):
                terms = v, float(t), float(self.rho), self.isotropic, float(self.box.lower), float(self.box.upper)
                age = with_momentum(
                    kernels.grid.dual_steps, *terms, q, ahead, scratch, age=age, steps=count, work=2 * v.size
                )
                count_products(2 * count)
            else:
                age = self._steps_on_graph(v, t, q, ahead, age, count)
            steps += count
            self.meter.charge(prox=count, inner=count)  # each step projects onto the domain of the conjugate
            yield q, steps

    def _steps_on_graph(self, v: Array, t: float, q: Array, ahead: Array, age: int, count: int) -> int:
        step = 1 / (t * self.differences.squared_norm)
        for _ in range(count):
            new = self._norm.conjugate_prox(ahead + step * (self.differences @ self.primal_point(v, t, ahead)), step)
            age = 0 if dot(ahead - new, new - q) > 0 else age + 1
            ahead[:], q[:] = new + age / (age + 3) * (new - q), new
        return age


def _require_one_number_a_side(term: "TotalVariation | ChainVariation") -> None:
    if np.ndim(term.box.lower) or np.ndim(term.box.upper):
        raise InputError(f"The box of {type(term).__name__} has one number a side. For arrays, add a Box with Sum.")


@dataclass(frozen=True)
class ChainVariation(Term):
    """g(x) = ρ Σ|xᵢ₊₁ − xᵢ| for a vector x in a box. Its prox is exact: that without the box, clipped.

    Args:
        rho: The weight ρ.
        box: Bounds on x, as a `Box` with one number a side.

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
        _require_one_number_a_side(self)

    def lacks(self, claim: str) -> bool:
        return claim == "conjugate" and self.constraint is not None

    def unfolded(self, shape: tuple[int, ...]) -> tuple[Any, list[Piece]]:
        """As a function of x, and a norm behind the differences."""
        if len(shape) != 1 or shape[0] < 2:
            return self, []
        return self.box, [Piece(L1(self.rho), as_map(differences(shape[0], 1), shape), (shape[0] - 1,))]

    def conic_form(self, shape: tuple[int, ...]) -> list[Conic] | None:
        jumps = Ramps(0.0, -self.rho, self.rho, matrix=differences(shape[0], 1))
        return [jumps, *(conic_form_of(self.box, shape) or ())]

    def plus(self, other: Any, shape: tuple[int, ...]) -> InTurn | None:
        """The fused lasso."""
        is_even = (weights := l1_weights(other, shape)) is not None and not np.ptp(weights)
        return InTurn(self, other) if is_even and self.rho and not self.constraint else None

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
        """Of the variation alone, without the box. For u that sums to zero, Dᵀq = u has q = −(running sum of u)."""
        greatest = float(np.abs(np.cumsum(u)[:-1]).max(initial=0))
        return greatest / self.rho if self.rho else math.inf if greatest else 0.0

    def conjugate(self, u: Array) -> float:
        return 0.0

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        """g is the integral of its values at the level sets of x, so g* is decided by vectors of zeros and ones."""
        size, lower, top = length_of(shape, self), float(self.box.lower), float(self.box.upper)
        if not self.rho:
            return dual_of(self.box, (size,))
        ones = scipy.sparse.csc_array(np.ones((size, 1)))
        if math.isfinite(lower) and math.isfinite(top):
            return Dual(lambda u: upper(lower * u.sum() + (enclose(top) - lower) * self._best_set(u.high)))
        if self.constraint is None:
            return Dual(gauge=lambda u: upper(abs(u.cumsum()[:-1]).max(0) / self.rho), free=ones)
        sign, side = (1, lower) if math.isfinite(lower) else (-1, top)
        return Dual(lambda u: upper(side * u.sum()), lambda u: self._best_run(sign * u), rays=sign * ones)

    def _best_run(self, u: Interval) -> float:
        """The greatest sum of a run of entries, over ρ for each of its ends that is inside the chain."""
        sums = u.cumsum()[:-1]
        least_before = np.minimum.accumulate(sums.low)
        runs = (sums, u.sum() - sums, (sums - least_before) / 2)
        return max(upper(run.max(0) / self.rho) for run in runs)

    def _best_set(self, u: Array) -> Interval:
        """The greatest Σ uᵢ over a set, less ρ for each edge that leaves it, by dynamic programming."""
        leads = []  # of the best set that holds entry i over the best that does not, rounded up
        lead = 0.0
        for entry in u.tolist():
            leads.append(lead := math.nextafter(entry + min(max(lead, -self.rho), self.rho), math.inf))
        gains: Numbers = enclose(np.array(leads[:-1])) - self.rho
        return np.maximum(gains, 0).sum() + max(lead, 0.0)
