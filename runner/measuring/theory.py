"""Compare each iterate xᵏ of a run with the convergence theorem that its solver states.

A solver's `Guarantee` can make three claims, where x* is the reference minimiser and F* the optimal value:

- a bound on the suboptimality F(xᵏ) − F*, which is recorded and checked;
- a contraction ‖xᵏ − x*‖ ≤ qᵏ‖x⁰ − x*‖, which is only recorded;
- local quadratic convergence eₖ ≤ C·eₖ₋₁², where eₖ is the distance from xᵏ to x*, which is recorded and checked.
"""

import math

from optrun.problems.core import Array, norm
from optrun.runner.measuring.reference import Reference
from optrun.solvers import Guarantee, Iterate
from optrun.solvers.core import QuadraticPhase

_BOUND_ROUNDING = 1e-9  # the relative rounding error that is allowed in a bound
_OPTIMUM_ERROR_MARGIN = 3  # the error in x* enters both eₖ and eₖ₋₁, so a multiple of that error is allowed
_SUBPROBLEM_ACCURACY = 1e-6  # the relative error of a Newton step whose subproblem is solved "exactly"


class TheoryCheck:
    """Compute the theoretical bounds for each iterate, and note the first iteration that violates a bound.

    Attributes:
        columns: The names of any extra trace columns. They hold eₖ and its bound, if eₖ is in a non-Euclidean norm.
        broken_at: The first iteration at which a bound was violated, or None.
    """

    def __init__(self, guarantee: Guarantee | None, reference: Reference, x0: Array) -> None:
        self.guarantee = guarantee or Guarantee("", None)
        self.broken_at: int | None = None
        phase = self.guarantee.quadratic
        self.columns = ["local_distance", "local_distance_bound"] if phase and phase.norm else []
        self._optimum = reference.x
        self._initial_distance = norm(x0 - self._optimum)
        # The absolute uncertainty of F*: the rounding error of F, plus the duality gap (`floor` is the relative gap).
        self._optimal_value_error = reference.rounding + reference.floor * reference.scale
        self._best_suboptimality = math.inf
        self._previous_distance = math.inf
        self._previous_inner = 0.0

    def row(self, k: int, iterate: Iterate, x: Array, suboptimality: float, inner: float) -> list[float | None]:
        """Check iterate k, and return its entries of the trace. An entry is None where no bound applies.

        Args:
            k: The iteration number. Iterates must be passed in order, starting with 0.
            iterate: What the solver yielded.
            x: A copy of the iterate's point.
            suboptimality: F(x) − F*.
            inner: The total number of inner iterations so far.

        Returns:
            The bound on F(x) − F*, the bound on ‖x − x*‖, and then one value for each name in `columns`.
        """
        value_bound = self._check_suboptimality(k, iterate, suboptimality)
        phase = self.guarantee.quadratic
        if phase is None:
            return [value_bound, self._contraction_bound(k)]
        distance = (phase.norm or norm)(x - self._optimum)
        distance_bound = self._check_quadratic_phase(phase, k, iterate, distance, inner)
        if phase.norm:
            return [value_bound, None, distance, distance_bound]
        return [value_bound, distance_bound]

    def _check_suboptimality(self, k: int, iterate: Iterate, suboptimality: float) -> float | None:
        """Check and return the bound on F(xᵏ) − F*. A bound that holds only in expectation is not checked."""
        guarantee = self.guarantee
        self._best_suboptimality = min(self._best_suboptimality, suboptimality)
        if k == 0 or guarantee.bound is None:
            return None
        bound = guarantee.bound(k, iterate)
        if not guarantee.in_expectation:
            bounded = self._best_suboptimality if guarantee.on_best else suboptimality
            self._note_violation(k, bounded, bound, self._optimal_value_error)
        return bound

    def _contraction_bound(self, k: int) -> float | None:
        if k == 0 or self.guarantee.contraction is None:
            return None
        return self._initial_distance * self.guarantee.contraction**k

    def _check_quadratic_phase(
        self, phase: QuadraticPhase, k: int, iterate: Iterate, distance: float, inner: float
    ) -> float | None:
        """Check and return the bound C·eₖ₋₁² on the distance eₖ, or None if the theorem does not cover step k."""
        previous = self._previous_distance
        is_exact_step = inner - self._previous_inner < phase.max_inner
        self._previous_distance, self._previous_inner = distance, inner
        if k == 0 or not is_exact_step or not phase.covers(iterate, previous):
            return None
        bound = phase.factor * previous * previous
        # With curvature at least μ, an error δ in F* means an error of at most √(2δ/μ) in x*.
        optimum_error = math.sqrt(2 * self._optimal_value_error / phase.least_curvature)
        allowance = _OPTIMUM_ERROR_MARGIN * optimum_error + _SUBPROBLEM_ACCURACY * previous
        self._note_violation(k, distance, bound, allowance)
        return bound

    def _note_violation(self, k: int, value: float, bound: float | None, allowance: float) -> None:
        """Set `broken_at` if this is the first value that is NaN, or exceeds its bound by more than the allowance."""
        if self.broken_at is None and bound is not None and not value <= bound * (1 + _BOUND_ROUNDING) + allowance:
            self.broken_at = k
