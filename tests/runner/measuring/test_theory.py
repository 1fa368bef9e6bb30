"""A run that violates its solver's theorem is reported."""

from optrun.problems import lasso
from optrun.solvers import Guarantee, ProximalGradient
from support import command, own_solver, solve


def test_a_broken_guarantee_is_noticed():
    class Boastful(ProximalGradient):
        def guarantee(self, problem, optimum):
            return Guarantee("10⁶/100ᵏ", lambda k, iterate: 1e6 / 100**k)

    result = solve(Boastful(), lasso(n=10, p=20), max_iter=20)
    assert result.recorder.theory.broken_at == result.trace.query("suboptimality > bound").iteration.iloc[0]


def test_a_run_that_breaks_its_bound_says_so_loudly(capsys):
    own_solver("idle", "while True: yield Iterate(problem.x0)")
    with open("idle_module.py", "a") as file:  # noqa: PTH123
        file.write("\n    def guarantee(self, problem, optimum): return Guarantee('100/k', lambda k, _: 100 / k)\n")
    _, printed = command(capsys, "solver=idle", "problem=quadratic_2d", "stop.max_iter=9", "plot.enabled=false")
    assert "BROKE ITS BOUND F − F* ≤ 100/k at iteration 5" in printed  # F(x⁰) is 24
