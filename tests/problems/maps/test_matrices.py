import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from catalogue import solver_of
from optrun import runner
from optrun.problems import L1, LeastSquares, Precomposed, Problem, Sum
from optrun.solvers.core import FunctionSolver
from support import ROOT, command, solve
from users_code import fused_lasso


@pytest.mark.parametrize("name", ["fista", "pdhg", "condat_vu", "pd3o", "linearised_admm"])
def test_products_are_those_that_the_operator_itself_sees(name):
    plain, calls = fused_lasso(), []

    def seen(matrix):
        return lambda v: calls.append(1) or matrix @ v

    def counting(matrix):
        return LinearOperator(matrix.shape, seen(matrix), seen(matrix.T), dtype=float)

    g = Sum(L1(0.1), Precomposed(L1(0.5), counting(plain.regulariser.terms[1].L)))
    problem, spent = Problem(LeastSquares(counting(plain.loss.A), plain.loss.b), g, plain.x0), []

    def watched(problem, record):
        iterates = solver_of(name).iterate(problem)
        while True:
            before = len(calls)
            x = next(iterates).x
            spent.append(len(calls) - before)
            record(x)

    trace = solve(FunctionSolver(watched), problem, max_iter=12, tol=0).trace
    assert np.diff(trace.n_product)[1:].tolist() == spent[1:]  # the first step also estimates norms


def test_the_documented_inpainting_is_certified_on_trust_and_drawn_as_an_image(capsys):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    status, printed = command(capsys, "problem=inpainting", "problem.size=24", "solver=auto", "hydra.run.dir=out")
    assert status == 0 and "if the operator can be trusted" in printed and Path("out/solution.png").exists()
    assert runner.load_run("out").info["reference"]["width"] <= 1e-7
