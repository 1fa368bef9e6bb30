"""One draw, solved by optrun and judged from outside.

The judge takes three points: CVXPY's, the reference's and the run's last. It makes each exactly feasible, and works
out F there in 300-bit arithmetic. The least of those is a ceiling that F* cannot be above, whoever found it.
A local bound is proved on every draw, and is held to the same three values.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.optimize

from audit import local, modelling
from audit.draws import draw
from catalogue import solver_of
from optrun.problems import InputError, Problem, Zero
from optrun.problems.problem import finite_objective
from support import reference_of, solve

ZERO = 1e-12  # of the data's scale: a ceiling below this lets errors be relative to that scale
# Each of these ends a run honestly, as "failed": the method says that it can go no further.
GIVING_UP = "at a relative suboptimality of"


class Finding(NamedTuple):
    seed: int
    status: str
    """That of the run, or "refused"."""
    kind: str = "none"
    gap: float = math.inf
    has_second_opinion: bool = False
    is_solvable: bool = False
    """Whether CVXPY found a minimiser."""
    has_local_bound: bool = False
    """Whether a local bound was proved, and compared with F in exact arithmetic."""
    faults: tuple[str, ...] = ()
    words: str = ""


def exact_value(problem, x):
    """From above; ∞ where F is not finite."""
    return local.least_value(local.evaluate(problem, [x]))


def faults_of_status(reference, result):
    if result.status == "failed" and GIVING_UP not in result.message:
        yield f"failed: {result.message}"
    if result.status == "converged" and reference.kind == "none":
        yield "converged against a reference that has no bound"


def scale_of_data(problem):
    """The loss of the best constant model, or else the size of F at 0 and at 1."""
    f = problem.loss
    if getattr(f, "has_classes", False):
        return float(scipy.special.entr(f.b.mean(axis=0)).sum())
    if hasattr(f, "b") and f.b.ndim == 2:
        return sum(scale_of_data(Problem(replace(f.with_ridge(0.0), b=b), Zero(), problem.x0[:, 0])) for b in f.b.T)
    if hasattr(f, "b") and np.ptp(f.b):

        def constant(level):
            return float(np.sum(f.losses(np.full(f.b.shape, level), f.b))) / f.divisor

        limits = (-30, 30) if f.classifies or type(f).__name__ == "PoissonLoss" else (f.b.min(), f.b.max())
        return abs(scipy.optimize.minimize_scalar(constant, bounds=limits, options={"xatol": 0}).fun)
    sizes = (abs(f.value(np.full(problem.x0.shape, level))) for level in (0.0, 1.0))
    return next((size for size in sizes if 0 < size < math.inf), 1.0)


def faults_of(drawn, reference, result, last, ceiling):
    problem, status = drawn.problem, result.status
    data_scale = scale_of_data(problem)
    if problem.form().constraints:  # basis pursuit, whose iterates are judged as they are
        equations, x = problem.regulariser.terms[1], result.recorder.x
        last, missing = float(np.abs(x).sum()), np.linalg.norm(equations.L @ x - equations.h.lower)
        if status == "converged" and missing > 1.01 * drawn.tol * np.linalg.norm(equations.h.lower):
            yield f"converged at a point that misses the equations by {missing:.1e}"
        if status == "converged" and last < reference.lower_bound - 2.02 * drawn.tol * ceiling:
            yield f"converged at F = {last!r}, which is far below F*"
    is_zero = abs(ceiling) <= ZERO * data_scale + 200 * reference.noise
    scale = max(data_scale, abs(ceiling)) if is_zero else abs(ceiling)
    # The width may reach the tolerance, and F is computed in floating point.
    allowed = 2.02 * drawn.tol * scale + 4 * reference.noise
    if reference.global_bound > math.nextafter(ceiling, math.inf):
        yield f"the lower bound {reference.global_bound!r} is above F = {ceiling!r} at a feasible point"
    if reference.scale > 1.01 * scale and reference.width < 1e-3:
        yield f"errors are relative to {reference.scale:.3g}, where the scale is {scale:.3g}"
    if status == "converged" and last - ceiling > allowed:
        yield f"converged at F = {last!r}, and F* ≤ {ceiling!r}"
    limit = 2 * reference.width * reference.scale + 200 * reference.rounding
    if status == "stalled" and last - ceiling > limit:  # without a bound, the limit is infinite
        yield f"stalled at F = {last!r}, and F* ≤ {ceiling!r}"
    if (
        status == "diverged"
        and not problem.form().constraints
        and last < exact_value(problem, problem.x0)
        and math.isfinite(result.trace.objective.iloc[-1])
    ):
        yield f"diverged at F = {last!r}, which is below the start"
    yield from faults_of_status(reference, result)
    if result.recorder.theory.broken_at:
        yield f"a theorem was reported broken at iteration {result.recorder.theory.broken_at}"


def judge(seed, seconds=2.0) -> Finding:
    with np.errstate(all="ignore"):
        try:
            drawn = draw(seed)
        except InputError as refusal:
            return Finding(seed, "refused", words=str(refusal))
        problem, words = drawn.problem, f"{drawn.solver} on {', '.join(drawn.traits)}"
        if not math.isfinite(finite_objective(problem, problem.x0)):
            return Finding(seed, "refused", words=f"F is infinite at the start of {words}")
        try:
            reference = reference_of(problem, seconds=seconds)
        except Exception as error:
            return Finding(seed, "failed", faults=(f"the reference raised {error!r}",), words=words)
        result = solve(solver_of(drawn.solver), problem, reference, tol=drawn.tol, max_iter=300, max_seconds=seconds)
        theirs = local.evaluate(problem, [modelling.minimiser(problem)])
        at_last = local.evaluate(problem, [result.recorder.x])
        evaluations = [*theirs, *at_last, *local.evaluate(problem, [reference.x])]
        faults = list(faults_of(drawn, reference, result, local.least_value(at_last), local.least_value(evaluations)))
        claims = local.claims_of(reference)
        faults += [fault for claim in claims for fault in claim.faults(evaluations)]
    return Finding(
        seed,
        result.status,
        reference.kind,
        reference.width,
        has_second_opinion=bool(theirs),
        is_solvable=bool(theirs),
        has_local_bound=bool(claims and evaluations),
        faults=tuple(faults),
        words=words,
    )
