"""The composite form F(x) = g(x) + Σᵢ hᵢ(Lᵢx), into which every problem is put.

The *proximal term* g is a function of x that has a prox. Each *composite term* hᵢ(Lᵢx) has a linear operator Lᵢ, which
may be the identity. Certificates and primal-dual methods are written once, for this form. A regulariser that is a set
with `vertex` and no prox is also g, and the solvers that need the prox of g refuse it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import cast

import numpy as np

from optrun.problems.capabilities import (
    CanMerge,
    CoordinateForm,
    HasCoordinatewiseProx,
    HasGradient,
    HasProx,
    constraint_of,
    is_smooth,
    is_zero,
    require,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm, HasHiddenOperators, composite_terms_of, has_no_operator
from optrun.problems.core import Array, Function, InputError, Regulariser, Shape
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.proofs.conjugates import has_conjugate
from optrun.problems.proofs.intervals import enclose
from optrun.problems.regularisers.separable import Separable, Zero
from optrun.problems.regularisers.vertex_sets import has_only_vertices

_FAR_AWAY = 1e12  # the entries of the points at which a user's term is tested for being a constraint


@dataclass(frozen=True, eq=False)
class CompositeForm:
    """The function g(x) + Σᵢ hᵢ(Lᵢx).

    Attributes:
        shape: The shape of x.
        proximal_term: The function g.
        composite_terms: The terms hᵢ(Lᵢx). Each has a dual variable yᵢ with the shape of Lᵢx.
        n_exposed: How many of the last composite terms `expose_operators` has taken out of g. `Iterate.dual` does not
            include their dual variables.
    """

    shape: Shape
    proximal_term: Regulariser
    composite_terms: tuple[CompositeTerm, ...]
    n_exposed: int = 0

    def expose_operators(self) -> "CompositeForm":
        """Return the same function with any linear operator inside g, as in 1-D total variation, made explicit."""
        if not supports(self.proximal_term, HasHiddenOperators):
            return self
        g, exposed = self.proximal_term.expose_operators(self.shape)
        return CompositeForm(self.shape, g, (*self.composite_terms, *exposed), len(exposed))

    @cached_property
    def constraints(self) -> list[CompositeTerm]:
        """The composite terms that are constraints. The prox of g ignores them, so they hold only in the limit."""
        return [term for term in self.composite_terms if is_constraint(term.function, term.shape)]

    def packed(self, ys: Sequence[Array]) -> Array:
        """Join the dual variables yᵢ, each divided by its term's `unit`, into the vector that `Iterate.dual` holds."""
        return end_to_end([y / term.unit for term, y in zip(self.composite_terms, ys, strict=True)])

    def unpacked(self, point: Array) -> list[Array]:
        """Split a vector from `Iterate.dual` into the yᵢ. If it covers only the first terms, the others get zeros."""
        if not self.composite_terms:
            return []
        ends = np.cumsum([term.size for term in self.composite_terms])
        if point.size not in ends:
            raise InputError(f"A dual point of this problem has {ends[-1]:,} entries, not {point.size:,}.")
        blocks = np.split(np.pad(point.ravel(), (0, ends[-1] - point.size)), ends[:-1])
        return [term.unit * block.reshape(term.shape) for term, block in zip(self.composite_terms, blocks, strict=True)]


def end_to_end(arrays: Sequence[Array]) -> Array:
    """Flatten the arrays and concatenate them. A single array is not copied."""
    if len(arrays) == 1:
        return arrays[0].ravel()
    return np.concatenate([np.empty(0), *map(np.ravel, arrays)])


def form_of(terms: Sequence[Function], shape: Shape) -> CompositeForm:
    """Return the composite form of the sum of the terms, the last of which is the regulariser."""
    merged = merged_composite_terms(terms, shape)
    with_operator = [term for term in merged if term.map is not IDENTITY]
    functions_of_x = [term.function for term in merged if term.map is IDENTITY]
    if has_only_vertices(terms[-1]):
        g = cast(Regulariser, functions_of_x.pop())
    else:
        index = _choose_proximal_term(functions_of_x, terms[-1], shape)
        g = Zero() if index is None else require(functions_of_x.pop(index), HasProx)
    others = [CompositeTerm(function, IDENTITY, shape) for function in functions_of_x]
    return CompositeForm(shape, g, (*with_operator, *others))


def _choose_proximal_term(functions: Sequence[Function], regulariser: Function, shape: Shape) -> int | None:
    """Return the index of the function that gains most from being handled by its prox, or None if none has a prox.

    A constraint comes first, because all iterates then satisfy it. A nonsmooth function comes second.
    """

    def priority(index: int) -> tuple[bool, bool]:
        return constraint_of(functions[index]) is not None, not has_gradient(functions[index])

    candidates = [i for i, function in enumerate(functions) if has_prox(function) and not needs_linearisation(function)]
    if candidates:
        return max(candidates, key=priority)
    # A regulariser that has a gradient and no known conjugate is still used through its prox.
    if functions and not is_zero(regulariser) and has_no_operator(regulariser, shape) and has_prox(functions[-1]):
        return len(functions) - 1
    return None


def merged_composite_terms(terms: Sequence[Function], shape: Shape) -> list[CompositeTerm]:
    """Decompose all the terms, drop zeros, and merge the functions of x whose sum has an exact prox."""
    decomposed = [part for term in terms for part in composite_terms_of(term, shape) if not is_zero(part.function)]
    with_operator = [term for term in decomposed if term.map is not IDENTITY]
    functions_of_x = _merge([term.function for term in decomposed if term.map is IDENTITY], shape)
    return with_operator + [CompositeTerm(function, IDENTITY, shape) for function in functions_of_x]


def needs_linearisation(function: Function) -> bool:
    """Return whether the function has a gradient and no known conjugate.

    A certificate bounds such a function by its linearisation at a point z. Its block of `Iterate.dual` holds that z.
    """
    return supports(function, HasGradient) and not has_conjugate(function)


def has_gradient(function: Function) -> bool:
    """Return whether the function is differentiable and provides its gradient."""
    return supports(function, HasGradient) and is_smooth(function)


def has_prox(function: Function) -> bool:
    """Return whether the function provides a prox."""
    return supports(function, HasProx)


def is_constraint(function: Function, shape: Shape) -> bool:
    """Return whether the function is +∞ outside a closed set.

    A function that declares no constraint and has no gradient is tested at the two points ±`_FAR_AWAY`·(1, …, 1).
    """
    if constraint_of(function):
        return True
    if supports(function, HasGradient):
        return False
    with np.errstate(all="ignore"):
        return any(function.value(np.full(shape, entry)) == math.inf for entry in (-_FAR_AWAY, _FAR_AWAY))


def _merge(functions: list[Function], shape: Shape) -> list[Function]:
    """Merge all coordinatewise functions into one, and then any pairs whose sum has a known prox."""
    forms = [function.coordinate_form(shape) for function in functions if supports(function, HasCoordinatewiseProx)]
    if len(forms) > 1:
        total = reduce(_add_coordinate_forms, forms)
        functions = [function for function in functions if not supports(function, HasCoordinatewiseProx)]
        functions.append(Separable(*(coefficients.reshape(shape) for coefficients in total)))
    for i, j in itertools.permutations(range(len(functions)), 2):
        first, second = functions[i], functions[j]
        merged = first.merged_with(second, shape) if supports(first, CanMerge) else None
        if merged is not None:
            others = [function for k, function in enumerate(functions) if k not in (i, j)]
            return _merge([merged, *others], shape)
    return functions


def _add_coordinate_forms(a: CoordinateForm, b: CoordinateForm) -> CoordinateForm:
    """Add the weights and intersect the boxes.

    The weights are rounded down. A weaker penalty has a lower minimum, so a lower bound for it holds for the exact sum.
    """

    def add_rounding_down(first: Array, second: Array) -> Array:
        is_exact = (first == 0) | (second == 0)
        return np.where(is_exact, first + second, (enclose(first) + second).low)

    lower, upper = np.maximum(a.lower, b.lower), np.minimum(a.upper, b.upper)
    if (lower > upper).any():
        raise InputError("This problem is infeasible: its boxes have no point in common.")
    return CoordinateForm(add_rounding_down(a.l1, b.l1), add_rounding_down(a.l2, b.l2), lower, upper)
