"""Correct a dual point so that it satisfies the equations in the domains of the conjugates.

For the problem g(x) + Σᵢ hᵢ(Lᵢx), the vector u = −Σᵢ Lᵢᵀyᵢ must lie in the domain of the conjugate g*. For example,
uⱼ = 0 if g does not depend on xⱼ, and uⱼ ≤ 0 if g only requires xⱼ ≥ 0. An inequality that is active or violated is
treated as an equation. In general no floats yᵢ satisfy such equations exactly. So this module finds yᵢ that nearly do,
and proves that an exact solution lies close to them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrun.problems.certificates.coercive import least_singular_value, nearest_solution
from optrun.problems.certificates.dual_problem import DualProblem
from optrun.problems.certificates.factorised import FactorisedSolver, components_along
from optrun.problems.certificates.rounded_system import RoundedSystem
from optrun.problems.core import Array, Matrix, norm
from optrun.problems.proofs.conjugates import Unprovable, join_columns, unit_columns
from optrun.problems.proofs.intervals import Interval, enclose, upper

_ACTIVE_TOLERANCE = 1e-9  # an inequality on uⱼ is active within this times ‖y‖ times the norm of column j of L
_FEW_EQUATIONS = 300  # up to this many are always solved by a factorisation, which is more accurate than iteration


@dataclass(frozen=True, eq=False)
class Solution:
    """This holds corrected dual variables, and bounds on their distance from an exact solution of the equations.

    Attributes:
        ys: The flattened dual variables.
        radii: For each dual variable, a bound on the distance in each entry.
        distance: A bound on the Euclidean distance of all the variables together.
        prescribed: The values that the equations give to entries of u, and NaN for the other entries.
        active_rays: A mask of the inequalities dᵀu ≤ 0, for d in `Dual.rays`, that were solved as equations.
    """

    ys: list[Array]
    radii: Sequence[Array | float]
    distance: float
    prescribed: Array
    active_rays: Array

    def with_prescribed_entries(self, u: Interval) -> Interval:
        """Return an interval around u in which the prescribed entries have their exact values."""
        is_free = np.isnan(self.prescribed)
        return Interval(np.where(is_free, u.low, self.prescribed), np.where(is_free, u.high, self.prescribed))


class Equations:
    """This holds the conditions on the dual point of one problem that scaling the point cannot satisfy.

    Attributes:
        low: The lower bounds on u, without those that scaling u towards zero can satisfy.
        high: The upper bounds on u, likewise.
        free: A sparse matrix of directions d for which dᵀu is prescribed.
        rays: A sparse matrix of directions d for which dᵀu ≤ 0.
        has_conditions: Whether there is any condition at all.
    """

    def __init__(self, dual: DualProblem, *, can_scale: bool) -> None:
        self.terms, self.conjugates, self.shape = dual.variable_terms, dual.conjugates, dual.shape
        self.factorised = FactorisedSolver(dual)
        self._last_system: tuple[bytes, RoundedSystem | None] | None = None
        domain, size = dual.g_conjugate, math.prod(dual.shape)
        no_columns = unit_columns(np.zeros(size))
        self.free = join_columns(no_columns, domain.free)
        self.level = domain.level
        self.rays = join_columns(no_columns, domain.rays)
        self.low = np.broadcast_to(np.where(can_scale & np.less(domain.low, 0), -np.inf, domain.low), size)
        self.high = np.broadcast_to(np.where(can_scale & np.greater(domain.high, 0), np.inf, domain.high), size)
        self._is_bounded = np.isfinite(self.low) | np.isfinite(self.high)
        self._has_directions = bool(self.free.nnz or self.rays.nnz or self.factorised.has_term_equations)
        self.has_conditions = self._has_directions or bool(self._is_bounded.any())

    def solve(self, ys: list[Array], offset: Interval | None, *, rigorous: bool = True) -> Solution:
        """Return dual variables near `ys` that satisfy the equations, or raise Unprovable.

        Args:
            ys: The flattened dual variables that may be adjusted.
            offset: An interval around the sum of Lᵢᵀyᵢ over the terms whose dual variables are fixed, if there are any.
            rigorous: If this is false, a solution whose residual is only rounding error counts as exact.
        """
        unchanged = Solution(
            ys, [0.0] * len(ys), 0.0, np.full(len(self.low), np.nan), np.zeros(self.rays.shape[1], bool)
        )
        if not ys:
            if self.level or (self.free.nnz and offset is not None):
                raise Unprovable("a term is linear along some direction of x, and no other term has a known conjugate")
            return unchanged
        if not self.has_conditions:
            return unchanged
        prescribed, active_rays = self._active_conditions(ys, offset)
        n_equations = np.count_nonzero(~np.isnan(prescribed)) + self.free.shape[1] + np.count_nonzero(active_rays)
        if n_equations == 0 and not self.factorised.has_term_equations:
            return unchanged
        can_factorise = all(term.map.has_exact_entries for term in self.terms)
        if not rigorous and can_factorise and n_equations <= _FEW_EQUATIONS:
            corrected = self._correct_in_floating_point(ys, offset, prescribed, active_rays)
            if corrected is not None:
                return Solution(corrected, [0.0] * len(ys), 0.0, prescribed, active_rays)
        if (n_equations > _FEW_EQUATIONS or not can_factorise) and self._least_singular_value > 0:
            return self._solve_by_iteration(ys, offset, prescribed)
        if not can_factorise:
            raise Unprovable(
                "F could not be shown to grow in every direction of x, because the entries of an operator are not "
                "known exactly"
            )
        return self._solve_by_factorisation(ys, offset, prescribed, active_rays)

    def inequalities_hold(self, u: Interval, solution: Solution) -> bool:
        """Return whether all of an interval around u satisfies the conditions that were not solved as equations."""
        if not self.has_conditions:
            return True
        if not ((self.low <= u.low).all() and (u.high <= self.high).all()):
            return False
        if solution.active_rays.all():
            return True
        return bool((components_along(self.rays[:, ~solution.active_rays], u).high <= 0).all())

    def _active_conditions(self, ys: Sequence[Array], offset: Interval | None) -> tuple[Array, Array]:
        """Return `Solution.prescribed` and `Solution.active_rays`: the equations, and the active inequalities."""
        prescribed = np.where(self.low == self.high, self.low, np.nan)
        has_inequalities = self.rays.nnz or (self._is_bounded & np.isnan(prescribed)).any()
        if not has_inequalities:
            return prescribed, np.zeros(self.rays.shape[1], dtype=bool)
        u = self.estimate_u(ys, offset)
        tolerance = np.zeros(len(u))
        for term, y in zip(self.terms, ys, strict=True):
            tolerance += _ACTIVE_TOLERANCE * norm(y) * term.map.column_norms()
        is_at_bound = [u >= self.high - tolerance, u <= self.low + tolerance]
        prescribed = np.select(is_at_bound, [self.high, self.low], prescribed)
        return prescribed, self.rays.T @ u >= -(abs(self.rays).T @ tolerance)

    def estimate_u(self, ys: Sequence[Array], offset: Interval | None) -> Array:
        """Return u in floating point."""
        products = [term.map.adjoint(y.reshape(term.shape)).ravel() for term, y in zip(self.terms, ys, strict=True)]
        if offset is not None:
            products.append(offset.middle)
        return -sum(products, np.zeros(len(self.low)))

    @cached_property
    def _is_adjustable(self) -> list[bool]:
        """For each term, whether every entry of its dual variable may have either sign."""
        return [bool(np.max(conjugate.low) < 0 < np.min(conjugate.high)) for conjugate in self.conjugates]

    @cached_property
    def _least_singular_value(self) -> float:
        """A lower bound for the stacked operators of the adjustable terms, or 0 if iteration cannot be used."""
        if self._has_directions:
            return 0.0
        maps = [term.map for term, is_adjustable in zip(self.terms, self._is_adjustable, strict=True) if is_adjustable]
        return least_singular_value(maps, self.shape)

    def _solve_by_iteration(self, ys: list[Array], offset: Interval | None, prescribed: Array) -> Solution:
        """Solve by conjugate gradients. All of u is prescribed: entries without an equation keep their values."""
        u = np.where(np.isnan(prescribed), self.estimate_u(ys, offset), prescribed)
        target = enclose(-u) if offset is None else -u - offset
        ys, residual_norm = nearest_solution(self.terms, self.shape, ys, self._is_adjustable, target)
        distance = upper(enclose(residual_norm) / self._least_singular_value)
        radii = [distance if is_adjustable else 0.0 for is_adjustable in self._is_adjustable]
        return Solution(ys, radii, distance, u, np.zeros(0, dtype=bool))

    def _solve_by_factorisation(
        self, ys: list[Array], offset: Interval | None, prescribed: Array, active_rays: Array
    ) -> Solution:
        """Solve the equations with a verified factorisation."""
        directions, targets = self._directions_and_targets(offset, prescribed, active_rays)
        ys, radii, distance = self.factorised.solve(ys, directions, targets)
        return Solution(ys, radii, distance, prescribed, active_rays)

    def _correct_in_floating_point(
        self, ys: list[Array], offset: Interval | None, prescribed: Array, active_rays: Array
    ) -> list[Array] | None:
        """Return the result of `FactorisedSolver.correct`. The system is built again only if the equations change."""
        key = prescribed.tobytes() + active_rays.tobytes()
        if offset is not None or self._last_system is None or self._last_system[0] != key:
            directions, targets = self._directions_and_targets(offset, prescribed, active_rays)
            self._last_system = key, self.factorised.rounded_system(directions, targets)
        system = self._last_system[1]
        return None if system is None else self.factorised.correct(ys, system)

    def _directions_and_targets(
        self, offset: Interval | None, prescribed: Array, active_rays: Array
    ) -> tuple[Matrix, Interval]:
        """Write the equations as NᵀΣᵢ Lᵢᵀyᵢ = c for the adjustable yᵢ, and return N and an interval around c."""
        is_prescribed = ~np.isnan(prescribed)
        directions = join_columns(unit_columns(is_prescribed), self.free)
        if active_rays.any():
            directions = join_columns(directions, self.rays[:, active_rays])
        levels = [prescribed[is_prescribed], np.full(self.free.shape[1], self.level), np.zeros(active_rays.sum())]
        targets = enclose(-np.concatenate(levels))
        if offset is not None:
            targets = targets - components_along(directions, offset)
        return directions, targets
