import cvxpy as cp
import numpy as np
import pytest

from optrun import problems
from optrun.problems import kernels as problem_kernels
from optrun.problems.kernels.threads import with_momentum
from optrun.solvers import Auto, kernels
from support import reference_of, solve


def swept(Y, rho, sweeps):
    q, down = np.zeros((2, *Y.shape)), np.zeros(Y.shape[::-1])
    with_momentum(kernels.lines.sweeps, Y, rho, q, down, down.copy(), np.zeros(Y.shape), age=0, steps=sweeps, work=1)
    return Y + np.diff(q[0], axis=0, prepend=0) + np.diff(q[1], axis=1, prepend=0)


@pytest.mark.parametrize("seed", range(20))
def test_a_sweep_solves_a_single_line_exactly(seed):
    rng = np.random.default_rng(seed)
    line = np.repeat(rng.standard_normal(30), rng.integers(1, 20, 30))[: rng.integers(2, 300)]
    line = (line + rng.choice([0, 0.3]) * rng.standard_normal(len(line))).round(rng.choice([0, 9]))  # with ties
    rho = 10 ** rng.uniform(-2, 2)
    exact = problem_kernels.chain.denoise(line, rho)
    for shape in ((1, -1), (-1, 1)):
        assert np.abs(swept(line.reshape(shape), rho, 1).ravel() - exact).max() < 1e-10


def test_sweeps_denoise_an_image_of_any_shape():
    Y, x = np.random.default_rng(3).random((11, 19)), cp.Variable((11, 19))
    variation = cp.sum(cp.abs(cp.diff(x, axis=0))) + cp.sum(cp.abs(cp.diff(x, axis=1)))
    cp.Problem(cp.Minimize(cp.sum_squares(x - Y) / 2 + 0.15 * variation)).solve(solver=cp.CLARABEL)
    assert np.abs(swept(Y, 0.15, 500) - x.value).max() < 1e-4


@pytest.mark.parametrize("box", [False, True])
def test_auto_turns_to_sweeps_for_large_flat_regions_and_proves_its_answer(box, monkeypatch):
    problem = problems.tv_denoise(size=45, rho=1.0, noise=0.3, box=box)
    reference = reference_of(problem, 1e-10)
    result = solve(Auto(), problem, reference, tol=1e-9)
    assert reference.width <= 1e-10 and result.status == "converged"
    monkeypatch.setattr("optrun.solvers.tuned.imaging._FEW_JUMPS", 0.0)
    without_sweeps = solve(Auto(), problem, reference, tol=1e-9)
    assert result.trace.n_inner.iloc[-1] < without_sweeps.trace.n_inner.iloc[-1] / 2
