from pathlib import Path

import pytest

from optrun.problems.instances import generators, graphical
from support import SMALL, own_solver, run, sweep


@pytest.mark.parametrize("problem", ["lasso", "logistic", "ridge", "graphical_lasso"])
@pytest.mark.mostly_slow
def test_a_sweep_of_rho_makes_its_data_again_only_once_and_gives_what_single_runs_do(problem, monkeypatch):
    def outcome(each):
        return each.info["data"]["fingerprint"], each.info["reference"]["value"], each.trace.objective.tolist()

    keys, ratios, made = (f"problem={problem}", *SMALL, "solver=auto"), [0.5, 0.1, 0.3, 0.2], []
    monkeypatch.setenv("OPTRUN_CACHE", "file/cache")
    Path("file").touch()
    alone = [outcome(run(*keys, f"seed={seed}", f"problem.rho_ratio={ratio}")) for seed in (0, 1) for ratio in ratios]
    for module, name in ((generators, "generate"), (graphical, "_generate")):
        make = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments, make=make: made.append(1) or make(*arguments))
    together = sweep(*keys, "seed=0,1", "problem.rho_ratio=" + ",".join(map(str, ratios)))
    assert list(map(outcome, together)) == alone and len(made) == 4


def test_data_that_a_solver_has_spoilt_are_not_kept_for_the_next_rho():
    spoiling = "b = problem.loss.b\nb.flags.writeable = True\nb *= 2\nyield Iterate(problem.x0)"
    own_solver("vandal", spoiling)
    *_, vandal, last, _ = sweep("problem.rho_ratio=0.5,0.3,0.1", "solver=auto,vandal", *SMALL)
    alone = run("problem.rho_ratio=0.1", "solver=auto", *SMALL)
    assert "changed the problem's data" in vandal.info["message"] and last.info["data"] == alone.info["data"]
    assert last.trace.objective.equals(alone.trace.objective)
