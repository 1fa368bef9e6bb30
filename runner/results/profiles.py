"""Performance profiles, which compare solvers over many instances.

The profile of a solver at a factor τ ≥ 1 is the fraction of instances on which its cost of reaching the tolerance is at
most τ times that of the best solver. See Dolan and Moré, "Benchmarking optimization software with performance
profiles" (2002). An instance is one problem with one set of data.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrun.problems.core import Array
from optrun.runner.config.schema import Plot
from optrun.runner.results.absences import absence_notes, missing_cost_reason
from optrun.runner.results.columns import COST_NAMES
from optrun.runner.results.curves import Curve
from optrun.runner.results.identity import data_fingerprint
from optrun.runner.results.looks import Look
from optrun.runner.results.milestones import TOLERANCES, is_undercounted, median_cost
from optrun.runner.results.notes import Note, timing_notes
from optrun.runner.results.panels import constraint_notes
from optrun.runner.results.problem import ComparedProblem, omission_notes
from optrun.runner.results.recorded_costs import is_cost
from optrun.runner.results.series import Series
from optrun.runner.results.text import number
from optrun.runner.results.traces import default_costs, has_curve, incurs_cost, reference_of
from optrun.runner.storage.runs import Run

_MIN_INSTANCES, _MIN_SOLVERS = 4, 2


def ratios_to_best(costs: Array) -> Array:
    """Return each cost divided by the least of its row, given a row for each instance and a column for each solver.

    A cost that is unknown (NaN) has the ratio ∞. So has a cost of zero, which means that the solver's work is of
    another kind, unless the whole row is zero because the starting point was already within the tolerance.
    """
    costs = np.where(np.isnan(costs), np.inf, costs)
    is_solved_at_start = (costs == 0).all(axis=1, keepdims=True)
    costs = np.where(costs == 0, np.inf, costs)
    costs = np.where(is_solved_at_start, 1.0, costs)
    best = costs.min(axis=1, keepdims=True)
    return costs / np.where(np.isfinite(best), best, 1.0)


@dataclass(frozen=True, eq=False)
class Profiles:
    """The performance profiles of the solvers of a sweep, which are identified by their names in the legend."""

    problems: Sequence[ComparedProblem]
    plot: Plot

    @cached_property
    def looks(self) -> dict[str, Look]:
        """The colour, marker and dashes of each solver that has a run whose problem could be built."""
        return {self._name(series): series.look for series in self._series if any(map(data_fingerprint, series.runs))}

    @cached_property
    def instances(self) -> list[dict[str, list[Run]]]:
        """The runs of each solver on each instance. An instance that some solver was not given is left out."""
        found: dict[tuple[str, str | None], dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
        for problem in self.problems:
            for series in problem.series:
                for run in filter(data_fingerprint, series.runs):
                    found[problem.label, data_fingerprint(run)][self._name(series)].append(run)
        return [instance for instance in found.values() if len(instance) == len(self.looks)]

    @cached_property
    def runs(self) -> list[Run]:
        """The runs on `instances` that produced an iterate."""
        return [run for instance in self.instances for runs in instance.values() for run in runs if has_curve(run)]

    @property
    def has_enough_data(self) -> bool:
        """Whether there are enough instances and solvers for profiles to be informative."""
        return len(self.instances) >= _MIN_INSTANCES and len(self.looks) >= _MIN_SOLVERS and bool(self.runs)

    @cached_property
    def tolerance(self) -> float:
        """10⁻⁶ if every run aimed at that accuracy and its reference can measure it, and otherwise 10⁻³."""
        coarsest = max(max(run.record.tolerance, reference_of(run).floor) for run in self.runs)
        return TOLERANCES["1e-6"] if coarsest <= TOLERANCES["1e-6"] else TOLERANCES["1e-3"]

    @cached_property
    def costs(self) -> list[str]:
        """The costs in `plot.x`, or else `default_costs`, of which a figure with a `plot.preset` shows the first."""
        requested = [name for name in self.plot.x or () if is_cost(self.runs, name)]
        if requested:
            return requested
        return default_costs(self.runs)[:1] if self.plot.preset else default_costs(self.runs)

    def curves(self, cost: str) -> dict[str, Curve]:
        """Return the profile of each solver that can be compared by a cost, as the corners of a step function."""
        table = [[self._cost(instance[name], cost) for name in self.looks] for instance in self.instances]
        ratios = ratios_to_best(np.array(table))
        last_factor = 2 * ratios[np.isfinite(ratios)].max(initial=2.0)  # every profile is flat well before this
        curves = {}
        for name, own_ratios in zip(self.looks, ratios.T, strict=True):
            if self._is_comparable(name, cost):
                factors = np.unique([1.0, *own_ratios[np.isfinite(own_ratios)], last_factor])
                curves[name] = Curve(factors, np.mean(own_ratios[:, None] <= factors, axis=0))
        return curves

    @property
    def notes(self) -> list[Note]:
        """The notes that must accompany a chart of the profiles by all of `costs`."""
        started = [problem for problem in self.problems if any(map(has_curve, problem.runs))]
        errors = " or ".join(dict.fromkeys(problem.error.name for problem in started))
        notes = [Note("figure", f"{len(self.instances)} instances, to a {errors} of {number(self.tolerance)}")]
        notes += omission_notes(self._series, self.costs)
        absent, shown = [], set()
        for cost in self.costs:
            for name in self.looks:
                if self._is_comparable(name, cost):
                    shown.add(name)
                elif is_undercounted(self._runs_of(name), cost):
                    notes.append(Note("omission", f"{name} is not ranked by counts, because its counts are incomplete"))
                elif cost in COST_NAMES:  # `omission_notes` has explained the costs that users' solvers record
                    absent.append((name, missing_cost_reason(self._runs_of(name), cost)))
        notes += [*timing_notes(self.runs), *constraint_notes(self.problems), *absence_notes(absent, shown)]
        return list(dict.fromkeys(notes))

    @property
    def _series(self) -> list[Series]:
        return [series for problem in self.problems for series in problem.series]

    def _name(self, series: Series) -> str:
        # `plot.select` may keep a different setting of a solver on each problem, and all count as one solver.
        return series.name if self.plot.select else series.display_name

    def _runs_of(self, name: str) -> list[Run]:
        return [run for instance in self.instances for run in instance[name] if has_curve(run)]

    def _is_comparable(self, name: str, cost: str) -> bool:
        """Return whether a cost measures a solver's work. A solver that never started is shown as solving nothing."""
        runs = self._runs_of(name)
        if not runs:
            return cost in COST_NAMES
        return not is_undercounted(runs, cost) and any(incurs_cost(run, cost) for run in runs)

    def _cost(self, runs: list[Run], cost: str) -> float:
        """Return the median cost at which the runs of a solver on one instance reach the tolerance, or NaN."""
        if is_undercounted(runs, cost) or not all(has_curve(run) and incurs_cost(run, cost) for run in runs):
            return np.nan
        return median_cost(runs, self.tolerance, cost)
