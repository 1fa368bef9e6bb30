"""The problems with total variation, by compiled runs of steps."""

import itertools
import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from optrun.problems.capabilities import HasGradient, HasLipschitz, require
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, norm
from optrun.problems.kernels.threads import together, with_momentum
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

_STEPS = 25  # for each iterate
_SWEEPS = 10
_FEW_JUMPS = 0.08  # the share of the edges, at first: the longer FISTA takes, the more will do
_RELAXATION = 1.9
_REBALANCING_SPACING = 1.3
_FIRST_DUAL_STEPS, _MOST_DUAL_STEPS = 10, 300
_DUAL_SPACING = 5  # iterations


def denoising_iterates(problem: Problem) -> Iterator[Iterate]:
    """Restarted FISTA on the dual. Its steps reach one pixel each, so large flat regions go to exact sweeps."""
    Y, g = cast(SquaredDistance, problem.loss).Y, cast(TotalVariation, problem.regulariser)
    done, on_grid = 0, isinstance(g.differences, Grid)
    for q, steps in g.dual_iterates(Y, 1.0):
        if steps - done < _STEPS:
            continue
        problem.meter.charge(grad=steps - done)
        yield _denoised(problem, q.copy()) if on_grid else Iterate(g.primal_point(Y, 1.0, q), dual=q.copy())
        done = steps
        if on_grid and not g.isotropic and np.mean(np.abs(q) >= g.rho) < _FEW_JUMPS * max(1, steps / 150):
            yield from _sweeping_iterates(problem, q)


def _sweeping_iterates(problem: Problem, q: Array) -> Iterator[Iterate]:
    """The box is left out: with this kind of variation, the answer within it is the one without it, clipped."""
    Y, g = cast(SquaredDistance, problem.loss).Y, cast(TotalVariation, problem.regulariser)
    if max(Y.shape) > 2**kernels.lines.PLACE_BITS:
        return
    down, age = q[0].T.copy(), 0
    state = Y, float(g.rho), q, down, down.copy(), -np.diff(q[0], axis=0, prepend=0)
    while True:
        age = with_momentum(kernels.lines.sweeps, *state, age=age, steps=_SWEEPS, work=10 * Y.size)
        problem.meter.charge(prox=2 * _SWEEPS, inner=_SWEEPS)
        yield _denoised(problem, q.copy())


def _denoised(problem: Problem, q: Array) -> Iterate:
    Y, g = cast(SquaredDistance, problem.loss).Y, cast(TotalVariation, problem.regulariser)
    candidates = np.empty_like(Y), np.empty_like(Y)
    kernels.regions.primal_points(Y, q, float(g.rho), g.isotropic, *candidates)
    return Iterate(min(map(g.box.project, candidates) if g.constraint else candidates, key=problem.objective), dual=q)


def deblurring_iterates(problem: Problem) -> Iterator[Iterate]:
    """PDHG, over-relaxed, with its three steps balanced by how far x, v and q have lately moved.

    Condat, "A primal-dual splitting method for convex optimization" (2013), for the relaxation; Applegate et al.,
    "Practical large-scale linear programming using primal-dual hybrid gradient" (2021), for the balancing.
    """
    f, g = cast(Poisson, problem.loss), cast(TotalVariation, problem.regulariser)
    K, x = f.blur, problem.x0.copy()
    if not K.is_compact:
        yield from PrimalDual().iterate(problem)
        return
    dual, scratch, in_domain = np.zeros((3, *x.shape)), np.empty_like(x), problem.x0
    dual[0] = f.counts > 0
    relaxations = np.append(np.full(_STEPS - 1, _RELAXATION), 1.0)
    norms = np.array([K.norm(), math.sqrt(Grid.squared_norm)])
    loads = np.full(2, 0.5 / natural_step(problem, problem.form()))  # σ‖·‖² for v and for q; τ is 1 over their sum
    marks, done, next_balance = (x.copy(), dual.copy()), 0, 2.0 * _STEPS
    while True:
        steps = (float(1 / loads.sum()), *(loads / norms**2).tolist())
        operators = (float(f.background), K.factors, K.mirrored.factors, float(g.rho), g.isotropic)
        arguments = f.counts, *operators, steps, relaxations, x, dual, scratch
        together(kernels.deblur.primal_dual_steps, *arguments, work=7 * _STEPS * x.size)
        problem.meter.charge(grad=_STEPS, prox=2 * _STEPS, inner=_STEPS, product=4 * _STEPS)
        if f.background or math.isfinite(f.value(x)):
            in_domain = x.copy()
        yield Iterate(in_domain, steps[0], dual=dual.copy())

        if (done := done + _STEPS) >= next_balance:
            moves = np.array([norm(dual[0] - marks[1][0]), norm(dual[1:] - marks[1][1:])])
            if moved := norm(x - marks[0]):
                loads *= np.sqrt(np.clip(norms * moves / moved / loads, 0.1, 10))
            marks, next_balance = (x.copy(), dual.copy()), done * _REBALANCING_SPACING


def restoring_iterates(problem: Problem) -> Iterator[Iterate]:
    """Any loss with an L: restarted FISTA, whose prox is a growing number of compiled dual steps from the last ones."""
    f, g = require(problem.loss, HasLipschitz), cast(TotalVariation, problem.regulariser)
    form, t, overhead = problem.form(), inverse_lipschitz(f), work.of_gradient_step(problem)
    acceleration = Acceleration(problem.x0, simple, skip_first=True)
    for iteration in itertools.count():
        y = acceleration.y
        v, budget = y - t * f.gradient(y), min(_FIRST_DUAL_STEPS + iteration // 2, _MOST_DUAL_STEPS)
        with problem.meter.activated(work_per_product=work.of_vector_operations(1, y.size)):
            q = next(q for q, steps in g.dual_iterates(v, t) if steps >= budget)
        x = g.primal_point(v, t, q)
        problem.meter.charge(prox=1)
        problem.meter.charge(work=overhead)
        yield Iterate(x, t, dual=_with_slopes_of_the_loss(form, y, q) if iteration % _DUAL_SPACING == 0 else None)
        acceleration.extrapolate(x)


def _with_slopes_of_the_loss(form: CompositeForm, x: Array, q: Array) -> Array:
    def part(piece: CompositeTerm) -> Array:
        if not has_gradient(piece.function):
            return q.copy()
        image = piece.map @ x
        return image if needs_linearisation(piece.function) else require(piece.function, HasGradient).gradient(image)

    return form.packed([part(piece) for piece in form.composite_terms])
