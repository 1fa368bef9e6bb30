"""An experiment's claims."""

import pytest

from optrun.runner.results.claims import check_claim
from support import SMALL, command, sweep, write


def test_claims_are_judged_by_the_counts():
    runs = sweep(*SMALL, "problem.rho_ratio=0.1", "solver=fista_restart,subgradient", "stop.max_iter=500")
    count = len(runs[0].trace) - 1
    assert check_claim(f"iteration to 1e-9: [fista_restart] < {count + 1}", runs).holds
    assert not check_claim(f"iteration to 1e-9: [fista_restart] < {count}", runs).holds
    # One that never got there has cost at least what it spent, and no more is known.
    assert check_claim(f"n_grad to 1e-9: [fista_restart] < {(count + 1) / 500} [subgradient]", runs).holds
    assert not check_claim(f"n_grad to 1e-9: [fista_restart] < {(count - 1) / 500} [subgradient]", runs).holds
    assert not check_claim("n_grad to 1e-9: [subgradient] < 1e9", runs).holds
    assert check_claim("last suboptimality: [fista_restart] < 0.1 [subgradient]", runs).holds
    assert not check_claim("iteration to 1e-3: [fista_restart] < [misspelt]", runs).holds


@pytest.mark.parametrize(
    ("claim", "status", "words"),
    [("iteration to 1e-3: [ista] < 1", 0, "DOES NOT HOLD"), ("ista is fast", 2, "Cannot read the claim")],
)
def test_a_users_experiment_has_claims_too(capsys, claim, status, words):
    write(
        "conf/experiment/mine.yaml",
        f"# @package _global_\nexperiment: {{sweeps: [solver=ista], claims: ['{claim}']}}\n",
    )
    result = command(capsys, "experiment=mine", *SMALL, "plot.enabled=false")
    assert result[0] == status and words in result[1]


def test_a_name_must_stand_for_one_setting():
    runs = sweep(*SMALL, "solver.step_factor=0.5,1", "seed=0,1", "stop.max_iter=3")
    assert check_claim("last iteration: [step_factor=1.0] < 4", runs).holds
    assert check_claim("last iteration: [fista] < 4", runs) == (
        False,
        "last iteration: [fista] < 4 ([fista] names no job)",
    )
    assert "names 2 jobs" in check_claim("last iteration: [n=30] < 4", runs).description
