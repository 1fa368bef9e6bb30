import numpy as np
import pytest

from catalogue import solver_of
from optrun import problems
from support import command, reference_of, run, solve

CASES = {
    "lasso": (
        lambda seed: problems.lasso(seed=seed, n=15, p=25),
        ["ista", "fista", "fista momentum=simple", "fista step=backtracking", "subgradient"],
    ),
    "tall lasso": (lambda seed: problems.lasso(seed=seed, n=40, p=6), ["ista", "ista step_factor=0.3"]),
    "logistic": (lambda seed: problems.logistic(seed=seed, n=40, p=8), ["ista step=backtracking growth=1.5", "fista"]),
    "flat ridge": (
        lambda seed: problems.ridge(seed=seed, n=10, p=20),
        ["gd", "gd step_factor=0.5", "fista", "proximal_point"],
    ),
    "ridge": (lambda seed: problems.ridge(seed=seed, n=10, p=20, rho_ratio=0.05), ["gd", "gd step=optimal", "ista"]),
    "simplex": (
        lambda seed: problems.simplex(seed=seed, n=15, p=20, loss="l1"),
        ["mirror_descent", "mirror_descent horizon=200", "mirror_descent bregman=mahalanobis", "subgradient"],
    ),
    "graphical": (lambda seed: problems.graphical_lasso(seed=seed, p=6), ["ista"]),
}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("case", CASES)
def test_every_bound_holds_its_curve_on_random_instances(case, seed):
    make, solvers = CASES[case]
    problem = make(seed)
    reference = reference_of(problem)
    for words in solvers:
        result = solve(solver_of(words), problem, reference, max_iter=200)
        trace = result.trace
        errors = trace.suboptimality.cummin() if result.recorder.theory.guarantee.on_best else trace.suboptimality
        assert (errors[1:] <= trace.bound[1:] * (1 + 1e-9)).all(), words
        assert trace.bound.iloc[-1] < trace.bound[1] or len(trace) == 2, words
        assert not (trace.distance > trace.distance_bound + 1e-9).any(), words


def test_the_bounds_are_the_stated_formulas():
    problem = problems.ridge(n=10, p=20)
    A, b = problem.loss.A, problem.loss.b
    L, R2 = np.linalg.norm(A, 2) ** 2, np.sum((np.linalg.pinv(A) @ b) ** 2)
    for name, bound in {
        "gd": 2 * L * R2 / (9 + 4),
        "ista": L * R2 / (4 * 9),
        "fista": 2 * L * R2 / (9 + 1) ** 2,
    }.items():
        assert solve(solver_of(name), problem, max_iter=9).trace.bound[9] == pytest.approx(bound, rel=1e-6)


@pytest.mark.parametrize(
    "words",
    [
        "fista_restart",
        "fista step=backtracking growth=1.1",
        "ista step_factor=1.5",
        "gd momentum=0.5",
        "gd step_factor=2.5",
    ],
)
def test_no_bound_is_claimed_outside_its_assumptions(words):
    assert solve(solver_of(words), problems.ridge(n=10, p=20), max_iter=5).trace.bound.isna().all()


@pytest.mark.parametrize(
    "overrides",
    [["solver.step_factor=2.5"], ["solver.step_size=0.3"], ["solver.step_factor=2.0001", "stop.max_iter=20000"]],
)
@pytest.mark.mostly_slow
def test_a_step_above_two_over_l_diverges_keeps_its_trace_and_says_why(capsys, overrides):
    status, printed = command(
        capsys, "solver=gd", "problem=quadratic_2d", *overrides, "hydra.run.dir=r", "plot.enabled=false"
    )
    assert status == 1 and "diverged" in printed and "above 2/L = 0.245" in printed
    trace = run("solver=gd", "problem=quadratic_2d", *overrides).trace
    assert len(trace) > 10 and trace.objective.iloc[-1] > trace.objective[0]
