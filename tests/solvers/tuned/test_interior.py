import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from matrices import table

from audit.modelling import minimiser
from optrun import problems
from optrun.problems import L1, Box, Precomposed, Problem, Sum, Zero
from optrun.problems.isolation import isolated
from optrun.problems.problem import bound_from_dual
from optrun.solvers import Auto, NoProgress
from optrun.solvers.tuned.interior.banded import BandedKKT, BandedSchurComplement
from optrun.solvers.tuned.interior.choice import cheapest_kkt_system
from optrun.solvers.tuned.interior.method import interior_iterates
from optrun.solvers.tuned.interior.program import program_of
from optrun.solvers.tuned.interior.systems import DualNormalEquations, PrimalNormalEquations
from support import reference_of, solve


def last_iterates(system, problem):
    iterates = []
    with np.errstate(all="ignore"), pytest.raises(NoProgress):
        for iterate in interior_iterates(system(program_of(problem.form())), isolated(problem)):
            iterates.append(iterate)
    return iterates


LOSSES = ["least_squares", "huber", "quantile", "logistic", "hinge", "squared_hinge", "poisson", "poisson_linear"]


CONIC = ["elastic_net", "sparse_group_l1", "fused_l1", "tv_box", "simplex", "huber"]


PAIRS = [pair for pair in itertools.product(LOSSES, CONIC) if pair != ("poisson_linear", "fused_l1")]


@pytest.mark.parametrize(("number", "pair"), list(enumerate(PAIRS)))
def test_the_interior_point_method_agrees_with_clarabel_in_few_steps(number, pair):
    loss, regulariser = pair
    data = table(number, *((60, 12) if number % 5 % 2 else (20, 36)), loss)
    problem = problems.linear_model(data=data, loss=loss, regulariser=regulariser, intercept=number % 7 < 4)
    iterates = last_iterates(DualNormalEquations if number % 3 == 0 else PrimalNormalEquations, problem)
    if len(data[1]) > problem.x0.size:  # wide data are fitted exactly, which can take a hundred
        iterates = iterates[:40]
    value = min(problem.objective(each.x) for each in iterates)
    assert value - max(bound_from_dual(problem)(each.dual) for each in iterates[-12:]) <= 1e-7 * abs(value)
    assert value <= problem.objective(problem.regulariser.prox(minimiser(problem), 1e-200)) + 1e-8 * abs(value)


@pytest.mark.parametrize("regulariser", ["tv", "fused_l1"])
def test_differences_beside_wide_data_join_the_band_and_take_the_same_steps(regulariser):
    problem = problems.linear_model(data=table(1, 20, 300, "hinge"), loss="hinge", regulariser=regulariser)
    assert isinstance(cheapest_kkt_system(problem.form()), BandedSchurComplement)
    whole, banded = (last_iterates(system, problem) for system in (PrimalNormalEquations, BandedSchurComplement))
    for a, b in zip(whole[:5], banded, strict=False):
        assert problem.objective(a.x) == pytest.approx(problem.objective(b.x), rel=1e-6)
    assert reference_of(problem).width < 1e-7


def test_the_three_systems_take_the_same_steps():
    problem = problems.trend_filter(n=60, order=3, rho=0.5)
    first, *others = (
        last_iterates(system, problem)[:6] for system in (PrimalNormalEquations, DualNormalEquations, BandedKKT)
    )
    for other in others:
        assert max(np.abs(a.x - b.x).max() for a, b in zip(first, other, strict=True)) < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_badly_scaled_basis_pursuit_has_the_optimum_of_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    A, scales = rng.standard_normal((15, 40)), 10 ** rng.uniform(-4, 4, 40)
    b = A @ (rng.standard_normal(40) * (rng.random(40) < 0.5))
    exact = scipy.optimize.linprog(np.tile(1 / scales, 2), A_eq=np.c_[A, -A], b_eq=b).fun
    reference = reference_of(Problem(Zero(), Sum(L1(1.0), Precomposed(Box(b, b), A * scales)), np.zeros(40)))
    assert reference.width < 1e-8 and reference.value == pytest.approx(exact, rel=1e-6)


def test_the_answer_of_the_interior_point_method_has_exact_zeros():
    problem = problems.linear_model(loss="quantile", n=80, p=200, s=5, rho_ratio=0.4)
    result = solve(Auto(), problem, tol=1e-9)
    assert result.status == "converged" and result.trace.nnz.iloc[-1] < 30


def test_a_trend_in_timestamps_is_fitted_as_well_as_in_seconds():
    seconds = np.arange(40.0)
    b = 5 + 1.5 * seconds + np.random.default_rng(0).standard_normal(40)
    plain, stamped = (
        reference_of(problems.linear_model(data=(t[:, None], b), loss="quantile", regulariser="none"))
        for t in (seconds, 1.7e12 + 1000 * seconds)
    )
    assert stamped.value == pytest.approx(plain.value, rel=1e-6)
