"""The conjugate g* of a regulariser, in the one form that certificates take."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import CoordinateForm
from optrun.problems.core import EPSILON, Array, Matrix, Regulariser, dot
from optrun.problems.intervals import Interval, Numbers, enclose, upper

TRUSTED_ERROR = 32 * EPSILON  # what a formula that cannot be run on intervals is taken to lose, relative to its size


class Unprovable(Exception):
    """No bound can be proved. The message says why, and what would help."""


@dataclass(frozen=True, eq=False)
class Dual:
    """g*(u) ≤ conjugate(u) wherever gauge(u) ≤ 1, uᵀd = 0 for each free d, and uᵀd ≤ 0 for each ray d.

    Both functions give an upper bound over an interval of flat vectors. The directions are sparse columns of ±1.
    """

    gauge: Callable[[Interval], float]
    conjugate: Callable[[Interval], float]
    free: Matrix
    rays: Matrix
    trusts: tuple[str, ...] = ()
    """The user's classes on whose formulas it rests."""


def unit_columns(signs: Array) -> Matrix:
    """The column ±eⱼ for each j at which the sign is not zero."""
    places = np.flatnonzero(signs)
    parts = signs[places].astype(float), places, np.arange(len(places) + 1)
    return scipy.sparse.csc_array(parts, shape=(len(signs), len(places)))


def plain_dual(gauge: Callable[[Interval], float], conjugate: Callable[[Interval], float], size: int) -> Dual:
    return Dual(gauge, conjugate, *[unit_columns(np.zeros(size))] * 2)


def owner(term: Any, name: str) -> type:
    return next((kind for kind in type(term).__mro__ if name in vars(kind)), type(term))


def is_packaged(kind: type) -> bool:
    return kind.__module__.startswith("optrun.")


def offers(term: Any, claim: str, *about: str) -> bool:
    """Whether the term has this attribute, and did not inherit it from a class with another value than its own."""
    return bool(getattr(term, claim, None)) and all(issubclass(owner(term, claim), owner(term, name)) for name in about)


def dual_of(g: Any, shape: tuple[int, ...]) -> Dual:
    size = math.prod(shape)
    if offers(g, "dual_form", "value"):
        return g.dual_form(shape)
    if offers(g, "coordinate_form", "value"):
        if np.size(weights := getattr(g, "weights", 0)) not in (1, size):
            raise Unprovable(
                f"give {type(g).__name__} one weight, or one for each entry of x, and not {np.shape(weights)}"
            )
        return coordinatewise_dual(g.coordinate_form(size))
    if offers(g, "conjugate", "value") and is_packaged(owner(g, "conjugate")):
        return plain_dual(g.gauge, g.conjugate, size)
    if offers(g, "conjugate", "value"):
        gauge = g.gauge if offers(g, "gauge", "conjugate") else partial(_gauge_by_bisection, g)
        conjugate = g.conjugate
    elif offers(g, "is_norm", "value"):
        gauge, conjugate = partial(dual_norm, g), lambda u: 0.0
    else:
        raise Unprovable(f"give {type(g).__name__} `is_norm = True` if it is a norm, or else a method conjugate(u)")
    dual = plain_dual(_on_trust(gauge, shape), _on_trust(conjugate, shape), size)
    return replace(dual, trusts=(type(g).__name__,))


def length_of(shape: tuple[int, ...], g: object) -> int:
    if len(shape) != 1:
        raise Unprovable(f"the conjugate of {type(g).__name__} is known for a vector x only")
    return shape[0]


def coordinatewise_dual(form: CoordinateForm) -> Dual:
    """g*(u) = Σ sup over the box of eⱼx − ½l2ⱼx², with e the soft threshold of u. A box with ℓ₁ must hold zero."""
    l1, l2, lower, upper_side = form
    flat = l2 == 0
    up, down = flat & (upper_side == np.inf), flat & (lower == -np.inf)
    # Within the domain of g* the supremum never runs off to an open side, so the other side may stand in for it.
    top = np.where(np.isfinite(upper_side), upper_side, np.where(np.isfinite(lower), lower, 0))
    bottom = np.where(np.isfinite(lower), lower, top)

    def gauge(u: Interval) -> float:
        rising, falling = up & (l1 > 0), down & (l1 > 0)
        return max(upper((u[rising] / l1[rising]).max(0)), upper((-u[falling] / l1[falling]).max(0)))

    def conjugate(u: Interval) -> float:
        excess = np.maximum(u - l1, 0) + np.minimum(u + l1, 0)
        linear, curved = excess[flat], excess[~flat]
        best = np.minimum(np.maximum(curved / l2[~flat], lower[~flat]), upper_side[~flat])
        at_sides: Numbers = np.maximum(linear * top[flat], linear * bottom[flat])
        return upper(at_sides.sum() + (best * (curved - best * l2[~flat] / 2)).sum())

    unweighted = l1 == 0
    return Dual(gauge, conjugate, unit_columns(up & down & unweighted), unit_columns((1.0 * up - down) * unweighted))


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
