"""Sample gradients, and the methods that use them."""

import itertools
import runpy
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

from optrun import problems, runner
from optrun.problems.linalg import dense
from optrun.solvers import SAGA, SGD, SVRG, AdaptiveGradient
from optrun.solvers.first_order.compiled_steps import CompiledSteps
from optrun.solvers.first_order.sample_steps import SampleSteps
from support import ROOT, command, run, solve, sweep

LOSSES = ["least_squares", "huber", "logistic", "squared_hinge", "poisson", "hinge", "quantile"]


@pytest.mark.parametrize("density", [0.3, 1.0])
@pytest.mark.parametrize("loss", [*LOSSES, "lasso"])
def test_sample_gradients_average_to_the_gradient_and_obey_their_constants(loss, density):
    keys = {"n": 12, "p": 5, "density": density}
    f = (
        problems.lasso(**keys)
        if loss == "lasso"
        else problems.linear_model(loss=loss, regulariser="squared_l2", **keys)
    ).loss
    x, y = np.random.default_rng(0).normal(size=(2, f.A.shape[1]))
    each = np.array([f.sample_gradient(x, i) for i in range(f.n_samples)])
    np.testing.assert_allclose(each.mean(axis=0), f.gradient(x), atol=1e-12)
    np.testing.assert_allclose(f.sample_gradient(x, [3, 3, 7]), each[[3, 3, 7]].mean(axis=0), atol=1e-12)
    if hasattr(f, "lipschitz"):
        changes = np.linalg.norm(each - [f.sample_gradient(y, i) for i in range(12)], axis=1)
        assert (changes <= f.sample_lipschitz() * np.linalg.norm(x - y)).all() and f.max_lipschitz() >= f.lipschitz()


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("regulariser", ["l1", "squared_l2", "elastic_net", "weighted_l1", "box"])
def test_lazy_sparse_steps_equal_the_dense_definition(loss, regulariser, intercept):
    rng = np.random.default_rng(LOSSES.index(loss))
    problem = problems.linear_model(
        n=60, p=25, s=10, density=0.08, loss=loss, regulariser=regulariser, rho=0.01, intercept=intercept
    )
    problem = replace(
        problem, x0=rng.uniform(-0.1, 0.1, 25 + intercept)
    )  # so that coordinates cross zero while they wait
    as_dense = replace(problem, loss=replace(problem.loss, A=dense(problem.loss.A)))
    assert scipy.sparse.issparse(problem.loss.A)
    for batch, renew, average in ((1, True, False), (7, True, False), (1, False, False), (4, False, True)):
        lazy, plain = CompiledSteps(problem, batch, average), SampleSteps(as_dense, batch, average)
        for rows in rng.integers(60, size=(3, 60)):
            for steps in (lazy, plain):
                if not renew:
                    steps.take_snapshot()
                steps.take_steps(rows, 0.003 if loss == "poisson" else 0.05, store=renew)
            np.testing.assert_allclose(lazy.x, plain.x, atol=1e-12)
            assert np.array_equal(lazy.x == 0, plain.x == 0)
        if average:
            np.testing.assert_allclose(
                lazy.sum_of_iterates / lazy.n_steps, plain.sum_of_iterates / plain.n_steps, atol=1e-12
            )


@pytest.mark.parametrize("regulariser", ["l1", "group_l1"])
@pytest.mark.parametrize(("method", "epochs"), [(SGD, 1), (SAGA, 1), (SVRG, 2)])
def test_counts_are_exact_and_finer_records_change_no_step(method, epochs, regulariser):
    problem = problems.linear_model(n=50, p=6, regulariser=regulariser)
    coarse = solve(method(batch=4), problem, max_iter=3).trace
    fine = solve(method(batch=4, records=5), problem, max_iter=15).trace
    assert list(coarse.n_grad) == pytest.approx(epochs * np.arange(4)) and list(coarse.n_prox) == [0, 13, 26, 39]
    np.testing.assert_allclose(fine.objective[::5], coarse.objective, rtol=1e-12)


def test_seeds_vary_the_solver_on_fixed_data_and_rerun_identically(capsys):
    runs = sweep(
        "problem=logistic",
        "problem.n=60",
        "problem.p=8",
        "+problem.seed=0",
        "solver=saga",
        "seed=0,1,2",
        "stop.max_epochs=4",
        "hydra.sweep.dir=s",
    )
    assert len({each.info["data"]["fingerprint"] for each in runs}) == 1
    assert len({each.trace.objective.iloc[-1] for each in runs}) == 3 and {len(each.trace) for each in runs} == {5}
    assert list(runner.load("s").table().runs) == [3]
    status, printed = command(capsys, "rerun", "s")
    assert status == 0 and "identical" in printed and "rounding" not in printed


def test_the_bound_of_sgd_holds_for_the_mean_and_is_never_enforced():
    problem = problems.linear_model(n=30, p=2, s=2, regulariser="squared_l2", rho=1.0, intercept=False, noise=1)
    traces = [solve(SGD(seed=seed), problem, max_iter=15).trace for seed in range(30)]
    ratios = np.mean([each.suboptimality for each in traces], axis=0)[1:] / traces[0].bound[1:]
    assert 0.03 < ratios.max() <= 1

    class Boastful(SGD):
        def guarantee(self, problem, optimum):
            return super().guarantee(problem, optimum)._replace(bound=lambda *_: 1e-9)

    result = runner.compare(problem, Boastful(), "stop.max_iter=3", "plot.enabled=false", quiet=True)
    assert result.runs[0].info["theory"]["broken_at"] is None
    assert "in expectation" in result.plot(x="epoch").legends[0].get_texts()[-1].get_text()


@pytest.mark.parametrize(("solver", "budget"), [("saga", 200), ("svrg", 200), ("adaptive_pg", 1300)])
@pytest.mark.mostly_slow
def test_counts_on_mushrooms(real_data, solver, budget):
    real_data("mushrooms")
    keys = ("data=mushrooms", "loss=logistic", "regulariser=squared_l2", "rho=1e-4", "intercept=false")
    result = run(
        "problem=linear_model", *(f"problem.{key}" for key in keys), f"solver={solver}", f"stop.max_iter={budget}"
    )
    assert result.status == "converged"


def test_adaptive_steps_settle_on_the_curvature_of_a_parabola():
    problem = problems.Problem(problems.LeastSquares(np.array([[2.0]]), np.ones(1)), problems.Zero(), np.zeros(1))
    steps = [each.step_size for each in itertools.islice(AdaptiveGradient(step_size=1e-4).iterate(problem), 25)]
    assert steps[1] == steps[0] and 0.25 / 2**0.5 < max(steps) < 0.5


def test_the_svrg_of_the_docs_is_counted_exactly_and_takes_the_packaged_steps():
    source = (ROOT / "examples/svrg.py").read_text()
    assert source in (ROOT / "docs/extending.md").read_text("utf-8") and len(source.splitlines()) <= 15
    problem, own = problems.linear_model(n=49, p=4, loss="logistic"), runpy.run_path(ROOT / "examples/svrg.py")["svrg"]
    mine, packaged = runner.compare(problem, [own, "svrg"], "stop.max_iter=4", "plot.enabled=false", quiet=True).runs
    assert list(mine.trace.n_grad) == [0, 3, 6, 9, 12] and list(packaged.trace.n_grad) == [0, 2, 4, 6, 8]
    np.testing.assert_allclose(mine.trace.objective, packaged.trace.objective, rtol=1e-12)


@pytest.mark.parametrize("regulariser", ["l1", "nonnegative", "group_l1"])
@pytest.mark.parametrize("solver", [SAGA(), SVRG(), SAGA(batch=5, replacement=False)])
def test_variance_reduction_reaches_the_certified_optimum(solver, regulariser):
    assert solve(solver, problems.linear_model(n=50, p=6, regulariser=regulariser), max_iter=500).status == "converged"
