"""Frank–Wolfe against a plain implementation of the published method, and the cost of its exact steps."""

import itertools

import numpy as np
import pytest
import scipy.optimize

from catalogue import instance_of
from optrun import problems
from optrun.solvers import FrankWolfe
from support import solve

VARIANTS = ["plain", "away", "pairwise"]
RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 8)), RNG.standard_normal(30)


def first_iterates(variant, problem, count):
    iterates = FrankWolfe("exact", variant).iterate(problem)
    return np.array([iterate.x for iterate in itertools.islice(iterates, count)])


def published_iterates(variant, vertices, weights, gradient_at, best_step, count):
    """Algorithms 1 and 2 of Lacoste-Julien and Jaggi (2015), with a weight for each row of `vertices`."""
    unit, iterates = np.eye(len(vertices)), []
    for _ in range(count):
        x = weights @ vertices
        scores = vertices @ gradient_at(x)
        s, v = np.argmin(scores), np.argmax(np.where(weights > 1e-14, scores, -np.inf))
        if variant == "pairwise":
            change, max_step = unit[s] - unit[v], weights[v]
        elif variant == "away" and scores @ (weights - unit[v]) < scores @ (unit[s] - weights):
            change, max_step = weights - unit[v], weights[v] / (1 - weights[v])
        else:
            change, max_step = unit[s] - weights, 1.0
        weights = weights + best_step(x, change @ vertices, max_step) * change
        iterates.append(weights @ vertices)
    return np.array(iterates)


def least_squares_gradient(x):
    return A.T @ (A @ x - B)


def least_squares_step(x, d, max_step):
    return min(max_step, -(least_squares_gradient(x) @ d) / np.sum((A @ d) ** 2))


@pytest.mark.parametrize("variant", VARIANTS)
def test_least_squares_on_the_simplex_follows_the_published_method(variant):
    x0 = np.arange(1.0, 9.0) / 36
    problem = problems.Problem(problems.LeastSquares(A, B), problems.Simplex(), x0)
    expected = published_iterates(variant, np.eye(8), x0, least_squares_gradient, least_squares_step, 8)
    assert first_iterates(variant, problem, 8) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("variant", ["plain", "away"])  # an exact pairwise step leaves a tie for the away vertex
def test_least_squares_in_an_l1_ball_follows_the_published_method(variant):
    vertices = 0.5 * np.vstack([np.eye(8), -np.eye(8)])
    problem = problems.Problem(problems.LeastSquares(A, B), problems.L1Ball(0.5), vertices[0])
    expected = published_iterates(variant, vertices, np.eye(16)[0], least_squares_gradient, least_squares_step, 25)
    assert first_iterates(variant, problem, 25) == pytest.approx(expected, abs=1e-12)


def test_the_step_on_a_logistic_loss_minimises_it_on_the_segment():
    loss = problems.Logistic(A, np.sign(B))
    problem = problems.Problem(loss, problems.L1Ball(3.0), np.zeros(8))
    for x, reached in itertools.pairwise(first_iterates("plain", problem, 20)):
        d = problem.regulariser.vertex(loss.gradient(x)) - x
        best = scipy.optimize.minimize_scalar(
            lambda step, x=x, d=d: loss.value(x + step * d), bounds=(0, 1), options={"xatol": 1e-12}
        )
        assert loss.value(x) - loss.value(reached) == pytest.approx(loss.value(x) - best.fun, rel=1e-7)


def gradients_per_iteration(variant, problem, reference=None):
    last = solve(FrankWolfe("exact", variant), problem, reference, max_iter=200, tol=1e-9).trace.iloc[-1]
    assert last.iteration >= 20
    return (last.n_grad - 1) / last.iteration  # the first gradient is at the start


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    "loss",
    [
        problems.LeastSquares(A, B, 0.1),
        problems.Precomposed(problems.SquaredDistance(B), A),
        problems.Sum(problems.Scaled(problems.LeastSquares(A, B), 2.0), problems.SquaredDistance(np.ones(8))),
    ],
)
def test_an_iteration_on_a_quadratic_takes_one_gradient(variant, loss):
    problem = problems.Problem(loss, problems.L1Ball(0.6), np.zeros(8))
    assert 1 <= gradients_per_iteration(variant, problem) <= 1.01


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    "words", ["d_optimal n=30 p=4", "linear_model n=60 p=8 loss=logistic intercept=false regulariser=l1_ball radius=4"]
)
def test_an_iteration_on_another_loss_takes_about_three_gradients_on_average(variant, words):
    assert gradients_per_iteration(variant, *instance_of(words)) < 3.5


def test_a_subclass_that_is_not_quadratic_does_not_get_the_closed_form_step():
    class Quartic(problems.LeastSquares):
        def value(self, x):
            return np.sum((x - 0.3) ** 4)

        def gradient(self, x):
            return 4 * (x - 0.3) ** 3

    problem = problems.Problem(Quartic(np.eye(1), np.zeros(1)), problems.Box(0.0, 1.0), np.zeros(1))
    assert first_iterates("plain", problem, 1)[0] == pytest.approx([0.3], abs=0.02)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("radius", [1e3, 1e9, 1e20])
@pytest.mark.parametrize("loss", [problems.LeastSquares(A, B), problems.Logistic(A, np.sign(B))])
def test_a_huge_ball_gives_the_unconstrained_minimiser(variant, radius, loss):
    problem = problems.Problem(loss, problems.L1Ball(radius), np.zeros(8))
    x = first_iterates(variant, problem, 400)[-1]
    assert np.linalg.norm(loss.gradient(x)) <= 1e-9 * np.linalg.norm(loss.gradient(problem.x0))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_the_iterates_do_not_depend_on_the_units_of_x(variant, scale):
    def problem_in(unit):
        return problems.Problem(problems.Logistic(A / unit, np.sign(B)), problems.L1Ball(unit), np.zeros(8))

    expected = first_iterates(variant, problem_in(1.0), 15)
    assert first_iterates(variant, problem_in(scale), 15) / scale == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("variant", ["away", "pairwise"])
@pytest.mark.parametrize("words", ["d_optimal n=30 p=4", "least_squares n=24 p=9 s=4 regulariser=l1_ball"])
def test_away_and_pairwise_steps_converge_linearly_on_a_polytope(variant, words):
    assert solve(FrankWolfe(variant=variant), *instance_of(words), max_iter=1500).status == "converged"


def test_each_step_in_the_nuclear_ball_adds_one_to_the_rank():
    problem = problems.matrix_completion(size=150, radius=100)
    iterates = itertools.islice(FrankWolfe().iterate(problem), 4)
    assert [np.linalg.matrix_rank(iterate.x.reshape(150, -1)) for iterate in iterates] == [1, 2, 3, 4]
