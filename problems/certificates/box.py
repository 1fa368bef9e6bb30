"""Choose the box around an approximate minimiser x̂ on which a local lower bound is proved.

The radius of the box in coordinate j is a multiple of Rⱼ = |x̂ⱼ| + s/cⱼ. Here cⱼ is the norm of column j of the stacked
operators, so a variable that has little effect on F may range widely. The length s is the root mean square of cⱼx̂ⱼ, or
the distance over which F changes by its own size if that is greater. The box therefore does not shrink with x̂.
Finally, s is increased for as long as F falls along the direction of steepest descent of the minorant, which is the
affine function below F that `local.py` builds.

These choices decide how much a local bound says. The bound is true for any box.
"""

import contextlib
import math

import numpy as np

from optrun.problems.capabilities import HasGradient, require
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, norm
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.maps.matrices import MatrixMap
from optrun.problems.sums.form import CompositeForm, needs_linearisation
from optrun.problems.sums.relaxation import Relaxation

_N_PROBES = 6  # random vectors, from which the norms of columns are estimated
_PROBING_STEPS = (1e-1, 1e-4, 1e-8)  # relative to x; the next is tried if a step leaves the domain of a term
_SHORTEST_LENGTH = 1e-20
_LENGTH_FACTOR = 8.0  # the length s is multiplied by this until F has changed enough
_MAX_LENGTHENINGS = 45
_NEGLIGIBLE_CHANGE = 1e-12  # a change in F of this relative size may be a rounding error


class BoxChooser:
    """This computes the radii Rⱼ for one problem."""

    def __init__(self, form: CompositeForm) -> None:
        self.form = form
        self._relaxation = Relaxation(form)
        # A term with a gradient and no conjugate may hide an operator, whose column norms have to be estimated.
        self._opaque_terms = [term for term in form.composite_terms if needs_linearisation(term.function)]
        self._operator_norms = np.zeros(math.prod(form.shape))
        for term in form.composite_terms:
            if term.map is not IDENTITY and not needs_linearisation(term.function):
                self._operator_norms = np.hypot(self._operator_norms, _normalised(_column_norms(term)))

    def radii(self, x: Array, objective_scale: float, residual: Array | None = None) -> Array:
        """Return the Rⱼ, in the shape of x.

        Args:
            x: The centre x̂ of the box.
            objective_scale: The size of F, to which its errors are relative.
            residual: The gradient of an affine minorant of F. The box extends as far as F falls against this vector.
        """
        column_norms = self._stacked_column_norms(x)
        length = norm(column_norms * x) / math.sqrt(x.size)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], x.shape)
        length = self._length_that_changes_objective(x, signs / column_norms, length, objective_scale)
        if residual is not None and residual.any():
            scaled_residual = residual.reshape(x.shape) / column_norms
            direction = -scaled_residual / np.abs(scaled_residual).max() / column_norms
            length = self._length_of_descent(x, direction, length, _NEGLIGIBLE_CHANGE * objective_scale)
        return np.abs(x) + length / column_norms

    def _stacked_column_norms(self, x: Array) -> Array:
        """Return the cⱼ, scaled so that the greatest is 1. A variable that is in no operator gets 1."""
        norms = self._operator_norms
        for term in self._opaque_terms:
            norms = np.hypot(norms, _normalised(_gradient_sizes(term, x)))
        return np.where(norms > 0, _normalised(norms), 1.0).reshape(x.shape)

    def _length_of_descent(self, x: Array, direction: Array, least: float, rounding: float) -> float:
        """Return roughly the greatest t ≥ `least` for which x + t·direction is feasible and better than x.

        One steep term, or the edge of a domain, makes F change within a tiny distance in most directions. A box of
        that size would give a narrow gap at any point.
        """
        value = self._relaxation.value(x)
        longest = length = least
        for _ in range(_MAX_LENGTHENINGS):
            length *= _LENGTH_FACTOR
            try:
                new_value, violations = self._relaxation.value_and_distances(x + length * direction)
            except (ArithmeticError, ValueError):  # a user's term need not be defined there
                break
            if any(violations) or not new_value <= value + rounding:
                break
            if new_value < value - rounding:
                longest = length
        return longest

    def _length_that_changes_objective(self, x: Array, direction: Array, least: float, change: float) -> float:
        """Return roughly the least t ≥ `least` for which F(x ± t·direction) differs from F(x) by `change`."""
        value = self._relaxation.value(x)
        length = max(least, _SHORTEST_LENGTH)
        for _ in range(_MAX_LENGTHENINGS):
            longer = _LENGTH_FACTOR * length
            for point in (x + longer * direction, x - longer * direction):
                try:
                    if not abs(self._relaxation.value(point) - value) < change:
                        return length
                except (ArithmeticError, ValueError):  # a user's term need not be defined there
                    return length
            length = longer
        return max(least, 1.0)  # F is nearly constant on its domain, and so gives no length


def _column_norms(term: CompositeTerm) -> Array:
    """Return the norm of each column of a matrix, or an estimate of it for any other operator."""
    if isinstance(term.map, MatrixMap):
        return term.map.column_norms()
    rng = np.random.default_rng(0)
    return _entrywise_norms([term.map.adjoint(rng.standard_normal(term.shape)) for _ in range(_N_PROBES)])


def _gradient_sizes(term: CompositeTerm, x: Array) -> Array:
    """Return the typical size of each entry of the gradient, or of a subgradient, of h(Lx) at points around x.

    If h hides an operator A, such as the data matrix of a user's loss, then entry j is a product with column j of AL.
    The sizes therefore stand in for the norms of those columns, up to a common factor.
    """
    h, L = require(term.function, HasGradient), term.map
    rng = np.random.default_rng(0)
    typical_entry = norm(x) / math.sqrt(x.size) or 1.0
    for step in _PROBING_STEPS:
        points = [L.apply(x + step * typical_entry * rng.standard_normal(x.shape)) for _ in range(_N_PROBES)]
        with contextlib.suppress(ArithmeticError, ValueError):  # a user's term need not be defined there
            if all(math.isfinite(h.value(point)) for point in points):
                return _entrywise_norms([np.array(L.adjoint(h.gradient(point))) for point in points])
    return np.zeros(x.size) if L is IDENTITY else _column_norms(term)


def _entrywise_norms(samples: list[Array]) -> Array:
    """Return for each entry its norm over the samples. No size is too small to count, as it may be a true column."""
    return np.nan_to_num(np.hypot.reduce(samples, axis=0).ravel(), posinf=0.0)


def _normalised(sizes: Array) -> Array:
    return sizes / (sizes.max() or 1.0)
