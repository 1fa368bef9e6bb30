"""Every loss in the registry is tested here, so a new loss needs no entry in this file."""

import numpy as np
import pytest

from optrun import problems
from optrun.problems.capabilities import HasSampleConjugates, supports
from optrun.problems.losses.registry import packaged_losses
from optrun.solvers import Auto
from support import reference_of, solve


def model(loss):
    return problems.linear_model(loss=loss, n=40, p=6, rho=0.02)


@pytest.mark.parametrize("name", packaged_losses())
def test_the_gradient_matches_finite_differences(name):
    problem, rng = model(name), np.random.default_rng(0)
    x, d = problem.x0 + rng.uniform(0.1, 0.2, problem.x0.shape), rng.standard_normal(problem.x0.shape)
    difference = (problem.loss.value(x + 1e-7 * d) - problem.loss.value(x - 1e-7 * d)) / 2e-7
    assert np.vdot(problem.loss.gradient(x), d) == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize(
    "name", [name for name in packaged_losses() if supports(model(name).loss, HasSampleConjugates)]
)
def test_the_conjugate_satisfies_the_fenchel_young_equality(name):
    problem = model(name)
    f, z = problem.loss, problem.loss.scores(problem.x0 + 0.1)
    y = np.clip(f.slopes(z, f.b), *f.slope_range(f.b))
    assert np.sum(f.losses(z, f.b)) + np.sum(f.conjugates(y, f.b)) == pytest.approx(np.vdot(y, z))


@pytest.mark.parametrize("name", packaged_losses())
def test_the_model_is_certified_and_solved(name):
    problem = model(name)
    reference = reference_of(problem)
    assert reference.certified and reference.width < 1e-8
    assert solve(Auto(), problem, reference, tol=1e-7).status == "converged"


@pytest.mark.parametrize("name", packaged_losses())
def test_a_subclass_gets_the_same_kind_of_targets(name):
    subclass = type("Mine", (packaged_losses()[name].loss_class,), {})
    assert np.array_equal(model(subclass).loss.b, model(name).loss.b)
