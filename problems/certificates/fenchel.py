"""The one bound for every form: F* ≥ −Σ hᵢ*(yᵢ) − g*(−Σ Lᵢᵀyᵢ), for any yᵢ in the domains of these conjugates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optrun.problems.capabilities import HasGradient, HasLeastValue, require, supports
from optrun.problems.certificates.equations import Equations, Solution
from optrun.problems.certificates.trusted import trusted, trusted_value
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import EPSILON, Array
from optrun.problems.maps.linear import IDENTITY, norm_upper_bound
from optrun.problems.proofs.conjugates import TRUSTED_ERROR, Dual, Unprovable, dual_of, name_of
from optrun.problems.proofs.intervals import Interval, Numbers, around, enclose, lower
from optrun.problems.sums.form import CompositeForm, needs_linearisation

_INSIDE = 1 - 2.0**-46  # a dual point keeps this far from the sides of its box, to leave room for a correction
_NEGLIGIBLE = 2.0**-70  # of the greatest slope
_SMALL = 10**5  # entries of a map whose products may all be taken to the last bit
_FAR_AWAY = 1e30
_OR_SAMPLES = "or derive it from SampleLoss and give it conjugates(y, b)"


@dataclass(frozen=True, eq=False)
class _Tangent:
    """h(w) ≥ h(z) + yᵀ(w − z). Where y must shrink, this is mixed with a floor under h."""

    function: Any
    z: Array
    slope: Array

    def conjugate(self, share: float) -> Numbers:
        at_zero = trusted_value(self.function, self.z) - (trusted(self.slope) * self.z.ravel()).sum()
        if share == 1:
            return -at_zero
        if not supports(self.function, HasLeastValue):
            return math.inf
        return -(share * at_zero + (1 - enclose(share)) * self.function.least_value)


class FenchelBound:
    """y starts as the slopes of the pieces. It is corrected until it meets the equations of the conjugates' domains,
    and then shrunk until it meets their inequalities. Both steps are taken on intervals that hold an exact such y."""

    def __init__(self, form: CompositeForm) -> None:
        self.form, self.anchor = form, dual_of(form.proximal_term, form.shape)
        self.duals = [
            None if needs_linearisation(piece.function) else dual_of(piece.function, piece.shape)
            for piece in form.composite_terms
        ]
        known = [self.anchor, *(dual for dual in self.duals if dual)]
        self.can_shrink = all(dual.contains_zero for dual in known)
        self.trusts = tuple(name for dual in known for name in dual.trusts)
        self.trusts += tuple(name for piece in form.composite_terms for name in piece.map.trusts)
        self.equations = Equations(form, self.anchor, self.duals, self.can_shrink)
        for piece, dual in zip(form.composite_terms, self.duals, strict=True):
            if dual is None:
                self._require_enough_for_tangents(piece)

    def _require_enough_for_tangents(self, piece: CompositeTerm) -> None:
        name, far = name_of(piece.function), np.linspace(_FAR_AWAY, 2 * _FAR_AWAY, math.prod(self.form.shape))
        if self.equations.may_apply and not any(self.duals):
            raise Unprovable(f"g leaves a direction of x unpenalised, so give {name} strong_convexity(), {_OR_SAMPLES}")
        may_shrink = any(self.duals) or max(self.anchor.scaling_needed(enclose(side)) for side in (far, -far)) > 1
        if may_shrink and not supports(piece.function, HasLeastValue):
            raise Unprovable(
                f"give {name} `least_value = 0` or any other number that it never falls below, or strong_convexity(), "
                + _OR_SAMPLES
            )

    def floor(self) -> float:
        """The bound at y = 0: the sum of the least values of the terms."""
        if not (self.can_shrink and all(self.duals)):
            return -math.inf
        sizes = [math.prod(self.form.shape), *(piece.size for piece in self.form.composite_terms)]
        duals: list[Any] = [self.anchor, *self.duals]
        least = [dual.value(enclose(np.zeros(size))) for dual, size in zip(duals, sizes, strict=True)]
        return lower(-enclose(np.array(least)).sum())

    def from_point(self, x: Array) -> float:
        """For a form whose pieces all have gradients."""
        x = x.reshape(self.form.shape)
        images = [piece.map.apply(x) for piece in self.form.composite_terms]
        triples = zip(self.form.composite_terms, self.duals, images, strict=True)
        return self._bound(
            [require(piece.function, HasGradient).gradient(z) if dual else z for piece, dual, z in triples], x
        )

    def from_dual(self, point: Array) -> float:
        return self._bound(self.form.unpacked(point), None)

    def _bound(self, parts: Sequence[Array], x: Array | None) -> float:
        ys, tangents = [], []
        for piece, dual, part in zip(self.form.composite_terms, self.duals, parts, strict=True):
            ys.append(
                _within(dual, part.ravel()) if dual else np.ravel(require(piece.function, HasGradient).gradient(part))
            )
            tangents.append(None if dual else _Tangent(piece.function, part, ys[-1]))
        if not all(np.isfinite(y).all() for y in ys):
            raise Unprovable("the derivatives of the loss are not finite")

        solution = self.equations.solved(ys)
        if self.can_shrink and all(self.duals) and not any(y.any() for y in solution.ys):
            return self.floor()
        u = self.equations.settled(-self._pull(solution, x), solution)
        enclosed = [around(y, reach) for y, reach in zip(solution.ys, solution.reaches, strict=True)]
        share = self._share([(self.anchor, u), *zip(self.duals, enclosed, strict=True)])

        total = enclose(self.anchor.value(share * u))
        for dual, tangent, y in zip(self.duals, tangents, enclosed, strict=True):
            total = total + (dual.value(share * y) if dual else tangent.conjugate(share))  # type: ignore[union-attr]
        return lower(-total)

    def _pull(self, solution: Solution, x: Array | None) -> Numbers:
        """Σ Lᵢᵀyᵢ, for the exact y."""

        def matters(u: Array) -> Array:
            """An error in uⱼ costs |xⱼ| times as much, or else matters only where uⱼ is at the edge of the domain."""
            return (np.ravel(x) != 0) | (abs(u) > 0.99 * abs(u).max())  # type: ignore[arg-type]

        pulls = []
        for piece, dual, y, reach in zip(
            self.form.composite_terms, self.duals, solution.ys, solution.reaches, strict=True
        ):
            is_large = x is not None and len(solution.ys) == 1 and piece.size * x.size > _SMALL
            pull = piece.map.enclosed_adjoint(y.reshape(piece.shape), matters if is_large else None)
            if dual is None and piece.map is IDENTITY:
                pull = trusted(y)
            elif dual is None:
                pull = pull + around(0.0, TRUSTED_ERROR * norm_upper_bound(y)) * piece.map.column_norms()
            elif np.any(reach):
                pull = pull + around(0.0, solution.distance) * piece.map.column_norms()
            pulls.append(pull)
        return sum(pulls[1:], pulls[0]) if pulls else enclose(np.zeros(math.prod(self.form.shape)))

    def _share(self, points: list[tuple[Dual | None, Interval]]) -> float:
        """The share of the dual point that lies within all the domains."""
        excess = float(np.max([dual.scaling_needed(point) for dual, point in points if dual]))
        if not excess < math.inf:
            raise Unprovable(
                "the conjugate of g is infinite at every dual point that was tried, as when ρ is zero, or a "
                "regulariser of yours leaves some entry of x free"
            )
        if excess > 1 and not self.can_shrink:
            raise Unprovable("the dual variables of log-sum-exp must sum to 1, so they cannot be scaled to be feasible")
        return min(1.0, lower(1 / around(excess, EPSILON * excess))) if excess > 0.5 and self.can_shrink else 1.0


def _within(dual: Dual, y: Array) -> Array:
    y = np.clip(y, np.multiply(_INSIDE, dual.low), np.multiply(_INSIDE, dual.high))
    return np.where(np.abs(y) < _NEGLIGIBLE * np.abs(y).max(initial=0), 0.0, y)
