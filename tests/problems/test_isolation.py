import shutil

import numpy as np
import pytest

from optrun import problems
from optrun.problems.isolation import isolated
from support import ROOT, SMALL, line_of, own_solver, run, sweep, write

EASY = (*SMALL, "problem.rho_ratio=0.1")


FISTA = 'yield from ProximalGradient("nesterov").iterate(problem)'


@pytest.mark.parametrize(
    ("problem", "write_line"),
    [
        (EASY, "problem.loss.b[0] = 7"),
        (EASY, "A = problem.loss.hessian(problem.x0).matrix; A *= 2"),
        ((*EASY, "problem.density=0.3"), "A = problem.loss.A; A *= 2"),
        (("problem=logistic", *EASY), "problem.regulariser.weights[:] = 0"),
        (("problem=graphical_lasso", "problem.p=5"), "np.fill_diagonal(problem.loss.S, 9)"),
        (("problem=poisson_deblur", "problem.size=8"), "problem.loss.blur.psf[0] = 1"),
        (("problem=robust", *SMALL), "problem.loss.A[0] = 0"),
    ],
)
@pytest.mark.mostly_slow
def test_a_write_to_the_data_fails_at_the_users_line_and_costs_no_other_job(problem, write_line):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    own_solver("vandal", f"{write_line}\n{FISTA}")
    before, vandal, after = sweep("solver=sparsa,vandal,fista", *problem, "stop.max_iter=5")
    assert vandal.status == "failed" and line_of("vandal", write_line) in vandal.info["message"]
    assert ".copy()" in vandal.info["message"] and before.status != "failed"
    assert after.trace.objective.equals(run("solver=fista", *problem, "stop.max_iter=5").trace.objective)


def test_copies_of_a_problem_share_its_data_and_leave_the_users_arrays_writable():
    A, b = np.ones((3, 2)), np.ones(3)
    copy = isolated(problems.Problem(problems.LeastSquares(A, b), problems.L1(1.0), np.zeros(2)))
    assert np.shares_memory(copy.loss.A, A) and A.flags.writeable and not copy.loss.A.flags.writeable


def own_problem(loss):
    header = "import numpy as np\nfrom optrun.problems import *\nCENTRE = np.arange(3.0)\n"
    write("own.py", f"{header}{loss}\ndef make(): return Problem(Own(), L1(0.1), np.ones(3))\n")
    write("conf/problem/own.yaml", "_target_: own.make\n")


def test_a_users_term_may_write_to_its_own_scratch():
    own_problem("""
class Own:
    def __init__(self): self.scratch = np.zeros(3)
    def value(self, x): return 0.5 * np.sum(self.gradient(x) ** 2)
    def gradient(self, x): return np.subtract(x, CENTRE, out=self.scratch).copy()
    def lipschitz(self):
        self.scratch[:] = 2
        return self.scratch[0]
""")
    assert run("problem=own").status == "converged"


def test_a_write_that_no_flag_can_stop_is_found_afterwards_and_blamed_on_its_solver():
    own_problem("""
class Own:
    centre = CENTRE
    def value(self, x): return 0.5 * np.sum((x - CENTRE) ** 2)
    def gradient(self, x): return x - CENTRE
""")
    own_solver("vandal", f"problem.loss.centre[0] = 5\n{FISTA}")
    vandal, fista = sweep("solver=vandal,fista", "problem=own", "stop.max_iter=5")
    assert vandal.status == "failed" and "solver=vandal changed the problem's data" in vandal.info["message"]
    assert fista.trace.objective.equals(run("solver=fista", "problem=own", "stop.max_iter=5").trace.objective)
