import itertools

import numpy as np
import pytest
import scipy.linalg

from catalogue import solver_of
from optrun import problems
from optrun.problems.isolation import isolated
from optrun.solvers import DualNewton, NewtonType, SelfConcordantGradient
from support import reference_of, solve

INSTANCES = {
    "graphical": lambda seed: problems.graphical_lasso(seed=seed, n=8, p=20, rho=0.2),
    "poisson": lambda seed: problems.poisson_deblur(seed=seed, size=10, blur=0.5, peak=20),
}


def omega(tau):
    return tau - np.log1p(tau)


def steps(solver, problem, count):
    """For each step: the fall in F, α, and λ computed afresh from the Hessian."""
    x = problem.x0
    for iterate in itertools.islice(solver.iterate(isolated(problem)), count):
        d = (iterate.x - x) / iterate.step_size
        decrement = np.sqrt(np.vdot(d, problem.loss.hessian(x) @ d))
        assert iterate.decrement == pytest.approx(decrement, rel=1e-6, abs=1e-9)
        yield problem.objective(x) - problem.objective(iterate.x), iterate.step_size, decrement
        x = iterate.x


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("step", ["analytic", "enhanced", "forward"])
@pytest.mark.parametrize("case", ["graphical", "poisson", "dual"])
@pytest.mark.mostly_slow
def test_every_damped_newton_step_decreases_f_as_promised(case, step, seed):
    problem = INSTANCES["graphical" if case == "dual" else case](seed)
    solver = (
        DualNewton(step, inner_gap=1e-9) if case == "dual" else NewtonType(step=step, inner_stop="exact", damping=0)
    )
    m, damped = problem.loss.self_concordance() / 2, 0
    for fall, alpha, decrement in steps(solver, problem, 60):
        if m * decrement < 0.2:
            assert alpha == 1
            break
        damped += 1
        assert fall >= omega(m * decrement) / m**2 * (1 - 1e-6)
        assert step != "analytic" or alpha == pytest.approx(1 / (1 + m * decrement), rel=1e-5)
    assert damped >= 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", INSTANCES)
def test_every_gradient_step_decreases_f_as_promised_and_the_greedy_one_no_less(case, seed):
    problem = INSTANCES[case](seed)
    m = problem.loss.self_concordance() / 2
    for fall, alpha, decrement in steps(SelfConcordantGradient(), problem, 40):
        beta_squared = alpha * decrement**2 / (1 - alpha * m * decrement)  # the step's formula, solved for β²
        assert alpha <= 1 and fall >= omega(m * beta_squared / decrement) / m**2 - 1e-10
    plain, greedy = (next(steps(SelfConcordantGradient(flag), problem, 1))[0] for flag in (False, True))
    assert greedy >= plain
    assert all(fall > -1e-10 for fall, *_ in steps(SelfConcordantGradient(greedy=True), problem, 40))


def test_the_analytic_dual_newton_factorises_and_inverts_nothing(monkeypatch):
    problem = problems.graphical_lasso(n=20, p=120, rho=1.0)
    reference = reference_of(problem)

    def forbidden(*arguments, **keywords):
        raise AssertionError("a factorisation was asked for")

    with monkeypatch.context() as patch:
        for module in (np.linalg, scipy.linalg):
            for name in ("cholesky", "inv", "pinv", "solve", "eigh", "eigvalsh", "eig", "svd", "qr", "lstsq", "det"):
                patch.setattr(module, name, forbidden)
        for name in ("dpotrf", "dpotri", "dgetrf"):
            patch.setattr(scipy.linalg.lapack, name, forbidden)
        last = list(itertools.islice(DualNewton().iterate(isolated(problem)), 14))[-1]
        with pytest.raises(AssertionError, match="factorisation"):
            next(DualNewton("backtracking").iterate(isolated(problem)))
    assert problem.objective(last.x) == pytest.approx(reference.value, rel=1e-10)
    assert last.nnz == np.count_nonzero(reference.x)


@pytest.mark.parametrize(
    "name", ["auto", "prox_newton", "sc_newton_dual", "sc_gradient", "fista", "prox_lbfgs", "admm", "alm"]
)
def test_iterates_stay_symmetric_and_definite_with_far_fewer_samples_than_variables(name):
    problem = problems.graphical_lasso(n=4, p=40, rho=0.1)
    for iterate in itertools.islice(solver_of(name).iterate(isolated(problem)), 8):
        assert np.array_equal(iterate.x, iterate.x.T) and np.linalg.eigvalsh(iterate.x)[0] > 0


@pytest.mark.parametrize(
    ("name", "most"),
    [("prox_newton", 30), ("sc_newton", 30), ("sc_newton_dual", 30), ("sc_gradient", 300), ("sc_gradient_greedy", 300)],
)
@pytest.mark.slow
def test_lymph(real_data, name, most):
    real_data("lymph")
    problem = problems.graphical_lasso(data="lymph", rho=0.5)
    assert solve(solver_of(name), problem, tol=1e-8, max_iter=most, max_seconds=1e6).status == "converged"


@pytest.mark.parametrize("name", ["pdhg", "spiral_tap", "sc_gradient", "sc_gradient_greedy"])
@pytest.mark.mostly_slow
def test_an_inexact_prox_puts_no_floor_under_a_poisson_curve(real_data, name):
    problem = problems.poisson_deblur(data=str(real_data("poisson_32.npz")))
    result = solve(solver_of(name), problem, reference_of(problem, 1e-10), tol=1e-8, max_seconds=1e6)
    assert result.status == "converged"  # a hundred times below the problem's default tolerance
