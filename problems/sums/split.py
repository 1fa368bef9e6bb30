"""The objective g(x) + Σ hᵢ(Lᵢx) rewritten as g(x) + h(Lx), which is the problem that primal-dual methods solve.

L stacks the operators: Lx = (L₁x/d₁, …, Lₘx/dₘ), flattened into one vector. The divisor dᵢ is ‖Lᵢ‖, so that one step
size fits every block; a single operator is left unscaled. h undoes the scaling: h(z) = Σ hᵢ(dᵢzᵢ).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import (
    HasConjugateProx,
    HasDomainTest,
    HasInitialDualPoint,
    HasProx,
    is_finite_everywhere,
    require,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import EPSILON, Array, Function
from optrun.problems.maps.linear import LinearMap
from optrun.problems.meter import Meter
from optrun.problems.sums.form import CompositeForm, end_to_end
from optrun.problems.support.counted_oracles import counted_oracle

_UNIT_NORM_TOLERANCE = 8 * EPSILON  # a norm this close to 1, such as that of a blur, is not worth dividing by


class Block(NamedTuple):
    """A block is the part of a stacked vector that belongs to one term hᵢ(Lᵢx)."""

    term: CompositeTerm
    values: Array
    """The entries of the stacked vector, in the shape of Lᵢx."""
    divisor: float
    """The number dᵢ by which Lᵢ is divided."""


@dataclass(frozen=True, eq=False)
class StackedOperator(LinearMap):
    """This is the operator L: x ↦ (L₁x/d₁, …, Lₘx/dₘ), for the terms hᵢ(Lᵢx) of an objective."""

    form: CompositeForm

    @cached_property
    def _divisors(self) -> list[float]:
        if len(self.form.composite_terms) == 1:
            return [1.0]
        return [_divisor_for(term.map) for term in self.form.composite_terms]

    @property
    def size(self) -> int:
        """The number of entries of Lx."""
        return sum(term.size for term in self.form.composite_terms)

    @cached_property
    def products(self) -> float:
        return sum(term.map.products for term in self.form.composite_terms)

    def blocks(self, stacked: Array) -> list[Block]:
        """Split a vector with `size` entries into one block for each term. The blocks are views of the vector."""
        blocks = []
        start = 0
        for term, divisor in zip(self.form.composite_terms, self._divisors, strict=True):
            blocks.append(Block(term, stacked[start : start + term.size].reshape(term.shape), divisor))
            start += term.size
        return blocks

    def apply(self, x: Array) -> Array:
        terms = zip(self.form.composite_terms, self._divisors, strict=True)
        return _scale_and_concatenate([(term.map.apply(x), 1 / divisor) for term, divisor in terms])

    def adjoint(self, y: Array) -> Array:
        summands = [_divide(term.map.adjoint(values), divisor) for term, values, divisor in self.blocks(y)]
        if not summands:
            return np.zeros(self.form.shape)
        return sum(summands[1:], summands[0])

    def norm(self) -> float:
        """Return an upper estimate of ‖L‖₂, or 1 if L is zero, so that a step size can be divided by the result."""
        terms = self.form.composite_terms
        # With m > 1 terms, each block Lᵢ/dᵢ has a norm of at most 1, so ‖L‖₂ ≤ √m.
        estimate = terms[0].map.norm() if len(terms) == 1 else math.sqrt(len(terms))
        return estimate if estimate != 0 else 1.0


def _divisor_for(operator: LinearMap) -> float:
    """Return the norm of the operator, or 1 if that norm is zero or is 1 up to rounding."""
    norm = operator.norm()
    if norm == 0 or abs(norm - 1) <= _UNIT_NORM_TOLERANCE:
        return 1.0
    return norm


def _scale_and_concatenate(arrays_and_factors: list[tuple[Array, float]]) -> Array:
    """Multiply each array by its factor and join the results into one vector, without temporary arrays."""
    if len(arrays_and_factors) == 1:
        array, factor = arrays_and_factors[0]
        if factor == 1:
            return array.ravel()
    result = np.empty(sum(array.size for array, _ in arrays_and_factors))
    start = 0
    for array, factor in arrays_and_factors:
        np.multiply(array.ravel(), factor, out=result[start : start + array.size])
        start += array.size
    return result


def _divide(v: Array, divisor: float) -> Array:
    return v if divisor == 1 else v * (1 / divisor)


@dataclass(frozen=True, eq=False)
class StackedFunction:
    """This is the function h(z) = Σ hᵢ(dᵢzᵢ). A prox of h or of h* counts as one prox, whatever the number of terms."""

    operator: StackedOperator
    meter: Meter

    def value(self, z: Array) -> float:
        return sum(term.function.value(d * block) for term, block, d in self.operator.blocks(z))

    def prox(self, v: Array, t: float) -> Array:
        """Return the minimiser over z of h(z) + ‖z − v‖²/(2t)."""
        self._count_prox()
        blocks = self.operator.blocks(v)
        return end_to_end([require(term.function, HasProx).prox(d * block, t * d * d) / d for term, block, d in blocks])

    def conjugate_prox(self, v: Array, sigma: float) -> Array:
        """Return the minimiser over y of h*(y) + ‖y − v‖²/(2σ), where h* is the convex conjugate of h."""
        self._count_prox()
        proxes = [
            (_conjugate_prox(term.function, _divide(block, d), sigma / d**2), d)
            for term, block, d in self.operator.blocks(v)
        ]
        return _scale_and_concatenate(proxes)

    def _count_prox(self) -> None:
        if self.operator.form.composite_terms:  # without any term hᵢ there is no prox to compute
            self.meter.add_call("prox")

    def is_in_domain_of_loss(self, z: Array) -> bool:
        """Return whether every loss among the hᵢ, such as the Poisson loss, is finite at z. Constraints are ignored."""
        # Only a term that sets `finite_everywhere = False` is tested.
        return all(
            self._is_in_domain(term.function, d * block)
            for term, block, d in self.operator.blocks(z)
            if not is_finite_everywhere(term.function)
        )

    def _is_in_domain(self, function: Function, z: Array) -> bool:
        if supports(function, HasDomainTest):
            return function.is_in_domain(z)
        self.meter.add_call("func")
        return math.isfinite(function.value(z))

    def initial_dual(self) -> Array:
        """Return the start of dual iterations: zero, except in the blocks whose hᵢ gives an `initial_dual_point`."""
        starts = []
        for term, zeros, d in self.operator.blocks(np.zeros(self.operator.size)):
            if supports(term.function, HasInitialDualPoint):
                starts.append(d * term.function.initial_dual_point())
            else:
                starts.append(zeros)
        return end_to_end(starts)

    def dual_point(self, y: Array) -> Array:
        """Convert the dual variable y of h(Lx) to the scaling and the layout that `Iterate.dual` expects."""
        form = self.operator.form
        # The last terms may have been split off from g for this method. The problem's own dual has no entries for them.
        n_original_terms = len(form.composite_terms) - form.n_exposed
        blocks = self.operator.blocks(y)[:n_original_terms]
        return _scale_and_concatenate([(block, 1 / (d * term.unit)) for term, block, d in blocks])


def _conjugate_prox(function: Function, v: Array, sigma: float) -> Array:
    """Return the prox of σ times the function's conjugate, by the function's own formula or by Moreau's identity."""
    if supports(function, HasConjugateProx):
        return function.conjugate_prox(v, sigma)
    return v - sigma * require(function, HasProx).prox(v / sigma, 1 / sigma)


class ProximalTerm(NamedTuple):
    """This is the term g, as its two methods `value(x)` and `prox(v, t)`."""

    value: Callable[[Array], float]
    prox: Callable[[Array, float], Array]


class Split(NamedTuple):
    """These are the three parts of g(x) + h(Lx)."""

    g: ProximalTerm
    h: StackedFunction
    L: StackedOperator


def split_of(form: CompositeForm, meter: Meter) -> Split:
    """Return the objective as g(x) + h(Lx), with the proxes of g and of h counted by the meter."""
    g = ProximalTerm(form.proximal_term.value, counted_oracle(form.proximal_term.prox, meter, "prox"))
    L = StackedOperator(form)
    return Split(g, StackedFunction(L, meter), L)
