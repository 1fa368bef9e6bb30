"""These methods solve problems with the total variation ρ‖Dx‖₁ of an image x, using compiled loops.

D takes the differences between neighbouring pixels, and q is its dual variable, with an entry |qₑ| ≤ ρ for each edge.
For isotropic total variation, the norm and this bound apply to the Euclidean length of each pixel's pair of entries.
A *sweep* solves the denoising problem exactly along every row of the image, and then along every column.
"""

import itertools
import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from optrun.problems.capabilities import HasGradient, HasLipschitz, require
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, norm
from optrun.problems.kernels.threads import run_in_threads, with_momentum
from optrun.problems.losses.poisson import Poisson
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.maps.differences import Grid
from optrun.problems.problem import Problem
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.problems.sums.form import CompositeForm, has_gradient, needs_linearisation
from optrun.solvers import kernels
from optrun.solvers.core import Iterate
from optrun.solvers.first_order.steps import inverse_lipschitz
from optrun.solvers.momentum import Acceleration, simple
from optrun.solvers.splitting.primal_dual import PrimalDual
from optrun.solvers.splitting.scales import natural_step
from optrun.solvers.tuned import work

_STEPS_PER_ITERATE = 25
_SWEEPS_PER_ITERATE = 10
# After k steps, denoising changes to sweeps if the fraction of edges with |qₑ| = ρ, where the image may jump, is below
# _FEW_JUMPS·max(1, k/_STEPS_BEFORE_MORE_JUMPS).
_FEW_JUMPS, _STEPS_BEFORE_MORE_JUMPS = 0.08, 150
_SWEEP_NANOSECONDS, _PDHG_NANOSECONDS = 10, 7  # rough times for one pixel
_PASSES_PER_DENOISED_IMAGE = 30  # elementwise operations on the image, to form and compare two candidates
_PASSES_PER_PRODUCT_ON_GRAPH = 15  # elementwise operations in half a dual step on a graph, which is not compiled
_RELAXATION = 1.9  # the factor by which a step of PDHG is lengthened
_BALANCING_SPACING = 1.3  # the step sizes are balanced again when the number of steps has grown by this factor
_MAX_BALANCING_RATIO = 10  # one balancing changes a dual step size by at most the square root of this factor
# In iteration k of `restoring_iterates`, the prox takes at least min(_FIRST_PROX_STEPS + k/2, _MAX_PROX_STEPS) steps.
_FIRST_PROX_STEPS, _MAX_PROX_STEPS = 10, 300
_ITERATIONS_PER_DUAL_POINT = 5


def _denoising_data(problem: Problem) -> tuple[Array, TotalVariation]:
    """Return the noisy image Y and the regulariser of min ½‖x − Y‖² + TV(x)."""
    return cast(SquaredDistance, problem.loss).Y, cast(TotalVariation, problem.regulariser)


def denoising_iterates(problem: Problem) -> Iterator[Iterate]:
    """Denoise by restarted FISTA on the dual problem.

    A step passes information only between neighbouring pixels, which is slow if the solution has large flat regions.
    For anisotropic total variation on a grid of pixels, rather than on a graph, the method then changes to sweeps.
    """
    Y, g = _denoising_data(problem)
    is_grid = isinstance(g.differences, Grid)
    reported_steps = 0
    dual_iterates = g.dual_iterates(Y, 1.0)
    work_per_product = work.of_vector_operations(1 if is_grid else _PASSES_PER_PRODUCT_ON_GRAPH, Y.size)
    while True:
        with problem.meter.activated(work_per_product=work_per_product):
            q, n_steps = next(dual_iterates)
        if n_steps - reported_steps < _STEPS_PER_ITERATE:
            continue
        problem.meter.charge(grad=n_steps - reported_steps)
        yield _denoised(problem, q.copy()) if is_grid else Iterate(g.primal_point(Y, 1.0, q), dual=q.copy())
        reported_steps = n_steps
        jump_limit = _FEW_JUMPS * max(1, n_steps / _STEPS_BEFORE_MORE_JUMPS)
        if is_grid and not g.isotropic and np.mean(np.abs(q) >= g.rho) < jump_limit:
            yield from _sweeping_iterates(problem, q)


def _sweeping_iterates(problem: Problem, q: Array) -> Iterator[Iterate]:
    """Continue from q with the sweeps of `kernels/lines.py`. Yield nothing if the image is too large for them.

    Bounds on x are ignored here. With anisotropic total variation, clipping the unconstrained solution gives the
    constrained one.
    """
    Y, g = _denoising_data(problem)
    if max(Y.shape) > kernels.lines.MAX_LENGTH:
        return
    vertical = q[0].T.copy()
    state = Y, float(g.rho), q, vertical, vertical.copy(), -np.diff(q[0], axis=0, prepend=0)
    age = 0  # the number of sweeps since the momentum was last restarted
    while True:
        age = with_momentum(
            kernels.lines.sweeps, *state, age=age, steps=_SWEEPS_PER_ITERATE, work=_SWEEP_NANOSECONDS * Y.size
        )
        problem.meter.charge(prox=2 * _SWEEPS_PER_ITERATE, inner=_SWEEPS_PER_ITERATE)
        problem.meter.charge(work=_SWEEPS_PER_ITERATE * _SWEEP_NANOSECONDS * Y.size)
        yield _denoised(problem, q.copy())


def _denoised(problem: Problem, q: Array) -> Iterate:
    """Return the better of two images: Y − Dᵀq, and its average over each region in which q indicates no jump."""
    Y, g = _denoising_data(problem)
    candidates = [np.empty_like(Y), np.empty_like(Y)]
    kernels.regions.primal_points(Y, q, float(g.rho), g.isotropic, *candidates)
    if g.constraint:
        candidates = [g.box.project(candidate) for candidate in candidates]
    problem.meter.charge(work=work.of_vector_operations(_PASSES_PER_DENOISED_IMAGE, Y.size))
    with problem.meter.activated(work_per_product=0.0):  # the line above includes the products
        best = min(candidates, key=problem.objective)
    return Iterate(best, dual=q)


def deblurring_iterates(problem: Problem) -> Iterator[Iterate]:
    """Solve Poisson deblurring by over-relaxed PDHG, with a dual variable v for the blur K and q for D.

    The step sizes are τ for x, σ₁ for v and σ₂ for q, with τ(σ₁‖K‖² + σ₂‖D‖²) = 1. From time to time they are balanced
    according to how far the three variables have moved. For the relaxation see Condat, "A primal-dual splitting method
    for convex optimization" (2013). For the balancing see Applegate et al., "Practical large-scale linear programming
    using primal-dual hybrid gradient" (2021).
    """
    f, g = cast(Poisson, problem.loss), cast(TotalVariation, problem.regulariser)
    K, x = f.blur, problem.x0.copy()
    if not K.is_compact:  # the kernel convolves directly, which is slow for a wide blur
        yield from PrimalDual().iterate(problem)
        return
    dual = np.zeros((3, *x.shape))  # v, followed by the vertical and horizontal parts of q
    dual[0] = np.where(f.counts > 0, 1.0, 0.0)
    scratch, reported_x = np.empty_like(x), problem.x0
    relaxations = np.append(np.full(_STEPS_PER_ITERATE - 1, _RELAXATION), 1.0)  # the last step restores feasibility
    data = f.counts, float(f.background), K.factors, K.mirrored.factors, float(g.rho), g.isotropic
    norms = np.array([K.norm(), math.sqrt(Grid.squared_norm)])
    dual_weights = np.full(2, 0.5 / natural_step(problem, problem.form()))  # σ₁‖K‖² and σ₂‖D‖²
    earlier_x, earlier_dual = x.copy(), dual.copy()
    n_steps, next_balancing = 0, 2.0 * _STEPS_PER_ITERATE
    while True:
        step_sizes = (float(1 / dual_weights.sum()), *(dual_weights / norms**2).tolist())
        arguments = *data, step_sizes, relaxations, x, dual, scratch
        steps = _STEPS_PER_ITERATE
        work_of_steps = _PDHG_NANOSECONDS * steps * x.size
        run_in_threads(kernels.deblur.primal_dual_steps, *arguments, work=work_of_steps)
        problem.meter.charge(grad=steps, prox=2 * steps, inner=steps, product=4 * steps, work=work_of_steps)
        if f.background > 0 or math.isfinite(f.value(x)):
            reported_x = x.copy()
        yield Iterate(reported_x, step_sizes[0], dual=dual.copy())

        n_steps += steps
        if n_steps >= next_balancing:
            primal_move = norm(x - earlier_x)
            dual_moves = np.array([norm(dual[0] - earlier_dual[0]), norm(dual[1:] - earlier_dual[1:])])
            if primal_move > 0:
                ratios = norms * dual_moves / primal_move / dual_weights
                dual_weights *= np.sqrt(np.clip(ratios, 1 / _MAX_BALANCING_RATIO, _MAX_BALANCING_RATIO))
            earlier_x, earlier_dual = x.copy(), dual.copy()
            next_balancing = n_steps * _BALANCING_SPACING


def restoring_iterates(problem: Problem) -> Iterator[Iterate]:
    """Solve with any loss that has a Lipschitz gradient, by restarted FISTA with an inexact prox.

    Each prox takes a slowly growing number of steps on its dual problem, starting from the previous q.
    """
    f, g = require(problem.loss, HasLipschitz), cast(TotalVariation, problem.regulariser)
    form, t = problem.form(), inverse_lipschitz(f)
    work_per_step = work.of_gradient_step(problem)
    acceleration = Acceleration(problem.x0, simple, skip_first=True)
    for iteration in itertools.count():
        y = acceleration.y
        v = y - t * f.gradient(y)
        prox_steps = min(_FIRST_PROX_STEPS + iteration // 2, _MAX_PROX_STEPS)
        with problem.meter.activated(work_per_product=work.of_vector_operations(1, y.size)):
            q = next(q for q, n_steps in g.dual_iterates(v, t) if n_steps >= prox_steps)
        x = g.primal_point(v, t, q)
        problem.meter.charge(prox=1, work=work_per_step)
        yield Iterate(x, t, dual=_dual_point(form, y, q) if iteration % _ITERATIONS_PER_DUAL_POINT == 0 else None)
        acceleration.extrapolate(x)


def _dual_point(form: CompositeForm, x: Array, q: Array) -> Array:
    """Return `Iterate.dual`, with q for the total variation and the gradient at x for each smooth term."""

    def block(term: CompositeTerm) -> Array:
        if not has_gradient(term.function):
            return q.copy()
        z = term.map @ x  # a term with no known conjugate reports z itself, at which the certificate linearises it
        return z if needs_linearisation(term.function) else require(term.function, HasGradient).gradient(z)

    return form.packed([block(term) for term in form.composite_terms])
