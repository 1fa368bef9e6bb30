"""How auto chooses, and each of its general methods against something independent."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.svm import SVC, LinearSVC

from audit.modelling import minimiser
from optrun import problems
from optrun.problems import L1, Box, LeastSquares, Precomposed, Problem, Simplex, Sum, Zero
from optrun.problems.conic import GroupNorms, conic_form_of
from optrun.problems.core import dot
from optrun.problems.isolation import isolated
from optrun.problems.problem import bound_from_dual
from optrun.problems.regularisers.differentiable import Power
from optrun.problems.regularisers.norms import SortedL1
from optrun.problems.regularisers.sets import L1Ball, L2Ball
from optrun.problems.sums.extensions import WithIntercept
from optrun.problems.sums.rescaling import rescale
from optrun.solvers import Auto, DualCoordinateAscent, Iterate, NoProgress, ProximalGradient
from optrun.solvers.core import unmet_need
from optrun.solvers.tuned.adaptive_working_set import benefits_from_working_set, with_working_set
from optrun.solvers.tuned.interior.banded import BandedKKT, BandedSchurComplement
from optrun.solvers.tuned.interior.choice import cheapest_kkt_system
from optrun.solvers.tuned.interior.method import interior_iterates
from optrun.solvers.tuned.interior.program import program_of
from optrun.solvers.tuned.interior.systems import DualNormalEquations, PrimalNormalEquations
from optrun.solvers.tuned.scheduler import Candidate, schedule
from optrun.solvers.tuned.woodbury_newton import woodbury_newton_iterates
from support import reference_of, solve

STEP = 1e5  # the work of a step of the methods that stand in for real ones
SQUARE = Problem(LeastSquares(np.eye(1), np.ones(1)), Zero(), np.zeros(1))


def approaching(name, rate, price, log, *, fails_after=math.inf, is_cold=False):
    """A method whose error falls at this rate, and which notes each of its steps."""

    def iterates(problem):
        x = np.zeros(1) if is_cold else problem.x0
        for step in itertools.count():
            if step >= fails_after:
                raise NoProgress(f"{name} is spent")
            problem.meter.charge(work=STEP)
            log.append(name)
            yield Iterate(x := 1 + rate * (x - 1))

    return Candidate(name, iterates, price, converges_linearly=True)


def errors_until(methods, tol):
    iterates = schedule(SQUARE, iter(methods))
    return list(itertools.takewhile(lambda error: error > tol, (abs(each.x[0] - 1) for each in iterates)))


def test_a_cheap_method_that_will_end_first_is_not_left():
    log = []
    errors_until([approaching("cheap", 0.95, 10 * STEP, log), approaching("dear", 0.9, 1000 * STEP, log)], 1e-7)
    assert set(log) == {"cheap"} and len(log) > 300


def test_a_cheap_method_that_crawls_costs_a_share_of_the_dear_one():
    log = []
    errors_until([approaching("cheap", 0.99999, 10 * STEP, log), approaching("dear", 0.98, 1000 * STEP, log)], 1e-7)
    assert log[-1] == "dear" and 100 < log.count("cheap") < 750


def test_a_dear_method_that_disappoints_gives_the_cheap_one_its_turn_again():
    log = []
    errors_until([approaching("cheap", 0.995, 10 * STEP, log), approaching("dear", 1 - 1e-9, 200 * STEP, log)], 1e-7)
    assert "dear" in log and log[-1] == "cheap" and log.count("dear") < 1.5 * log.count("cheap")


def test_a_method_that_starts_afresh_never_makes_the_curve_rise():
    log = []
    methods = [approaching("first", 0.9, STEP, log, fails_after=40), approaching("cold", 0.9, STEP, log, is_cold=True)]
    errors = errors_until(methods, 1e-7)
    assert "cold" in log and (np.diff(errors) <= 0).all()


def test_an_opening_is_never_taken_up_again():
    log = []
    opening = replace(approaching("opening", 0.995, 10 * STEP, log), is_initial_phase=True)
    errors_until([opening, approaching("main", 0.998, 20 * STEP, log)], 1e-7)
    assert log[0] == "opening" and "opening" not in log[log.index("main") :]


def test_when_all_methods_are_spent_the_last_gives_the_reason():
    methods = [approaching(name, 0.9, STEP, [], fails_after=3) for name in ("one", "other")]
    with pytest.raises(NoProgress, match="other is spent"):
        errors_until(methods, 1e-7)


def table(seed, n, p, loss, *, unscaled=True):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, p)).cumsum(axis=1) / np.sqrt(np.arange(1, p + 1))
    scores = A[:, :5] @ rng.standard_normal(5) / 3 + 0.3 * rng.standard_normal(n)
    A = (A + rng.uniform(0, 4, p)) * 10 ** rng.uniform(-2, 3, p) if unscaled else A
    if loss.startswith("poisson"):
        return abs(A), rng.poisson(np.exp(scores)).astype(float)
    return A, np.sign(scores - np.median(scores)) if loss.endswith(("hinge", "logistic")) else scores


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


def value_of(part, z):
    z = (z if part.matrix is None else part.matrix @ z) - part.centre
    if isinstance(part, GroupNorms):
        return dot(part.weights, np.sqrt(np.bincount(part.groups, z * z, len(part.weights))))
    with np.errstate(divide="ignore", invalid="ignore"):
        y = np.clip(np.where(abs(z) < 1e-12, 0.0, z / part.dual_curvature), part.low, part.high)
        return float(np.sum(np.where(np.isinf(y), np.inf, y * z - part.dual_curvature * y * y / 2)))


def regulariser_named(name):
    return problems.linear_model(n=30, p=12, rho=0.3, regulariser=name).regulariser


@pytest.mark.parametrize("name", [*CONIC, "weighted_l1", "group_l1", "box", "tv_nonnegative"])
def test_a_conic_form_has_the_value_of_its_term(name):
    g, rng = Problem(Zero(), regulariser_named(name), np.zeros(13)).form().proximal_term, np.random.default_rng(0)
    for x in (rng.standard_normal(13), g.prox(rng.standard_normal(13), 0.1)):
        assert sum(value_of(part, x) for part in conic_form_of(g, x.shape)) == pytest.approx(g.value(x))


@pytest.mark.parametrize(
    "name",
    ["l1", "elastic_net", "group_l1", "sparse_group_l1", "power", "sorted_l1", "box", "simplex", "l1_ball", "l2_ball"],
)
def test_a_term_in_other_units_has_the_same_values_and_a_true_prox(name):
    g, rng = regulariser_named(name), np.random.default_rng(1)
    scaled, units = rescale(g, 10 ** rng.uniform(-2, 2, 13))
    v = rng.standard_normal(13)
    z = scaled.prox(v, 0.7)
    assert scaled.value(z) == pytest.approx(g.value(units * z))
    for other in (scaled.prox(w, 0.7) for w in v + rng.standard_normal((20, 13))):  # v − z is a subgradient at z
        assert 0.7 * (scaled.value(other) - scaled.value(z)) >= dot(v - z, other - z) - 1e-9


@pytest.mark.parametrize(
    "g", [SortedL1(np.linspace(2, 0.1, 9)), L1Ball(2.0), L2Ball(1.0), Power(0.5, 1.5), WithIntercept(L1Ball(1.0))]
)
def test_the_derivative_of_a_prox_matches_its_differences(g):
    v = 2 * np.random.default_rng(2).standard_normal(9)
    differences = np.array([g.prox(v + 1e-6 * unit, 0.8) - g.prox(v - 1e-6 * unit, 0.8) for unit in np.eye(9)]) / 2e-6
    assert np.abs(g.prox_derivative(v, 0.8) - differences).max() < 1e-6


@pytest.mark.parametrize(
    ("loss", "keys"),
    [
        ("least_squares", {"regulariser": "sorted_l1", "rho_ratio": 0.05}),
        ("logistic", {"regulariser": "l1_ball", "radius": 3.0}),
        ("least_squares", {"regulariser": "simplex", "intercept": False}),
        ("hinge", {"regulariser": "sorted_l1", "rho": 0.05}),
        ("multinomial", {"regulariser": "group_l1", "rho_ratio": 0.3}),
    ],
)
def test_a_sieve_misses_no_column(loss, keys):
    problem = problems.linear_model(n=80, p=2600, s=10, correlation=0.5, loss=loss, **keys)
    reference = reference_of(problem, 1e-10)
    assert benefits_from_working_set(problem) and reference.certified and reference.width <= 1e-9
    assert solve(Auto(), problem, reference, tol=1e-7).status == "converged"


def test_a_sieve_finds_a_cluster_that_leaves_zero_only_as_a_whole():
    weights, b = np.linspace(2, 1, 400), np.zeros(400)
    b[:5], b[5:105] = 10 + np.arange(5), weights[5:105].mean() + 1e-3
    problem = Problem(LeastSquares(np.eye(400), b), SortedL1(weights), np.zeros(400))
    *_, last = itertools.islice(
        with_working_set(ProximalGradient().iterate, problem), 60
    )  # which never says that it has ended
    assert last.x[5:105] == pytest.approx(1e-3)


@pytest.mark.parametrize("g", [Simplex(), L1Ball(0.7), L2Ball(0.7)])
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e4])
def test_a_projection_with_a_step_for_each_entry_is_optimal(g, size):
    rng = np.random.default_rng(3)
    v, t = size * rng.standard_normal((8, 3)), 10 ** rng.uniform(-4, 4, (8, 3))
    z = g.prox(v, t)
    slope = (z - v) / t
    assert g.value(z) == 0 and dot(slope, z - g.vertex(slope)) <= 1e-9 * np.abs(slope).max()


@pytest.mark.parametrize("shape", [(120, 40), (40, 160)])
@pytest.mark.parametrize("unscaled", [False, True])
def test_bounds_give_the_answers_of_scipy(shape, unscaled):
    A, b = table(3, *shape, "least_squares", unscaled=unscaled)
    size = 0.02 / np.abs(A).mean(axis=0)
    for lower, upper in ((0.0, np.inf), (-size, size / 2)):
        problem = Problem(LeastSquares(A, b), Box(lower, upper), np.zeros(shape[1]))
        exact = scipy.optimize.lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14, max_iter=5000).cost
        result = solve(Auto(), problem, tol=1e-9, max_iter=100)
        assert result.status == "converged"
        assert result.trace.objective.iloc[-1] == pytest.approx(exact, rel=1e-7, abs=1e-9 * dot(b, b))


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_newton_step_by_rows_solves_a_wide_ridge_regression(layout, intercept):
    A, b = table(6, 20, 70, "least_squares")
    problem = problems.linear_model(data=(layout(A), b), regulariser="squared_l2", rho=3.0, intercept=intercept)
    f = problem.loss
    fitted = Ridge(3.0 * f.divisor, fit_intercept=intercept, solver="svd").fit(A, b)
    x = next(woodbury_newton_iterates(problem)).x
    assert x[:70] == pytest.approx(fitted.coef_, abs=1e-7 * np.abs(fitted.coef_).max())
    assert f.A @ x == pytest.approx(fitted.predict(A), abs=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "huber", "poisson"])
@pytest.mark.parametrize("intercept", [False, True])
def test_newton_by_rows_ends_at_a_proved_optimum_in_few_steps(loss, intercept):
    problem = problems.linear_model(
        data=table(7, 30, 90, loss), loss=loss, regulariser="squared_l2", intercept=intercept
    )
    iterates = []
    with pytest.raises(NoProgress):
        iterates.extend(itertools.islice(woodbury_newton_iterates(isolated(problem)), 60))
    x = iterates[-1].x
    assert problem.lower_bound(x) == pytest.approx(problem.objective(x), rel=1e-7)


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize(
    ("loss", "intercept", "peer"),
    [
        ("hinge", False, partial(LinearSVC, loss="hinge", fit_intercept=False, max_iter=10**6, random_state=0)),
        ("squared_hinge", False, partial(LinearSVC, fit_intercept=False)),
        ("hinge", True, partial(SVC, kernel="linear")),
        ("logistic", True, partial(LogisticRegression, solver="newton-cg")),
    ],
)
def test_dual_cd_gives_the_coefficients_of_scikit_learn(loss, intercept, peer, layout):
    A, b = table(4, 90, 12, loss, unscaled=False)
    A[7] = 0
    problem = problems.linear_model(data=(layout(A), b), loss=loss, regulariser="squared_l2", intercept=intercept)
    fitted = peer(C=1 / (90 * 0.01), tol=1e-10).fit(A, b)
    for shrinking in (True, False):
        result = solve(DualCoordinateAscent(shrinking), problem, tol=1e-10, max_iter=50_000)
        assert result.status == "converged" and result.recorder.x[:12] == pytest.approx(fitted.coef_[0], abs=1e-3)


def test_dual_cd_raises_the_dual_objective_in_each_epoch():
    problem = problems.linear_model(loss="quantile", regulariser="squared_l2", intercept=False, n=100, p=30)
    bounds = [problem.dual_bound(each.dual) for each in itertools.islice(DualCoordinateAscent().iterate(problem), 20)]
    assert (np.diff(bounds) > -1e-12).all() and bounds[-1] > bounds[0]


def test_dual_cd_refuses_what_is_not_a_ridge():
    assert "only penalty is a squared ℓ₂ norm" in unmet_need(
        DualCoordinateAscent(), problems.linear_model(loss="hinge")
    )


@pytest.mark.parametrize("keys", [{"regulariser": "l1", "rho_ratio": 1e-4}, {"loss": "quantile"}])
def test_a_gram_matrix_appears_in_the_count_of_products(keys):
    problem = problems.linear_model(n=600, p=50, s=50, **keys)
    trace = solve(Auto(), problem, tol=1e-6).trace
    assert trace.n_product.iloc[-1] >= 50 + trace.iteration.iloc[-1]


def test_the_choices_do_not_depend_on_the_clock(monkeypatch):
    problem = problems.linear_model(data=table(5, 100, 40, "logistic"), loss="logistic", regulariser="fused_l1")
    reference = reference_of(problem)
    first = solve(Auto(), problem, reference).trace
    assert first.n_hess.iloc[-1] > 0 < first.n_grad.iloc[-1]  # so that more than one method ran
    ticks = itertools.count()
    monkeypatch.setattr("optrun.runner.measuring.stopwatch.perf_counter", lambda: next(ticks) * 1e-4)
    second = solve(Auto(), problem, reference).trace
    assert first.drop(columns="time").equals(second.drop(columns="time")) and not first.time.equals(second.time)


def test_smooth_terms_get_a_bound_from_a_dual_point_too():
    problem = problems.lasso(n=20, p=30, rho_ratio=0.1)
    reference = reference_of(problem)
    slopes = problem.loss.residual(reference.evidence.x)
    assert bound_from_dual(problem)(slopes) == pytest.approx(reference.value, rel=1e-10)
    assert bound_from_dual(problem)(3 * slopes + 1) < reference.value


def test_restoration_with_variation_matches_the_general_method():
    problem = problems.restoration(size=16, tv="isotropic")
    opaque = replace(problem, regulariser=Sum(problem.regulariser, Zero()))
    assert reference_of(problem, 1e-9).value == pytest.approx(reference_of(opaque, 1e-9).value, rel=2e-9)
