"""The conversion of a problem g(x) + Σᵢ hᵢ(Lᵢx) into the blocks of the proximal method of multipliers.

The variables are equilibrated: x = d∘u entry by entry, where 1/dⱼ is the norm of column j of the stacked matrices Lᵢ,
leaving out any that is the identity. Each term then becomes one or more functions h(Mu + c) with a dense matrix M,
which `blocks.py` calls blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import (
    HasGradient,
    HasHessian,
    HasProx,
    HasProxDerivative,
    IterativeProx,
    is_finite_everywhere,
    is_zero,
    require,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import Conic, GroupNorms, conic_form_of
from optrun.problems.core import Array, Function, Matrix
from optrun.problems.linalg import dense
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.maps.matrices import columns_of
from optrun.problems.sums.form import CompositeForm, has_gradient, has_prox, needs_linearisation
from optrun.problems.sums.orthogonal import OrthogonalComposition
from optrun.solvers.tuned.multipliers.blocks import Block, GroupNormsBlock, LinearQuadraticBlock, ProxBlock, SmoothBlock


class _Origin(NamedTuple):
    """The place of a block in the original problem."""

    term: int
    """The position of the block's term among h₁, h₂, …, g, counted from 0."""
    matrix: Matrix | None
    """The matrix that maps the term's argument to the block's argument, if these differ."""


class Splitting:
    """A problem as a list of blocks in the equilibrated variables u. Every term must pass `is_accepted`.

    Attributes:
        scales: The flat vector d, for which x = d∘u.
        blocks: The blocks, whose sum is the objective.
    """

    def __init__(self, form: CompositeForm) -> None:
        self.form = form
        terms = terms_of(form)
        matrices = [dense(columns_of(term.map, form.shape)) for term in terms]
        squared_norms = np.zeros(math.prod(form.shape))
        for term, L in zip(terms, matrices, strict=True):
            if term.map is not IDENTITY:
                squared_norms += np.einsum("ij,ij->j", L, L)
        self.scales = np.where(squared_norms > 0, squared_norms, squared_norms.max() or 1.0) ** -0.5
        self.blocks: list[Block] = []
        self._origins: list[_Origin] = []
        for number, (term, L) in enumerate(zip(terms, matrices, strict=True)):
            for block, matrix in _blocks_of(term, L * self.scales):
                self.blocks.append(block)
                self._origins.append(_Origin(number, matrix))

    def dual_point(self, x: Array) -> Array | None:
        """Return `Iterate.dual` for the blocks' current dual variables, or None if the problem has no term hᵢ."""
        terms = self.form.composite_terms
        if not terms:
            return None
        duals = [np.zeros(term.size) for term in terms]
        for block, origin in zip(self.blocks, self._origins, strict=True):
            if origin.term < len(terms):  # g has no part in a dual point
                duals[origin.term] += block.y if origin.matrix is None else origin.matrix.T @ block.y
        for number, term in enumerate(terms):
            if needs_linearisation(term.function):  # a term without a conjugate reports the point of its tangent
                duals[number] = term.map.apply(x)
        return self.form.packed(duals)


def terms_of(form: CompositeForm) -> list[CompositeTerm]:
    """Return the terms hᵢ(Lᵢx), followed by g unless it is zero."""
    if is_zero(form.proximal_term):
        return list(form.composite_terms)
    return [*form.composite_terms, CompositeTerm(form.proximal_term, IDENTITY, form.shape)]


def is_accepted(term: CompositeTerm) -> bool:
    """Return whether the term's function is smooth and finite everywhere, or has an exact prox."""
    function = term.function
    return _is_smooth(function) or (has_prox(function) and not supports(function, IterativeProx))


def has_jacobian_formula(term: CompositeTerm) -> bool:
    """Return whether the Hessians of the term's blocks need no finite differences."""
    function, _ = _without_offset(term)
    if _simple_functions(term) is not None:
        return True
    return supports(function, HasHessian) if _is_smooth(function) else supports(function, HasProxDerivative)


def _is_smooth(function: Function) -> bool:
    return has_gradient(function) and is_finite_everywhere(function)


def _blocks_of(term: CompositeTerm, M: Array) -> list[tuple[Block, Matrix | None]]:
    """Return the blocks of the term h(Mu), each with the further matrix that it applies to Mu, if any."""
    parts = _simple_functions(term)
    if parts is not None:
        return [(_conic_block(part, M), part.matrix) for part in parts]
    function, offset = _without_offset(term)
    if _is_smooth(function):
        return [(SmoothBlock(M, offset, require(function, HasGradient), term.shape), None)]
    return [(ProxBlock(M, offset, require(function, HasProx), term.shape), None)]


def _conic_block(part: Conic, M: Array) -> Block:
    if part.matrix is not None:
        M = part.matrix @ M
    return GroupNormsBlock(M, part) if isinstance(part, GroupNorms) else LinearQuadraticBlock(M, part)


def _simple_functions(term: CompositeTerm) -> list[Conic] | None:
    """Return the term's function as a sum of group norms and piecewise linear-quadratic functions, or None."""
    parts = conic_form_of(term.function, term.shape)
    for part in parts or []:
        if not isinstance(part, GroupNorms) and (part.entropy_unit or np.any(part.barrier_parameter)):
            return None
    return parts


def _without_offset(term: CompositeTerm) -> tuple[Function, Array | float]:
    """Return h and the flat vector c if the term's function is z ↦ h(z + c), and otherwise that function and zero."""
    function = term.function
    if isinstance(function, OrthogonalComposition) and function.Q is IDENTITY:
        return function.h, np.broadcast_to(function.y, term.shape).ravel()
    return function, 0.0
