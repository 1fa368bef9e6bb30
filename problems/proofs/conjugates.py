"""The conjugate h* of any term, in the one form that certificates take."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import CoordinateForm, is_packaged, offers, owner
from optrun.problems.core import EPSILON, Array, Matrix, Regulariser, dot
from optrun.problems.proofs.intervals import Interval, Numbers, enclose, upper

TRUSTED_ERROR = 32 * EPSILON  # what a formula that cannot be run on intervals is taken to lose, relative to its size
_WAYS_TO_GIVE_ONE = ("dual_form", "coordinate_form", "conjugate", "is_norm")


class Unprovable(Exception):
    """No bound can be proved. The message says why, and what would help."""


def zero(u: Interval) -> float:
    return 0.0


@dataclass(frozen=True, eq=False)
class Dual:
    """h*(u) ≤ value(u) for each flat vector u in a domain, which is where all these conditions hold:

        low ≤ u ≤ high,    gauge(u) ≤ 1,    freeᵀu = level,    raysᵀu ≤ 0.

    Both functions take an interval, and give an upper bound over those of its points that meet the other conditions.
    """

    value: Callable[[Numbers], float] = zero
    gauge: Callable[[Numbers], float] = zero
    low: Array | float = -math.inf
    high: Array | float = math.inf
    free: Matrix | None = None
    """Sparse columns of ±1: the directions along which h is linear."""
    level: float = 0.0
    rays: Matrix | None = None
    """Likewise, those along which h never rises."""
    trusts: tuple[str, ...] = ()
    """The user's classes on whose formulas it rests."""

    @property
    def holds_zero(self) -> bool:
        """Whether u = 0 is in the domain, so that a dual point can be shrunk into it."""
        return not self.level and bool(np.max(self.low) <= 0 <= np.min(self.high))

    def excess(self, u: Interval) -> float:
        """By how many times u must shrink to meet the gauge, and the sides of the box that are beyond zero."""
        ratios = [self.gauge(u)]
        for ends, sides in ((u.high, self.high), (-u.low, np.negative(self.low))):
            if (is_beyond := (ends > sides) & (np.asarray(sides) > 0)).any():
                ratios.append(upper((enclose(ends[is_beyond]) / np.broadcast_to(sides, ends.shape)[is_beyond]).max()))
        return float(np.max(ratios))

    def flat_directions(self, size: int) -> Matrix:
        """All the directions d for which dᵀu has one value only: `free`, after the entries that must be zero."""
        is_pinned = np.broadcast_to((np.asarray(self.low) == 0) & (np.asarray(self.high) == 0), size)
        return side_by_side(unit_columns(is_pinned), self.free)

    def ray_directions(self, size: int) -> Matrix:
        """All the directions d for which dᵀu ≤ 0: `rays`, after the entries that must have one sign."""
        is_at_most, is_at_least = np.asarray(self.high) == 0, np.asarray(self.low) == 0
        signs = np.select([is_at_most & ~is_at_least, is_at_least & ~is_at_most], [1.0, -1.0])
        return side_by_side(unit_columns(np.broadcast_to(signs, size)), self.rays)


def unit_columns(signs: Array) -> Matrix:
    """The column ±eⱼ for each j at which the sign is not zero."""
    places = np.flatnonzero(signs)
    parts = signs[places].astype(float), places, np.arange(len(places) + 1)
    return scipy.sparse.csc_array(parts, shape=(len(signs), len(places)))


def side_by_side(first: Matrix, second: Matrix | None) -> Matrix:
    return first if second is None or not second.shape[1] else scipy.sparse.hstack([first, second], format="csc")


def has_conjugate(term: Any) -> bool:
    return any(offers(term, way) for way in _WAYS_TO_GIVE_ONE)


def dual_of(g: Any, shape: tuple[int, ...]) -> Dual:
    """From whichever way the term gives its conjugate. A user's has `conjugate(u)` or says `is_norm`."""
    if offers(g, "dual_form"):
        return g.dual_form(shape)
    if offers(g, "coordinate_form"):
        return coordinatewise_dual(g.coordinate_form(shape))
    if offers(g, "conjugate") and is_packaged(owner(g, "conjugate")):
        return Dual(g.conjugate, g.gauge)
    if offers(g, "conjugate"):
        gauge = g.gauge if offers(g, "gauge", "conjugate") else partial(_gauge_by_bisection, g)
        return Dual(_on_trust(g.conjugate, shape), _on_trust(gauge, shape), trusts=(type(g).__name__,))
    if offers(g, "is_norm"):
        return Dual(gauge=_on_trust(partial(dual_norm, g), shape), trusts=(type(g).__name__,))
    raise Unprovable(f"give {name_of(g)} `is_norm = True` if it is a norm, or else a method conjugate(u)")


def name_of(function: Any) -> str:
    """A function that only wraps a user's term goes by the name of that."""
    return getattr(function, "wraps", type(function).__name__)


def length_of(shape: tuple[int, ...], g: object) -> int:
    if len(shape) != 1:
        raise Unprovable(f"the conjugate of {type(g).__name__} is known for a vector x only")
    return shape[0]


def coordinatewise_dual(form: CoordinateForm) -> Dual:
    """g*(u) = Σ sup over the box of eⱼx − ½l2ⱼx², where e is what is left of u beside ℓ₁: its soft threshold."""
    l1, l2, lower, upper_side = form
    flat = l2 == 0
    # Within the domain of g* the supremum never runs off to an open side, so the other side may stand in for it.
    top = np.where(np.isfinite(upper_side), upper_side, np.where(np.isfinite(lower), lower, 0))
    bottom = np.where(np.isfinite(lower), lower, top)
    # In a box that does not hold zero, |x| is linear.
    falling, rising = np.where(lower > 0, l1, -l1), np.where(upper_side < 0, -l1, l1)

    def value(u: Interval) -> float:
        excess = np.maximum(u - rising, 0) + np.minimum(u - falling, 0)
        linear, curved = excess[flat], excess[~flat]
        best = np.minimum(np.maximum(curved / l2[~flat], lower[~flat]), upper_side[~flat])
        at_sides: Numbers = np.maximum(linear * top[flat], linear * bottom[flat])
        return upper(at_sides.sum() + (best * (curved - best * l2[~flat] / 2)).sum())

    low, high = np.where(flat & (lower == -np.inf), -l1, -np.inf), np.where(flat & (upper_side == np.inf), l1, np.inf)
    return Dual(value, low=low, high=high)


def dual_of_parts(duals: Sequence[Dual], sizes: Sequence[int]) -> Dual:
    """Of a sum of terms, each of its own consecutive entries of x."""
    if any(dual.level for dual in duals):
        raise Unprovable("a soft maximum of only some entries of x has no certificate")
    places = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sizes]))]
    pairs = list(zip(duals, places, strict=True))

    def sides(name: str) -> Array:
        return np.concatenate([np.broadcast_to(getattr(dual, name), n) for dual, n in zip(duals, sizes, strict=True)])

    def directions(name: str) -> Matrix:
        blocks = [
            side_by_side(unit_columns(np.zeros(n)), getattr(dual, name)) for dual, n in zip(duals, sizes, strict=True)
        ]
        return scipy.sparse.block_diag(blocks, format="csc")

    return Dual(
        value=lambda u: upper(enclose(np.array([dual.value(u[place]) for dual, place in pairs])).sum()),
        gauge=lambda u: float(np.max([dual.gauge(u[place]) for dual, place in pairs])),
        low=sides("low"),
        high=sides("high"),
        free=directions("free"),
        rays=directions("rays"),
        trusts=tuple(name for dual in duals for name in dual.trusts),
    )


def scaled_box(dual: Dual, factor: float) -> dict[str, Any]:
    """The sides of factor × the box, rounded inwards."""
    inwards = factor if abs(factor) == 1 else factor * (1 - 2 * EPSILON)
    ends = np.multiply(inwards, dual.low), np.multiply(inwards, dual.high)
    return {"low": np.minimum(*ends), "high": np.maximum(*ends)}


def _on_trust(function: Callable[[Array], float], shape: tuple[int, ...]) -> Callable[[Interval], float]:
    """A user's formula, at the corner farthest from zero. For a g that grows with each |xⱼ|, that is the worst."""

    def bound(u: Interval) -> float:
        value = float(function(np.where(u.middle < 0, u.low, u.high).reshape(shape)))
        return value + TRUSTED_ERROR * abs(value) if math.isfinite(value) else math.inf

    return bound


def dual_norm(g: Regulariser, u: Array) -> float:
    """The least s with prox_{sg}(u) = 0. Each uᵀz/g(z) is below it, and these rise to it (Dinkelbach's method)."""
    z, s, margin = u, 0.0, 4 * EPSILON
    for _ in range(100):
        if not z.any():
            return s
        if not (size := g.value(z)) > 0:
            break
        better = dot(u, z) / size
        margin *= 1 if better > s else 4
        s = max(better, s) * (1 + margin)
        z = g.prox(u.copy(), s)
    raise Unprovable(f"{type(g).__name__} says is_norm, but its prox never gives exactly zero: a norm's does")


def _gauge_by_bisection(g: Any, u: Array) -> float:
    """For a conjugate that is +∞ outside its domain. Any u inside has the gauge 1, which is all that is asked."""
    inside, outside = 0.0, 1.0
    if math.isfinite(g.conjugate(u)):
        return 1.0
    for _ in range(60):
        share = (inside + outside) / 2
        inside, outside = (share, outside) if math.isfinite(g.conjugate(share * u)) else (inside, share)
    return upper(1 / enclose(inside)) if inside else math.inf
