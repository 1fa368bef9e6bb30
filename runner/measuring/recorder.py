"""Turn each iterate into a row of the trace, by measuring it against the reference.

Below, F is the objective and F* its minimum. The work done here is neither timed nor counted.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from optrun.problems.core import Array, InputError, norm
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem, relaxation_of
from optrun.runner.measuring.feasibility import FeasibilityMeasure
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY, STATIONARITY, Measure, prepare_metrics
from optrun.runner.measuring.reference import NoOptimum, Reference
from optrun.runner.measuring.theory import TheoryCheck
from optrun.runner.storage.trace import COLUMNS, METHOD
from optrun.solvers import Guarantee, Iterate

# A metric, or a value in a solver's `Iterate.extras`, with this name replaces optrun's own count of products.
_PRODUCTS = "n_product"
_MAX_PATH_LENGTH = 2000  # the number of iterates that are kept for the contour plot of a problem in two variables


class Recorder:
    """Measures the iterates of one run.

    Args:
        problem: The problem. The recorder evaluates its own copy, so that the solver cannot use its cached products.
        reference: The optimal value and the minimiser against which errors are measured.
        guarantee: The solver's theoretical bound, if there is one. Each iterate is checked against it.
        write: The function that receives each row, as a tuple of numbers in the order of `columns`.
        metrics: More quantities to compute from each iterate, by column name.
        improve: A function of an iterate's number, the iterate and its F, which returns the reference to use from then
            on. Distances and theorems keep to the first reference, and the caller must measure the earlier rows again.
    """

    def __init__(
        self,
        problem: Problem,
        reference: Reference,
        guarantee: Guarantee | None,
        write: Callable[[tuple], None],
        metrics: Mapping[str, Measure] | None = None,
        improve: Callable[[int, Iterate, float], Reference] | None = None,
    ) -> None:
        self.problem = isolated(problem)
        self.reference = self._first_reference = reference
        self._improve = improve
        self.theory = TheoryCheck(guarantee, reference, problem.x0)
        self.relaxation = relaxation_of(self.problem, reference.x)
        """If the problem constrains some Lx, this evaluates F without those constraints, and their violation."""
        self._feasibility = FeasibilityMeasure(self.problem)
        self.violation: str | None = None
        """If the last iterate is too far outside the regulariser's set, words that say by how much."""
        self._write = write
        self._metrics = dict(metrics or {})
        if isinstance(reference, NoOptimum):  # the problem is not convex, so the gradient mapping stops the run
            self._metrics = {**prepare_metrics({STATIONARITY: None}, problem), **self._metrics}
        self._extra_names: list[str] = []

        constraint_columns = [INFEASIBILITY, COMBINED] if self.relaxation else []
        for name in constraint_columns:
            if name in self._metrics:
                raise InputError(f"optrun records a column called {name} for this problem. Rename your metric.")
        self.metric_names = [name for name in (*constraint_columns, *self._metrics) if name != _PRODUCTS]
        self.columns = [*COLUMNS, *self.theory.columns, *self.metric_names]
        """The names of the entries of a row. The list grows whenever the solver reports a new extra."""

        self.x = problem.x0
        """The last iterate."""
        self.measured: dict[str, float | None] = {}
        """The values of the metrics and of the constraint columns at the last iterate."""
        self.method: str | None = None
        """The method that made the last iterate, if the solver named it."""
        self.methods: list[str] = []
        """All the methods named so far, in the order of their first iterates."""
        self.has_moved = False
        """Whether any iterate has differed from the starting point."""
        self.has_seen_dual = False
        """Whether the solver has reported a dual variable."""
        self.path: list[Array] = []
        """The first iterates, if x has two entries."""

    def record(self, iteration: int, iterate: Iterate, seconds: float, counts: tuple[float, ...]) -> float:
        """Measure an iterate and write its row.

        Args:
            iteration: The number of the iterate. The starting point is number 0.
            iterate: The iterate.
            seconds: The solver's time so far.
            counts: The solver's counts so far, in the order of `trace.COUNTS`.

        Returns:
            F at the iterate. Constraints on some Lx are left out of F, and are measured as infeasibility. An
            iterate that is just outside the regulariser's set is measured at its projection.
        """
        x = np.array(iterate.x, dtype=float)  # a copy, because the solver may change its own array in place
        if self.relaxation is None:
            x, value, self.violation = self._feasibility.at(x, self.reference)
            infeasibility = 0.0
        else:
            value, infeasibility = self.relaxation.at(x)
        suboptimality = self._evaluate(iteration, iterate, x, value, infeasibility)
        extras = iterate.extras or {}
        self._register_names(extras, iterate.method)
        *calls, n_products = counts
        n_inner = calls[-1]
        gain = self._first_reference.value - self.reference.value
        bound, distance_bound, *local_bounds = self.theory.row(iteration, iterate, x, suboptimality - gain, n_inner)
        self._write(
            (
                iteration,
                value,
                suboptimality,
                suboptimality / self.reference.scale,
                norm(x - self._first_reference.x),
                seconds,
                *calls,
                iterate.step_size,
                self._support_size(x) if iterate.nnz is None else iterate.nnz,
                bound,
                distance_bound,
                iterate.decrement,
                self._product_count(extras, n_products),
                *local_bounds,
                *map(self.measured.get, self.metric_names),
                *map(extras.get, self._extra_names),
            )
        )
        self._remember(iterate, x)
        return value

    def _evaluate(self, iteration: int, iterate: Iterate, x: Array, value: float, infeasibility: float) -> float:
        """Return the suboptimality of x, and update `measured`. With constraints on Lx that is |F(x) − F*|."""
        if self._improve is not None and value < self._first_reference.value:
            self.reference = self._improve(iteration, replace(iterate, x=x), value)
        if self.relaxation is None:
            self.measured = self._metric_values(iterate, x, value)
            return value - self.reference.value

        suboptimality = abs(value - self.reference.value)  # F can be below F* at an infeasible point
        combined_error = float(np.maximum(suboptimality / self.reference.scale, infeasibility))
        self.measured = self._metric_values(iterate, x, value)
        self.measured |= {INFEASIBILITY: infeasibility, COMBINED: combined_error}
        return suboptimality

    def _metric_values(self, iterate: Iterate, x: Array, objective: float) -> dict[str, float | None]:
        """Return the value of each metric. At a point where F is not finite, all values are None."""
        if not self._metrics or not math.isfinite(objective):
            return dict.fromkeys(self._metrics)
        iterate = replace(iterate, x=x)
        return {name: measure(iterate) for name, measure in self._metrics.items()}

    def _register_names(self, extras: Mapping[str, float], method: str | None) -> None:
        """Add a column for each new extra, and note the method that made the current iterate."""
        for name in extras:
            if name not in self._extra_names and name != _PRODUCTS:
                self._extra_names.append(name)
                self.columns.append(name)
        if method is not None and method not in self.methods:
            if not isinstance(method, str) or not method:
                raise InputError(f"Iterate.method must be a name such as 'Newton', or None, but it is {method!r}.")
            self.methods.append(method)
        if self.methods and METHOD in self.columns:
            raise InputError(
                f"The column {METHOD} holds the names that this solver gives in Iterate.method, so no metric or extra "
                "can have that name. Rename yours."
            )
        self.method = method

    def _support_size(self, x: Array) -> int:
        """Return the number of nonzero entries of x, without the intercept."""
        return int(np.count_nonzero(x[:-1] if self.problem.has_intercept else x))

    def _product_count(self, extras: Mapping[str, float], counted: float) -> float:
        """Return the user's own count of products, from a metric or an extra, or else the one that optrun counted."""
        for own_count in (self.measured.get(_PRODUCTS), extras.get(_PRODUCTS)):
            if own_count:
                return own_count
        return counted

    def _remember(self, iterate: Iterate, x: Array) -> None:
        """Update the attributes that summarise the iterates so far."""
        if not self.has_moved:
            self.has_moved = not np.array_equal(x, self.x)
        if iterate.dual is not None:
            self.has_seen_dual = True
        self.x = x
        if x.size == 2 and len(self.path) < _MAX_PATH_LENGTH:
            self.path.append(x)
