"""Theorems on random instances, with their bounds computed here and not by the solver."""

import numpy as np
import pytest
import scipy.optimize
from sklearn.decomposition import non_negative_factorization

from optrun import problems, runner, solvers
from optrun.problems.regularisers.sets import Box, L1Ball, L2Ball, Simplex
from optrun.solvers.first_order.mirror_maps import FullMahalanobis
from support import command, reference_of, solve

EXACT = {"inner_stop": "exact", "damping": 0.0}


@pytest.mark.parametrize("seed", range(5))
def test_damped_newton_falls_by_omega_and_then_squares_its_distance(seed):
    problem = problems.analytic_centre(seed=seed, n=30, p=5, nearest=0.01)
    reference = reference_of(problem)
    assert reference.width < 1e-11 and np.linalg.norm(problem.loss.gradient(reference.x)) < 1e-9
    result = solve(solvers.NewtonType(step="damped", **EXACT), problem, reference, tol=1e-10)
    trace, decrements = result.trace, result.trace.decrement[1:]
    np.testing.assert_allclose(trace.step_size[1:], 1 / (1 + decrements), rtol=1e-5)
    np.testing.assert_allclose(
        trace.bound[1:], trace.suboptimality[0] - np.cumsum(decrements - np.log1p(decrements)), rtol=1e-6
    )
    e = trace.local_distance.to_numpy()
    near = np.flatnonzero(e[:-1] <= 0.08763)
    assert len(near) and (e[near + 1] <= 3.57 * e[near] ** 2).all() and result.recorder.theory.broken_at is None
    assert list(trace.local_distance_bound.dropna().index) == list(near + 1)


def test_a_quadratic_bound_that_is_too_bold_is_caught():
    class Bold(solvers.NewtonType):
        def guarantee(self, problem, optimum):
            claim = super().guarantee(problem, optimum)
            return claim._replace(quadratic=claim.quadratic._replace(factor=1e-3))

    problem = problems.logistic_2d()
    assert solve(solvers.NewtonType(**EXACT), problem).recorder.theory.broken_at is None
    assert solve(Bold(**EXACT), problem).recorder.theory.broken_at == 1


@pytest.mark.parametrize("problem", [problems.logistic_2d(), problems.logistic(n=3, p=1, s=1, intercept=False)])
def test_the_hessian_changes_no_faster_than_its_constant(problem):
    f, rng = problem.loss, np.random.default_rng(0)
    pairs = [(x, x + 0.01 * rng.normal(size=len(x))) for x in rng.normal(size=(500, problem.x0.size))]
    seen = max(
        np.linalg.norm(f.hessian(x).explicit() - f.hessian(y).explicit(), 2) / np.linalg.norm(x - y) for x, y in pairs
    )
    assert 0.1 * f.hessian_lipschitz() < seen <= f.hessian_lipschitz()


def test_no_method_beats_the_lower_bound_and_conjugate_gradients_attain_it():
    k, problem = 12, problems.worst_function(steps=12)
    A, b, reference, bound = (
        problem.loss.A.toarray(),
        problem.loss.b,
        reference_of(problem),
        problem.pictures["span_bound"],
    )
    best = [np.linalg.lstsq(A[:, :j], b)[1][0] / 2 - reference.value for j in range(1, k + 1)]
    np.testing.assert_allclose(bound[1 : k + 1], best, rtol=1e-10)
    assert np.linalg.norm(A, 2) <= 1 and bound[k] >= 3 * np.sum(reference.x**2) / (32 * (k + 1) ** 2)
    for solver in (solvers.ProximalGradient("nesterov"), solvers.POGM(), solvers.NewtonType("inverse_bfgs")):
        assert (solve(solver, problem, reference, max_iter=k).trace.suboptimality >= bound[: k + 1] - 1e-14).all()


@pytest.mark.parametrize("g", [Simplex(), Box(-1.0, 2.0), L1Ball(2.0), L2Ball(2.0)])
def test_a_vertex_is_the_projection_of_a_far_point_and_within_the_diameter(g):
    slopes = np.random.default_rng(0).normal(size=(200, 3))
    vertices = np.array([g.vertex(slope) for slope in slopes])
    np.testing.assert_allclose(vertices, [g.project(-1e7 * slope) for slope in slopes], atol=1e-6)
    assert np.linalg.norm(vertices[:, None] - vertices, axis=2).max() == pytest.approx(g.diameter(3), rel=0.01)


@pytest.mark.parametrize("problem", [problems.simplex(n=9, p=6), problems.least_squares(n=9, p=6, regulariser="box")])
def test_the_projection_in_a_full_metric_is_optimal(problem):
    mirror, rng = FullMahalanobis(problem), np.random.default_rng(0)
    for v in rng.normal(size=(20, 6)):
        x, _ = mirror.to_primal(mirror.to_dual(v))
        slope = mirror.Q @ (x - v)
        assert problem.regulariser.value(x) == 0 and slope @ (x - problem.regulariser.vertex(slope)) < 1e-10


def test_a_euclidean_projection_of_newtons_step_stops_at_the_wrong_point():
    problem = problems.quadratic_2d(lower=[-6, 1])
    np.testing.assert_allclose(solve(solvers.ProjectedNewton(), problem, max_iter=5).recorder.x, [0, 1], atol=1e-12)
    np.testing.assert_allclose(solve(solvers.NewtonType(), problem).recorder.x, [-0.5, 1], atol=1e-4)


def test_newton_finds_the_root_that_scipy_finds():
    problem = problems.equations()
    root = scipy.optimize.fsolve(problem.loss.residual, problem.x0, xtol=1e-13)
    np.testing.assert_allclose(solve(solvers.NewtonRaphson(), problem, tol=0, max_iter=7).recorder.x, root, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:Maximum number")
@pytest.mark.parametrize(("update", "theirs"), [("hals", "cd"), ("multiplicative", "mu")])
def test_factorisations_take_the_steps_of_scikit_learn(update, theirs):
    problem = problems.nmf(n=40, rank=3, rho=0.5)
    result, (W, V) = solve(solvers.Alternating(update), problem, max_iter=6), problem.loss.factors(problem.x0)
    keys = {
        "init": "custom",
        "solver": theirs,
        "max_iter": 6,
        "tol": 0,
        "alpha_W": 0,
        "alpha_H": 0.5 / 40,
        "l1_ratio": 1,
    }
    W, H, _ = non_negative_factorization(problem.loss.M, W.copy(), V.T.copy(), 3, **keys)
    np.testing.assert_allclose(result.recorder.x, np.vstack([W, H.T]), atol=1e-9)
    assert (np.diff(solve(solvers.Alternating("palm"), problem, max_iter=50).trace.objective) < 0).all()


def test_a_factorisation_claims_no_optimum_anywhere(capsys):
    status, printed = command(
        capsys,
        "-m",
        "problem=nmf",
        "problem.n=40",
        "problem.rank=3",
        "solver=hals,fista",
        "hydra.sweep.dir=s",
        "plot.dpi=30",
    )
    result = runner.load("s")
    assert status == 0 and "NO PROVED OPTIMUM" in printed and "needs a convex problem" in printed
    trace = result.runs[0].trace
    assert (
        trace.suboptimality.isna().all()
        and trace.relative_gradient_map.iloc[-1] <= 1e-6 < trace.relative_gradient_map.iloc[-2]
    )
    assert result.table().iteration[0] == len(trace) - 1 and len(list(result.folder.glob("figures/*solution.png"))) == 1
    figure = result.plot()
    assert "G(x" in figure.axes[0].get_ylabel() and "NO PROVED OPTIMUM" in figure.artists[0].get_text()
    assert command(capsys, "rerun", "s")[0] == 0 == command(capsys, "check", "problem=nmf", "problem.n=20")[0]
