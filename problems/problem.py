"""This module defines `Problem`, the task of minimising F(x) = f(x) + g(x), and some questions about a problem.

The function f is the loss and g is the regulariser. F* denotes the optimal value.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optrun.problems.capabilities import HasHessian, LinearModel, is_convex, is_packaged, supports
from optrun.problems.certificates.choice import Certificate, certificates
from optrun.problems.core import Array, Features, InputError, Loss, Regulariser, Shape, Source
from optrun.problems.maps.hessians import as_dense
from optrun.problems.meter import Meter
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.sums.form import CompositeForm, form_of
from optrun.problems.sums.relaxation import Relaxation
from optrun.problems.sums.split import Split, split_of
from optrun.problems.sums.users_terms import with_default_value, with_numpy_interface
from optrun.problems.support.array_libraries import is_array_library_loaded
from optrun.problems.terms import check_shape, real_array, require_finite


class _Automatic:
    """This is the default of `lower_bound`. It differs from None, which means that there is no bound."""

    def __repr__(self) -> str:
        return "derived"


_AUTOMATIC: Any = _Automatic()


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem is to minimise F(x) = loss(x) + regulariser(x), starting from x0. Its optimal value is called F*.

    Args:
        loss: The function f, which is a `Loss`.
        regulariser: The function g, which is a `Regulariser`. Use `Zero()` for none.
        x0: The starting point, an array of any shape at which F is finite. It is converted to float64.
        lower_bound: A function from any x to a number that is at most F*, and equal to F* at a minimiser. By default it
            is derived from the loss and the regulariser. It is None if they do not provide enough for that, and F* then
            gets a local bound.
        dual_bound: A function from a solver's `Iterate.dual` to a number that is at most F*. It is needed where a
            nonsmooth function or a constraint is composed with a linear operator, because x then does not determine
            the dual point. By default it is derived whenever `lower_bound` is, so few users give one.
        has_intercept: Whether the last entry of x, or the last row of a matrix x, is an intercept. The intercept is
            stored separately, and is not counted among the non-zeros of x.
        pictures: Arrays with the shape of x to draw beside the solution, under the names `"true"` and `"observed"`.
            Metrics of recovery, such as `psnr`, compare x with `"true"`.
        facts: Numbers to store in `run.json` that the config does not show, such as the ρ computed from `rho_ratio`.
        source: Where the data came from, as `read_samples` reports it. Its notes are printed and stored.
        meter: The runner's counters. A solver that does work without calling the loss or the regulariser reports it
            with `problem.meter.charge(grad=…, prox=…, inner=…, product=…)`.
        features: The names and scales of the variables, as `read_samples` returns them. If they are given, a run writes
            `coefficients.csv`.
        test_loss: The same loss on held-out samples, for the metric `test_error`.
        title: The name of the problem in figures and tables. Text between `$` signs is typeset as mathematics.
        x_star: A point that you believe to be a minimiser, with the shape of x0. The search for F* starts there. It is
            verified and never trusted: if a better point is found, optrun warns and uses that.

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
    x_star: Array | None = None
    _default_start: Array | None = field(default=None, repr=False)  # a packaged problem's x0 before `x0=` replaced it

    def __post_init__(self) -> None:
        vars(self)["regulariser"] = with_default_value(self.regulariser)
        vars(self)["x0"] = _checked_start(self.x0)
        if self.x_star is not None:
            vars(self)["x_star"] = _checked_minimiser(self.x_star, self.x0.shape)
        vars(self)["pictures"] = {
            name: np.asarray(real_array(picture, f"The picture {name!r}")) for name, picture in self.pictures.items()
        }
        for term in (self.loss, self.regulariser):
            check_shape(term, np.shape(self.x0))
        vars(self).update(self._derived_bounds())

    def objective(self, x: Array) -> float:
        """Return F(x), which is +∞ wherever a constraint is violated."""
        f, g = self._numpy_terms()
        return float(f.value(x)) + float(g.value(x))

    def dense_hessian(self, x: Array) -> Array:
        """Return ∇²f(x) as a new square array, with a row for each entry of x. This counts as one Hessian call."""
        if not supports(self.loss, HasHessian):
            raise InputError(f"{type(self.loss).__name__} has no Hessian. Give it a method hessian(x).")
        return as_dense(self.loss.hessian(x), np.shape(x))

    def split(self) -> Split:
        """Return the regulariser in the form g(x) + h(Lx), for a primal-dual method: `g, h, L = problem.split()`.

        Both g and h have an exact `prox`. L provides `L @ x`, `L.T @ y` and `L.norm()`. All these calls are counted.
        """
        return split_of(regulariser_form(self).expose_operators(), self.meter)

    def form(self) -> CompositeForm:
        """Return all of F, including the loss, in the composite form g(x) + Σᵢ hᵢ(Lᵢx)."""
        if "_form" not in vars(self):
            vars(self)["_form"] = form_of(self._numpy_terms(), np.shape(self.x0))
        return vars(self)["_form"]

    def _numpy_terms(self) -> tuple[Loss, Regulariser]:
        """Return the loss and the regulariser, in a form that takes NumPy arrays even if they are in JAX or PyTorch."""
        if not is_array_library_loaded():
            return self.loss, self.regulariser
        f, g = with_numpy_interface(self.loss), with_numpy_interface(self.regulariser)
        for converted, given in ((f, self.loss), (g, self.regulariser)):
            if converted is not given:
                check_shape(converted, np.shape(self.x0))  # from which a new sum learns the shape of x
        return f, g

    def _derived_bounds(self) -> dict[str, Certificate | None]:
        """Derive each of `lower_bound` and `dual_bound` that the user did not give as a function.

        A derived bound is a `Certificate`. Nothing is derived unless `lower_bound` has its default or one of the two is
        a `Certificate`, which is derived again because `dataclasses.replace` may have copied it from another problem.
        """
        given = {"lower_bound": self.lower_bound, "dual_bound": self.dual_bound}
        is_derived = any(bound is _AUTOMATIC or isinstance(bound, Certificate) for bound in given.values())
        if not is_derived:
            return {}
        try:
            derived = certificates(*self._numpy_terms(), np.shape(self.x0))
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


def _checked_minimiser(x_star: Array, shape: Shape) -> Array:
    """Return `x_star` as an array of the shape of x. One number stands for all entries."""
    point = np.asarray(real_array(x_star, "The x_star of Problem"), dtype=float)
    if point.ndim == 0:
        point = np.full(shape, point)
    if point.shape != shape:
        raise InputError(f"The x_star of Problem has the shape {point.shape}, and x0 has the shape {shape}.")
    require_finite(point, "The x_star of Problem")
    return point


def bound_from_dual(problem: Problem) -> Callable[[Array], float] | None:
    """Return the function from a solver's dual point to a lower bound on F*, or None if the problem has none."""
    if problem.dual_bound is not None:
        return problem.dual_bound
    return problem.lower_bound.from_dual if isinstance(problem.lower_bound, Certificate) else None


def why_no_global_bound(problem: Problem) -> str:
    """Return the reason why the problem has neither a `lower_bound` nor a `dual_bound`."""
    try:
        certificates(problem.loss, problem.regulariser, problem.x0.shape)
    except Unprovable as cause:
        return str(cause)
    return "the problem sets lower_bound=None"


def regulariser_form(problem: Problem) -> CompositeForm:
    """Return the composite form of the regulariser. It has no composite terms if the regulariser has an exact prox."""
    return form_of([problem.regulariser], problem.x0.shape)


def is_convex_problem(problem: Problem) -> bool:
    """Return False if the loss or the regulariser declares that it is not convex."""
    return is_convex(problem.loss) and is_convex(problem.regulariser)


def is_finite_sum(problem: Problem) -> bool:
    """Return whether the loss is a sum over the rows of a stored data matrix, which a method may read directly.

    It also requires x to have as many dimensions as the targets b: a vector for one target, a matrix for several.
    """
    return supports(problem.loss, LinearModel) and np.ndim(problem.x0) == problem.loss.b.ndim


def is_linear_model(problem: Problem) -> bool:
    """Return whether `is_finite_sum` holds and each sample has a single target, so that x is a vector."""
    return is_finite_sum(problem) and problem.x0.ndim == 1


def relaxation_of(problem: Problem, optimum: Array | None = None) -> Relaxation | None:
    """Return the `Relaxation` that measures infeasible iterates, or None if the prox enforces all constraints."""
    form = problem.form()
    return Relaxation(form, optimum) if form.constraints else None


def finite_objective(problem: Problem, x: Array) -> float:
    """Return F(x), leaving out the constraints that the prox does not enforce."""
    relaxation = relaxation_of(problem)
    return problem.objective(x) if relaxation is None else relaxation.value(x)
