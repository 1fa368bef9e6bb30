"""Describe the convex conjugate h*(u) = sup over x of uᵀx − h(x) of any term in one common form.

A lower bound on the optimal value F* comes from a dual point at which every conjugate is finite. To construct such a
point, a certificate needs the domain of each conjugate as well as its value, and `Dual` holds both.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import (
    CoordinateForm,
    Coordinatewise,
    HasConjugate,
    HasGauge,
    IsNorm,
    capability,
    defining_class,
    is_packaged,
    supports,
)
from optrun.problems.core import EPSILON, Array, Function, Matrix, Regulariser, Shape, dot
from optrun.problems.proofs.intervals import Interval, Numbers, Rounded, enclose, upper

TRUSTED_ERROR = 32 * EPSILON  # the relative error that is assumed of a formula that cannot be evaluated on intervals
_MAX_DINKELBACH_STEPS = 100
_BISECTIONS = 60


class Unprovable(Exception):
    """No lower bound can be proved. The message says why, and what would help."""


def zero(u: Interval) -> float:
    return 0.0


@dataclass(frozen=True, eq=False)
class Dual:
    """This describes a conjugate h*. It guarantees h*(u) ≤ value(u) for each flattened u that satisfies

        low ≤ u ≤ high,    gauge(u) ≤ 1,    freeᵀu = level,    raysᵀu ≤ 0.

    For example, the conjugate of ‖x‖₂ has value(u) = 0 and gauge(u) = ‖u‖₂, and no other condition.

    Attributes:
        value: A function that takes an interval of vectors u, and returns an upper bound over those that satisfy the
            conditions.
        gauge: A positively homogeneous function. Like `value`, it takes an interval and returns an upper bound.
        low: The lower bounds on the entries of u.
        high: The upper bounds on the entries of u.
        free: A sparse matrix with non-zeros ±1, whose columns are the directions along which h is linear.
        level: The derivative of h along each column of `free`. It is 1 for log-sum-exp, along the vector of ones.
        rays: A sparse matrix with non-zeros ±1, whose columns are directions along which h never increases.
        trusts: The names of the user's classes whose formulas are assumed to be correct.
    """

    value: Callable[[Numbers], float] = zero
    gauge: Callable[[Numbers], float] = zero
    low: Array | float = -math.inf
    high: Array | float = math.inf
    free: Matrix | None = None
    level: float = 0.0
    rays: Matrix | None = None
    trusts: tuple[str, ...] = ()

    @property
    def contains_zero(self) -> bool:
        """Whether u = 0 satisfies the conditions, so that scaling a dual point down can make it feasible."""
        return self.level == 0 and bool(np.max(self.low) <= 0 <= np.min(self.high))

    def scaling_needed(self, u: Interval) -> float:
        """Return a number s such that u/s satisfies the gauge condition and the bounds that zero satisfies strictly."""
        ratios = [self.gauge(u)]
        for entries, bounds in ((u.high, self.high), (-u.low, np.negative(self.low))):
            is_violated = (entries > bounds) & (np.asarray(bounds) > 0)
            if is_violated.any():
                violated_bounds = np.broadcast_to(bounds, entries.shape)[is_violated]
                violating = Rounded(entries[is_violated]) if isinstance(u, Rounded) else enclose(entries[is_violated])
                ratios.append(upper((violating / violated_bounds).max()))
        return float(np.max(ratios))

    def equality_directions(self, size: int) -> Matrix:
        """Return as columns all d for which dᵀu is fixed: the unit vector of each entry fixed at 0, and `free`."""
        must_be_zero = (np.asarray(self.low) == 0) & (np.asarray(self.high) == 0)
        return join_columns(unit_columns(np.broadcast_to(must_be_zero, size)), self.free)

    def inequality_directions(self, size: int) -> Matrix:
        """Return as columns all d for which dᵀu ≤ 0: ± the unit vector of each entry of known sign, and `rays`."""
        is_nonpositive = np.asarray(self.high) == 0
        is_nonnegative = np.asarray(self.low) == 0
        signs = np.select([is_nonpositive & ~is_nonnegative, is_nonnegative & ~is_nonpositive], [1.0, -1.0])
        return join_columns(unit_columns(np.broadcast_to(signs, size)), self.rays)


@capability(internal=True)
class HasDualForm(Function, Protocol):
    def dual_form(self, shape: Shape) -> Dual:
        """Return the description of the conjugate, for an x of this shape."""


@capability(depends_on=(), internal=True)
class HasDisplayName(Protocol):
    @property
    def display_name(self) -> str:
        """The name by which messages call this term, which is that of the user's term inside it."""


def unit_columns(signs: Array) -> Matrix:
    """Return the sparse matrix that has the column signsⱼ·eⱼ for each non-zero entry of `signs`."""
    rows = np.flatnonzero(signs)
    column_starts = np.arange(len(rows) + 1)
    return scipy.sparse.csc_array((signs[rows].astype(float), rows, column_starts), shape=(len(signs), len(rows)))


def join_columns(first: Matrix, second: Matrix | None) -> Matrix:
    """Return the sparse matrix with the columns of `first` followed by those of `second`."""
    if second is None or second.shape[1] == 0:
        return first
    return scipy.sparse.hstack([first, second], format="csc")


def has_conjugate(term: Function) -> bool:
    """Return whether `dual_of` can describe the conjugate of the term."""
    return any(supports(term, source) for source in (HasDualForm, Coordinatewise, HasConjugate, IsNorm))


def dual_of(g: Function, shape: Shape) -> Dual:
    """Return the description of g*, for an x of this shape. Raise Unprovable if the term does not determine it."""
    if supports(g, HasDualForm):
        return g.dual_form(shape)
    if supports(g, Coordinatewise):
        return coordinatewise_dual(g.coordinate_form(shape))
    if supports(g, HasGauge) and is_packaged(defining_class(type(g), "conjugate")):
        return Dual(g.conjugate, g.gauge)  # packaged formulas can be evaluated on intervals
    trusts = (type(g).__name__,)
    if supports(g, HasConjugate):
        gauge = g.gauge if supports(g, HasGauge) else partial(_gauge_by_bisection, g)
        return Dual(_extend_to_intervals(g.conjugate, shape), _extend_to_intervals(gauge, shape), trusts=trusts)
    if supports(g, IsNorm):
        return Dual(gauge=_extend_to_intervals(partial(dual_norm, g), shape), trusts=trusts)
    raise Unprovable(f"{name_of(g)} has no known conjugate: it has neither `is_norm = True` nor a method conjugate(u)")


def name_of(term: object) -> str:
    """Return the name by which messages call the term."""
    return term.display_name if supports(term, HasDisplayName) else type(term).__name__


def coordinatewise_dual(form: CoordinateForm) -> Dual:
    """Return the conjugate of g(x) = Σⱼ (l1ⱼ|xⱼ| + ½ l2ⱼxⱼ²) over a box.

    It is the sum over j of the maximum over the box of eⱼxⱼ − ½ l2ⱼxⱼ², where eⱼ is uⱼ soft-thresholded at l1ⱼ.
    """
    l1, l2, lower_bound, upper_bound = form
    is_linear = l2 == 0
    # For u in the domain of g*, the maximum is never at an infinite bound, so any finite bound can take its place.
    top = np.where(np.isfinite(upper_bound), upper_bound, np.where(np.isfinite(lower_bound), lower_bound, 0))
    bottom = np.where(np.isfinite(lower_bound), lower_bound, top)
    # These are the extreme derivatives of l1ⱼ|xⱼ| in the box. They coincide if the box excludes zero.
    least_derivative = np.where(lower_bound > 0, l1, -l1)
    greatest_derivative = np.where(upper_bound < 0, -l1, l1)

    def value(u: Interval) -> float:
        e = np.maximum(u - greatest_derivative, 0) + np.minimum(u - least_derivative, 0)
        e_linear, e_curved = e[is_linear], e[~is_linear]
        curvature = l2[~is_linear]
        maximiser = np.minimum(np.maximum(e_curved / curvature, lower_bound[~is_linear]), upper_bound[~is_linear])
        linear_maxima: Numbers = np.maximum(e_linear * top[is_linear], e_linear * bottom[is_linear])
        return upper(linear_maxima.sum() + (maximiser * (e_curved - maximiser * curvature / 2)).sum())

    low = np.where(is_linear & (lower_bound == -np.inf), -l1, -np.inf)
    high = np.where(is_linear & (upper_bound == np.inf), l1, np.inf)
    return Dual(value, low=low, high=high)


def dual_of_parts(duals: Sequence[Dual], sizes: Sequence[int]) -> Dual:
    """Return the conjugate of Σᵢ gᵢ(xᵢ), given that of each gᵢ and the sizes of the consecutive blocks xᵢ of x."""
    if any(dual.level != 0 for dual in duals):  # a `Dual` has one level for all the columns of `free`
        raise Unprovable("there is no certificate for a log-sum-exp of only some entries of x")
    blocks = [slice(start, end) for start, end in itertools.pairwise(np.cumsum([0, *sizes]))]
    pairs = list(zip(duals, blocks, strict=True))

    def join_bounds(bounds: Sequence[Array | float]) -> Array:
        return np.concatenate([np.broadcast_to(bound, size) for bound, size in zip(bounds, sizes, strict=True)])

    def join_directions(matrices: Sequence[Matrix | None]) -> Matrix:
        empty = [unit_columns(np.zeros(size)) for size in sizes]
        return scipy.sparse.block_diag(list(map(join_columns, empty, matrices)), format="csc")

    return Dual(
        value=lambda u: upper(enclose(np.array([dual.value(u[block]) for dual, block in pairs])).sum()),
        gauge=lambda u: float(np.max([dual.gauge(u[block]) for dual, block in pairs])),
        low=join_bounds([dual.low for dual in duals]),
        high=join_bounds([dual.high for dual in duals]),
        free=join_directions([dual.free for dual in duals]),
        rays=join_directions([dual.rays for dual in duals]),
        trusts=tuple(name for dual in duals for name in dual.trusts),
    )


def scaled_box(dual: Dual, factor: float) -> tuple[Array, Array]:
    """Return the lower and upper bounds on factor·u, for u within the bounds of `dual`, rounded towards zero."""
    if abs(factor) != 1:
        factor *= 1 - 2 * EPSILON
    ends = np.multiply(factor, dual.low), np.multiply(factor, dual.high)
    return np.minimum(*ends), np.maximum(*ends)


def _extend_to_intervals(function: Callable[[Array], float], shape: Shape) -> Callable[[Interval], float]:
    """Return a function that evaluates a user's formula at the corner of an interval that is farthest from zero.

    That corner gives the maximum if the formula increases with the magnitude of each entry.
    """

    def bound(u: Interval) -> float:
        value = float(function(np.where(u.middle < 0, u.low, u.high).reshape(shape)))
        return value + TRUSTED_ERROR * abs(value) if math.isfinite(value) else math.inf

    return bound


def dual_norm(g: Regulariser, u: Array) -> float:
    """Return the dual norm of u for the norm g, using only the value and the prox of g.

    The dual norm is the maximum of uᵀz/g(z), and also the least step s for which prox_{sg}(u) = 0. Dinkelbach's method
    alternates between the two: s = uᵀz/g(z), and z = prox_{sg}(u). A growing margin on s overcomes rounding.
    """
    z, s, margin = u, 0.0, 4 * EPSILON
    for _ in range(_MAX_DINKELBACH_STEPS):
        if not z.any():
            return s
        norm_of_z = g.value(z)
        if not norm_of_z > 0:
            break
        ratio = dot(u, z) / norm_of_z
        if not ratio > s:
            margin *= 4
        s = max(ratio, s) * (1 + margin)
        z = g.prox(u.copy(), s)
    raise Unprovable(
        f"{type(g).__name__} sets is_norm, but its prox never returns exactly zero, as a norm's does for a large step"
    )


def _gauge_by_bisection(g: HasConjugate, u: Array) -> float:
    """Return a number s ≥ 1 for which g*(u/s) is finite, and which is nearly the least such number."""
    if math.isfinite(g.conjugate(u)):
        return 1.0
    inside, outside = 0.0, 1.0
    for _ in range(_BISECTIONS):
        factor = (inside + outside) / 2
        if math.isfinite(g.conjugate(factor * u)):
            inside = factor
        else:
            outside = factor
    return upper(1 / enclose(inside)) if inside > 0 else math.inf
