"""A problem is min F(x) = f(x) + g(x): a loss, a regulariser, a start and a way to bound F* from below."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from optrun.problems.capabilities import HasHessian, is_packaged, offers
from optrun.problems.certificates.choice import Certificate, certificates
from optrun.problems.core import Array, Features, InputError, Loss, Regulariser, Source
from optrun.problems.maps.hessians import as_dense
from optrun.problems.meter import Meter
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.sums.form import Form, form_of
from optrun.problems.sums.relaxation import Relaxation
from optrun.problems.sums.split import Split, split_of
from optrun.problems.terms import check_shape, real_array


class _Automatic:
    def __repr__(self) -> str:
        return "derived"


_AUTOMATIC: Any = _Automatic()


@dataclass(frozen=True, eq=False)
class Problem:
    """min F(x) = loss(x) + regulariser(x), from the start x0.

    Args:
        loss: The function f, which is a `Loss`.
        regulariser: The function g, which is a `Regulariser`. `Zero()` stands for none.
        x0: The start, an array of any shape. It is converted to float64. F must be finite there.
        lower_bound: A function from any x to a number that is at most F*, and equal to F* at a minimiser. By default it
            is derived from the terms, and is None where they do not allow that.
        dual_bound: The same from a solver's `Iterate.dual`. A problem with kinks or constraints behind a map needs it,
            as its dual point cannot be had from x. It is derived too, so few users give one.
        has_intercept: Whether the last entry of x is an intercept, or for a matrix x the last row. It is stored apart,
            and left out of `nnz`.
        pictures: Arrays like x to draw beside the answer, under the names `"true"` and `"observed"`. The first is also
            what `psnr` and the other metrics of recovery compare with.
        facts: Numbers to store in `run.json` that the config does not show, such as the ρ that a ratio led to.
        source: Where the data came from, as `read_samples` reports it. Its notes are printed and stored.
        meter: The runner's counters. A solver calls `problem.meter.charge(grad=…, prox=…, inner=…, product=…)` for work
            that bypasses the oracles.
        features: The names and scales of the variables, as `read_samples` gives them. With them a run writes
            `coefficients.csv`.
        test_loss: The same loss on samples that were held out, for the metric `test_error`.
        title: What figures and tables call the problem. `$…$` in it is mathematics.

    Example:
        >>> f = problems.LeastSquares(np.eye(2), np.array([3.0, 4.0]))
        >>> problems.Problem(f, problems.L1(1.0), np.zeros(2), title="A small lasso").objective(np.ones(2))
        8.5
    """

    loss: Loss
    regulariser: Regulariser
    x0: Array
    lower_bound: Callable[[Array], float] | None = _AUTOMATIC
    dual_bound: Callable[[Array], float] | None = None
    has_intercept: bool = False
    pictures: Mapping[str, Array] = field(default_factory=dict)
    facts: Mapping[str, float] = field(default_factory=dict)
    source: Source | None = None
    meter: Meter = field(default_factory=Meter)
    features: Features | None = None
    test_loss: Loss | None = None
    title: str | None = None

    def __post_init__(self) -> None:
        vars(self)["x0"] = _checked_start(self.x0)
        vars(self)["pictures"] = {
            name: np.asarray(real_array(picture, f"The picture {name!r}")) for name, picture in self.pictures.items()
        }
        for term in (self.loss, self.regulariser):
            check_shape(term, np.shape(self.x0))
        vars(self).update(self._derived_bounds())

    def objective(self, x: Array) -> float:
        """F(x), which is +∞ wherever a constraint is violated."""
        return float(self.loss.value(x)) + float(self.regulariser.value(x))

    def dense_hessian(self, x: Array) -> Array:
        """∇²f(x) as a new square array, with a row for each entry of x. It counts as one Hessian."""
        if not offers(self.loss, "hessian"):
            raise InputError(f"{type(self.loss).__name__} has no Hessian. Give it a method hessian(x).")
        return as_dense(cast(HasHessian, self.loss).hessian(x), np.shape(x))

    def split(self) -> Split:
        """The regulariser as g(x) + h(Lx), for a primal-dual method: ``g, h, L = problem.split()``.

        g and h each have an exact ``prox``. L has ``L @ x``, ``L.T @ y`` and ``L.norm()``. All their calls are counted.
        """
        return split_of(regulariser_form(self).unfolded(), self.meter)

    def form(self) -> Form:
        """All of F, the loss too, as g(x) + Σ hᵢ(Lᵢx)."""
        if "_form" not in vars(self):
            vars(self)["_form"] = form_of([self.loss, self.regulariser], np.shape(self.x0))
        return vars(self)["_form"]

    def _derived_bounds(self) -> dict[str, Certificate | None]:
        """Those left unset; and those derived for the terms of another problem, as after ``dataclasses.replace``."""
        given = {"lower_bound": self.lower_bound, "dual_bound": self.dual_bound}
        is_derived = any(bound is _AUTOMATIC or isinstance(bound, Certificate) for bound in given.values())
        if not is_derived:
            return {}
        try:
            derived = certificates(self.loss, self.regulariser, np.shape(self.x0))
        except Unprovable:
            derived = None, None
        wanted = [name for name, bound in given.items() if isinstance(bound, Certificate) or not callable(bound)]
        return {name: bound for name, bound in zip(given, derived, strict=True) if name in wanted}


def _checked_start(x0: Array) -> Array:
    if is_packaged(type(x0)):
        return x0  # the symbolic vector with which `optrun worst-case` runs a solver
    start = real_array(x0, "The x0 of Problem")
    if not isinstance(start, np.ndarray) or start.size == 0:
        raise InputError("The x0 of Problem must be an array with one entry for each variable, such as np.zeros(10).")
    return start


def bound_from_dual(problem: Problem) -> Callable[[Array], float] | None:
    """Its ``dual_bound``. A problem with smooth terms needs none, and its own certificate then stands in."""
    own = problem.lower_bound
    return problem.dual_bound or (own.from_dual if isinstance(own, Certificate) else None)


def why_not_certified(problem: Problem, x: Array) -> str | None:
    """What keeps the problem's own certificate from proving anything at x."""
    if isinstance(problem.lower_bound, Certificate):
        return problem.lower_bound.obstacle(x)
    if problem.lower_bound or problem.dual_bound:
        return None
    try:
        certificates(problem.loss, problem.regulariser, problem.x0.shape)
    except Unprovable as cause:
        return str(cause)
    return "the problem sets lower_bound=None"


def regulariser_form(problem: Problem) -> Form:
    """It has no pieces if the regulariser has an exact prox."""
    return form_of([problem.regulariser], problem.x0.shape)


def is_finite_sum(problem: Problem) -> bool:
    """Whether the loss is just what its φ, its b and the rows of its matrix say, so that a method may use those."""
    f: Any = problem.loss
    return offers(f, "by_samples") and f.by_samples() and np.ndim(problem.x0) == f.b.ndim


def is_linear_model(problem: Problem) -> bool:
    """The same, with a vector x and one target."""
    return is_finite_sum(problem) and problem.x0.ndim == 1


def relaxation_of(problem: Problem, optimum: Array | None = None) -> Relaxation | None:
    """How to measure its iterates, if it has constraints that they meet only in the limit."""
    form = problem.form()
    return Relaxation(form, optimum) if form.constraints else None


def finite_objective(problem: Problem, x: Array) -> float:
    """F without such constraints."""
    return relaxation.value(x) if (relaxation := relaxation_of(problem)) else problem.objective(x)
