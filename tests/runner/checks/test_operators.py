import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from optrun.problems import L1, Precomposed, Problem, Sum
from optrun.runner.checks.findings import check_problem
from optrun.runner.config.schema import ReferenceBudget
from users_code import fused_lasso


@pytest.mark.parametrize(
    ("forward", "back", "failing"),
    [
        (np.cumsum, lambda y: np.cumsum(y[::-1])[::-1], set()),
        (np.cumsum, np.cumsum, {"adjoint"}),
        (lambda x: x + 1, lambda y: y, {"linearity"}),
        (lambda x: x.astype(np.float32), lambda y: y, {"precision"}),
    ],
)
def test_check_finds_what_is_wrong_with_an_operator(forward, back, failing):
    plain, L = fused_lasso(), LinearOperator((10, 10), forward, back, dtype=float)
    findings = check_problem(
        Problem(plain.loss, Sum(L1(0.1), Precomposed(L1(0.1), L)), plain.x0), 0, ReferenceBudget(1e-9, 1)
    )
    failed = {finding.name.split()[0] for finding in findings if finding.verdict == "FAILED"}
    assert failing <= failed and bool(failed) == bool(failing)
