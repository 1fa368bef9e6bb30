"""Prove a lower bound on the minimum F* of g(x) + Σᵢ hᵢ(Lᵢx) by weak duality.

For any dual variables yᵢ, and with * denoting the convex conjugate,

    F* ≥ −Σᵢ hᵢ*(yᵢ) − g*(u),    where u = −Σᵢ Lᵢᵀyᵢ.

The bound is finite only if each yᵢ is in the domain of hᵢ*, and u in that of g*. The yᵢ start as gradients of the hᵢ,
or come from a solver. They are first corrected to satisfy the equations of those domains, and then scaled towards zero
to satisfy the inequalities. Both steps work on intervals that are proved to contain an exactly feasible point.

With `rigorous=False` the same steps are taken in floating point. That is much faster, and differs only by rounding.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from optrun.problems.capabilities import HasGradient, HasLeastValue, require, supports
from optrun.problems.certificates.dual_problem import DualProblem
from optrun.problems.certificates.equations import Equations, Solution
from optrun.problems.core import EPSILON, Array, Function
from optrun.problems.proofs.conjugates import Unprovable, name_of
from optrun.problems.proofs.intervals import Interval, Numbers, Rounded, around, enclose, lower
from optrun.problems.proofs.minorants import AffineMinorant, HasAffineMinorant
from optrun.problems.sums.form import CompositeForm, needs_linearisation

_MAX_CORRECTIONS = 3  # a correction can violate further inequalities, which the next one turns into equations
_SMALL_OPERATOR = 10**5  # with at most this many entries, every entry of Lᵀy is computed to the last bit
_NEAR_GREATEST = 0.99  # an entry of u above this fraction of the greatest may decide the scaling factor
_FAR_AWAY = 1e30  # the size of the points u that test whether the domain of g* is bounded
_WELL_INSIDE = 0.5  # a dual point whose gauge is below this needs no scaling, even with rounding errors
_ROUNDING_MARGIN = 8 * EPSILON  # keeps a point that is scaled in floating point inside the domain


class FenchelBound:
    """This computes the bound for one problem. The constructor raises Unprovable if the terms do not allow it.

    Attributes:
        trusts: What the bound assumes to be correct, apart from the values and gradients of `tangent_functions`.
        tangent_functions: The functions hᵢ that are known only by their values and gradients.
        can_scale: Whether scaling the dual point towards zero keeps the bound finite.
    """

    def __init__(self, form: CompositeForm) -> None:
        self.form = form
        self.dual = DualProblem(form)
        self.trusts = self.dual.trusts
        fixed_functions = [term.function for term in self.dual.fixed_terms]
        self.tangent_functions = [h for h in fixed_functions if not supports(h, HasAffineMinorant)]
        self._conjugates = [self.dual.g_conjugate, *self.dual.conjugates]
        contains_zero = all(conjugate.contains_zero for conjugate in self._conjugates)
        has_least_values = all(supports(h, HasLeastValue) for h in fixed_functions if supports(h, HasAffineMinorant))
        self.can_scale = contains_zero and has_least_values
        for h in self.tangent_functions:
            self._require_usable_tangent(h)

    @cached_property
    def equations(self) -> Equations:
        """The conditions that scaling cannot satisfy. They are built on demand, as most copies prove nothing."""
        return Equations(self.dual, can_scale=self.can_scale)

    def _require_usable_tangent(self, h: Function) -> None:
        """Raise Unprovable if the gradient of h would have to be corrected or scaled, and cannot be."""
        if self.equations.has_conditions and not self.dual.variable_terms:
            raise Unprovable(
                f"{name_of(h)} has neither a known conjugate nor a positive strong_convexity(), and no other term "
                "grows in every direction of x"
            )
        far = np.linspace(_FAR_AWAY, 2 * _FAR_AWAY, math.prod(self.form.shape))
        has_bounded_domain = any(self.dual.g_conjugate.scaling_needed(enclose(u)) > 1 for u in (far, -far))
        if (self.dual.variable_terms or has_bounded_domain) and not supports(h, HasLeastValue):
            raise Unprovable(
                f"{name_of(h)} has no known conjugate, no positive strong_convexity() and no `least_value` (a number "
                "that it never falls below)"
            )

    def floor(self) -> float:
        """Return the bound at y = 0, which is the sum of the least values of the terms, or −∞ if it is not known."""
        if not self.can_scale or self.dual.fixed_terms:
            return -math.inf
        sizes = [math.prod(self.form.shape), *(term.size for term in self.dual.variable_terms)]
        pairs = zip(self._conjugates, sizes, strict=True)
        values = [conjugate.value(enclose(np.zeros(size))) for conjugate, size in pairs]
        return lower(-enclose(np.array(values)).sum())

    def from_point(self, x: Array, *, rigorous: bool = True) -> float:
        """Return the bound for the dual variables yᵢ = ∇hᵢ(Lᵢx). Every hᵢ must have a gradient."""
        x = x.reshape(self.form.shape)
        blocks = []
        for term in self.form.composite_terms:
            z = term.map.apply(x)
            blocks.append(z if needs_linearisation(term.function) else require(term.function, HasGradient).gradient(z))
        return self.from_blocks(blocks, x, rigorous=rigorous)

    def from_dual(self, point: Array, *, rigorous: bool = True) -> float:
        """Return the bound for a solver's dual point, in the format of `Iterate.dual`."""
        return self.from_blocks(self.form.unpacked(point), rigorous=rigorous)

    def from_blocks(self, blocks: Sequence[Array], x: Array | None = None, *, rigorous: bool = True) -> float:
        """Return the bound for a dual point that is given term by term, as in `DualProblem.starting_point`."""
        ys, minorants = self.dual.starting_point(blocks, x)
        offset = self.dual.fixed_adjoint_sum(minorants) if minorants else None
        for _ in range(_MAX_CORRECTIONS):
            solution = self.equations.solve(ys, offset, rigorous=rigorous)
            if self.can_scale and not minorants and not any(y.any() for y in solution.ys):
                return self.floor()
            # Equations that floating point could not solve were solved with a proof, whose radii may be large.
            if rigorous or solution.distance > 0:
                u = solution.with_prescribed_entries(-self._adjoint_sum(solution, offset, x))
            else:
                u = Rounded(
                    solution.with_prescribed_entries(enclose(self.equations.estimate_u(solution.ys, offset))).low
                )
            if self.equations.inequalities_hold(u, solution):
                return self._dual_objective(solution, u, minorants)
            ys = solution.ys
        raise Unprovable("no dual point was found that has the signs that the constraints require")

    def _adjoint_sum(self, solution: Solution, offset: Interval | None, x: Array | None) -> Numbers:
        """Return an interval around Σᵢ Lᵢᵀyᵢ for the exact solution y. `offset` is the part from the fixed terms."""

        def needs_accuracy(u: Array) -> Array:
            # An error in uⱼ changes the bound by |xⱼ| times as much, or through the scaling factor.
            return (np.ravel(np.asarray(x)) != 0) | (abs(u) > _NEAR_GREATEST * abs(u).max())

        products = [] if offset is None else [offset]
        has_one_term = len(solution.ys) == 1 and offset is None
        for term, y, radius in zip(self.dual.variable_terms, solution.ys, solution.radii, strict=True):
            is_large = has_one_term and x is not None and term.size * x.size > _SMALL_OPERATOR
            product = term.map.enclosed_adjoint(y.reshape(term.shape), needs_accuracy if is_large else None)
            if np.any(radius):
                product = product + around(0.0, solution.distance) * term.map.column_norms()
            products.append(product)
        return sum(products[1:], products[0]) if products else enclose(np.zeros(math.prod(self.form.shape)))

    def _dual_objective(self, solution: Solution, u: Interval, minorants: Sequence[AffineMinorant]) -> float:
        """Return a lower bound on −Σᵢ hᵢ*(s·yᵢ) − g*(s·u), where s is the scaling factor."""
        if isinstance(u, Rounded):
            points: list[Numbers] = [u, *map(Rounded, solution.ys)]
        else:
            points = [u, *(around(y, radius) for y, radius in zip(solution.ys, solution.radii, strict=True))]
        factor = self._scaling_factor(points)
        values = [conjugate.value(factor * point) for conjugate, point in zip(self._conjugates, points, strict=True)]
        total = Rounded(sum(values)) if isinstance(u, Rounded) else sum(values[1:], enclose(values[0]))
        for term, minorant in zip(self.dual.fixed_terms, minorants, strict=True):
            total = total - _scaled_intercept(term.function, minorant, factor)
        return lower(-total)

    def _scaling_factor(self, points: Sequence[Interval]) -> float:
        """Return a factor in (0, 1] that brings u and each yᵢ into the domain of its conjugate."""
        pairs = zip(self._conjugates, points, strict=True)
        gauge = float(np.max([conjugate.scaling_needed(point) for conjugate, point in pairs]))
        if not gauge < math.inf:
            raise Unprovable("the conjugate of a term is infinite at every multiple of the dual point that was tried")
        if gauge > 1 and not self.can_scale:
            raise Unprovable(
                "the dual point is infeasible, and cannot be scaled down because a term, such as a linear function or "
                "log-sum-exp, has no lower bound"
            )
        if gauge > _WELL_INSIDE and self.can_scale:
            if isinstance(points[0], Rounded):
                return min(1.0, (1 - _ROUNDING_MARGIN) / gauge)
            return min(1.0, lower(1 / around(gauge, EPSILON * gauge)))
        return 1.0


def _scaled_intercept(h: Function, minorant: AffineMinorant, factor: float) -> Numbers:
    """Return the intercept of factor·minorant + (1 − factor)·(the least value of h), which also lies below h."""
    if factor == 1:
        return minorant.intercept
    if not supports(h, HasLeastValue):
        return -math.inf
    return factor * enclose(minorant.intercept) + (1 - enclose(factor)) * h.least_value
