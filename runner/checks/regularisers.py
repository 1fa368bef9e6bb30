"""Check the proximal operator of a term, and the claims that a regulariser g makes about its norm or its conjugate."""

import itertools
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from optrun.problems import capabilities as can
from optrun.problems.core import Array, Regulariser, dot, norm
from optrun.problems.problem import Problem, regulariser_form
from optrun.problems.proofs.conjugates import Unprovable, dual_of
from optrun.problems.proofs.intervals import enclose
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.vertex_sets import has_only_vertices
from optrun.problems.terms import HasWrappedTerms
from optrun.runner.checks.results import LOOSE_TOLERANCE, Result, failed, passed_if, skipped
from optrun.runner.checks.sampling import Sampler
from optrun.solvers.tools import probe_curvature

# All tolerances are relative.
_EXACT_PROX_TOLERANCE = 1e-9
_ITERATIVE_PROX_TOLERANCE = 1e-5
_HOMOGENEITY_TOLERANCE = 1e-12
_CONJUGATE_TOLERANCE = 1e-8

_RELATIVE_PROX_STEPS = (0.1, 1.0, 10.0)  # multiples of 1/L, where L is an estimate of the curvature of f at x⁰
_ABSOLUTE_PROX_STEPS = (0.3, 3.0)  # which differ from 1, and so expose a prox that ignores its step
# The formula for a nonconvex prox, such as that of MCP or SCAD, usually holds only for short steps.
_NONCONVEX_PROX_STEPS = (0.1, 0.4)  # multiples of min(1/L, 1)
_SHORT_MOVE = 0.01  # a fraction of the way from the prox to a comparison point
_MAX_COORDINATE_VECTORS = 200
_DUAL_SCALINGS = (1.0, 1.01, 3.0)  # multiples of a subgradient u; those above 1 test the boundary of the domain of g*
_INSIDE_DOMAIN = 1 + 1e-14  # dividing by this keeps a point on the boundary inside, despite rounding
# The denominator of a relative error includes _PROX_SIZE_FLOOR·‖v‖²/t or _CONJUGATE_SIZE_FLOOR·‖v‖², in case its other
# summands vanish. Here v is the argument of the prox, and t is its step.
_PROX_SIZE_FLOOR = 1e-6
_CONJUGATE_SIZE_FLOOR = 1e-5


def check_each_term(sampler: Sampler, check: Callable[[Sampler], Result]) -> Result:
    """Apply a check to the regulariser or, if that is a sum g(x) + Σᵢ hᵢ(Lᵢx), to g and to each hᵢ by itself.

    Returns:
        The first failure if there is one, else the first pass, and else the reason why the first check was skipped.
    """
    problem = sampler.problem
    form = regulariser_form(problem)
    if not (form.composite_terms and can.supports(problem.regulariser, HasWrappedTerms)):
        return check(sampler)
    terms = [
        (form.proximal_term, problem.x0),
        *((term.function, term.map.apply(problem.x0)) for term in form.composite_terms),
    ]
    results = []
    for function, start in terms:
        result = check(Sampler(Problem(Zero(), cast(Regulariser, function), start, lower_bound=None), sampler.rng))
        if result.verdict != "skipped":
            result = Result(result.verdict, f"{type(function).__name__}: {result.evidence}")
        results.append(result)
    return min(results, key=lambda result: ("FAILED", "ok", "skipped").index(result.verdict))


def check_regulariser_prox(sampler: Sampler, loose: bool) -> Result:
    if has_only_vertices(sampler.problem.regulariser):
        return skipped("the set has a vertex and no prox")
    return _check_prox(sampler, sampler.problem.regulariser, loose)


def check_loss_prox(sampler: Sampler, loose: bool) -> Result:
    f = sampler.problem.loss
    if not can.supports(f, can.HasLossProx):
        return skipped("the loss has no prox")
    return _check_prox(sampler, f, loose)


def _check_prox(sampler: Sampler, term: Regulariser, loose: bool) -> Result:
    """Check the optimality condition of z = term.prox(v, t), for several steps t and points v near x⁰ and far away."""
    f, x0 = sampler.problem.loss, sampler.problem.x0
    usual_step = 1 / probe_curvature(f, x0, f.gradient(x0))
    steps = [*(factor * usual_step for factor in _RELATIVE_PROX_STEPS), *_ABSOLUTE_PROX_STEPS]
    if not can.is_convex(term):
        steps = [factor * min(usual_step, 1.0) for factor in _NONCONVEX_PROX_STEPS]
    distances = (0.1 * sampler.radius, sampler.radius * math.sqrt(x0.size))
    worst = 0.0
    for t, distance in itertools.product(steps, distances):
        v = x0 + distance * sampler.direction()
        argument = v.copy()
        z = term.prox(argument, t)
        if not np.array_equal(argument, v):
            return failed("the prox changes its argument in place")
        if np.shape(z) != v.shape:
            return failed(f"the prox returned shape {np.shape(z)} for an argument of shape {v.shape}")
        if not math.isfinite(term.value(z)):
            return failed(f"with step t = {t:.3g}, the prox returned a point at which the term is not finite")
        worst = max(worst, _subgradient_violation(term, v, t, z, x0))
    tolerance = _ITERATIVE_PROX_TOLERANCE if can.supports(term, can.IterativeProx) else _EXACT_PROX_TOLERANCE
    if loose:
        tolerance = LOOSE_TOLERANCE
    return passed_if(worst <= tolerance, f"the optimality condition of the prox is off by {worst:.1e}")


def _subgradient_violation(term: Regulariser, v: Array, t: float, z: Array, x0: Array) -> float:
    """Return the greatest relative violation of term(u) ≥ term(z) + (v − z)ᵀ(u − z)/t over some comparison points u.

    The inequality holds for every u if and only if z is the prox of the term at v with step t. For a term that is
    not convex, the same is true once ‖u − z‖²/(2t) is added to the left side.
    """
    distant = [x0, v, term.prox(v, t / 2), term.prox(v, 2 * t), 0.9 * z, 1.1 * z]
    nearby = [z + _SHORT_MOVE * (u - z) for u in distant]
    value, worst = term.value(z), 0.0
    for u in distant + nearby:
        size = abs(value) + (norm(v - z) * (norm(u) + norm(z) + norm(v)) + _PROX_SIZE_FLOOR * dot(v, v)) / t
        allowance = 0.0 if can.is_convex(term) else dot(u - z, u - z) / (2 * t)
        worst = max(worst, (value + dot(v - z, u - z) / t - term.value(u) - allowance) / (size or 1))
    return worst


def check_norm(sampler: Sampler) -> Result:
    """Check that a regulariser which claims to be a norm has g(x) > 0 and g(−3x) = 3g(x) for x ≠ 0."""
    g, x0 = sampler.problem.regulariser, sampler.problem.x0
    if not can.supports(g, can.IsNorm):
        return skipped("the regulariser does not set is_norm")
    # A seminorm is positive at random points. It typically vanishes on a coordinate vector or on a constant vector.
    first_coordinates = np.eye(min(x0.size, _MAX_COORDINATE_VECTORS), x0.size).reshape(-1, *x0.shape)
    last_coordinates = first_coordinates[:, ::-1]
    for x in (*sampler.vectors_of_many_norms(), *first_coordinates, *last_coordinates, np.ones(x0.shape)):
        if not g.value(x) > 0:
            return failed("g is not positive at some x other than 0")
        ratio = g.value(-3 * x) / g.value(x)
        if not math.isclose(ratio, 3, rel_tol=_HOMOGENEITY_TOLERANCE):
            return failed(f"g(−3x) is {ratio:.6g} times g(x), but for a norm it is 3 times g(x)")
    return Result("ok", "g is positive, even and homogeneous")


def check_regulariser_conjugate(sampler: Sampler) -> Result:
    """Check the Fenchel–Young inequality g*(u) ≥ uᵀz − g(z), where g* is the conjugate of the regulariser.

    The inequality must hold for all z and u. It must be an equality if u is a subgradient of g at z, and such pairs
    are given by z = prox(v) and u = v − z for any v.
    """
    g = sampler.problem.regulariser
    if has_only_vertices(g) or not can.is_convex(g):
        return skipped("no bound uses the conjugate of this regulariser")
    try:
        conjugate = dual_of(g, sampler.problem.x0.shape)
    except Unprovable:
        return skipped("the regulariser gives no conjugate")
    arguments = sampler.vectors_of_many_norms()
    proxes = [g.prox(v.copy(), 1.0) for v in arguments]
    errors = [0.0]
    for (v, z), scaling in itertools.product(zip(arguments, proxes, strict=True), _DUAL_SCALINGS):
        u = v - z
        # `scaling_needed(w)` is a divisor that brings w into the domain of g*, so factor·u is inside that domain.
        # The conjugate works in interval arithmetic, and `enclose` turns an array into intervals of zero width.
        factor = scaling / max(1.0, conjugate.scaling_needed(enclose(scaling * u.ravel())) * _INSIDE_DOMAIN)
        claimed = conjugate.value(enclose(factor * u.ravel()))
        lower_bound = max(dot(factor * u, point) - g.value(point) for point in proxes)
        size = abs(claimed) + norm(v) * norm(u) + _CONJUGATE_SIZE_FLOOR * norm(v) ** 2
        errors.append((lower_bound - claimed) / size)
        if scaling == 1:  # u is a subgradient, so it must attain the lower bound, and lie in the domain unscaled
            errors.append((claimed - lower_bound) / size)
            errors.append((1 - factor) * norm(u) * norm(v) / size)
    worst = float(np.max(errors))
    return passed_if(worst <= _CONJUGATE_TOLERANCE, f"the Fenchel–Young inequality is off by {worst:.1e}")
