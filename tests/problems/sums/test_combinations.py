"""Sums of terms composed with operators: their optima against CVXPY, and their bounds against exact arithmetic."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.sparse
from matrices import matrix_of
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import exact
from audit import modelling
from optrun import problems
from optrun.problems import (
    L1,
    Box,
    ChainVariation,
    Conjugate,
    ElasticNet,
    GroupL1,
    Hinge,
    InputError,
    L2Ball,
    LeastSquares,
    Logistic,
    LogSumExp,
    Multinomial,
    NuclearBall,
    NuclearNorm,
    Precomposed,
    Problem,
    Scaled,
    SeparableSum,
    Simplex,
    SquaredDistance,
    Sum,
    TotalVariation,
    Zero,
)
from optrun.problems.maps.blur import Blur
from optrun.problems.maps.differences import Grid, differences
from optrun.problems.maps.transforms import Frequencies, Wavelets
from optrun.problems.support.fingerprint import fingerprint
from support import reference_of

N, P = 24, 8
D = differences(P, 1)


def masked(rng, shape=(20, 20)):
    """Large enough for the bound to need its proof of a least singular value."""
    seen = rng.random(shape).ravel() < 0.4
    rows = scipy.sparse.eye_array(seen.size, format="csr")[np.flatnonzero(seen)]
    return Problem(LeastSquares(rows, rng.random(seen.sum())), TotalVariation(0.1), np.zeros(shape))


def on_samples(loss, *terms):
    return lambda rng, A, b: Problem(loss(A, b), Sum(*terms), np.zeros(P))


def on_labels(kind):
    return lambda A, b: kind(A, np.sign(b))


def on_matrix(loss, g):
    return lambda rng, A, b: Problem(loss(rng, A), g, np.zeros((P, 3)))


def several_targets(rng, A):
    return LeastSquares(A, rng.standard_normal((N, 3)))


def classes(rng, A):
    return Multinomial(A, np.arange(N) % 3)


FORMS = {
    "fused lasso": on_samples(LeastSquares, L1(0.1), Precomposed(L1(0.5), D)),
    "differences alone": on_samples(LeastSquares, Precomposed(L1(0.5), differences(P, 2))),
    "shifted differences": on_samples(LeastSquares, Precomposed(L1(0.5), D, np.linspace(0, 1, P - 1))),
    "a shifted loss": lambda rng, A, b: Problem(Precomposed(LeastSquares(A, b), np.eye(P), 0.1), L1(0.5), np.zeros(P)),
    "in a box": on_samples(LeastSquares, Box(-0.1, 0.2), L1(0.1), Precomposed(L1(0.5), D)),
    "on the orthant": on_samples(on_labels(Logistic), Box(0.0), Precomposed(L1(0.01), D), ElasticNet(0.0, 0.1)),
    "fused support vectors": on_samples(on_labels(Hinge), L1(0.01), Precomposed(L1(0.05), D)),
    "chain and l1": on_samples(LeastSquares, ChainVariation(0.5), L1(0.3)),
    "groups and l1": on_samples(LeastSquares, GroupL1(0.5, np.arange(P) // 3), L1(0.3)),
    "overlapping groups": on_samples(LeastSquares, GroupL1(1.0, np.arange(P) // 4), GroupL1(1.0, np.arange(P) % 2)),
    "basis pursuit": lambda rng, A, b: Problem(
        Zero(), Sum(L1(1.0), Precomposed(Box(b[:4], b[:4]), A[:4])), np.zeros(P)
    ),
    "least squares with equations": lambda rng, A, b: Problem(
        LeastSquares(A[2:], b[2:]), Precomposed(Box(b[:2], b[:2]), A[:2]), np.zeros(P)
    ),
    **{
        f"soft maximum, {type(g).__name__}": lambda rng, A, b, g=g: Problem(
            Precomposed(LogSumExp(0.5), np.vstack([A, -A]), np.append(b, b) / np.std(b)), g, g.prox(np.zeros(P), 1.0)
        )
        for g in (Zero(), L1(0.05), Simplex())
    },
    "classes, l1": on_matrix(classes, L1(0.02)),
    "classes, nuclear": on_matrix(classes, NuclearNorm(0.05, P)),
    "targets, rows": on_matrix(several_targets, GroupL1(2.0, np.arange(P).repeat(3).reshape(P, 3))),
    "targets, nuclear ball": on_matrix(several_targets, NuclearBall(0.3, P)),
    "inpainting": lambda rng, A, b: masked(rng),
}
DATA = {
    "tame": lambda rng, A, b: (A, b),
    "unscaled": lambda rng, A, b: (A * 10.0 ** rng.uniform(-1.5, 1.5, P), 100 * b),
    "uncentred": lambda rng, A, b: (A + 5, b),
}


def drawn(form, data="tame"):
    rng = np.random.default_rng(0)
    return FORMS[form](rng, *DATA[data](rng, rng.standard_normal((N, P)), rng.standard_normal(N)))


def assert_is_solved_and_proved(problem, width):
    reference = reference_of(problem, width / 10)
    assert reference.certified and reference.width <= width
    exact.assert_bounds_hold(problem, reference, np.random.default_rng(1))
    theirs = float(exact.objective(problem, modelling.minimiser(problem)).upper())
    assert reference.lower_bound <= theirs and reference.value == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(
    ("form", "data"), [(form, data) for form in FORMS for data in DATA if data == "tame" or form != "inpainting"]
)
def test_a_sum_certifies_itself(form, data):
    assert_is_solved_and_proved(drawn(form, data), 1e-8)


@pytest.mark.parametrize("regulariser", ["tv", "wavelet"])
@pytest.mark.parametrize("operator", ["blur", "mask", "fourier"])
def test_each_restoration(operator, regulariser):
    assert_is_solved_and_proved(
        problems.restoration(size=8, operator=operator, regulariser=regulariser, blur=0.6), 1e-7
    )


@pytest.mark.parametrize("order", [1, 2, 3])
def test_trend_filters(order):
    assert_is_solved_and_proved(problems.trend_filter(n=40, order=order, rho=0.5), 1e-8)


@pytest.mark.parametrize(
    ("term", "constraint"),
    [
        (Precomposed(Box(upper=0.0), D), lambda x: [D @ x <= 0]),
        (Precomposed(Box(-0.01, 0.02), D), lambda x: [D @ x <= 0.02, D @ x >= -0.01]),
        (Precomposed(L2Ball(0.1), D, 0.01), lambda x: [cp.norm(D @ x + 0.01) <= 0.1]),
        (Sum(Simplex(), Box(upper=0.2)), lambda x: [x >= 0, x <= 0.2, cp.sum(x) == 1]),
        (Scaled(Precomposed(Box(lower=0.0), D), 3.0), lambda x: [D @ x >= 0]),
        (SeparableSum((Precomposed(Box(0.0), differences(5, 1)), Zero()), (5, 3)), lambda x: [cp.diff(x[:5]) >= 0]),
    ],
)
def test_inequalities_behind_maps(term, constraint):
    rng, x = np.random.default_rng(2), cp.Variable(P)
    A, b = rng.standard_normal((N, P)), rng.standard_normal(N)
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2), constraint(x)).solve(cp.CLARABEL)
    reference = reference_of(Problem(LeastSquares(A, b), term, np.ones(P)), 1e-10)
    assert reference.certified and reference.width <= 1e-8 and reference.value == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.coo_matrix, aslinearoperator, pylops.MatrixMult])
def test_any_kind_of_map_gives_the_same_optimum_and_only_operators_are_trusted(kind):
    plain = drawn("fused lasso")
    g = Sum(L1(0.1), Precomposed(L1(0.5), kind(D.toarray())))
    reference = reference_of(Problem(LeastSquares(kind(np.array(plain.loss.A)), plain.loss.b), g, plain.x0), 1e-10)
    assert reference.width <= 1e-9 and reference.value == pytest.approx(reference_of(plain).value, rel=1e-9)
    assert bool(reference.trusts) == (kind in (aslinearoperator, pylops.MatrixMult))


class OwnLoss:
    least_value = 0.0

    def __init__(self, A, b):
        self.inner = LeastSquares(A, b)

    def value(self, x):
        return self.inner.value(x)

    def gradient(self, x):
        return self.inner.gradient(x)


def test_a_loss_known_by_its_gradients_is_certified_beside_a_sum():
    plain = drawn("fused lasso")
    reference = reference_of(Problem(OwnLoss(plain.loss.A, plain.loss.b), plain.regulariser, plain.x0), 1e-10)
    assert reference.certified and reference.width <= 1e-8 and reference.trusts == ("OwnLoss",)
    assert reference.lower_bound <= exact.objective(plain, reference.x).upper()


@pytest.mark.parametrize(
    ("g", "words"),
    [
        (Precomposed(Box(np.arange(N), np.arange(N)), np.cos(np.arange(N * P) ** 2.0).reshape(N, P)), "is infeasible"),
        (Sum(Box(0.0, 1.0), Precomposed(Box(lower=9.0), np.ones((1, P)))), "is infeasible"),
        (Sum(Simplex(), Box(upper=0.1)), "is infeasible"),
        (Sum(Box(0, 1), Box(2, 3)), "is infeasible"),
        (Sum(L1(1.0), Precomposed(Box(np.arange(2.0), np.arange(2.0)), np.ones((2, P)))), "infeasible"),
    ],
)
def test_an_infeasible_problem_is_reported(g, words):
    with pytest.raises(InputError, match=words):
        reference_of(Problem(SquaredDistance(np.ones(P)), g, np.zeros(P)), seconds=10)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Precomposed(L1(1.0), np.ones((3, P + 1))), "cannot act on"),
        (lambda: Precomposed(L1(1.0), D, np.ones(P)), "has the shape"),
        (lambda: Precomposed(L1(np.ones(P)), D), "has the shape"),
        (lambda: Precomposed(L1(1.0), np.diff), "needs the adjoint"),
        (lambda: Precomposed(D, L1(1.0)), "a term and then its operator"),
        (lambda: Precomposed(L1(1.0), np.full((2, P), np.nan)), "NaN"),
        (lambda: Precomposed(L1(1.0), np.ones(P)), "must be a matrix"),
        (lambda: Precomposed(L1(1.0), LinearOperator((P, P), np.fft.fft, np.fft.ifft)), "complex"),
        (lambda: Sum([L1(1.0), Box(0, 1)]), "each as an argument"),
    ],
)
def test_a_malformed_term_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        Problem(Zero(), make(), np.zeros(P))


@pytest.mark.parametrize("large", [1e6, 1e10])
def test_a_large_row_or_side_does_not_hide_a_small_one(large):
    sides = np.array([large, 1.0])
    by_row = Problem(SquaredDistance(np.zeros(2)), Precomposed(Box(sides, sides), np.diag(sides)), np.zeros(2))
    by_side = Problem(SquaredDistance(sides * [1, 0]), Precomposed(Box(sides, sides), np.eye(2)), sides * [1, 0])
    assert reference_of(by_row).value == pytest.approx(1.0) and reference_of(by_side).value == pytest.approx(
        0.5, abs=1e-4
    )
    clashing = np.array([large, 1, 2])
    with pytest.raises(InputError, match="infeasible"):
        reference_of(replace(by_row, regulariser=Precomposed(Box(clashing, clashing), [[large, 0], [0, 1], [0, 1]])))


class TwoWells:
    convex = False

    def value(self, x):
        return float(((x * x - 1) ** 2 + x / 2).sum())

    def gradient(self, x):
        return 4 * x * (x * x - 1) + 0.5


def test_a_part_that_is_not_convex_leaves_the_whole_without_a_bound():
    box = Box(-1.2, 1.2)
    for f, g in [(Scaled(TwoWells(), 2.0), box), (Zero(), Sum(TwoWells(), box)), (Precomposed(TwoWells(), 2.0), box)]:
        problem = Problem(f, g, np.ones(1))
        assert problem.lower_bound is None and problem.dual_bound is None


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 1), (4,), (2, 1, 4)])
def test_an_array_of_parameters_spreads_over_x_as_numpy_would(shape):
    sides = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    x = np.broadcast_to(sides, (2, 3, 4)).copy()
    assert Problem(SquaredDistance(x), Box(sides, sides + 1), x).lower_bound(x) <= 0
    assert Sum(L1(sides), Box(-99, 99)).prox(x + 1, 1.0) == pytest.approx(np.ones(x.shape))


def test_terms_in_unusual_places():
    y, zero, group = np.array([3.0, 4.0]), np.zeros(2), GroupL1(1.0, np.array([0, 0]))
    assert Sum(group, group).prox(y, 1.0) == pytest.approx([1.8, 2.4])
    assert Conjugate(GroupL1(1.0, np.arange(2), weights=np.array([1.0, 0]))).value(np.array([1.0, 4])) == np.inf
    assert Conjugate(L1(np.ones((2, 2)))).value(np.full((2, 2), 0.5)) == 0
    for f, g, optimum in [
        (SquaredDistance(y), Sum(group, group), 8.0),
        (SquaredDistance(y), SeparableSum((LogSumExp(), L1(1.0)), (1, 1)), 6.0),
        (SquaredDistance(y), Precomposed(Precomposed(Scaled(L2Ball(2.0), 2.0), 2.0), np.eye(2)), 8.0),
        (SquaredDistance(np.array([3.0, np.nan]), np.array([1, 0])), L1(1.0), 2.5),
        (SquaredDistance(y), Sum(SquaredDistance(y, zero), L1(1.0)), 6.0),
    ]:
        reference = reference_of(replace(Problem(SquaredDistance(y), L1(1.0), zero), loss=f, regulariser=g), 1e-10)
        assert reference.certified and reference.value == pytest.approx(optimum, rel=1e-7)


def test_the_iterative_prox_of_a_sum_is_the_exact_one_of_the_same_function():
    v = np.random.default_rng(0).standard_normal(P)
    behind_a_map, along_a_chain = Sum(L1(0.1), Precomposed(L1(0.3), D)), Sum(L1(0.1), ChainVariation(0.3))
    assert behind_a_map.prox(v, 1.5) == pytest.approx(along_a_chain.prox(v, 1.5), abs=1e-7)


@pytest.mark.parametrize("L", [Blur(np.arange(6.0).reshape(2, 3)), Frequencies(), Wavelets(2)])
def test_a_map_and_its_enclosed_adjoint_against_its_matrix(L):
    x, K = np.random.default_rng(0).standard_normal((8, 12)), matrix_of(L, (8, 12))
    assert np.sort(L @ x, axis=None) == pytest.approx(np.sort(K @ x.ravel()), abs=1e-12)
    assert (L.T @ (L @ x)).ravel() == pytest.approx(K.T @ K @ x.ravel(), abs=1e-10)
    enclosed, truth = L.enclosed_adjoint(L @ x), K.T @ K @ x.ravel()
    assert (enclosed.low <= truth).all() and (truth <= enclosed.high).all()
    assert np.linalg.norm(K, 2) <= L.proved_norm()


@pytest.mark.parametrize("shape", [(3, 9), (6, 6), (1, 7)])
def test_the_least_singular_value_that_a_bound_relies_on(shape):
    from optrun.problems.certificates.coercive import least_singular_value

    rows = np.eye(np.prod(shape))[::5]
    form = Problem(LeastSquares(rows, np.ones(len(rows))), TotalVariation(1.0), np.zeros(shape)).form()
    true = np.linalg.svd(np.vstack([rows, Grid().matrix(shape).toarray()]), compute_uv=False)[-1]
    assert true / 20 < least_singular_value([term.map for term in form.composite_terms], shape) <= true


def test_a_number_as_the_map_keeps_its_older_keywords():
    assert fingerprint(Precomposed(g=L1(1.0), alpha=2.0, y=0.5)) == fingerprint(Precomposed(L1(1.0), 2.0, 0.5))
