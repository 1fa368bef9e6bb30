import runpy

import numpy as np

from optrun.problems import L1, LeastSquares, Precomposed, Problem, Sum
from optrun.solvers.core import FunctionSolver
from support import ROOT, solve


def fused_lasso():
    rng = np.random.default_rng(0)
    g = Sum(L1(0.1), Precomposed(L1(0.5), np.diff(np.eye(10), axis=0)))
    return Problem(LeastSquares(rng.standard_normal((30, 10)), rng.standard_normal(30)), g, np.zeros(10))


def test_the_documented_condat_vu_has_exact_counts():
    method = runpy.run_path(str(ROOT / "examples/condat_vu.py"))["condat_vu"]
    result = solve(FunctionSolver(method), fused_lasso(), tol=1e-9, max_iter=5000)
    last = result.trace.iloc[-1]
    assert result.status == "converged"
    assert (last.n_grad, last.n_prox, last.n_product) == (last.iteration, 2 * last.iteration, 4 * last.iteration)
