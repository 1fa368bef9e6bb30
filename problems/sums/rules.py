"""Two rules of the calculus of proximal operators: sums over disjoint blocks of variables, and conjugates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from optrun.problems.capabilities import HasGauge, HasProx, require, supports
from optrun.problems.composite_terms import CompositeTerm, composite_terms_of, has_no_operator
from optrun.problems.conic import Conic, conic_form_of, padded
from optrun.problems.core import Array, Function, InputError, Regulariser, Shape, norm
from optrun.problems.maps.linear import IDENTITY, Selection, composed
from optrun.problems.proofs.conjugates import Dual, dual_of, dual_of_parts
from optrun.problems.sums.wrapper import Wrapper
from optrun.problems.terms import Term, check_shape

_DOMAIN_TOLERANCE = 1e-10  # Moreau's identity gives a point in the domain of the conjugate only up to rounding


@dataclass(frozen=True, eq=False)
class SeparableSum(Wrapper, Term):
    """This is the function g(x) = Σᵢ gᵢ(xᵢ), where the xᵢ are consecutive blocks of a vector x.

    Args:
        parts: The regularisers gᵢ, in a tuple.
        sizes: The number of entries in each block, in a tuple.

    Example:
        >>> problems.SeparableSum((problems.L1(1.0), problems.Zero()), (2, 1)).value(np.ones(3))
        2.0
    """

    parts: tuple[Regulariser, ...]
    sizes: tuple[int, ...]

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        return tuple(self.parts)

    def _blocks(self, x: Array) -> list[tuple[Regulariser, Array]]:
        """Return the pairs (gᵢ, xᵢ)."""
        if len(self.parts) != len(self.sizes) or sum(self.sizes) != len(x):
            raise InputError(f"SeparableSum needs one size for each part, adding up to the {len(x)} entries of x.")
        return list(zip(self.parts, np.split(x, np.cumsum(self.sizes)[:-1]), strict=True))

    def _block_shapes(self, shape: Shape) -> list[tuple[Regulariser, Shape]]:
        return [(part, block.shape) for part, block in self._blocks(np.empty(shape))]

    def check_shape(self, shape: Shape) -> None:
        for part, block_shape in self._block_shapes(shape):
            check_shape(part, block_shape)

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        has_operator = not all(has_no_operator(part, block_shape) for part, block_shape in self._block_shapes(shape))
        if supports(self, HasProx) and not has_operator:
            return [CompositeTerm(self, IDENTITY, shape)]
        indices = np.arange(math.prod(shape)).reshape(shape)
        terms = []
        for part, block in self._blocks(indices):
            selection = Selection(np.isin(indices, block), block.shape)
            for term in composite_terms_of(part, block.shape):
                terms.append(replace(term, map=composed(term.map, selection, block.shape)))
        return terms

    def value(self, x: Array) -> float:
        return sum(part.value(block) for part, block in self._blocks(x))

    def prox(self, v: Array, t: float) -> Array:
        return np.concatenate([part.prox(block, t) for part, block in self._blocks(v)])

    def dual_form(self, shape: Shape) -> Dual:
        blocks = self._block_shapes(shape)
        duals = [dual_of(part, block_shape) for part, block_shape in blocks]
        return dual_of_parts(duals, [math.prod(block_shape) for _, block_shape in blocks])

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        functions: list[Conic] = []
        start = 0
        for part, block_shape in self._block_shapes(shape):
            form = conic_form_of(part, block_shape)
            if form is None:
                return None
            size = math.prod(block_shape)
            remaining = math.prod(shape) - start - size
            functions += [padded(function, size, start, remaining) for function in form]
            start += size
        return functions


@dataclass(frozen=True, eq=False)
class Conjugate(Term):
    """This is the convex conjugate g*(u) = sup over x of uᵀx − g(x).

    Its prox with step t follows from Moreau's identity: it is v − t·prox_{g/t}(v/t).

    Args:
        g: A packaged regulariser, or one with the methods `conjugate(u)` and `gauge(u)`. The gauge is the least s ≥ 0
            for which u/s is in the domain of g*.

    Example:
        >>> problems.Conjugate(problems.L1(1.0)).prox(np.array([3.0, 0.5]), 1.0)
        array([1. , 0.5])
    """

    g: Regulariser

    def check_parameters(self) -> None:
        if not supports(self.g, HasGauge):
            raise InputError(f"The value of the conjugate of {type(self.g).__name__} is not known.")

    def value(self, u: Array) -> float:
        g = require(self.g, HasGauge)
        # The gauge ignores the directions along which g is constant. The conjugate is finite only orthogonal to them.
        constant_directions = dual_of(g, u.shape).equality_directions(u.size)
        is_outside_ball = g.gauge(u) > 1 + _DOMAIN_TOLERANCE
        is_outside_subspace = norm(u.ravel() @ constant_directions) > _DOMAIN_TOLERANCE * norm(u)
        return math.inf if is_outside_ball or is_outside_subspace else g.conjugate(u)

    def prox(self, v: Array, t: float) -> Array:
        scaled = v / t  # subtracting before multiplying by t gives exact zeros where the prox of g changes nothing
        return t * (scaled - self.g.prox(scaled, 1 / t))
