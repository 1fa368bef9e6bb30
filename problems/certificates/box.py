"""Choose the box around an approximate minimiser x̂ on which a local lower bound is proved.

The radius of the box in coordinate j is a multiple of Rⱼ = |x̂ⱼ| + s/cⱼ. Here cⱼ is the norm of column j of the stacked
operators, so a variable that has little effect on F may range widely. The length s is the root mean square of cⱼx̂ⱼ, or
the distance over which F changes by its own size if that is greater. The box therefore does not shrink with x̂.

These choices decide how much a local bound says. The bound is true for any box.
"""

import math

import numpy as np

from optrun.problems.capabilities import HasGradient, require
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, norm
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.maps.matrices import MatrixMap
from optrun.problems.sums.form import CompositeForm, has_gradient, needs_linearisation
from optrun.problems.sums.relaxation import Relaxation

_N_PROBES = 6  # random vectors, from which the norms of columns are estimated
_PROBING_NOISE = 1e-14  # an estimated norm below this fraction of the greatest is taken for zero
_DIFFERENCE_STEPS = (1e-4, 1e-8)  # relative to x; the second is tried if the first leaves the domain of a term
_SHORTEST_LENGTH = 1e-20
_LENGTH_FACTOR = 8.0  # the length s is multiplied by this until F has changed enough
_MAX_LENGTHENINGS = 45


class BoxChooser:
    """This computes the radii Rⱼ for one problem."""

    def __init__(self, form: CompositeForm) -> None:
        self.form = form
        self._relaxation = Relaxation(form)
        operator_terms = [term for term in form.composite_terms if term.map is not IDENTITY]
        self._squared_operator_norms = sum(_normalised(self._column_norms(term)) ** 2 for term in operator_terms)

    def radii(self, x: Array, objective_scale: float) -> Array:
        """Return the Rⱼ, in the shape of x. `objective_scale` is the size of F, to which its errors are relative."""
        column_norms = self._stacked_column_norms(x)
        length = norm(column_norms * x) / math.sqrt(x.size)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], x.shape)
        length = self._length_that_changes_objective(x, signs / column_norms, length, objective_scale)
        return np.abs(x) + length / column_norms

    def _stacked_column_norms(self, x: Array) -> Array:
        """Return the cⱼ, scaled so that the greatest is 1. A variable that is in no operator gets 1."""
        squares = np.zeros(x.size) + self._squared_operator_norms
        for term in self.form.composite_terms:
            if term.map is IDENTITY and needs_linearisation(term.function) and has_gradient(term.function):
                squares += _normalised(_hessian_column_norms(require(term.function, HasGradient), x)) ** 2
        return np.where(squares > 0, _normalised(np.sqrt(squares)), 1.0).reshape(x.shape)

    def _column_norms(self, term: CompositeTerm) -> Array:
        """Return the norm of each column of a matrix, or an estimate of it for any other operator."""
        if isinstance(term.map, MatrixMap):
            return term.map.column_norms()
        rng = np.random.default_rng(0)
        return _root_mean_square([term.map.adjoint(rng.standard_normal(term.shape)) for _ in range(_N_PROBES)])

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


def _hessian_column_norms(h: HasGradient, x: Array) -> Array:
    """Estimate the norms of the columns of ∇²h(x), up to a common factor, from differences of gradients.

    They stand in for the column norms of an operator that is hidden inside h, such as the data matrix of a user's loss.
    """
    rng = np.random.default_rng(0)
    gradient = np.array(h.gradient(x), dtype=float)
    typical_entry = norm(x) / math.sqrt(x.size) or 1.0
    for step in _DIFFERENCE_STEPS:
        points = [x + step * typical_entry * rng.standard_normal(x.shape) for _ in range(_N_PROBES)]
        if all(math.isfinite(h.value(point)) for point in points):
            return _root_mean_square([h.gradient(point) - gradient for point in points])
    return np.zeros(x.size)


def _root_mean_square(samples: list[Array]) -> Array:
    sizes = np.nan_to_num(np.sqrt(np.mean(np.square(samples), axis=0)).ravel(), posinf=0.0)
    return np.where(sizes > _PROBING_NOISE * sizes.max(), sizes, 0.0)


def _normalised(sizes: Array) -> Array:
    return sizes / (sizes.max() or 1.0)
