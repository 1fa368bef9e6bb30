"""Metrics: more columns of the trace. They are computed off the clock, on a copy of the problem that counts nothing."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.capabilities import HasLipschitz, has, is_smooth
from optrun.problems.core import Array, InputError, norm
from optrun.problems.isolation import isolated
from optrun.problems.losses.linear_models import LeastSquares
from optrun.problems.problem import Problem
from optrun.problems.sums.form import has_prox
from optrun.problems.support.memo import read_only
from optrun.runner.config.targets import describe_exception
from optrun.solvers import Iterate
from optrun.solvers.tools import probe_curvature

Measure = Callable[[Iterate], float]
STATIONARITY = "relative_gradient_map"  # the error of a run on a problem that has no F*
INFEASIBILITY = "infeasibility"
COMBINED = "combined_error"  # with constraints behind maps: the greater of that and the relative |F − F*|


class Metric(NamedTuple):
    label: str
    is_log: bool | None
    """Whether its axis is logarithmic; None goes by its values."""
    prepare: Callable[[Problem], Measure] | None = None
    """Raises InputError if the problem does not allow it. None is a column that every trace has."""


def _gradient_map(problem: Problem) -> Measure:
    f, g, x0 = problem.loss, problem.regulariser, problem.x0
    if not is_smooth(f):
        raise InputError("it needs a differentiable loss")
    if not has_prox(g):
        raise InputError("it needs a regulariser with a prox")
    t = 1 / ((f.lipschitz() if has(f, HasLipschitz) else probe_curvature(f, x0, f.gradient(x0))) or 1.0)
    return lambda iterate: norm(iterate.x - g.prox(iterate.x - t * f.gradient(iterate.x), t)) / t


def _relative_gradient_map(problem: Problem) -> Measure:
    measure = _gradient_map(problem)
    first = measure(Iterate(problem.x0)) or 1.0
    return lambda iterate: measure(iterate) / first


def _gap(problem: Problem) -> Measure:
    if not (problem.lower_bound or problem.dual_bound):
        raise InputError("it needs a problem with a lower bound")

    if problem.form().constraints:
        raise InputError("a gap needs feasible iterates, and this problem has constraints behind maps")

    def gap(iterate: Iterate) -> float:
        if problem.dual_bound and iterate.dual is not None:
            return problem.objective(iterate.x) - problem.dual_bound(iterate.dual)
        return problem.objective(iterate.x) - problem.lower_bound(iterate.x) if problem.lower_bound else math.nan

    return gap


def _test_error(problem: Problem) -> Measure:
    f: Any = problem.test_loss
    if f is None:
        raise InputError("it needs samples that are held out, as with problem.test_fraction=0.2")
    if f.has_classes:
        return lambda iterate: _share_misclassified(f.scores(iterate.x), f.b)
    if f.classifies:  # a score of zero is right half the time
        return lambda iterate: float(np.mean(1 - np.sign(f.b * f.scores(iterate.x)))) / 2
    factor = 2 if isinstance(f, LeastSquares) else 1  # the mean squared error has no ½
    return lambda iterate: factor * float(np.mean(f.losses(f.scores(iterate.x), f.b)))


def _share_misclassified(scores: Array, is_own: Array) -> float:
    """Classes that tie for the greatest score are each chosen equally often."""
    is_top = scores == scores.max(axis=1, keepdims=True)
    return 1 - float(np.mean((is_top * is_own).sum(axis=1) / is_top.sum(axis=1)))


def _against_truth(score: Callable[[Array, Array], float], problem: Problem) -> Measure:
    if (truth := problem.pictures.get("true")) is None:
        raise InputError("it needs the true x, which only generated data have")
    return lambda iterate: score(iterate.x[:-1] if problem.has_intercept else iterate.x, truth)


def psnr(image: Array, truth: Array) -> float:
    """The peak signal-to-noise ratio in dB, with the true image's greatest value as the peak."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(np.abs(truth).max() ** 2 / np.mean((image - truth) ** 2)))


def relative_error(x: Array, truth: Array) -> float:
    return norm(x - truth) / (norm(truth) or 1.0)


def support_recovery(x: Array, truth: Array) -> float:
    """The F₁ score of the non-zeros: 1 if they are just the true ones."""
    return 2 * np.count_nonzero((x != 0) & (truth != 0)) / ((np.count_nonzero(x) + np.count_nonzero(truth)) or 1)


# Plain characters, not mathtext, whose further fonts would double the time that a PDF takes.
METRICS = {
    "relative_suboptimality": Metric("(F(xᵏ) − F*) / |F*|", True),
    "suboptimality": Metric("F(xᵏ) − F*", True),
    "distance": Metric("‖xᵏ − x*‖", True),
    "objective": Metric("F(xᵏ)", False),
    "step_size": Metric("step size", None),
    "decrement": Metric("Newton decrement", True),
    "nnz": Metric("non-zeros", False),
    "bound": Metric("bound on F(xᵏ) − F*", True),
    "distance_bound": Metric("bound on ‖xᵏ − x*‖", True),
    "local_distance": Metric("local distance to x*", True),
    INFEASIBILITY: Metric("infeasibility", True),
    COMBINED: Metric("max(|F − F*| / |F*|, infeasibility)", True),
    "gradient_map": Metric("norm of the gradient map", True, _gradient_map),
    STATIONARITY: Metric("‖G(xᵏ)‖ / ‖G(x⁰)‖", True, _relative_gradient_map),
    "estimation_error": Metric("relative error of the estimate", True, partial(_against_truth, relative_error)),
    "gap": Metric("duality gap", True, _gap),
    "test_error": Metric("test error", None, _test_error),
    "support_recovery": Metric("F₁ score of the support", False, partial(_against_truth, support_recovery)),
    "psnr": Metric("PSNR (dB)", False, partial(_against_truth, psnr)),
}
OPTIONAL = [name for name, metric in METRICS.items() if metric.prepare]


def prepared(wanted: Mapping[str, Callable[..., Any] | None], problem: Problem) -> dict[str, Measure]:
    """By the name of its column: a user's function of x and the problem, or None for the packaged metric."""
    measures = {}
    for name, function in wanted.items():
        try:
            prepare: Any = partial(_own, name, function) if function else METRICS[name].prepare
            measures[name] = prepare(isolated(problem))
        except InputError as error:
            raise InputError(f"The metric {name} does not fit this problem: {error}.") from error
    return measures


def _own(name: str, function: Callable[..., Any], problem: Problem) -> Measure:
    def measure(iterate: Iterate) -> float:
        try:
            value = function(read_only(iterate.x), problem)
        except Exception as error:
            raise InputError(f"the metric {name} failed: {describe_exception(error)}") from error
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"the metric {name} must return one real number, not {type(value).__name__}")
        return float(value)

    return measure
