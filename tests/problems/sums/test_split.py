import runpy

from optrun.solvers.core import FunctionSolver
from support import ROOT, solve
from users_code import fused_lasso


def test_the_documented_condat_vu_has_exact_counts():
    method = runpy.run_path(str(ROOT / "examples/condat_vu.py"))["condat_vu"]
    result = solve(FunctionSolver(method), fused_lasso(), tol=1e-9, max_iter=5000)
    last = result.trace.iloc[-1]
    assert result.status == "converged"
    assert (last.n_grad, last.n_prox, last.n_product) == (last.iteration, 2 * last.iteration, 4 * last.iteration)
