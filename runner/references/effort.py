"""Decide when a search for the reference proves bounds, and when it leaves a solver.

All decisions rest on counts of iterations and on work, which is the running time that `solvers/tuned/work.py` estimates
from counts of operations. They never rest on the clock, so a rerun finds the same reference.
"""

import math

from optrun.problems.core import EPSILON
from optrun.problems.problem import Problem
from optrun.runner.references.incumbent import TRIVIAL_GAP, Incumbent
from optrun.solvers.tuned import work

NEAR_ROUNDING = 1e-10  # a relative gap this small that stops shrinking is as small as it will get

# A proof in interval arithmetic costs about 20 products with each operator, and 100 passes over each vector.
_PRODUCTS_PER_PROOF, _PASSES_PER_PROOF = 20, 100
_CLEAR_GAIN = 0.9  # a gap or an infeasibility has clearly improved when it has been multiplied by this
_CLEAR_GAIN_NEAR_ROUNDING = 0.5  # there, smaller gains come by chance
_VALUE_ROUNDING = 4 * EPSILON  # a relative fall of F that is no greater than this is no progress
# A solver whose last progress was at iteration k is left after min(_MAX_PATIENCE, _PATIENCE + _PATIENCE_MULTIPLE·k)
# further iterations.
_PATIENCE, _PATIENCE_MULTIPLE, _MAX_PATIENCE = 200, 3, 5000
_PATIENCE_WHILE_INFEASIBLE = 1000  # x can stand still for long while a Lagrange multiplier grows


def work_of_proof(problem: Problem) -> float:
    """Estimate the work of one proof, without any factorisation."""
    size, terms = problem.x0.size, problem.form().composite_terms
    products = sum(work.of_operator_product(term.map, size) for term in terms)
    passes = sum(work.of_vector_operations(_PASSES_PER_PROOF, each) for each in (size, *(term.size for term in terms)))
    return _PRODUCTS_PER_PROOF * products + passes


class Progress:
    """This records when one solver last made the incumbent clearly better.

    Attributes:
        iteration: The solver's iteration at the last progress of any kind.
        global_iteration: Its iteration at the last progress of the global bound, or 0 if there has been none.
        global_work: The work of the search at that time.
        last_update: Its iteration at the latest comparison. Nothing is known of the progress since then.
    """

    def __init__(self, work_so_far: float) -> None:
        self.iteration = self.global_iteration = self.last_update = 0
        self.global_work = work_so_far
        self._gaps = {"global": math.inf, "local": math.inf}
        self._value = self._infeasibility = math.inf

    def update(self, incumbent: Incumbent, iteration: int, work_so_far: float) -> bool:
        """Compare the incumbent with its state at the last progress, and return whether it is clearly better."""
        self.last_update = iteration
        has_global_gain = self._has_narrower_gap(incumbent, "global")
        has_local_gain = self._has_narrower_gap(incumbent, "local")
        has_better_point = self._has_better_point(incumbent)
        if has_global_gain:
            self.global_iteration, self.global_work = iteration, work_so_far
        has_progressed = has_global_gain or has_local_gain or has_better_point
        if has_progressed:
            self.iteration = iteration
        return has_progressed

    def _has_narrower_gap(self, incumbent: Incumbent, kind: str) -> bool:
        reference = incumbent.of_kind(kind)
        gap = reference.value - reference.lower_bound
        factor = _CLEAR_GAIN_NEAR_ROUNDING if gap < NEAR_ROUNDING * reference.scale else _CLEAR_GAIN
        is_narrower = gap < factor * self._gaps[kind]
        if is_narrower:
            self._gaps[kind] = gap
        return is_narrower

    def _has_better_point(self, incumbent: Incumbent) -> bool:
        """Return whether x has improved in a way that the gaps do not show, because they are wide for other reasons."""
        gap = min(incumbent.of_kind(kind).width for kind in self._gaps)
        if incumbent.relaxation is not None:  # the problem has constraints on Lx
            is_better = incumbent.infeasibility < _CLEAR_GAIN * self._infeasibility and gap > NEAR_ROUNDING
        else:
            is_better = incumbent.value < self._value - _VALUE_ROUNDING * abs(incumbent.value) and gap > TRIVIAL_GAP
        if is_better:
            self._value, self._infeasibility = incumbent.value, incumbent.infeasibility
        return is_better

    def has_stalled(self, *, has_feasible_point: bool) -> bool:
        """Return whether the solver has gone so long without progress that none is expected."""
        if not has_feasible_point and self.last_update < _PATIENCE_WHILE_INFEASIBLE:
            return False
        return self.last_update - self.iteration > min(_MAX_PATIENCE, _PATIENCE + _PATIENCE_MULTIPLE * self.iteration)
