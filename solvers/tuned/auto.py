"""solver=auto, which runs a portfolio of methods under one scheduler.

`portfolio.py` is the table of methods, `selection.py` picks those that apply to a problem, and `scheduler.py` divides
the work among them. This module adds the transformations of the problem that serve every method: centring the
columns of the data, replacing dependent equations, and restricting the problem to a working set of columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from optrun.problems.problem import Problem
from optrun.solvers import structures
from optrun.solvers.core import Iterate, Solver
from optrun.solvers.tuned import portfolio
from optrun.solvers.tuned.adaptive_working_set import benefits_from_working_set, with_working_set
from optrun.solvers.tuned.centring import needs_centring, with_centred_columns
from optrun.solvers.tuned.equations import with_independent_equations
from optrun.solvers.tuned.incumbent import without_setbacks
from optrun.solvers.tuned.scheduler import Algorithm, schedule
from optrun.solvers.tuned.selection import candidates, expensive_candidates
from optrun.solvers.tuned.traits import Traits


@dataclass(frozen=True)
class Auto:
    """Solve a problem by the fastest methods that optrun has for it. This solver also computes the references.

    It starts with a method whose iterations are cheap, and switches to one that factorises a matrix when the operation
    counts predict that this will finish sooner. Each iterate names the method that made it. There are no parameters.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.Auto(), quiet=True)
    """

    needs_convexity = False
    splits_sums = True  # it handles each term of a sum separately, so the sum needs no prox
    uses_vertices = True

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        if Traits(problem).has_only_vertices:  # no transformation applies to such a set
            return _run_portfolio(problem)
        return _transformed(_on_working_set_if_needed, problem)


@dataclass(frozen=True)
class SingleMethod:
    """A solver that runs one method of the portfolio and no other. The method must apply to the problem.

    Args:
        name: The name of the method in `portfolio.METHODS`.
    """

    name: str

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        return _transformed(self._iterates, problem)

    def _iterates(self, problem: Problem) -> Iterator[Iterate]:
        method = next(method for method in portfolio.METHODS if method.name == self.name)
        return schedule(problem, iter([method.candidate(Traits(problem))]))


def expensive_solvers(problem: Problem, max_cost: float) -> list[Solver]:
    """Return the expensive methods that apply to a convex problem as separate solvers, cheapest first.

    The search for a reference runs these when `Auto` leaves a wide duality gap, because they cope with ill-conditioned
    data on which coordinate and gradient methods are slow.

    Args:
        problem: The problem to solve. The list is empty if it is not convex, or if its set has no prox.
        max_cost: The greatest estimated cost to accept, in nanoseconds as `work.py` estimates them.
    """
    traits = Traits(problem)
    if not traits.is_convex or traits.has_only_vertices:
        return []
    applicable = expensive_candidates(portfolio.METHODS, traits)
    return [SingleMethod(candidate.name) for candidate in applicable if candidate.cost <= max_cost]


def has_threaded_kernels(problem: Problem) -> bool:
    """Return whether `Auto` solves this problem with compiled kernels that use threads, rather than with BLAS."""
    return structures.is_denoising(problem) or structures.is_deblurring(problem)


def _transformed(algorithm: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """Run the algorithm with the transformations and the safeguard that the problem needs."""
    if not problem.form().constraints:
        return _centred_if_needed(algorithm, problem)
    return with_independent_equations(partial(_safeguarded, algorithm), problem)


def _safeguarded(algorithm: Algorithm, problem: Problem) -> Iterator[Iterate]:
    return without_setbacks(problem.form(), _centred_if_needed(algorithm, problem))


def _centred_if_needed(algorithm: Algorithm, problem: Problem) -> Iterator[Iterate]:
    if needs_centring(problem):
        return with_centred_columns(algorithm, problem)
    return algorithm(problem)


def _on_working_set_if_needed(problem: Problem) -> Iterator[Iterate]:
    # The methods for linear models with a separable regulariser keep working sets of their own.
    if benefits_from_working_set(problem) and not Traits(problem).is_separable_model:
        return with_working_set(_run_portfolio, problem)
    return _run_portfolio(problem)


def _run_portfolio(problem: Problem) -> Iterator[Iterate]:
    return schedule(problem, candidates(portfolio.METHODS, Traits(problem)))
