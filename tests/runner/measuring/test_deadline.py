import pytest

from support import SMALL, own_solver, run, sweep


@pytest.mark.parametrize("loop", ["while True: pass", "time.sleep(1e4)"])
@pytest.mark.slow
def test_a_loop_that_calls_no_oracle_costs_only_its_own_budget(loop):
    own_solver("stuck", f"yield Iterate(problem.x0)\n{loop}")
    stuck, other = sweep("solver=stuck,auto", *SMALL, "stop.max_seconds=0.5")
    assert (stuck.status, len(stuck.trace), other.status) == ("max_seconds", 2, "converged")


def test_the_deadline_also_holds_where_signals_can_only_be_simulated(monkeypatch):
    monkeypatch.delattr("signal.pthread_kill")
    own_solver("stuck", "yield Iterate(problem.x0)\nwhile True: pass")
    assert run("solver=stuck", *SMALL, "stop.max_seconds=0.1").status == "max_seconds"
