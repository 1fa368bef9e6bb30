"""The interface between a solver and the runner.

A solver minimises F(x) = f(x) + g(x), where f is the loss and g the regulariser. It is a frozen dataclass with a
generator that yields the iterates x¹, x², … without end. The runner times it, counts its calls and stops it.
x* denotes a minimiser, and F* the optimal value.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from optrun.problems.capabilities import is_packaged
from optrun.problems.core import Array
from optrun.problems.problem import Problem, is_convex_problem
from optrun.problems.regularisers.vertex_sets import has_only_vertices
from optrun.problems.sums.form import has_prox
from optrun.problems.sums.inner_prox import missing_projection


@dataclass(slots=True, eq=False)
class Iterate:
    """A solver yields an `Iterate` after each step. It holds the new point and what the solver knows about that step.

    Args:
        x: The point, an array with the shape of `problem.x0`.
        step_size: The step size that led to x. It fills the trace's column `step_size`.
        decrement: The Newton decrement √(dᵀHd) of the step's direction d, where H is the Hessian or its approximation.
        dual: A dual point, from which `Problem.dual_bound` proves a lower bound on F*.
        nnz: The number of non-zeros in the solver's estimate of the support, if x does not have exact zeros.
        slope: An upper bound on the dual norms of all subgradients used so far. The guarantee of mirror descent uses
            it.
        budget: For a solver that starts from scratch for each iterate, the iteration limit of the run that gave x. A
            budget of 0 marks the end of the set-up, and that iterate is not recorded.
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
    """A solver is any object whose method `iterate(problem)` yields an `Iterate` after each step, without end.

    The runner stops it, times it and counts its calls. A function `solve(problem, record)` that calls `record(x)`
    after each step can be used in the same way. A solver object may also have these methods:

    - `needs()` returns a list of `Need`: the conditions on the problem, which are checked before the run.
    - `guarantee(problem, optimum)` returns the `Guarantee` of its convergence theorem, or None if that does not apply.
    - `slopes()` returns convergence rates whose constant is unknown, such as `{"suboptimality": 2}` for O(1/k²).
    - `diagnose(problem)` returns a sentence that explains why a run may have diverged, or None.
    - `remark(problem)` returns the reason why one of the solver's settings had no effect, or None.

    Example:
        >>> isinstance(solvers.ProximalGradient(), solvers.Solver)
        True
    """

    def iterate(self, problem: Problem) -> Iterator[Iterate]: ...


@dataclass(frozen=True)
class FunctionSolver:
    """This wraps a function `solve(problem, record)`, which calls `record(x)` after each step, as a solver."""

    function: Callable[..., Any]
    # These flags switch off the default needs in `unmet_need`, so the function is given any problem.
    needs_convexity = False
    splits_sums = True
    uses_vertices = True

    def solve(self, problem: Problem, record: Callable[..., None]) -> Any:
        return self.function(problem, record)


class Need(NamedTuple):
    """A `Need` is a condition that a solver puts on its problem. `solvers.needs` has the common ones.

    Args:
        words: The condition, as words that complete the sentence "The solver needs …".
        holds: A function that returns whether a problem meets the condition.

    Example:
        >>> small = solvers.Need("at most 100 variables", lambda problem: problem.x0.size <= 100)
    """

    words: str
    holds: Callable[[Problem], bool]


class QuadraticPhase(NamedTuple):
    """A theorem of local quadratic convergence: e⁺ ≤ factor·e², for the distance e to x* before a step and e⁺ after it.

    Attributes:
        statement: The formula, as a legend shows it.
        factor: The constant of the inequality.
        covers: A function of the new iterate and of e, which returns whether the theorem applies to that step.
        max_inner: The subsolver's iteration limit. A step that reaches it is inexact, and is not checked.
        least_curvature: A lower bound on the curvature of F in `norm`. It converts an error in F* into an error in x*.
        norm: The norm in which distances are measured. None means the Euclidean norm.
    """

    statement: str
    factor: float
    covers: Callable[[Iterate, float], bool]
    max_inner: int
    least_curvature: float
    norm: Callable[[Array], float] | None = None


class Guarantee(NamedTuple):
    """A `Guarantee` is a theorem's bound on F(xᵏ) − F*. The runner records it, draws it, and reports any violation.

    Args:
        statement: The formula, as a legend shows it.
        bound: A function of k and the k-th `Iterate` that returns the bound. It is called once for each k ≥ 1, in
            order.
        on_best: Whether the bound is on the least value of F so far, instead of the latest value.
        contraction: The factor q of ‖xᵏ − x*‖ ≤ qᵏ‖x⁰ − x*‖, if that inequality also holds.
        quadratic: The theorem of local quadratic convergence, for optrun's own Newton methods.
        in_expectation: Whether the bound holds only for the mean over the solver's random choices. Such a bound is
            drawn, but a run is not checked against it.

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
    """A solver raises this exception, with the reason as its message, when it cannot take another step.

    The run ends as `stalled` if rounding error explains the lack of progress, and otherwise as `failed`.

    Example:
        >>> error = solvers.NoProgress("the line search found no decrease")
    """


def unmet_need(solver: Solver, problem: Problem) -> str | None:
    """Return the words of the solver's first need that the problem does not meet, or None if it meets them all.

    optrun's own solvers have two needs by default. They need a convex problem, unless they set
    `needs_convexity = False`. They need the prox of the whole regulariser, unless they take its terms one at a time and
    set `splits_sums = True`, or can use the `vertex` of a set instead and set `uses_vertices = True`.
    """
    is_built_in = is_packaged(type(solver))
    if is_built_in and getattr(solver, "needs_convexity", True) and not is_convex_problem(problem):
        return "a convex problem"
    if is_built_in and has_only_vertices(problem.regulariser):
        if not getattr(solver, "uses_vertices", False):
            return (
                f"the prox of the regulariser, but {type(problem.regulariser).__name__} has only a vertex. Use "
                "solver=frank_wolfe or solver=auto, or give the set prox(v, t), its projection"
            )
    elif is_built_in and not getattr(solver, "splits_sums", False):
        if problem.form().constraints:
            return missing_projection(problem.form())
        if not has_prox(problem.regulariser):
            return "the prox of the regulariser, but one of its terms has only a gradient. Move that term to the loss"
    needs = solver.needs() if hasattr(solver, "needs") else ()
    return next((need.words for need in needs if not need.holds(problem)), None)
