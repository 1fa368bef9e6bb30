"""Measures each iterate against the reference. Nothing here is timed or counted."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from optrun.problems.core import Array, InputError, norm
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem, relaxation_of
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY, STATIONARITY, Measure, prepare_metrics
from optrun.runner.measuring.reference import NoOptimum, Reference
from optrun.runner.measuring.theory import TheoryCheck
from optrun.runner.storage.trace import COLUMNS
from optrun.solvers import Guarantee, Iterate

PRODUCTS = "n_product"
_LONGEST_PATH = 2000


class Recorder:
    """Sends `write` one row for each iterate, in the order of `columns`, which a solver's extras lengthen."""

    def __init__(
        self,
        problem: Problem,
        reference: Reference,
        guarantee: Guarantee | None,
        write: Callable[[tuple], None],
        metrics: Mapping[str, Measure] | None = None,
    ) -> None:
        self.problem, self.reference, self.write = isolated(problem), reference, write
        needed = prepare_metrics({STATIONARITY: None}, problem) if isinstance(reference, NoOptimum) else {}
        self.metrics, self.extras = {**needed, **(metrics or {})}, dict[str, None]()
        self.theory = TheoryCheck(guarantee, reference, problem.x0)
        self.relaxation = relaxation_of(self.problem, reference.evidence.x)
        of_constraints = [INFEASIBILITY, COMBINED] if self.relaxation else []
        if taken := [name for name in of_constraints if name in self.metrics]:
            raise InputError(f"This problem has a column {taken[0]} of its own. Rename your metric.")
        self.names = [name for name in (*of_constraints, *self.metrics) if name != PRODUCTS]
        self.columns = [*COLUMNS, *self.theory.columns, *self.names]
        self.measured: dict[str, float | None] = {}
        self.x, self.has_moved = problem.x0, False
        self.has_seen_dual = False
        """Whether the solver has reported a dual variable."""
        self.path: list[Array] = []
        """The iterates themselves, for problems in the plane."""

    def record(self, iteration: int, iterate: Iterate, seconds: float, counts: tuple[float, ...]) -> float:
        """Returns F at the iterate, without any constraints behind maps."""
        reference = self.reference
        x = np.array(iterate.x, dtype=float)  # a copy: the solver may go on to change its own
        value, infeasibility = self.relaxation.at(x) if self.relaxation else (self.problem.objective(x), 0.0)
        excess = abs(value - reference.value) if self.relaxation else value - reference.value
        nnz = np.count_nonzero(x[:-1] if self.problem.has_intercept else x) if iterate.nnz is None else iterate.nnz
        extras = iterate.extras or {}
        for name in (name for name in extras if name not in self.extras and name != PRODUCTS):
            self.extras[name] = None
            self.columns.append(name)
        measured = replace(iterate, x=x) if self.metrics and math.isfinite(value) else None
        self.measured = {name: measure(measured) if measured else None for name, measure in self.metrics.items()}
        if self.relaxation:
            combined = float(np.maximum(excess / reference.scale, infeasibility))
            self.measured |= {INFEASIBILITY: infeasibility, COMBINED: combined}
        *calls, products = counts
        products = self.measured.get(PRODUCTS) or extras.get(PRODUCTS) or products  # a user's own count stands
        bound, distance_bound, *more = self.theory.row(iteration, iterate, x, excess, inner=calls[-1])
        self.write(
            (
                iteration,
                value,
                excess,
                excess / reference.scale,
                norm(x - reference.evidence.x),
                seconds,
                *calls,
                iterate.step_size,
                nnz,
                bound,
                distance_bound,
                iterate.decrement,
                products,
                *more,
                *map(self.measured.get, self.names),
                *map(extras.get, self.extras),
            )
        )
        self.has_moved = self.has_moved or not np.array_equal(x, self.x)
        self.has_seen_dual = self.has_seen_dual or iterate.dual is not None
        self.x = x
        if x.size == 2 and len(self.path) < _LONGEST_PATH:
            self.path.append(x)
        return value
