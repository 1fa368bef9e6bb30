"""The local bound, against 300-bit arithmetic, and against optima that are found without optrun."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import exact
from audit import local
from catalogue import PROBLEMS, instance_of, solver_of
from optrun.problems import L1, Box, LeastSquares, Precomposed, Problem, SquaredDistance, Zero
from optrun.problems.certificates.local import BOX_FACTOR
from optrun.problems.proofs.conjugates import Unprovable
from optrun.runner.references.incumbent import Incumbent
from support import incumbent_of, reference_of, solve

# exact.py has no formula for these. The audit's sums hold quadratic programs to exact arithmetic.
WITHOUT_FORMULA = ("quadratic_program", "log_cosh_2d", "worst_function", "equations", "nmf")


def points_of_box(claim, rng):
    """Return the centre, the corner where the minorant is least, another corner, and points at several distances."""
    shape = claim.centre.shape
    offsets = [np.zeros(shape), -np.sign(claim.minorant.residual.middle).reshape(shape), rng.choice([-1, 1], shape)]
    offsets += [size * rng.uniform(-1, 1, shape) for size in (1e-9, 1e-3, 1)]
    return [claim.centre + (1 - 1e-12) * BOX_FACTOR * claim.radii * offset for offset in offsets]


def perturbed(array, size, rng):
    return None if array is None else array + size * np.abs(array).max(initial=0) * rng.standard_normal(array.shape)


def assert_claims_hold(reference, evaluate):
    """Check the reference's own local bound, and those from perturbed and from poor pairs."""
    rng = np.random.default_rng(0)
    (own,) = local.claims_of(reference)
    evaluations = evaluate(points_of_box(own, rng))
    assert evaluations
    claims = [own]
    x, dual = local.pair_of(reference)
    for size in (1e-15, 1e-8, 1e-3, 1):
        with contextlib.suppress(Unprovable):  # the perturbed point may be outside the domain of the loss
            proof = incumbent_of(reference).prover.prove_locally(perturbed(x, size, rng), perturbed(dual, size, rng))
            claims.append(local.claim_of(reference, proof.minorant))
    assert len(claims) > 1
    for claim in claims:
        assert not list(claim.faults(evaluations))
        # At the worst corner, the bound must be below the minorant itself, which is a sharper test than F.
        assert claim.bound <= claim.minorant_at(exact.balls(points_of_box(claim, rng)[1]))


@pytest.mark.parametrize("words", [words for words in PROBLEMS if not words.startswith(WITHOUT_FORMULA)])
@pytest.mark.mostly_slow
def test_the_local_bound_of_a_packaged_problem_holds_in_exact_arithmetic(words):
    problem, reference = instance_of(words)

    def evaluate(points):
        if words.startswith("graphical_lasso"):
            points = [(point + point.T) / 2 for point in points]
        return local.evaluate(problem, [point for point in points if np.isfinite(problem.loss.value(point))])

    with np.errstate(all="ignore"):
        assert_claims_hold(reference, evaluate)


class Squares:
    def __init__(self, A, b):
        self.A, self.b = A, b

    def value(self, x):
        return float(np.sum((self.A @ x - self.b) ** 2)) / 2

    def gradient(self, x):
        return self.A.T @ (self.A @ x - self.b)


class Deviations:
    smooth = False

    def __init__(self, A, b):
        self.A, self.b = A, b

    def value(self, x):
        return float(np.abs(self.A @ x - self.b).sum())

    def gradient(self, x):
        return self.A.T @ np.sign(self.A @ x - self.b)


class WeightedL1:
    def __init__(self, weights):
        self.weights = weights

    def value(self, x):
        return float(np.sum(self.weights * np.abs(x)))

    def prox(self, v, t):
        return np.sign(v) * np.maximum(np.abs(v) - t * self.weights, 0)


def regression(size, first_column=1.0):
    rng = np.random.default_rng(size)
    A = rng.standard_normal((3 * size, size))
    b = A @ rng.standard_normal(size) + 3 * A[:, 0] + rng.standard_normal(3 * size)
    A[:, 0] *= first_column
    return A, b


def operator_of(A):
    return LinearOperator(A.shape, matvec=lambda x: A @ x, rmatvec=lambda y: A.T @ y)


REGULARISERS = {"none": Zero(), "l1": L1(3.0), "box": Box(-0.5, 0.5)}


def exact_regression(A, b, regulariser, *, is_smooth):
    """Return a function that evaluates the objective at a list of points."""

    def evaluate(point):
        x, penalty = exact.feasible_and_penalty(regulariser, point)
        residual = exact.times(A, x) - exact.balls(b)
        return local.Evaluation(x, penalty + (residual @ residual / 2 if is_smooth else abs(residual).sum()))

    return lambda points: [evaluate(point) for point in points]


def optimum_of_regression(A, b, name, *, is_smooth):
    x = cp.Variable(A.shape[1])
    loss = cp.sum_squares(A @ x - b) / 2 if is_smooth else cp.norm1(A @ x - b)
    penalty = 3 * cp.norm1(x) if name == "l1" else 0
    return cp.Problem(cp.Minimize(loss + penalty), [cp.abs(x) <= 0.5] if name == "box" else []).solve(cp.CLARABEL)


@pytest.mark.parametrize("name", REGULARISERS)
@pytest.mark.parametrize(("loss", "size"), [(Squares, 8), pytest.param(Deviations, 5, marks=pytest.mark.slow)])
def test_a_loss_with_only_a_value_and_a_gradient_gets_a_narrow_bound(loss, size, name):
    A, b = regression(size)
    is_smooth = loss is Squares
    problem = Problem(loss(A, b), REGULARISERS[name], np.zeros(size))
    reference = reference_of(problem, stop_tol=1e-6)
    assert reference.width <= 1e-7
    assert reference.value == pytest.approx(optimum_of_regression(A, b, name, is_smooth=is_smooth), rel=1e-7)
    assert_claims_hold(reference, exact_regression(A, b, REGULARISERS[name], is_smooth=is_smooth))
    assert solve(solver_of("auto"), problem, reference, tol=1e-6, max_iter=5000).status == "converged"


def test_a_regulariser_with_only_a_value_and_a_prox_gets_a_narrow_bound():
    A, b = regression(8)
    reference = reference_of(Problem(Precomposed(SquaredDistance(b), A), WeightedL1(3.0), np.zeros(8)))
    assert reference.kind == "local"
    assert reference.width <= 1e-9
    assert_claims_hold(reference, exact_regression(A, b, L1(3.0), is_smooth=True))


def test_an_operator_with_only_products_gets_a_narrow_bound():
    A, b = regression(8)
    reference = reference_of(Problem(Precomposed(SquaredDistance(b), operator_of(A)), L1(3.0), np.zeros(8)))
    (claim,) = local.claims_of(reference)
    assert reference.value - claim.bound <= 1e-9 * reference.value
    assert_claims_hold(reference, exact_regression(A, b, L1(3.0), is_smooth=True))


def local_gap_at(problem, x, *, by_cutting_planes=False):
    """Return the relative local gap of a search that is cut short at x."""
    incumbent = Incumbent(problem, x)
    with np.errstate(all="ignore"):
        incumbent.prove_locally(x, None, by_cutting_planes=by_cutting_planes)
    assert incumbent.local_proof is not None
    return incumbent.of_kind("local").width


@pytest.mark.parametrize("name", [*REGULARISERS, "own"])
@pytest.mark.parametrize("size", [5, 30])
def test_cutting_planes_are_tight_at_the_minimiser_of_a_nonsmooth_loss(size, name):
    A, b = regression(size)
    x = cp.Variable(size)
    objective = cp.norm1(A @ x - b) + (3 * cp.norm1(x) if name in ("l1", "own") else 0)
    cp.Problem(cp.Minimize(objective), [x <= 0.5, x >= -0.5] if name == "box" else []).solve(cp.SCIPY)
    minimiser = np.clip(x.value, -0.5, 0.5) if name == "box" else x.value
    problem = Problem(Deviations(A, b), REGULARISERS.get(name, WeightedL1(3.0)), minimiser)
    assert local_gap_at(problem, minimiser, by_cutting_planes=True) <= 1e-9
    assert local_gap_at(problem, minimiser) > 1e-4


LOSSES_OF_DATA = {
    "matrix": LeastSquares,
    "operator": lambda A, b: Precomposed(SquaredDistance(b), operator_of(A)),
    "smooth": Squares,
    "nonsmooth": Deviations,
    "composed": lambda A, b: Precomposed(Squares(A, b), np.eye(A.shape[1])),
}


@pytest.mark.parametrize("column", [1e-9, 1e-18])
@pytest.mark.parametrize("name", LOSSES_OF_DATA)
def test_a_tiny_column_does_not_hide_a_distant_minimiser(name, column):
    A, b = regression(5, column)
    others = cp.Variable(4)
    cp.Problem(cp.Minimize(cp.norm1(A[:, 1:] @ others - b))).solve(cp.CLARABEL)
    x = np.append(0, others.value if name == "nonsmooth" else np.linalg.lstsq(A[:, 1:], b)[0])
    problem = Problem(LOSSES_OF_DATA[name](A, b), Zero(), x)
    assert local_gap_at(problem, x, by_cutting_planes=name == "nonsmooth") > 0.1


def test_a_tiny_column_that_is_orthogonal_to_the_others_does_not_hide_a_minimiser():
    x = np.array([1.0, 0.0])
    assert local_gap_at(Problem(Squares(np.diag([1, 1e-9]), np.ones(2)), Zero(), x), x) >= 1


@pytest.mark.parametrize("start", [0.0, 1e-15])
def test_one_steep_term_does_not_shrink_the_box_around_a_poor_point(start):
    x = np.array([0.0, start])
    assert local_gap_at(Problem(SquaredDistance(np.ones(2)), WeightedL1(np.array([1e13, 0])), x), x) >= 0.5


def test_a_huge_constant_does_not_hide_a_minimiser_that_is_as_much_better():
    x = np.zeros(1)
    assert local_gap_at(Problem(Squares(np.array([[1e-3], [0.0]]), np.array([1e9, 1e9])), Zero(), x), x) >= 0.5
