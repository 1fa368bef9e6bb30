"""Every kind of lower bound against exact arithmetic, with no tolerance."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from flint import arb
from scipy.special import entr

import exact
from catalogue import REGULARISERS
from optrun import problems
from optrun.problems import L1, LeastSquares, Problem
from optrun.problems.proofs.intervals import Interval, enclose
from optrun.problems.proofs.verified import Columns, greatest_eigenvalue
from support import command, reference_of

DESIGNS = {
    "tame": lambda rng, A: A,
    "badly scaled": lambda rng, A: A * 10.0 ** rng.uniform(-5, 5, A.shape[1]),
    "uncentred": lambda rng, A: A + 1000,
    "nearly singular": lambda rng, A: np.c_[A[:, :-1], A[:, :-1].sum(axis=1) + 10.0 ** rng.uniform(-9, -5) * A[:, -1]],
    "singular to rounding": lambda rng, A: np.c_[A[:, :-1], A[:, :-1] @ rng.random(A.shape[1] - 1)],
    "singular": lambda rng, A: np.c_[A[:, :-2], -2 * A[:, 0], 0 * A[:, 0]],
    "polynomial": lambda rng, A: np.vander(rng.uniform(1950, 2020, len(A)), A.shape[1]),
}


def build(kind, keys, **arrays):
    np.savez("data.npz", **arrays)
    return getattr(problems, kind)(data="data.npz", **keys)


def samples(design, seed, n=20, p=6):
    rng = np.random.default_rng(seed)
    return rng, DESIGNS[design](rng, rng.standard_normal((n, p))), rng.standard_normal(n)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ridge", [0, 1e-9, 1])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.mostly_slow
def test_least_squares_against_its_rational_optimum(design, ridge, seed):
    _, A, b = samples(design, seed)
    problem, optimum = build("ridge", {"rho": ridge}, A=A, b=b), exact.least_squares_optimum(A, b, ridge)
    # On the polynomial, F creeps down for as long as the search is allowed. The bound must hold wherever that ends.
    reference = reference_of(problem, seconds=5 if design == "polynomial" else 120)
    assert Fraction(problem.lower_bound(reference.x)) <= optimum
    if design in ("tame", "badly scaled", "uncentred", "singular"):
        assert reference.certified and reference.width < 1e-9
    elif design == "singular to rounding" and not ridge:
        assert not reference.certified and "dependent to within rounding" in reference.why_not_global


def test_a_polynomial_in_years_is_not_certified_and_the_cause_is_given(capsys):
    years = np.arange(1950.0, 2021)
    np.savez("years.npz", A=np.vander(years, 9), b=np.sin(years / 6))
    _, printed = command(capsys, "problem=ridge", "problem.data=years.npz", "stop.max_iter=3", "plot.enabled=false")
    assert "NOT CERTIFIED" in printed and "dependent to within rounding" in printed


def test_full_sets_of_indicators_are_proved_dependent():
    rng = np.random.default_rng(0)
    A = np.c_[np.eye(3)[rng.integers(3, size=40)], np.eye(4)[rng.integers(4, size=40)], np.ones(40)]
    b = rng.standard_normal(40)
    reference = reference_of(Problem(LeastSquares(scipy.sparse.csr_array(A), b), problems.Zero(), np.zeros(8)))
    assert reference.width < 1e-12 and Fraction(reference.lower_bound) <= exact.least_squares_optimum(A, b)


@pytest.mark.parametrize(("design", "rho"), [("tame", 1), ("tame", 1e-9), ("uncentred", 1), ("nearly singular", 1e-6)])
@pytest.mark.parametrize("name", REGULARISERS.split())
@pytest.mark.mostly_slow
def test_least_squares_with_each_regulariser(name, design, rho):
    rng, A, b = samples(design, len(name), p=4)
    problem = build("least_squares", {"regulariser": name, "rho": rho}, A=A, b=b)
    exact.assert_bounds_hold(problem, reference_of(problem, seconds=1), rng)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("rho", [0, 1e-10, 0.01])
@pytest.mark.parametrize("design", ["tame", "badly scaled", "uncentred", "nearly singular", "singular"])
def test_logistic(design, rho, intercept):
    rng, A, b = samples(design, 1, n=40, p=4)
    problem = build("logistic", {"rho": rho, "intercept": intercept}, A=A, b=np.sign(b))
    reference = reference_of(problem)
    exact.assert_bounds_hold(problem, reference, rng)
    assert reference.certified


@pytest.mark.parametrize("penalize_diagonal", [False, True])
@pytest.mark.parametrize("rho", [0, 1e-7, 0.2])
@pytest.mark.parametrize("design", ["tame", "twins", "scaled"])
@pytest.mark.mostly_slow
def test_graphical_lasso(design, rho, penalize_diagonal):
    rng, A, b = samples("tame", 2, p=5)
    A = {"tame": A, "twins": np.c_[A, A[:, 0] + 1e-3 * b], "scaled": A * np.logspace(-3, 3, 5)}[design]
    problem = build("graphical_lasso", {"rho": rho, "penalize_diagonal": penalize_diagonal}, data=A)
    reference = reference_of(problem)
    exact.assert_bounds_hold(problem, reference, rng)
    assert reference.width < 1e-7


OTHERS = {
    "denoising": lambda seed: problems.tv_denoise(seed=seed, size=5, box=seed % 2 == 1),
    "tiny weight": lambda seed: problems.tv_denoise(seed=seed, size=5, rho=1e-9, tv="isotropic"),
    "offset": lambda seed: build("tv_denoise", {}, Y=1e6 + np.random.default_rng(seed).random((4, 4))),
    "graph": lambda seed: build("tv_denoise", {}, Y=samples("tame", seed)[2], edges=np.arange(30).reshape(-1, 2) % 19),
    "poisson": lambda seed: problems.poisson_deblur(seed=seed, size=5, blur=0.3, peak=10.0 ** (1 + 2 * seed)),
    "no blur": lambda seed: problems.poisson_deblur(seed=seed, size=4, blur=0, background=0, rho=1e-9),
    "completion": lambda seed: problems.matrix_completion(seed=seed, size=4, observed=0.8, psd=seed % 2 == 1),
    "simplex": lambda seed: problems.simplex(seed=seed, n=8, p=5, s=2, loss="l1"),
    "plane": lambda seed: problems.logistic_2d(x0=[seed, -1.0]),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", OTHERS)
def test_the_other_problems(name, seed):
    problem = OTHERS[name](seed)
    reference = reference_of(problem, 1e-14)
    exact.assert_bounds_hold(problem, reference, np.random.default_rng(seed))
    assert reference.certified and reference.width < 1e-7


def test_a_problem_with_other_terms_does_not_keep_the_old_bound():
    weaker = replace(problems.lasso(n=10, p=20), regulariser=L1(0.01))
    assert reference_of(weaker).value == pytest.approx(reference_of(problems.lasso(n=10, p=20, rho=0.01)).lower_bound)

    class Halved(L1):
        def value(self, x):
            return super().value(x) / 2

    assert "Halved has no known conjugate" in reference_of(Problem(weaker.loss, Halved(1.0), weaker.x0)).why_not_global


def encloses(interval, values):
    pairs = zip(interval.low.ravel().tolist(), np.ravel(values), interval.high.ravel().tolist(), strict=True)
    return all(not low > value and not value > high and low <= high for low, value, high in pairs)


def test_interval_operations_enclose_the_exact_results():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 300)) * 10.0 ** rng.integers(-170, 150, (2, 300))
    x, y = exact.balls(a), exact.balls(b)
    for operation in (np.add, np.subtract, np.multiply):
        assert encloses(operation(enclose(a), b), operation(x, y))
    t = rng.random(300) ** 9
    z = exact.balls(t)
    for function, truth in {
        np.log: arb.log,
        np.log1p: arb.log1p,
        np.sqrt: arb.sqrt,
        entr: lambda z: -z * z.log(),
        lambda z: z**2.5 / 3: lambda z: z**2.5 / 3,
    }.items():
        assert encloses(function(enclose(t)), [truth(each) for each in z])
    assert encloses(entr(Interval(0.3, 0.4)), [arb(-1).exp()])
    values = np.r_[t, 1e8, -t, -1e8, 1e-20]
    assert encloses(enclose(values).cumsum(), np.cumsum(exact.balls(values)))
    assert enclose(values).sum().radius < 1e-16


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, scipy.sparse.csc_array])
def test_products_are_enclosed_far_more_tightly_than_they_cancel(layout):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 9)) * np.logspace(-40, 40, 9) * (rng.random((300, 9)) < np.linspace(0, 1, 9))
    y = rng.standard_normal(300)
    basis = np.linalg.qr(A)[0]
    y -= basis @ (y @ basis)
    truth, tight = exact.balls(y) @ exact.balls(A), Columns(layout(A)).times(y)
    assert encloses(tight, truth) and encloses(Columns(layout(A)).times(y, lambda u: u > 0), truth)
    assert (tight.radius <= 1e-19 * (np.abs(y) @ np.abs(A)) + 1e-300).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_greatest_eigenvalue_is_proved(seed):
    M = np.random.default_rng(seed).standard_normal((6, 6))
    bound, M = greatest_eigenvalue(enclose(M)), (exact.balls(M) + exact.balls(M.T)) / 2

    def is_above(shift):
        return all(exact.arb_mat((shift * np.eye(6) - M)[:k, :k].tolist()).det() > 0 for k in range(1, 7))

    assert is_above(bound) and not is_above(bound * (1 - 1e-12))


def test_a_point_that_is_not_finite_or_not_float64_gives_no_false_bound():
    poisson, dual = problems.poisson_deblur(size=16), np.zeros((3, 16, 16))
    dual[0], dual[1, 5, 5] = 3, np.nan
    assert poisson.dual_bound(dual) <= poisson.objective(poisson.x0)
    plane = problems.logistic_2d()
    x = reference_of(plane).x
    assert plane.lower_bound(x.astype(np.float32)) <= exact.objective(plane, x).upper()


@pytest.mark.parametrize("seed", range(10))
def test_a_bound_from_strong_convexity_pays_for_a_residual_that_cancels(seed):
    rng, A, noise = samples("tame", seed, n=6, p=2)
    b = A @ (0.1 * rng.random(2)) + 1e-9 * noise
    problem = Problem(LeastSquares(A, b), problems.Conjugate(L1(1.0)), np.zeros(2))
    assert Fraction(problem.lower_bound(np.linalg.lstsq(A, b)[0])) <= exact.least_squares_optimum(A, b)


def test_terms_that_no_proof_covers_get_no_bound():
    assert replace(problems.graphical_lasso(p=5), regulariser=L1(0.01)).lower_bound is None
    Y = np.array([[0.0, 0], [5, 5]])
    by_rows = Problem(LeastSquares(np.eye(2), Y), problems.ChainVariation(1.0, problems.Box(-9, 9)), np.zeros((2, 2)))
    with pytest.raises(problems.InputError, match="for a vector"):
        by_rows.lower_bound(0.8 * Y + 0.5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: L1(-1.0),
        lambda: problems.Power(1, 0.5),
        lambda: problems.ElasticNet(1, -0.5),
        lambda: problems.NuclearNorm(-1, 2),
        lambda: LeastSquares(np.eye(2), np.ones(2), -0.5),
    ],
)
def test_terms_that_would_not_be_convex_are_refused(make):
    with pytest.raises(problems.InputError, match=r"negative|above 1"):
        make()
