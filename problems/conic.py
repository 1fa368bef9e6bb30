"""The two kinds of function that the interior-point method accepts, and the decomposition of terms into them.

Both kinds are written as a maximum over a dual variable y, which is constrained to a box or to Euclidean balls. These
are the linear and second-order cone constraints that give the *conic form* its name. The conic form of a term, that is
of a loss or a regulariser, is a list of such functions whose values add up to the value of the term.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import FUNCTION_AND_PROX, CoordinateForm, HasCoordinatewiseProx, capability, supports
from optrun.problems.core import Array, Function, Matrix, Shape


@dataclass(frozen=True, eq=False)
class PiecewiseLinearQuadratic:
    """The function Σᵢ max { y(zᵢ − centre) − ½·dual_curvature·y² : low ≤ y ≤ high } of a vector z.

    With no dual curvature, the interval [−1, 1] gives |z − centre|, [0, ∞] the constraint z ≤ centre, and [−∞, ∞] the
    equation z = centre. With dual curvature, the same intervals give Huber's function, a squared hinge and a square.
    The interval [0, 0] gives zero.

    The last two attributes extend the class beyond piecewise linear-quadratic functions, to the logistic and Poisson
    losses and the logarithmic barrier, up to a constant. They add −(s·log(s/u) − s) and
    barrier_parameter·log s inside the maximum: once with s = y − low, and once with s = high − y, if that end is
    finite.

    Attributes:
        centre: A number, or one for each entry of z. The same holds for `low`, `high` and `dual_curvature`.
        matrix: If given, z is this matrix times the flattened argument of the term. Otherwise z is that argument.
        entropy_unit: The number u of the entropy summand. Zero leaves that summand out.
        barrier_parameter: The weight of log s, as a number or a vector.
    """

    centre: Array | float = 0.0
    low: Array | float = -np.inf
    high: Array | float = np.inf
    dual_curvature: Array | float = 0.0
    matrix: Matrix | None = None
    entropy_unit: float = 0.0
    barrier_parameter: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class GroupNorms:
    """The function Σ_G weights_G·‖z_G − centre_G‖₂, a sum over groups G of the entries of a vector z.

    `groups` holds the group of each entry, as a number from 0. `matrix` is as in `PiecewiseLinearQuadratic`.
    """

    weights: Array
    groups: Array
    centre: Array | float = 0.0
    matrix: Matrix | None = None


Conic = PiecewiseLinearQuadratic | GroupNorms


@capability(depends_on=FUNCTION_AND_PROX, internal=True)
class HasConicForm(Function, Protocol):
    def conic_form(self, shape: Shape) -> list[Conic] | None:
        """Return the conic form for an argument of this shape, or None if a term inside this one has none."""


@capability(internal=True)
class HasLinearQuadraticForm(Protocol):
    """The loss φ of a linear model is piecewise linear-quadratic."""

    def linear_quadratic_form(self) -> PiecewiseLinearQuadratic:
        """Return Σᵢ φ(zᵢ, bᵢ) as a function of z = Ax, for the targets b."""


@capability(internal=True)
class HasBarrierForm(Protocol):
    """The conjugate of the loss φ of a linear model has an entropy term or a logarithmic barrier."""

    def barrier_form(self) -> PiecewiseLinearQuadratic:
        """Return Σᵢ φ(zᵢ, bᵢ) as a function of z = Ax, up to a constant."""


def conic_form_of(term: Function, shape: Shape) -> list[Conic] | None:
    """Return the conic form of any term, or None if it has none."""
    if supports(term, HasConicForm):
        return term.conic_form(shape)
    if supports(term, HasCoordinatewiseProx):
        return _from_coordinate_form(term.coordinate_form(shape))
    return None


def conic_form_of_sum(terms: Sequence[Function], shape: Shape) -> list[Conic] | None:
    """Return the conic form of the sum of the terms, or None if one of them has none."""
    parts: list[Conic] = []
    for term in terms:
        form = conic_form_of(term, shape)
        if form is None:
            return None
        parts += form
    return parts


def _from_coordinate_form(form: CoordinateForm) -> list[Conic]:
    """Return one function each for the ℓ₁ norm, the squares, the lower bounds and the upper bounds that are present."""
    l1, l2, lower, upper = form  # of l1·|x| + (l2/2)·x², subject to lower ≤ x ≤ upper
    has_square = l2 > 0
    is_fixed = lower == upper  # written as an equation, because two opposite inequalities have no interior
    has_lower_bound = np.isfinite(lower)
    has_upper_bound = np.isfinite(upper) & ~is_fixed

    def infinite_where(mask: Array) -> Array:
        return np.where(mask, np.inf, 0.0)

    parts: list[Conic] = []
    if l1.any():
        parts.append(PiecewiseLinearQuadratic(0.0, -l1, l1))
    if has_square.any():
        dual_curvature = 1 / np.where(has_square, l2, 1.0)
        high = infinite_where(has_square)
        parts.append(PiecewiseLinearQuadratic(0.0, -high, high, dual_curvature))
    if has_lower_bound.any():
        centre = np.where(has_lower_bound, lower, 0.0)
        parts.append(PiecewiseLinearQuadratic(centre, -infinite_where(has_lower_bound), infinite_where(is_fixed)))
    if has_upper_bound.any():
        centre = np.where(has_upper_bound, upper, 0.0)
        parts.append(PiecewiseLinearQuadratic(centre, 0.0, infinite_where(has_upper_bound)))
    return parts


def shifted_by(part: Conic, shift: Array) -> Conic:
    """Return the function x ↦ part(x + shift)."""
    shift_of_z = shift if part.matrix is None else part.matrix @ shift
    return replace(part, centre=part.centre - shift_of_z)


def scaled_by(part: Conic, factor: float) -> Conic:
    """Return the function x ↦ factor·part(x), for a positive factor."""
    if isinstance(part, GroupNorms):
        return replace(part, weights=factor * part.weights)
    return replace(
        part,
        low=factor * part.low,
        high=factor * part.high,
        dual_curvature=part.dual_curvature / factor,
        entropy_unit=factor * part.entropy_unit,
        barrier_parameter=factor * part.barrier_parameter,
    )


def padded(part: Conic, size: int, before: int, after: int) -> Conic:
    """Extend a function of `size` entries to a longer vector, whose first `before` and last `after` it ignores."""
    if part.matrix is not None:
        selection = scipy.sparse.eye_array(size, before + size + after, k=before)
        return replace(part, matrix=part.matrix @ selection)

    def pad(numbers: Array | float, filling: float = 0) -> Array:
        return np.pad(np.broadcast_to(numbers, size), (before, after), constant_values=filling)

    if isinstance(part, GroupNorms):
        ignored_group = len(part.weights)  # a new group with weight zero
        return GroupNorms(np.append(part.weights, 0.0), pad(part.groups, ignored_group), pad(part.centre))
    return replace(
        part,
        centre=pad(part.centre),
        low=pad(part.low),
        high=pad(part.high),
        dual_curvature=pad(part.dual_curvature),
        barrier_parameter=pad(part.barrier_parameter),
    )
