"""The one bound for every linear model: F* ≥ −(1/n) Σ φ*(yᵢ) − g*(−Aᵀy/n), for any slopes y."""

from functools import cached_property
from typing import Any, cast

import numpy as np
import scipy.sparse

from optrun.problems.certificates.orthogonal import Orthogonaliser, along
from optrun.problems.core import EPSILON, Array, InputError, Matrix, Regulariser, norm
from optrun.problems.duality import TRUSTED_ERROR, Dual, Unprovable, coordinatewise_dual, is_packaged, offers, owner
from optrun.problems.intervals import Interval, Numbers, around, enclose, lower
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.verified import Columns

_INSIDE = 1 - 2.0**-46  # slopes keep this far from the edge of their range, to leave room for a correction
_NEGLIGIBLE = 2.0**-70  # of the greatest slope
_SMALL = 10**5  # entries of a matrix whose products may all be taken to the last bit
_BINDING = 1e-9  # the cosine between y and the image of a ray, above which the ray's condition is made exact


class LinearModelBound:
    """y starts as the slopes of φ. It is made orthogonal to the image of each direction that g leaves free, and
    then shrunk until −Aᵀy/n is in the domain of g*. Both steps are taken on intervals that hold an exact such y."""

    def __init__(self, f: SampleLoss, g: Regulariser, dual: Dual) -> None:
        try:
            f.check_data()
        except InputError as error:
            raise Unprovable(str(error).rstrip(".")) from error
        low, high = f.slope_range(f.b)
        if np.max(low) > 0 or np.min(high) < 0:
            raise Unprovable(f"the slope_range of {type(f).__name__} must hold 0, as it does if φ is bounded below")
        self.f, self.dual, self.ridge, self.columns = f, dual, f.ridge_weights, Columns(f.A)
        if np.any(self.ridge) and offers(g, "coordinate_form", "value"):
            form = g.coordinate_form(f.A.shape[1])  # type: ignore[attr-defined]
            self.dual, self.ridge = coordinatewise_dual(form._replace(l2=_sum_below(form.l2, self.ridge))), 0.0
        self.last: tuple[bytes, Orthogonaliser | Unprovable] | None = None

    @cached_property
    def range(self) -> tuple[Array, Array]:
        low, high = self.f.slope_range(self.f.b)
        return np.broadcast_to(low, self.f.b.shape), np.broadcast_to(high, self.f.b.shape)

    def floor(self) -> float:
        """The bound at y = 0: the least loss plus the least regulariser."""
        n, p = self.f.A.shape
        return lower(-self._conjugate(enclose(np.zeros(n))) - self.dual.conjugate(enclose(np.zeros(p))))

    def from_point(self, x: Array) -> float:
        x = x.ravel()
        return self.from_slopes(self.f.slopes(self.f.scores(x), self.f.b), x)

    def from_slopes(self, slopes: Array, x: Array | None = None) -> float:
        y = np.clip(slopes, _INSIDE * self.range[0], _INSIDE * self.range[1])
        if not np.isfinite(y).all():
            raise Unprovable("the slopes of the loss are not finite")
        y[np.abs(y) < _NEGLIGIBLE * np.abs(y).max()] = 0
        dual, binding = self.dual, self._binding_rays(y)
        free = scipy.sparse.hstack([dual.free, dual.rays[:, binding]], format="csc") if binding.any() else dual.free
        y, reach, distance = self._orthogonal(y, free) if free.shape[1] and y.any() else (y, np.zeros(len(y)), 0.0)
        if not y.any():
            return self.floor()

        # An error in uⱼ costs |xⱼ| times as much, or else matters only where uⱼ is at the edge of the domain.
        is_large = x is not None and self.f.A.size > _SMALL
        product = self.columns.times(y, (lambda u: (x != 0) | (abs(u) > 0.99 * abs(u).max())) if is_large else None)
        u = -(product + around(0.0, distance) * self.columns.norms[1]) / self.f.divisor
        if not binding.all() and (along(dual.rays[:, ~binding], u).high > 0).any():
            raise Unprovable("no dual point was found that meets the sign conditions of the constraint")

        # Beside a g that is not coordinatewise, a ridge takes its own gradient out of u, and pays its conjugate.
        pull = np.zeros(len(u.low))
        if x is not None and np.any(self.ridge):
            pull = self.ridge * x * (abs(dual.free).sum(axis=1) + abs(dual.rays).sum(axis=1) == 0)
            u = u - pull
        if not (gauge := dual.gauge(u)) < np.inf:
            raise Unprovable("the conjugate of g is infinite at every dual point that was tried; is ρ zero?")
        share = min(1.0, lower(1 / around(gauge, EPSILON * gauge))) if gauge > 0.5 else 1.0
        pulled = share * enclose(pull[pull != 0])
        ridge = (pulled * pulled / np.broadcast_to(self.ridge, pull.shape)[pull != 0]).sum() / 2
        return lower(-self._conjugate(share * around(y, reach)) - dual.conjugate(share * u) - ridge)

    def _conjugate(self, y: Numbers) -> Interval:
        """Of the loss, for an interval that holds a point of the range."""
        f, (low, high) = cast(Any, self.f), self.range
        y = np.minimum(np.maximum(y, low), high)
        if is_packaged(owner(f, "conjugates")):
            return enclose(f.conjugates(y, f.b)).sum() / f.divisor
        greatest = np.maximum(f.conjugates(y.low, f.b), f.conjugates(y.high, f.b))  # as φ* is convex
        return around(greatest, TRUSTED_ERROR * np.abs(greatest)).sum() / f.divisor

    def _binding_rays(self, y: Array) -> Array:
        rays = self.dual.rays
        if not rays.shape[1]:
            return np.zeros(0, dtype=bool)
        return rays.T @ (self.f.A.T @ y) <= _BINDING * norm(y) * (abs(rays).T @ self.columns.norms[1])

    def _orthogonal(self, y: Array, free: Matrix) -> tuple[Array, Array, float]:
        """A y near the given one; and how far an exactly orthogonal one is from it, entry by entry and in norm."""
        low, high = self.range
        # A slope moves in proportion to the room that it has, as it would in a Newton step on the free directions.
        weights = np.sqrt(np.minimum(np.minimum(y - low, high - y) / np.abs(y).max(), 1))
        weights[weights**2 < _NEGLIGIBLE] = 0
        y = np.where(weights > 0, y, 0.0)
        key = b"".join(part.tobytes() for part in (weights, free.indices, free.indptr))
        if self.last is None or self.last[0] != key:
            try:
                self.last = key, Orthogonaliser(self.f.A, free, weights)
            except Unprovable as cause:
                self.last = key, cause
        if isinstance(self.last[1], Unprovable):
            raise Unprovable(*self.last[1].args)
        y, distance = self.last[1].apply(y, y + 0.99 * (low - y), y + 0.99 * (high - y))
        reach = (enclose(weights) * distance).high
        moved = around(y, reach)
        if not ((moved.low >= low) & (moved.high <= high) | (reach == 0)).all():
            raise Unprovable("no dual point was found that is orthogonal to the columns without a penalty")
        return y, reach, distance


def _sum_below(a: Array, b: Array | float) -> Array:
    """a + b, rounded down: a weaker ridge has a lower minimum."""
    return np.where(a == 0, b, (enclose(a) + b).low)
