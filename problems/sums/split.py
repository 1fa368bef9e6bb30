"""A form as g(x) + h(Lx), with all its maps stacked into one: what primal-dual methods are written for."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.capabilities import is_finite_everywhere, offers
from optrun.problems.core import EPSILON, Array
from optrun.problems.maps.linear import LinearMap
from optrun.problems.meter import Meter
from optrun.problems.sums.form import Form, end_to_end


@dataclass(frozen=True, eq=False)
class Stack(LinearMap):
    """x ↦ all the Lᵢx in one vector. Several maps are each divided by their norm, so that one step suits them all."""

    form: Form

    @cached_property
    def divisors(self) -> list[float]:
        pieces = self.form.pieces
        return [_rounded(piece.map.norm()) for piece in pieces] if len(pieces) != 1 else [1.0]

    @property
    def size(self) -> int:
        """Of Lx."""
        return sum(piece.size for piece in self.form.pieces)

    @cached_property
    def products(self) -> float:
        return sum(piece.map.products for piece in self.form.pieces)

    def blocks(self, y: Array) -> list[tuple[Any, Array, float]]:
        """For each piece: the piece, its part of y, and its divisor."""
        blocks, start = [], 0
        for piece, divisor in zip(self.form.pieces, self.divisors, strict=True):
            blocks.append((piece, y[start : start + piece.size].reshape(piece.shape), divisor))
            start += piece.size
        return blocks

    def apply(self, x: Array) -> Array:
        return _joined([(piece.map.apply(x), 1 / d) for piece, d in zip(self.form.pieces, self.divisors, strict=True)])

    def adjoint(self, y: Array) -> Array:
        pulls = [_over(piece.map.adjoint(part), divisor) for piece, part, divisor in self.blocks(y)]
        return sum(pulls[1:], pulls[0]) if pulls else np.zeros(self.form.shape)

    def norm(self) -> float:
        """It is never zero, so that a step may be divided by it."""
        pieces = self.form.pieces
        return (pieces[0].map.norm() if len(pieces) == 1 else math.sqrt(len(pieces))) or 1.0


def _rounded(norm: float) -> float:
    """A blur's norm is 1 but for rounding, and dividing by it would be wasted work."""
    return 1.0 if abs(norm - 1) <= 8 * EPSILON else norm or 1.0


def _joined(parts: list[tuple[Array, float]]) -> Array:
    """Each array times its factor, end to end, in one pass."""
    if len(parts) == 1 and parts[0][1] == 1:
        return parts[0][0].ravel()
    whole, start = np.empty(sum(array.size for array, _ in parts)), 0
    for array, factor in parts:
        np.multiply(array.ravel(), factor, out=whole[start : start + array.size])
        start += array.size
    return whole


def _over(v: Array, divisor: float) -> Array:
    return v if divisor == 1 else v * (1 / divisor)


@dataclass(frozen=True, eq=False)
class Stacked:
    """h(z) = Σ hᵢ(dᵢzᵢ), where dᵢ undoes the divisor of the stack. A call to either prox counts as one."""

    stack: Stack
    meter: Meter

    def value(self, z: Array) -> float:
        return sum(piece.function.value(d * part) for piece, part, d in self.stack.blocks(z))

    def prox(self, v: Array, t: float) -> Array:
        self.meter.charge(prox=1)
        return end_to_end([piece.function.prox(d * part, t * d * d) / d for piece, part, d in self.stack.blocks(v)])

    def conjugate_prox(self, v: Array, sigma: float) -> Array:
        """The prox of σh*."""
        self.meter.charge(prox=1)
        blocks = self.stack.blocks(v)
        return _joined([(conjugate_prox(p.function, _over(part, d), sigma / d**2), d) for p, part, d in blocks])

    def is_in_domain_of_loss(self, z: Array) -> bool:
        """A method may leave a constraint unmet. It may not show a point at which the loss is infinite."""
        losses = [block for block in self.stack.blocks(z) if not is_finite_everywhere(block[0].function)]
        return all(_contains(piece.function, d * part) for piece, part, d in losses)

    def least_slope(self) -> Array:
        """The point of the domain of h* that is nearest to zero, from which a dual iteration starts."""
        blocks = self.stack.blocks(np.zeros(self.stack.size))
        return end_to_end(
            [d * p.function.least_slope() if offers(p.function, "least_slope") else y for p, y, d in blocks]
        )

    def dual_point(self, y: Array) -> Array:
        """y as ``Iterate.dual`` takes it."""
        form = self.stack.form
        blocks = self.stack.blocks(y)[: len(form.pieces) - form.inner_pieces]
        return _joined([(part, 1 / (d * piece.unit)) for piece, part, d in blocks])


def _contains(function: Any, z: Array) -> bool:
    return function.contains(z) if offers(function, "contains") else math.isfinite(function.value(z))


def conjugate_prox(function: Any, v: Array, sigma: float) -> Array:
    """By Moreau's identity, unless the function has a quicker way."""
    if offers(function, "conjugate_prox", "prox"):
        return function.conjugate_prox(v, sigma)
    return v - sigma * function.prox(v / sigma, 1 / sigma)


@dataclass(frozen=True, eq=False)
class Metered:
    function: Any
    meter: Meter

    def value(self, x: Array) -> float:
        return self.function.value(x)

    def prox(self, v: Array, t: float) -> Array:
        self.meter.charge(prox=1)
        return self.function.prox(v, t)


class Split(NamedTuple):
    g: Metered
    h: Stacked
    L: Stack


def split_of(form: Form, meter: Meter) -> Split:
    stack = Stack(form)
    return Split(Metered(form.anchor, meter), Stacked(stack, meter), stack)
