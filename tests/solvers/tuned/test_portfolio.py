"""Each method of solver=auto solves a problem by itself, and each kind of problem gets the intended methods."""

import functools
import itertools

import cvxpy as cp
import numpy as np
import pytest

from catalogue import job_of
from optrun.problems import L1, Problem
from optrun.solvers import Auto
from optrun.solvers.tuned.auto import SingleMethod
from optrun.solvers.tuned.portfolio import METHODS
from optrun.solvers.tuned.selection import candidates
from optrun.solvers.tuned.traits import Traits
from support import reference_of, solve

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 3))
B = A @ RNG.standard_normal(3) + 0.1 * RNG.standard_normal(30)
HALPERN = "restarted Halpern Douglas–Rachford"
MULTIPLIERS = "proximal method of multipliers"
NEWTON = "working-set proximal Newton"
SPECTRAL = "spectral gradient with FISTA"


class Cauchy:
    convex = False

    def value(self, x):
        return float(np.log1p((A @ x - B) ** 2).sum())

    def gradient(self, x):
        return A.T @ (2 * (A @ x - B) / (1 + (A @ x - B) ** 2))


class LargestResidual:
    smooth = False
    least_value = 0.0

    def value(self, x):
        return float(np.abs(A @ x - B).max())

    def gradient(self, x):
        worst = np.abs(A @ x - B).argmax()
        return np.sign(A[worst] @ x - B[worst]) * A[worst]


@functools.cache
def problem_of(words):
    own_losses = {"Cauchy": Cauchy, "LargestResidual": LargestResidual}
    if words in own_losses:
        return Problem(own_losses[words](), L1(0.1), np.zeros(3))
    return job_of("problem", words).build_problem()


# The methods that auto considers for each kind of problem. It starts with the first.
METHODS_BY_PROBLEM = {
    "tv_denoise size=12": ["dual FISTA"],
    "poisson_deblur size=8 blur=0.6 peak=30": ["over-relaxed PDHG"],
    "graphical_lasso n=30 p=8": ["block coordinate descent"],
    "nmf n=12 rank=2": ["HALS"],
    "equations": ["Newton–Raphson"],
    "Cauchy": ["proximal gradient"],
    "lasso n=30 p=50 rho_ratio=0.1": ["pathwise coordinate descent", "interior point", HALPERN],
    "ridge n=30 p=8": ["least-squares Newton-CG", "interior point", HALPERN],
    "logistic n=40 p=8 rho_ratio=0.2": [NEWTON, "interior point", HALPERN],
    "least_squares n=900 p=300 regulariser=nonnegative": [
        "initial coordinate descent",
        NEWTON,
        "interior point",
        HALPERN,
    ],
    "linear_model loss=hinge regulariser=squared_l2 n=40 p=8": [
        "dual coordinate ascent",
        "interior point",
        MULTIPLIERS,
        HALPERN,
    ],
    "linear_model loss=logistic regulariser=squared_l2 n=60 p=8": [
        "nonlinear conjugate gradients",
        NEWTON,
        "interior point",
        HALPERN,
    ],
    "linear_model loss=poisson regulariser=squared_l2 n=20 p=60": [
        "nonlinear conjugate gradients",
        NEWTON,
        "Woodbury Newton",
        "interior point",
        HALPERN,
    ],
    "log_sum_exp n=40 p=5": ["L-BFGS", MULTIPLIERS, HALPERN],
    "least_squares n=30 p=9 regulariser=sorted_l1": [SPECTRAL, "ADMM", "augmented Lagrangian", MULTIPLIERS, HALPERN],
    "restoration size=8 blur=0.4 rho=0.05": ["inexact FISTA", "interior point", MULTIPLIERS, HALPERN],
    "basis_pursuit n=8 p=20 s=2": ["interior point", MULTIPLIERS, HALPERN],
    "LargestResidual": ["proximal bundle"],
}
# A loss that has only subgradients gets no narrow certificate, so the bundle method has a test of its own.
PAIRS = [(name, words) for words, names in METHODS_BY_PROBLEM.items() for name in names if name != "proximal bundle"]


def test_every_method_has_a_problem_here():
    assert {name for name, _ in PAIRS} | {"proximal bundle", "fully corrective Frank–Wolfe"} == {
        method.name for method in METHODS
    }


@pytest.mark.parametrize("words", METHODS_BY_PROBLEM)
def test_a_problem_gets_its_methods(words):
    expected = METHODS_BY_PROBLEM[words]
    names = [candidate.name for candidate in candidates(METHODS, Traits(problem_of(words)))]
    assert names[0] == expected[0] and set(names) == set(expected)
    assert next(Auto().iterate(problem_of(words))).method == expected[0]


@pytest.mark.parametrize(("name", "words"), PAIRS)
def test_a_method_converges_without_the_others(name, words):
    problem = problem_of(words)
    result = solve(SingleMethod(name), problem, reference_of(problem, 1e-9), tol=1e-6, max_iter=5000)
    assert result.status == "converged", result.message
    assert result.recorder.methods == [name]


def test_the_bundle_method_finds_the_optimum_of_the_linear_program():
    x = cp.Variable(3)
    optimum = cp.Problem(cp.Minimize(cp.norm_inf(A @ x - B) + 0.1 * cp.norm1(x))).solve(solver=cp.CLARABEL)
    problem = problem_of("LargestResidual")
    iterates = itertools.islice(SingleMethod("proximal bundle").iterate(problem), 300)
    assert any(problem.objective(iterate.x) <= optimum * (1 + 1e-6) for iterate in iterates)
