"""A solver is a frozen dataclass whose generator yields x¹, x², … for ever. The runner does all the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from optrun.problems.capabilities import is_convex, is_packaged
from optrun.problems.core import Array
from optrun.problems.problem import Problem
from optrun.problems.sums.form import has_prox
from optrun.problems.sums.inner_prox import missing_projection


@dataclass(slots=True, eq=False)
class Iterate:
    """One iterate, with whatever the method knows of the step that led to it. A solver's generator yields these.

    Args:
        x: The point, an array of the shape of `problem.x0`.
        step_size: The step that led to it, for the column of that name.
        decrement: Newton's decrement √(dᵀ∇²f d), or its like in the method's metric.
        dual: A dual point, from which `Problem.dual_bound` proves a bound.
        nnz: The size of the support, where the zeros of x do not show it.
        slope: A bound on the dual norms of the subgradients followed so far, for the guarantee of mirror descent.
        budget: For a solver that starts afresh for each iterate, the iterations that this run was allowed. A budget of
            0 marks the end of set-up, and is not recorded.
        extras: More columns for the trace, by name.
        method: The name of the method that made this iterate, for a solver that switches between several.

    Example:
        >>> iterate = solvers.Iterate(np.zeros(3), step_size=0.1, extras={"momentum": 0.9})
    """

    x: Array
    step_size: float | None = None
    decrement: float | None = None
    dual: Array | None = None
    nnz: int | None = None
    slope: float | None = None
    budget: int | None = None
    extras: dict[str, float] | None = None
    method: str | None = None


@runtime_checkable
class Solver(Protocol):
    """What a solver is: any object whose method `iterate(problem)` yields an `Iterate` after each step, for ever.

    The runner stops it, times it and counts its calls. A function `solve(problem, record)`, which calls `record(x)`
    after each step, serves as well. An object may also have these methods:

    - `needs()` lists each `Need` that is checked before the start.
    - `guarantee(problem, optimum)` gives the `Guarantee` of its theorem, or None where that does not apply.
    - `slopes()` gives rates whose constant is unknown, such as `{"suboptimality": 2}` for 1/k².
    - `diagnose(problem)` gives a sentence on why a run may have diverged.

    Example:
        >>> isinstance(solvers.ProximalGradient(), solvers.Solver)
        True
    """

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
    """A condition that a solver puts on its problem. `solvers.needs` has the usual ones.

    Args:
        words: What is needed, in words that complete the sentence "it needs …".
        holds: A function that says whether a problem meets it.

    Example:
        >>> small = solvers.Need("at most 100 variables", lambda problem: problem.x0.size <= 100)
    """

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
    """A theorem's bound on F(xᵏ) − F*. The runner records it, draws it, and reports a run that breaks it.

    Args:
        statement: The formula, as a legend shows it.
        bound: A function of k and the k-th `Iterate`. It is called once for each k ≥ 1, in order.
        on_best: Whether it bounds the least F so far, and not the last.
        contraction: The q of ‖xᵏ − x*‖ ≤ qᵏ‖x⁰ − x*‖, where that holds too.
        quadratic: The quadratic phase of a packaged Newton method.
        in_expectation: Whether it bounds only the mean over all draws. It is then drawn, and never enforced.

    Example:
        >>> guarantee = solvers.Guarantee("R²/(2kt)", lambda k, iterate: 4.0 / (2 * k * iterate.step_size))
    """

    statement: str
    bound: Callable[[int, Iterate], float] | None
    on_best: bool = False
    contraction: float | None = None
    quadratic: QuadraticPhase | None = None
    in_expectation: bool = False


class NoProgress(Exception):
    """A solver raises this, with the reason, when it cannot take another step.

    The run ends as `stalled` if rounding explains that, and otherwise as `failed`.

    Example:
        >>> error = solvers.NoProgress("the line search found no decrease")
    """


def unmet_need(solver: Solver, problem: Problem) -> str | None:
    """The first thing that the solver needs and the problem lacks."""
    if not is_convex(problem.loss) and is_packaged(type(solver)) and getattr(solver, "needs_convexity", True):
        return "a convex problem"
    if is_packaged(type(solver)) and not getattr(solver, "splits_sums", False):
        if problem.form().constraints:
            return missing_projection(problem.form())
        if not has_prox(problem.regulariser):
            return "a prox of the regulariser, and one of its terms has only a gradient. Move that term to the loss"
    needs = solver.needs() if hasattr(solver, "needs") else ()
    return next((need.words for need in needs if not need.holds(problem)), None)
