"""The reference of a problem with constraints behind maps, whose iterates are feasible only in the limit."""

import math
from dataclasses import replace

import numpy as np

from optrun.problems.certificates.infeasible import proves_infeasible
from optrun.problems.core import InputError
from optrun.problems.problem import Problem
from optrun.problems.sums.relaxation import Relaxation
from optrun.runner.measuring.reference import FEASIBLE, Evidence, upper_value
from optrun.runner.references.following import Search, Show
from optrun.solvers import Iterate

NONE_FOUND = "No x that meets the constraints was found"
_CLEAR_GAIN = 0.9
_PATIENCE = 1000  # iterations: x can stand still for long while a multiplier grows


class ConstrainedSearch(Search):
    """A lower F may only mean a less feasible x. So x is kept together with its dual point, which prices that."""

    def __init__(self, problem: Problem, target: float, show: Show) -> None:
        super().__init__(problem, target, show)
        self.relaxation = Relaxation(problem.form())
        self.evidence, self.value = Evidence(problem.x0, problem.x0), self.start_value
        self.least_infeasibility = self.noted_infeasibility = math.inf
        self.has_feasible_point, self.infeasibility = False, math.inf
        self.last_dual: np.ndarray | None = None

    def take_value(self, iterate: Iterate) -> None:
        """``take_bound`` does both."""

    def take_bound(self, iterate: Iterate) -> None:
        problem, dual = self.problem, iterate.dual
        infeasibility = self.relaxation.at(iterate.x).infeasibility
        self.least_infeasibility = min(self.least_infeasibility, infeasibility)
        if not (infeasibility <= FEASIBLE and self.relaxation.nearly_satisfies_each_bound(iterate.x)):
            self._look_for_a_proof_of_infeasibility(dual)
            return
        use_dual = problem.dual_bound is not None and dual is not None
        bound, bound_point = (problem.dual_bound, dual) if use_dual else (problem.lower_bound, iterate.x)
        assert bound_point is not None
        lower = float(bound(bound_point)) if bound else -math.inf
        evidence = Evidence(iterate.x.copy(), bound_point.copy(), use_dual, known_bound=lower)
        value = upper_value(problem, evidence)
        is_narrower = abs(value - lower) <= abs(self.value - self.lower) if use_dual and lower > -math.inf else None
        if not self.has_feasible_point or is_narrower or (is_narrower is None and infeasibility <= self.infeasibility):
            self.move = float(np.linalg.norm(evidence.x - self.evidence.x))
            self.evidence, self.value, self.lower = evidence, value, lower
            self.has_feasible_point, self.infeasibility = True, infeasibility

    def is_gaining(self, iteration: int) -> bool:
        if is_gaining := self.least_infeasibility < _CLEAR_GAIN * self.noted_infeasibility:
            self.noted_infeasibility = self.least_infeasibility
        is_early = not self.has_feasible_point and iteration < _PATIENCE
        return is_early or (is_gaining and not self.is_good_enough)

    def _look_for_a_proof_of_infeasibility(self, dual: np.ndarray | None) -> None:
        """The dual iterates of an infeasible problem run off along a direction that proves it so."""
        previous, self.last_dual = self.last_dual, dual
        has_stopped = self.least_infeasibility >= _CLEAR_GAIN * self.noted_infeasibility
        if dual is None or previous is None or not has_stopped or self.has_feasible_point:
            return
        if proves_infeasible(self.relaxation.form, dual - previous):
            raise InputError(
                "This problem is infeasible: it is proved that no x meets all its constraints. The nearest that was "
                f"found misses them by {self.least_infeasibility:.1e} of their size."
            )

    def result(self, time_limit_reached: float = math.inf) -> Evidence:
        if not self.has_feasible_point:
            cause = "stopped getting nearer" if time_limit_reached == math.inf else "used up reference.max_seconds"
            raise InputError(
                f"{NONE_FOUND}: the search {cause}, and misses them by {self.least_infeasibility:.1e} of their size. "
                "The problem may be infeasible, though that could not be proved; or its columns may need scaling."
            )
        return replace(self.evidence, time_limit_reached=time_limit_reached)
