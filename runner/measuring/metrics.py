"""The metrics: quantities that are measured at each iterate, stored as columns of the trace, and plotted.

Some metrics are in every trace. The optional ones are computed on request, while the clock is stopped, and on a copy
of the problem whose oracle calls are not counted. Below, the problem is min F(x) = f(x) + g(x), with optimal value F*.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.capabilities import HasLipschitz, is_smooth, supports
from optrun.problems.certificates.choice import Certificate
from optrun.problems.core import Array, InputError, norm
from optrun.problems.isolation import isolated
from optrun.problems.losses.least_squares import LeastSquares
from optrun.problems.problem import Problem
from optrun.problems.sums.form import has_prox
from optrun.problems.support.memo import read_only
from optrun.runner.config.targets import describe_exception
from optrun.solvers import Iterate
from optrun.solvers.tools import probe_curvature

Measure = Callable[[Iterate], float]  # a measure computes one metric at an iterate
UserMetric = Callable[[Array, Problem], float]

# The names of the columns that measure a run's error where F − F* alone cannot.
STATIONARITY = "relative_gradient_map"  # for a nonconvex problem, whose F* is unknown
INFEASIBILITY = "infeasibility"  # for constraints on Lx, such as Ax = b, which iterates meet only in the limit
COMBINED = "combined_error"  # for such constraints: the greater of the infeasibility and |F − F*| / |F*|

_REAL_DTYPE_KINDS = "biuf"  # NumPy's codes for booleans, signed integers, unsigned integers and floats


class Metric(NamedTuple):
    """How one column of the trace is labelled, plotted and computed."""

    label: str
    is_log: bool | None
    """Whether the metric is plotted on a logarithmic axis. With None, the range of its values decides."""
    prepare: Callable[[Problem], Measure] | None = None
    """Return the function that measures an iterate, or raise InputError if the metric does not apply to the problem.

    This is None for a column that the recorder fills itself.
    """


def _prepare_gradient_map(problem: Problem) -> Measure:
    """Return the measure ‖G(x)‖ of the gradient mapping G(x) = (x − prox_tg(x − t∇f(x))) / t.

    The step is t = 1/L, where L is the Lipschitz constant of ∇f, or else an estimate of the curvature of f at x⁰.
    """
    f, g, x0 = problem.loss, problem.regulariser, problem.x0
    if not is_smooth(f):
        raise InputError("it needs a differentiable loss")
    if not has_prox(g):
        raise InputError("it needs a regulariser with a prox")
    curvature = f.lipschitz() if supports(f, HasLipschitz) else probe_curvature(f, x0, f.gradient(x0))
    step = 1 / curvature if curvature else 1.0

    def gradient_map_norm(iterate: Iterate) -> float:
        x = iterate.x
        return norm(x - g.prox(x - step * f.gradient(x), step)) / step

    return gradient_map_norm


def _prepare_relative_gradient_map(problem: Problem) -> Measure:
    """Return the measure ‖G(x)‖ / ‖G(x⁰)‖, or ‖G(x)‖ itself if the starting point x⁰ is stationary."""
    gradient_map_norm = _prepare_gradient_map(problem)
    initial_norm = gradient_map_norm(Iterate(problem.x0)) or 1.0
    return lambda iterate: gradient_map_norm(iterate) / initial_norm


def _prepare_duality_gap(problem: Problem) -> Measure:
    """Return the measure F(x) minus a lower bound on F*, which comes from the solver's dual point or else from x.

    The bound is computed in floating point, as F(x) is. A proof of it would take far longer than an iteration.
    """
    if not (problem.lower_bound or problem.dual_bound):
        raise InputError("it needs a problem with a lower bound")
    if problem.form().constraints:
        raise InputError(
            "a duality gap needs feasible iterates, and solvers meet this problem's constraints only in the limit. "
            f"Use the column {COMBINED} instead"
        )

    lower_bound, dual_bound = (
        bound.in_floating_point() if isinstance(bound, Certificate) else bound
        for bound in (problem.lower_bound, problem.dual_bound)
    )

    def duality_gap(iterate: Iterate) -> float:
        if dual_bound and iterate.dual is not None:
            return problem.objective(iterate.x) - dual_bound(iterate.dual)
        if lower_bound:
            return problem.objective(iterate.x) - lower_bound(iterate.x)
        return math.nan

    return duality_gap


def _prepare_test_error(problem: Problem) -> Measure:
    """Return the measure of error on held-out samples: the misclassification rate, or for regression the mean loss."""
    loss: Any = problem.test_loss
    if loss is None:
        raise InputError("it needs held-out samples. Set, for example, problem.test_fraction=0.2")
    if loss.has_classes:  # the targets b have one column for each class
        return lambda iterate: _multiclass_error_rate(loss.scores(iterate.x), loss.b)
    if loss.classifies:  # the targets b are labels ±1
        return lambda iterate: _binary_error_rate(loss.scores(iterate.x), loss.b)
    factor = 2 if isinstance(loss, LeastSquares) else 1  # the loss has a factor ½ that the mean squared error lacks
    return lambda iterate: factor * float(np.mean(loss.losses(loss.scores(iterate.x), loss.b)))


def _binary_error_rate(scores: Array, labels: Array) -> float:
    """Return the fraction of scores aᵢᵀx whose sign differs from their label ±1. Zero counts as half an error."""
    return float(np.mean(1 - np.sign(labels * scores))) / 2


def _multiclass_error_rate(scores: Array, one_hot_labels: Array) -> float:
    """Return the fraction of misclassified samples, in expectation if ties for the top score are broken at random.

    Both arrays have one row for each sample and one column for each class.
    """
    is_top = scores == scores.max(axis=1, keepdims=True)
    chance_of_success = one_hot_labels.sum(axis=1, where=is_top) / np.count_nonzero(is_top, axis=1)
    return 1 - float(np.mean(chance_of_success))


def _prepare_recovery(compare: Callable[[Array, Array], float], problem: Problem) -> Measure:
    """Return the measure compare(x, true x), where the true x generated the data. An intercept is left out."""
    truth = problem.pictures.get("true")
    if truth is None:
        raise InputError("it needs the true x, which is known for generated data or given as Problem(pictures=…)")
    if problem.has_intercept:
        return lambda iterate: compare(iterate.x[:-1], truth)
    return lambda iterate: compare(iterate.x, truth)


def psnr(image: Array, truth: Array) -> float:
    """Return the peak signal-to-noise ratio in dB, taking the true image's greatest absolute value as the peak."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(np.abs(truth).max() ** 2 / np.mean((image - truth) ** 2)))


def relative_error(x: Array, truth: Array) -> float:
    """Return ‖x − truth‖ / ‖truth‖, or ‖x‖ if `truth` is zero."""
    return norm(x - truth) / (norm(truth) or 1.0)


def support_recovery(x: Array, truth: Array) -> float:
    """Return the F₁ score of the non-zero entries of x as a prediction of the non-zero entries of `truth`."""
    true_positives = np.count_nonzero((x != 0) & (truth != 0))
    total_size = np.count_nonzero(x) + np.count_nonzero(truth)
    return 2 * true_positives / total_size if total_size else 0.0


# The labels use Unicode and not Matplotlib's mathtext, whose extra fonts would double the time to write a PDF.
METRICS = {
    "relative_suboptimality": Metric("(F(xᵏ) − F*) / |F*|", is_log=True),
    "suboptimality": Metric("F(xᵏ) − F*", is_log=True),
    "distance": Metric("‖xᵏ − x*‖", is_log=True),
    "objective": Metric("F(xᵏ)", is_log=False),
    "step_size": Metric("step size", is_log=None),
    "decrement": Metric("Newton decrement", is_log=True),
    "nnz": Metric("non-zeros", is_log=False),
    "bound": Metric("bound on F(xᵏ) − F*", is_log=True),
    "distance_bound": Metric("bound on ‖xᵏ − x*‖", is_log=True),
    "local_distance": Metric("local distance to x*", is_log=True),  # in a theorem's own norm, such as that of ∇²f(x*)
    INFEASIBILITY: Metric("infeasibility", is_log=True),
    COMBINED: Metric("max(|F − F*| / |F*|, infeasibility)", is_log=True),
    "gradient_map": Metric("‖gradient mapping‖", is_log=True, prepare=_prepare_gradient_map),
    STATIONARITY: Metric("‖G(xᵏ)‖ / ‖G(x⁰)‖", is_log=True, prepare=_prepare_relative_gradient_map),
    "estimation_error": Metric(
        "relative error of the estimate", is_log=True, prepare=partial(_prepare_recovery, relative_error)
    ),
    "gap": Metric("duality gap", is_log=True, prepare=_prepare_duality_gap),
    "test_error": Metric("test error", is_log=None, prepare=_prepare_test_error),
    "support_recovery": Metric(
        "F₁ score of the support", is_log=False, prepare=partial(_prepare_recovery, support_recovery)
    ),
    "psnr": Metric("PSNR (dB)", is_log=False, prepare=partial(_prepare_recovery, psnr)),
}
OPTIONAL = [name for name, metric in METRICS.items() if metric.prepare]  # the names that the key `metrics` accepts


def prepare_metrics(requested: Mapping[str, UserMetric | None], problem: Problem) -> dict[str, Measure]:
    """Return, for each requested column, the function that measures an iterate.

    Args:
        requested: Maps a column name to a user's function of x and the problem, or to None for a name in `OPTIONAL`.
        problem: The problem. Each metric gets a copy, so that no metric can fill a cache that the solver reads.

    Raises:
        InputError: If a metric does not apply to the problem.
    """
    measures = {}
    for name, function in requested.items():
        prepare = partial(_prepare_user_metric, name, function) if function else METRICS[name].prepare
        assert prepare is not None, f"{name} is not an optional metric"
        try:
            measures[name] = prepare(isolated(problem))
        except InputError as error:
            raise InputError(f"The metric {name} does not fit this problem: {error}.") from error
    return measures


def _prepare_user_metric(name: str, function: UserMetric, problem: Problem) -> Measure:
    """Wrap a user's metric so that it cannot change x, and so that its errors are reported under its name."""

    def measure(iterate: Iterate) -> float:
        try:
            value = function(read_only(iterate.x), problem)
        except Exception as error:
            raise InputError(f"the metric {name} failed: {describe_exception(error)}") from error
        if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in _REAL_DTYPE_KINDS:
            raise InputError(f"the metric {name} must return one real number, not {type(value).__name__}")
        return float(value)

    return measure
