import pytest

from optrun import problems
from optrun.problems.problem import bound_from_dual
from support import reference_of


def test_smooth_terms_get_a_bound_from_a_dual_point_too():
    problem = problems.lasso(n=20, p=30, rho_ratio=0.1)
    reference = reference_of(problem)
    slopes = problem.loss.residual(reference.x)
    assert bound_from_dual(problem)(slopes) == pytest.approx(reference.value, rel=1e-10)
    assert bound_from_dual(problem)(3 * slopes + 1) < reference.value
