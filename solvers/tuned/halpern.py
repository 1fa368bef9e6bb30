"""The restarted Halpern Douglas–Rachford method, which solves any problem of the form g(x) + Σᵢ hᵢ(Lᵢx).

The problem is written as min g(x) + Σᵢ hᵢ(zᵢ) subject to zᵢ = Lᵢx. The method's variable w has one block for x and one
for each zᵢ. Let T be the reflection 2·prox − I through the objective, followed by the reflection through the subspace
of the constraints. Starting from w⁰, Halpern's iteration is

    wʲ = (j·T(wʲ⁻¹) + w⁰)/(j + 1).

It restarts, with new step sizes, once the residual ‖T(w) − w‖ has fallen enough. The restarts follow Lu and Yang,
"Restarted Halpern PDHG for linear programming" (2024).
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from optrun.problems.capabilities import (
    HasGradient,
    HasProx,
    HasSlowProx,
    is_finite_everywhere,
    is_smooth,
    is_zero,
    require,
    supports,
)
from optrun.problems.core import EPSILON, Array, Function, dot, norm
from optrun.problems.meter import Meter
from optrun.problems.problem import Problem, finite_objective, regulariser_form
from optrun.problems.sums.form import CompositeForm, has_gradient, has_prox, needs_linearisation
from optrun.solvers.core import Iterate
from optrun.solvers.splitting.scales import natural_step
from optrun.solvers.tuned import work
from optrun.solvers.tuned.graph_projection import GraphProjection
from optrun.solvers.tuned.step_balancing import BalancedStepSizes

Prox = Callable[[Array, float], Array]

_STEPS_PER_ITERATE = 10
_TYPICAL_STEPS, _TYPICAL_STEPS_IF_SMOOTH = 1000, 400  # in a whole run; the second is for a smooth loss
_PRODUCTS_PER_STEP = 4
# If a gradient method applies and no Lᵢ has a matrix to factorise, this method is seldom the faster of the two, so its
# estimated cost is multiplied by this factor.
_COST_FACTOR_WITHOUT_MATRIX = 20
_PASSES_PER_STEP, _PASSES_IF_PROX_IS_ITERATIVE = 15, 400  # elementwise operations on each block of w
# The method restarts when the residual is at most _RESTART_FRACTION times its value at the last restart. If the
# residual has risen since the previous iterate, _RESTART_FRACTION_IF_RISING applies instead.
_RESTART_FRACTION, _RESTART_FRACTION_IF_RISING = 0.2, 0.8
_MAX_CYCLE_FRACTION = 1 / 3  # it also restarts when the steps since the last restart are this fraction of all steps
_INNER_ACCURACY, _MAX_INNER_STEPS = 1e-3, 200  # for `_ProxByGradients`


def can_be_split(problem: Problem) -> bool:
    """Return whether the method applies, which needs a prox or a gradient of each hᵢ."""
    return all(has_prox(term.function) or has_gradient(term.function) for term in problem.form().composite_terms)


def estimated_cost(problem: Problem) -> float:
    """Estimate the work of solving the problem, in the units of `work.py`."""
    terms = problem.form().composite_terms
    products = sum(work.of_operator_product(term.map, problem.x0.size) for term in terms)
    n_steps = _TYPICAL_STEPS_IF_SMOOTH if is_smooth(problem.loss) else _TYPICAL_STEPS
    has_no_matrix = all(work.stored_matrix(term.map) is None for term in terms)
    if is_smooth(problem.loss) and has_no_matrix and not regulariser_form(problem).composite_terms:
        n_steps *= _COST_FACTOR_WITHOUT_MATRIX
    return n_steps * (_cost_of_proxes(problem) + _PRODUCTS_PER_STEP * products)


def _cost_of_proxes(problem: Problem) -> float:
    """Estimate the work of one step, without its operator products."""
    form = problem.form()
    of_composite_terms = 0.0
    for term in form.composite_terms:
        has_closed_form = has_prox(term.function) and not supports(term.function, HasSlowProx)
        passes = _PASSES_PER_STEP if has_closed_form else _PASSES_IF_PROX_IS_ITERATIVE
        of_composite_terms += work.of_vector_operations(passes, term.size)
    of_x = work.of_prox(form.proximal_term, form.shape) + work.of_vector_operations(_PASSES_PER_STEP, problem.x0.size)
    return of_x + of_composite_terms


def halpern_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield an iterate, with a dual point, after every few steps."""
    form = problem.form()
    proxes = [form.proximal_term.prox, *(_prox_of(term.function, problem) for term in form.composite_terms)]
    step_sizes = BalancedStepSizes(form, natural_step(problem, form))
    graph = GraphProjection(form, problem.x0, step_sizes.values)

    # After the blocks for x and the zᵢ, w may have auxiliary blocks, which have no prox. See `graph_projection.py`.
    def proxes_at(w: list[Array]) -> list[Array]:
        return [prox(block, t) for prox, block, t in zip(proxes, w, step_sizes.values, strict=False)]

    def subgradients_at(w: list[Array], points: list[Array]) -> list[Array]:
        return [(block - point) / t for block, point, t in zip(w, points, step_sizes.values, strict=False)]

    w = w0 = graph.lift(problem.x0)
    reported_x = problem.x0
    j = total_steps = 0
    first_residual = last_residual = math.inf
    while True:
        for _ in range(_STEPS_PER_ITERATE):
            points = proxes_at(w)
            Tw = graph.reflect([2 * point - block for point, block in zip(points, w, strict=False)], w)
            if j == 0:
                first_residual = graph.distance(Tw, w)
            j += 1
            previous_w = w
            w = [(j * new + start) / (j + 1) for new, start in zip(Tw, w0, strict=True)]
        total_steps += _STEPS_PER_ITERATE
        problem.meter.charge(prox=_STEPS_PER_ITERATE * len(proxes), inner=_STEPS_PER_ITERATE)
        problem.meter.charge(work=_STEPS_PER_ITERATE * _cost_of_proxes(problem))

        # The prox of g satisfies any constraint in g. If g = 0 there is none, and the projection's x is reported.
        x = graph.x if is_zero(form.proximal_term) else points[0]
        if is_finite_everywhere(problem.loss) or math.isfinite(finite_objective(problem, x)):
            reported_x = x
        dual = _dual_point(form, points[1:], subgradients_at(previous_w, points)[1:])
        yield Iterate(reported_x, step_sizes.values[0], dual=dual)

        residual = graph.distance(Tw, previous_w)
        fraction = _RESTART_FRACTION_IF_RISING if residual > last_residual else _RESTART_FRACTION
        last_residual = residual
        if residual <= fraction * first_residual or j > _MAX_CYCLE_FRACTION * total_steps:
            points = proxes_at(Tw)
            subgradients = subgradients_at(Tw, points)
            step_sizes.adapt(graph.points_for_balancing(points), subgradients)
            graph.set_step_sizes(step_sizes.values)
            # Each block of w is a point plus t times a subgradient, so it is put together again with the new t.
            blocks = [z + t * y for z, y, t in zip(points, subgradients, step_sizes.values, strict=True)]
            w = w0 = [*blocks, *Tw[len(blocks) :]]
            j, last_residual = 0, math.inf


def _dual_point(form: CompositeForm, points: list[Array], subgradients: list[Array]) -> Array:
    """Return `Iterate.dual`. It holds a subgradient of each hᵢ, or zᵢ if hᵢ has a gradient and no known conjugate."""
    triples = zip(form.composite_terms, points, subgradients, strict=True)
    return form.packed([z if needs_linearisation(term.function) else y for term, z, y in triples])


def _prox_of(function: Function, problem: Problem) -> Prox:
    if supports(function, HasProx):
        return function.prox
    return _ProxByGradients(require(function, HasGradient), problem.meter)


class _ProxByGradients:
    """This approximates the prox of a smooth function f, by Barzilai–Borwein steps on t·f(z) + ½‖z − v‖².

    Each call starts from the result of the previous one, and ends when the gradient has fallen by `_INNER_ACCURACY`.
    """

    def __init__(self, f: HasGradient, meter: Meter) -> None:
        self.f, self.meter = f, meter
        self.z: Array | None = None
        self.step_size = 1.0

    def __call__(self, v: Array, t: float) -> Array:
        def objective(z: Array) -> float:
            return t * self.f.value(z) + dot(z - v, z - v) / 2

        z = v if self.z is None else self.z
        start_value = objective(z)
        gradient = t * self.f.gradient(z) + z - v
        tolerance = max(_INNER_ACCURACY * norm(gradient), 4 * EPSILON * norm(v))
        for _ in range(_MAX_INNER_STEPS):
            if not norm(gradient) > tolerance:
                break
            s = -self.step_size * gradient
            if not objective(z + s) <= start_value + 8 * EPSILON * abs(start_value):
                self.step_size /= 4
                continue
            previous_gradient = gradient
            gradient = t * self.f.gradient(z + s) + z + s - v
            z = z + s
            self.meter.charge(grad=1, product=0)
            # The objective is 1-strongly convex, so the step size never needs to exceed 1.
            curvature = max(dot(s, gradient - previous_gradient), dot(s, s), np.finfo(float).tiny)
            self.step_size = dot(s, s) / curvature or 1.0
        self.z = z
        return z
