"""Describe the Fenchel dual of F(x) = g(x) + Σᵢ hᵢ(Lᵢx), including terms whose conjugate is not known.

A term with a known conjugate hᵢ* has a dual variable yᵢ, which a proof may adjust. A term without one is replaced by an
affine minorant, a function c + aᵀw that lies below it. Its dual variable is then fixed at a, with the conjugate −c.

Fixed variables leave a proof little freedom, so two kinds of term are rewritten:
- The constraint Ax = b becomes the indicator of the point b, composed with A. Its variable is the Lagrange multiplier.
- The function ½xᵀPx + qᵀx + r lies above zᵀPx − ½zᵀPz + qᵀx + r for every z. So z serves as a dual variable with the
  operator P and the conjugate ½zᵀPz, and only the affine part qᵀx + r is fixed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import HasGradient, require, supports
from optrun.problems.certificates.trusted import trusted_tangent
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Function
from optrun.problems.maps.linear import IDENTITY, LinearMap, norm_upper_bound
from optrun.problems.maps.matrices import as_map
from optrun.problems.proofs.conjugates import Dual, Unprovable, dual_of, has_conjugate
from optrun.problems.proofs.intervals import Interval, Numbers, around, enclose, upper
from optrun.problems.proofs.minorants import AffineMinorant, HasAffineMinorant, IsQuadratic
from optrun.problems.regularisers.affine_set import AffineSet
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.sets import Box
from optrun.problems.sums.form import CompositeForm, needs_linearisation

_INSIDE = 1 - 2.0**-46  # a dual variable's bounds are multiplied by this, to leave room for a correction
_NEGLIGIBLE = 2.0**-70  # an entry of a dual variable below this fraction of the largest is set to zero


class DualPoint(NamedTuple):
    """This is the point from which a proof starts."""

    ys: list[Array]
    """A flattened dual variable for each of `DualProblem.variable_terms`."""
    minorants: list[AffineMinorant]
    """An affine minorant for each of `DualProblem.fixed_terms`."""


class DualProblem:
    """This sorts the terms of a problem into those with an adjustable dual variable and those with a fixed one.

    Attributes:
        shape: The shape of x.
        g_conjugate: The conjugate of g. If g has only an affine minorant, it is treated as one more term hᵢ, and this
            is the conjugate of the zero function.
        variable_terms: The terms whose dual variables may be adjusted.
        conjugates: The conjugate for each of `variable_terms`.
        fixed_terms: The terms that are replaced by affine minorants.
        trusts: The names of what the proof assumes to be correct, such as a user's terms and operators.
    """

    def __init__(self, form: CompositeForm) -> None:
        self.shape = form.shape
        self._terms = list(form.composite_terms)
        g = form.proximal_term
        self._includes_g = _has_only_minorant(g)
        if self._includes_g:
            self._terms.append(CompositeTerm(g, IDENTITY, form.shape))
            g = Zero()
        self.g_conjugate = dual_of(g, form.shape)
        self.variable_terms: list[CompositeTerm] = []
        self.conjugates: list[Dual] = []
        self.fixed_terms: list[CompositeTerm] = []
        for term in self._terms:
            self._add(term)

        trusts = [name for conjugate in (self.g_conjugate, *self.conjugates) for name in conjugate.trusts]
        for term in self._terms:
            trusts += term.map.trusts
            if _has_only_minorant(term.function):
                zeros = np.zeros(term.shape)
                trusts += require(term.function, HasAffineMinorant).affine_minorant(zeros, zeros).trusts
        self.trusts = tuple(trusts)

    def _add(self, term: CompositeTerm) -> None:
        """Append the term to the lists that it belongs in."""
        h = term.function
        if isinstance(h, AffineSet) and _can_rewrite(term):
            b = np.array(np.broadcast_to(np.ravel(h.b), h.A.shape[0]))
            self.variable_terms.append(CompositeTerm(Box(b, b), as_map(h.A, self.shape), b.shape))
            self.conjugates.append(dual_of(Box(b, b), b.shape))
        elif supports(h, IsQuadratic) and _can_rewrite(term):
            P = as_map(h.quadratic_coefficients()[0], self.shape)
            self.variable_terms.append(CompositeTerm(h, P, (term.size,)))
            self.conjugates.append(Dual(lambda z: upper((z * _adjoint_of_interval(P, z)).sum() / 2)))
            self.fixed_terms.append(term)
        elif needs_linearisation(h) or _has_only_minorant(h):
            self.fixed_terms.append(term)
        else:
            self.variable_terms.append(term)
            self.conjugates.append(dual_of(h, term.shape))

    def starting_point(self, blocks: Sequence[Array], x: Array | None) -> DualPoint:
        """Return dual variables within their bounds, and the minorants.

        Args:
            blocks: An array for each composite term: the point at which to linearise it if it has a gradient and no
                conjugate, and otherwise its dual variable.
            x: The primal point, if one is known.
        """
        point = DualPoint([], [])
        for term, block in zip(self._terms, blocks, strict=False):
            self._extend(point, term, block)
        if self._includes_g:
            self._extend(point, self._terms[-1], self._block_for_g(point, x))
        gradients = [minorant.gradient.middle for minorant in point.minorants]
        if not all(np.isfinite(y).all() for y in (*point.ys, *gradients)):
            raise Unprovable("the derivatives of the loss are not finite")
        return point

    def _extend(self, point: DualPoint, term: CompositeTerm, block: Array) -> None:
        """Append the term's dual variable, its minorant, or both to the point. The cases are those of `_add`."""
        h = term.function
        if isinstance(h, AffineSet) and _can_rewrite(term):
            point.ys.append(h.multipliers(block))
        elif supports(h, IsQuadratic) and _can_rewrite(term):
            point.ys.append(block.ravel())
            _, q, r = h.quadratic_coefficients()
            point.minorants.append(AffineMinorant(r, enclose(q + np.zeros(term.size))))
        elif _has_only_minorant(h):
            point.minorants.append(require(h, HasAffineMinorant).affine_minorant(block, block))
        elif needs_linearisation(h):
            point.minorants.append(trusted_tangent(require(h, HasGradient), block))
        else:
            point.ys.append(_clipped(block.ravel(), self.conjugates[len(point.ys)]))

    def _block_for_g(self, others: DualPoint, x: Array | None) -> Array:
        """Return x if g has a gradient. Otherwise return −Σᵢ Lᵢᵀyᵢ, which is a subgradient of g at a solution."""
        if supports(self._terms[-1].function, HasGradient):
            return np.zeros(self.shape) if x is None else x
        total = self.fixed_adjoint_sum(others.minorants).middle.reshape(self.shape)
        for term, y in zip(self.variable_terms, others.ys, strict=False):
            total = total + term.map.adjoint(y.reshape(term.shape))
        return -total

    def fixed_adjoint_sum(self, minorants: Sequence[AffineMinorant]) -> Interval:
        """Return an interval around Σᵢ Lᵢᵀaᵢ, flattened, where aᵢ is the gradient of the minorant of a fixed term."""
        products = [
            _adjoint_of_interval(term.map, minorant.gradient.reshape(*term.shape))
            for term, minorant in zip(self.fixed_terms, minorants, strict=False)
        ]
        return sum(products[1:], products[0]) if products else enclose(np.zeros(self.shape).ravel())


def _has_only_minorant(h: Function) -> bool:
    return supports(h, HasAffineMinorant) and not has_conjugate(h)


def _can_rewrite(term: CompositeTerm) -> bool:
    """Return whether the term is a function of x itself that has an affine minorant and no conjugate."""
    return term.map is IDENTITY and _has_only_minorant(term.function)


def _adjoint_of_interval(L: LinearMap, y: Interval) -> Numbers:
    """Return an interval, flattened, that contains Lᵀy for every y in an interval."""
    if L is IDENTITY:
        return y.reshape(-1)
    return L.enclosed_adjoint(y.middle) + around(0.0, norm_upper_bound(y.radius)) * L.column_norms()


def _clipped(y: Array, conjugate: Dual) -> Array:
    """Clip y to the bounds of the conjugate's domain, each moved slightly towards 0, and zero its tiny entries."""
    y = np.clip(y, np.multiply(_INSIDE, conjugate.low), np.multiply(_INSIDE, conjugate.high))
    return np.where(np.abs(y) < _NEGLIGIBLE * np.abs(y).max(initial=0), 0.0, y)
