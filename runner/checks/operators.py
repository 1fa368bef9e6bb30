"""Check a user's linear operator L, whose linearity, adjoint and norm both the solvers and the lower bound rely on.

Each check takes the composite term h(Lx) that holds the operator. `loose` asks for a tolerance that only a wrong
formula can miss.
"""

import numpy as np

from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import dot, norm
from optrun.problems.problem import Problem
from optrun.runner.checks.results import Result, passed_if
from optrun.runner.checks.sampling import Sampler

_TRIALS = 4
_POWER_ITERATIONS = 200
_TOLERANCE = 1e-13  # a relative error
# With random vectors of n entries, an adjoint that is 1% off shows a relative error of only about 0.005/√n.
_LOOSE_TOLERANCE = 1e-8
_NORM_TOLERANCE = 1e-9


def terms_with_user_operators(problem: Problem) -> list[CompositeTerm]:
    """Return the composite terms whose operator is the user's own code, rather than a matrix or a packaged operator."""
    # `term.map` is the operator L, and its `trusts` names the user's operators within it.
    return [term for term in problem.form().composite_terms if term.map.trusts]


def check_linearity(sampler: Sampler, term: CompositeTerm, loose: bool) -> Result:
    """Check that L(u − 3v) = Lu − 3Lv for random u and v."""
    apply, errors = term.map.apply, []
    for _ in range(_TRIALS):
        u, v = sampler.rng.standard_normal((2, *sampler.problem.x0.shape))
        size = norm(apply(u)) + 3 * norm(apply(v))
        errors.append(norm(apply(u - 3 * v) - apply(u) + 3 * apply(v)) / (size or 1.0))
    worst = float(np.max(errors))
    tolerance = _LOOSE_TOLERANCE if loose else _TOLERANCE
    return passed_if(worst <= tolerance, f"L(u − 3v) differs from Lu − 3Lv by {worst:.1e}")


def check_adjoint(sampler: Sampler, term: CompositeTerm, loose: bool) -> Result:
    """Check that yᵀ(Lx) = (Lᵀy)ᵀx for random x and y."""
    errors = []
    for _ in range(_TRIALS):
        x, y = sampler.rng.standard_normal(sampler.problem.x0.shape), sampler.rng.standard_normal(term.shape)
        product, adjoint_product = term.map.apply(x), term.map.adjoint(y)
        size = norm(product) * norm(y) + norm(x) * norm(adjoint_product)
        errors.append(abs(dot(product, y) - dot(x, adjoint_product)) / (size or 1.0))
    worst = float(np.max(errors))
    tolerance = _LOOSE_TOLERANCE if loose else _TOLERANCE
    return passed_if(worst <= tolerance, f"yᵀ(Lx) differs from (Lᵀy)ᵀx by {worst:.1e}")


def check_operator_norm(sampler: Sampler, term: CompositeTerm) -> Result:
    """Check that the norm ‖L‖ which solvers use is no less than any ‖Lx‖/‖x‖ that power iteration finds."""
    operator, greatest = term.map, 0.0
    x = sampler.rng.standard_normal(sampler.problem.x0.shape)
    for _ in range(_POWER_ITERATIONS):
        product = operator.apply(x / (norm(x) or 1.0))
        greatest = max(greatest, norm(product))
        x = operator.adjoint(product)
    evidence = f"step sizes assume ‖L‖ = {operator.norm():.6g}; the greatest ‖Lx‖/‖x‖ seen is {greatest:.6g}"
    return passed_if(greatest <= operator.norm() * (1 + _NORM_TOLERANCE), evidence)
