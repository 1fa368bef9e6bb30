"""A solver is a frozen dataclass whose generator yields x¹, x², … for ever. The runner does all the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from optrun.problems.capabilities import is_convex, is_packaged
from optrun.problems.core import Array
from optrun.problems.problem import Problem
from optrun.problems.sums.composite import NO_PROX
from optrun.problems.sums.form import has_prox


@dataclass(slots=True, eq=False)
class Iterate:
    """One iterate, with whatever the method knows of the step that led to it."""

    x: Array
    step_size: float | None = None
    decrement: float | None = None
    """Newton's decrement √(dᵀ∇²f d), or its like in the method's metric."""
    dual: Array | None = None
    """A dual point for ``Problem.dual_bound``."""
    nnz: int | None = None
    """The size of the support, where the zeros of x do not show it."""
    slope: float | None = None
    """A bound on the dual norms of the subgradients followed so far."""
    budget: int | None = None
    """Set by a solver that starts afresh for each iterate: the iterations that this run was allowed.
    A budget of 0 marks the end of set-up, and is not recorded."""
    extras: dict[str, float] | None = None
    """More columns for the trace, such as {"momentum": beta}."""


@runtime_checkable
class Solver(Protocol):
    """A solver may also have ``needs()``, ``guarantee(problem, optimum)``, ``slopes()`` and ``diagnose(problem)``."""

    def iterate(self, problem: Problem) -> Iterator[Iterate]: ...


@dataclass(frozen=True)
class FunctionSolver:
    """A plain function of the problem and of ``record``, which it calls with x after each step."""

    function: Callable[..., Any]
    needs_convexity = False
    splits_sums = True

    def solve(self, problem: Problem, record: Callable[..., None]) -> Any:
        return self.function(problem, record)


class Need(NamedTuple):
    """A condition on the problem, and the words that complete "it needs …"."""

    words: str
    holds: Callable[[Problem], bool]


class QuadraticPhase(NamedTuple):
    """e⁺ ≤ factor·e² for the distance e to x*, at each step that `covers` accepts, given it and the e before it."""

    statement: str
    factor: float
    covers: Callable[[Iterate, float], bool]
    most_inner: int
    """A step whose subsolver took this many iterations was cut short, and is not exact."""
    least_curvature: float
    """In the norm of e. It turns an error in F* into one in x*."""
    norm: Callable[[Array], float] | None = None
    """None is the Euclidean norm."""


class Guarantee(NamedTuple):
    """A theorem's bound on F(xᵏ) − F*, for assumptions that hold. `bound` is called once for each k ≥ 1, in order."""

    statement: str
    bound: Callable[[int, Iterate], float] | None
    on_best: bool = False
    """Whether it bounds the least F so far, not the last."""
    contraction: float | None = None
    """The q of ‖xᵏ − x*‖ ≤ qᵏR, where that holds too."""
    quadratic: QuadraticPhase | None = None
    in_expectation: bool = False
    """Such a bound is drawn, and says nothing of one run."""


class NoProgress(Exception):
    """The method cannot take another step. The runner judges whether rounding explains that."""


def unmet_need(solver: Solver, problem: Problem) -> str | None:
    """The first thing that the solver needs and the problem lacks."""
    if not is_convex(problem.loss) and is_packaged(type(solver)) and getattr(solver, "needs_convexity", True):
        return "a convex problem"
    if is_packaged(type(solver)) and not getattr(solver, "splits_sums", False):
        if problem.form().constraints:
            return NO_PROX
        if not has_prox(problem.regulariser):
            return "a prox of the regulariser, and one of its terms has only a gradient. Move that term to the loss"
    needs = solver.needs() if hasattr(solver, "needs") else ()
    return next((need.words for need in needs if not need.holds(problem)), None)
