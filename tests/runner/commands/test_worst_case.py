"""Worst cases against their published values."""

from pathlib import Path

import pandas as pd
import pytest

from support import command, own_solver

STEPS = """
x, t = problem.x0.copy(), np.float64(1) / problem.loss.lipschitz()
while True:
    x = problem.regulariser.prox(x - t * problem.loss.gradient(x) + np.zeros_like(x), t)
    {}
    yield Iterate(x)
"""


def worst(capsys, *words):
    status, printed = command(capsys, "worst-case", *words, "plot.enabled=false", "--out", "w")
    assert status == 0, printed
    return pd.read_csv("w/worst_case.csv").set_index("iteration")


@pytest.mark.slow
def test_published_constants(capsys):
    ista = worst(capsys, "solver=ista", "steps=4")
    assert list(ista.worst_case) == pytest.approx([1 / (4 * k) for k in range(1, 5)], rel=1e-5)
    assert list(ista.stated_bound) == pytest.approx(list(ista.worst_case), rel=1e-5)
    assert worst(capsys, "solver=fista", "steps=5").worst_case[5] == pytest.approx(0.03751, rel=2e-4)
    assert list(worst(capsys, "solver=gd", "g=false", "steps=3").worst_case) == pytest.approx(
        [1 / 6, 1 / 10, 1 / 14], rel=1e-5
    )
    pogm = 1 / worst(capsys, "solver=pogm", "steps=10").worst_case
    assert list(pogm[[1, 2, 5, 10]]) == pytest.approx([6.00, 13.87, 47.57, 140.73], abs=0.02)


@pytest.mark.parametrize(
    "words",
    [
        "solver=gd g=false solver.step_factor=1.9",
        "solver=gd g=false mu=0.1 solver.step=optimal",
        "solver=ista mu=0.3 solver.step_factor=0.5",
        "solver=fista g=false mu=0.1 solver.momentum=optimal",
        "solver=fista solver.momentum=simple",
    ],
)
def test_every_stated_bound_covers_the_worst_case(capsys, words):
    table = worst(capsys, *words.split(), "steps=4")
    assert (table.worst_case <= 1.0001 * table.stated_bound).all()


def test_a_users_false_bound_fails_and_is_drawn(capsys):
    claim = "\n    def guarantee(self, *_):\n        return Guarantee('1/(4k²)', lambda k, _: 1 / (4 * k * k))\n"
    own_solver("mine", STEPS.format(""))
    Path("mine_module.py").write_text(Path("mine_module.py").read_text() + claim, "utf-8")
    status, printed = command(capsys, "worst-case", "solver=mine", "steps=3", "plot.dpi=40", "--out", "w")
    assert status == 1 and "FALSE: at k = 2" in printed and Path("w/worst_case.png").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("t *= 1 + (problem.loss.value(x) > 0)", "values of f"),
        ("t /= np.linalg.norm(x)", "norms"),
        ("x = np.maximum(x, 0)", "maximum"),
        ("x = x if x.any() else -x", "entries"),
        ("x = x * x", "entry by entry"),
        ("x = x + np.array([1.0, 2.0])", "constant"),
        ("x = np.random.default_rng().random() * x", "random"),
    ],
)
def test_a_method_that_looks_at_values_is_refused(capsys, line, words):
    own_solver("mine", STEPS.format(line))
    status, printed = command(capsys, "worst-case", "solver=mine", "steps=2", "--out", "w")
    assert status == 2 and words in printed and not Path("w").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [("solver=gd", "g=false"), ("steps=0", "steps"), ("problem=lasso", "does not apply"), ("solver=ista,fista", "one")],
)
def test_bad_keys_are_named(capsys, words, cause):
    status, printed = command(capsys, "worst-case", words)
    assert status == 2 and cause in printed


def test_updates_in_place_act_as_on_arrays(capsys):
    body = """
    x, y = problem.x0.copy(), problem.x0.copy()
    def step(v):
        v -= (v - y) + problem.loss.gradient(y)
    while True:
        alias = x
        step(x)
        y = x + 0.5 * (x - alias)
        yield Iterate(x)
    """
    own_solver("mine", body)
    assert list(worst(capsys, "solver=mine", "g=false", "steps=2").worst_case) == pytest.approx(
        [1 / 6, 1 / 10], rel=1e-5
    )


def test_what_the_program_cannot_tell_is_left_blank_and_refutes_nothing(capsys):
    table = worst(capsys, "solver=gd", "g=false", "solver.step=optimal", "mu=0.5")
    assert table.worst_case[2] == pytest.approx(1 / 162, rel=1e-3) and table.worst_case[6:].isna().all()
    assert worst(capsys, "solver=gd", "g=false", "solver.step_factor=10", "steps=5").worst_case[1] == pytest.approx(
        40.5, rel=1e-4
    )


def test_a_bound_that_depends_on_more_of_f_is_not_compared(capsys):
    own_solver("mine", STEPS.format(""))
    lemma = """
    def guarantee(self, p, _):
        return Guarantee("lemma", lambda k, _: p.objective(p.x0) - np.sum(p.loss.gradient(p.x0) ** 2) / 2)
"""
    Path("mine_module.py").write_text(Path("mine_module.py").read_text() + lemma)
    assert worst(capsys, "solver=mine", "g=false", "steps=1").stated_bound.isna().all()


def test_an_inaccurate_program_is_solved_again_and_flagged(capsys):
    words = "solver=gd", "solver.step_factor=3", "g=false", "steps=8", "plot.enabled=false"
    printed = command(capsys, "worst-case", *words, "--out", "w")[1]
    error = pd.read_csv("w/worst_case.csv").worst_case.iloc[-1] / (4**8 / 2) - 1  # x²/2 attains 4ᵏ/2
    assert abs(error) < 1e-4 and ("solved inaccurately at k" in printed or abs(error) < 1e-6)
