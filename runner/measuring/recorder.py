"""Measures each iterate against the reference. Nothing here is timed or counted."""

import math
from collections.abc import Callable

import numpy as np

from optrun.problems.core import Array, Problem, norm
from optrun.problems.memo import isolated
from optrun.runner.references.value import Reference
from optrun.solvers import Guarantee, Iterate

_LONGEST_PATH = 2000


class Recorder:
    """Sends `write` one row for each iterate, in the order of the trace's columns."""

    def __init__(
        self,
        problem: Problem,
        reference: Reference,
        guarantee: Guarantee | None,
        write: Callable[[tuple], None],
    ) -> None:
        self.problem, self.reference, self.guarantee, self.write = (
            isolated(problem),
            reference,
            guarantee,
            write,
        )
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
