"""Measures each iterate against the reference. Nothing here is timed or counted."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from optrun.problems.core import Array, Problem, norm
from optrun.problems.memo import isolated
from optrun.runner.measuring.metrics import Measure
from optrun.runner.references.value import Reference
from optrun.runner.storage.trace import COLUMNS
from optrun.solvers import Guarantee, Iterate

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
        self.problem, self.reference, self.guarantee, self.write = (
            isolated(problem),
            reference,
            guarantee,
            write,
        )
        self.metrics, self.extras = metrics or {}, dict[str, None]()
        self.columns = [*COLUMNS, *self.metrics]
        self.radius = norm(problem.x0 - reference.evidence.x)
        self.x, self.has_moved = problem.x0, False
        self.best = math.inf
        self.bound_broken_at: int | None = None
        self.path: list[Array] = []
        """The iterates themselves, for problems in the plane."""

    def record(self, iteration: int, iterate: Iterate, seconds: float, counts: tuple[float, ...]) -> float:
        """Returns F at the iterate."""
        reference = self.reference
        x = np.array(iterate.x, dtype=float)  # a copy: the solver may go on to change its own
        value = self.problem.objective(x)
        excess = value - reference.value
        self.best = min(self.best, excess)
        nnz = np.count_nonzero(x[:-1] if self.problem.has_intercept else x) if iterate.nnz is None else iterate.nnz
        extras = iterate.extras or {}
        for name in (name for name in extras if name not in self.extras):
            self.extras[name] = None
            self.columns.append(name)
        measured = replace(iterate, x=x) if self.metrics and math.isfinite(value) else None
        self.write(
            (
                iteration,
                value,
                excess,
                excess / reference.scale,
                norm(x - reference.evidence.x),
                seconds,
                *counts,
                iterate.step_size,
                nnz,
                *self._bounds(iteration, iterate, excess),
                iterate.decrement,
                *(measure(measured) if measured else None for measure in self.metrics.values()),
                *map(extras.get, self.extras),
            )
        )
        self.has_moved = self.has_moved or not np.array_equal(x, self.x)
        self.x = x
        if x.size == 2 and len(self.path) < _LONGEST_PATH:
            self.path.append(x)
        return value

    def _bounds(self, iteration: int, iterate: Iterate, excess: float) -> tuple[float | None, float | None]:
        guarantee = self.guarantee
        if guarantee is None or iteration == 0:
            return None, None
        bound = guarantee.bound(iteration, iterate)
        allowance = self.reference.rounding + self.reference.width * self.reference.scale
        if (
            self.bound_broken_at is None
            and not (self.best if guarantee.on_best else excess) <= bound * (1 + 1e-9) + allowance
        ):
            self.bound_broken_at = iteration
        return (
            bound,
            None if guarantee.contraction is None else self.radius * guarantee.contraction**iteration,
        )
