"""The standard form in which a program is given to a library, and the measure of a primal-dual pair's accuracy.

The program is to minimise ½wᵀPw + qᵀw subject to Aw + s = b. The first entries of the slack vector s are zero, the
next are non-negative, and the others lie in second-order cones {(t, v) : ‖v‖₂ ≤ t}. The Lagrange multipliers y of
the rows of A satisfy Pw + q + Aᵀy = 0 and yᵀs = 0 at a solution, and those of the inequalities are non-negative.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from optrun.problems.core import Array, norm

_BOX_FACTOR = 10.0  # the gap is estimated for minimisers within this many times the size of w from w


class Pair(NamedTuple):
    """A primal point w, and a vector y with a multiplier for each row of A."""

    w: Array
    y: Array


@dataclass(frozen=True, eq=False)
class StandardForm:
    """The program min ½wᵀPw + qᵀw subject to Aw + s = b, with s in a product of cones.

    Attributes:
        P: A symmetric positive semidefinite matrix, with both triangles stored.
        q: The coefficients of the linear part of the objective.
        A: The rows of the equations, then those of the inequalities, then those of each second-order cone.
        b: The right-hand side.
        n_equations: The number of rows with s = 0.
        n_inequalities: The number of rows with s ≥ 0.
        cone_sizes: The number of rows of each second-order cone.
    """

    P: scipy.sparse.csc_array
    q: Array
    A: scipy.sparse.csr_array
    b: Array
    n_equations: int
    n_inequalities: int
    cone_sizes: tuple[int, ...] = ()

    @property
    def equations(self) -> slice:
        return slice(0, self.n_equations)

    @property
    def inequalities(self) -> slice:
        return slice(self.n_equations, self.n_equations + self.n_inequalities)

    @cached_property
    def _column_norms(self) -> Array:
        norms = np.hypot(scipy.sparse.linalg.norm(self.A, axis=0), scipy.sparse.linalg.norm(self.P, axis=0))
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def _is_general_row(self) -> Array:
        """A mask of the rows that are not bounds on a single variable."""
        return np.diff(self.A.indptr) > 1

    def objective(self, w: Array) -> float:
        return float(w @ (self.P @ w / 2 + self.q))

    def with_valid_signs(self, pair: Pair) -> Pair:
        """Return the pair with each negative multiplier of an inequality replaced by zero."""
        y = pair.y.copy()
        y[self.inequalities] = np.maximum(y[self.inequalities], 0.0)
        return Pair(pair.w, y)

    def estimated_gap(self, pair: Pair) -> float:
        """Return an estimate of the duality gap that can be proved from a pair whose multipliers have valid signs.

        The estimate adds the complementarity gap, the change in the objective that the violation of the constraints
        can explain, and the greatest product of the dual residual with a step in a box around w. It serves only to
        compare pairs, and is infinite if the pair is not finite.
        """
        w, y = pair
        slack = self.b - self.A @ w
        linear_rows = slice(0, self.inequalities.stop)
        cone_rows = slice(self.inequalities.stop, None)
        complementarity = np.abs(y[linear_rows]) @ np.abs(slack[linear_rows]) + abs(y[cone_rows] @ slack[cone_rows])

        violation = np.zeros_like(slack)
        violation[self.equations] = slack[self.equations]
        violation[self.inequalities] = np.minimum(slack[self.inequalities], 0.0)
        infeasibility = 2 * norm(y[self._is_general_row]) * norm(violation)

        typical_size = norm(self._column_norms * w) / math.sqrt(w.size)
        radii = _BOX_FACTOR * (np.abs(w) + typical_size / self._column_norms)
        dual_residual = self.P @ w + self.q + self.A.T @ y

        gap = float(complementarity + infeasibility + np.abs(dual_residual) @ radii)
        return gap if math.isfinite(gap) else math.inf
