import itertools

import numpy as np
import pytest

from optrun import problems
from optrun.problems.isolation import isolated
from optrun.solvers import NewtonType, kernels
from optrun.solvers.newton.graphical_model import GraphicalModel
from optrun.solvers.newton.model import Model
from support import sparse_definite


@pytest.mark.parametrize(("size", "neighbours"), [(12, 8), (150, 1), (150, 60)])
def test_the_graphical_model_is_the_general_one(size, neighbours):
    rng, problem = np.random.default_rng(1), problems.graphical_lasso(n=200, p=size, rho=0.2)
    x, z = sparse_definite(rng, size, neighbours), sparse_definite(rng, size, neighbours)
    f = problem.loss
    for block in (None, np.tri(size, k=3) * np.tri(size, k=3).T):
        tuned, plain = (kind(problem, x, f.gradient(x), f.hessian(x), 0.3, block) for kind in (GraphicalModel, Model))
        assert tuned.curvature(z) == pytest.approx(plain.curvature(z), rel=1e-12)
        assert np.abs(tuned.residual(z) - plain.residual(z)).max() < 1e-10
        assert np.abs(tuned.gradient_map(z, f.S) - plain.gradient_map(z, f.S)).max() < 1e-12


def test_the_graphical_model_finds_the_few_entries_that_would_move(monkeypatch):
    problem = problems.graphical_lasso(n=400, p=200, rho=0.25, standardise=True)
    x, z = (each.x for each in itertools.islice(NewtonType().iterate(isolated(problem)), 2, 4))
    monkeypatch.delattr(kernels.kronecker, "dense_gradient_map")
    f = problem.loss
    tuned, plain = (kind(problem, x, f.gradient(x), f.hessian(x), 0.5) for kind in (GraphicalModel, Model))
    for point in (z, x + 3 * (z - x)):
        assert 0 < np.mean(plain.residual(point) != 0) < 0.1
        assert np.abs(tuned.residual(point) - plain.residual(point)).max() < 1e-12
