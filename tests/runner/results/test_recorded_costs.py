"""A running total that a solver records is a cost in every figure and table."""

import re
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from optrun import runner
from optrun.problems import InputError
from optrun.runner.results.claims import check_claim
from support import command, write

SOLVER = """
def solve(problem, record, factor=1.0):
    f, g, x, k = problem.loss, problem.regulariser, problem.x0, 0
    t = factor / f.lipschitz()
    while True:
        x, k = g.prox(x - t * f.gradient(x), t), k + 1
        record(x, rounds={rounds} * k, falling=1 / k)
"""
PROBLEM = ("problem.n=40", "problem.p=5", "stop.tol=1e-6", "plot.enabled=false")
LEFT_OUT = "ISTA is left out of the comparison by rounds, which it does not record"


def add_solver(name, rounds):
    write(f"{name}.py", SOLVER.format(rounds=rounds))
    write(f"conf/solver/{name}.yaml", f"_target_: {name}.solve\nfactor: 1.0\n")


def run_sweep(capsys, *keys):
    """Sweep over solvers with the same iterates. `chatty` takes 7 rounds a step, and `sparing` 3 or, if short, 1."""
    add_solver("chatty", 7)
    add_solver("sparing", "(3 if factor == 1 else 1)")
    status, printed = command(capsys, "-m", *PROBLEM, *keys, "hydra.sweep.dir=s")
    assert status == 0
    return runner.load("s"), " ".join(printed.split())


def words_in(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def test_a_recorded_cost_is_in_every_table_and_on_the_axis(capsys):
    result, printed = run_sweep(capsys, "solver=ista,chatty,sparing", "plot.rank=rounds", "plot.x=[rounds]")
    table = pd.read_csv("s/table.csv")
    k = int(table.iteration[0])
    assert table.rounds.fillna(-1).tolist() == [-1, 7 * k, 3 * k] and result.table().rounds[2] == 3 * k
    ranking = printed.partition("iterations / time / rounds")[2]
    assert re.findall("sparing|chatty|ISTA", ranking)[:3] == ["sparing", "chatty", "ISTA"] and LEFT_OUT in printed
    tex = Path("s/table.tex").read_text()
    assert "Method & Rounds" in tex and rf"sparing & \textbf{{{3 * k}}}" in tex and f"chatty & {7 * k} " in tex
    assert "ISTA & n/a" in tex and LEFT_OUT in tex
    page = Path("s/report.html").read_text("utf-8")
    assert "best by rounds" in page and "<td>sparing</td>" in page and LEFT_OUT in page
    figure = result.plot()
    assert [list(line.get_xdata()[:3]) for line in figure.axes[0].lines] == [[0, 7, 14], [0, 3, 6]]
    assert LEFT_OUT in words_in(figure)

    assert check_claim("rounds to 1e-6: [sparing] < 0.43 [chatty]", result.runs).holds
    assert not check_claim("rounds to 1e-6: [sparing] < 0.42 [chatty]", result.runs).holds
    holds, description = check_claim("rounds to 1e-6: [sparing] < [ista]", result.runs)
    assert not holds and "for ista, no cost called rounds was recorded" in description


def test_a_column_that_is_no_cost_is_refused_or_explained(capsys):
    result, printed = run_sweep(capsys, "solver=chatty,sparing", "plot.rank=falling", "plot.x=[falling]")
    assert "plot.rank: falling is not a cost, because it decreases at iteration 2 of chatty" in printed
    assert "plot.x: falling is not a cost" in printed
    for keys, words in [
        ({"select": "falling"}, "decreases"),
        ({"rank": "round"}, "no cost called round.*rounds"),
        ({"rank": "objective"}, "no cost called objective"),
        ({"x": ["bits"]}, "no column bits"),
    ]:
        with pytest.raises(InputError, match=words):
            result.table(**keys)
    status, printed = command(capsys, "report", "s", "plot.rank=bits")
    assert status == 2 and "no cost called bits" in printed


def test_settings_are_selected_and_drawn_by_a_recorded_cost(capsys):
    result, _ = run_sweep(capsys, "solver=sparing", "solver.factor=0.7,1")
    assert result.table(select="iteration").solver.tolist() == ["sparing, factor=1"]
    assert result.table(select="rounds").solver.tolist() == ["sparing, factor=0.7"]
    short, full = result.table().iteration
    assert list(result.plot(against="solver.factor", x=["rounds"]).axes[0].lines[0].get_ydata()) == [short, 3 * full]


def test_profiles_compare_a_recorded_cost(capsys, monkeypatch):
    run_sweep(capsys, "solver=ista,chatty,sparing", "seed=0,1,2,3")
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    assert command(capsys, "report", "s", "plot.x=[rounds]", "plot.limit=0", "plot.pdf=false")[0] == 0
    (figure,) = saved
    chatty, sparing = figure.axes[0].lines
    assert chatty.get_xdata()[1] == pytest.approx(7 / 3) and chatty.get_ydata()[0] == 0 and sparing.get_ydata()[0] == 1
    assert "rounds / best" in words_in(figure) and LEFT_OUT in words_in(figure)


def test_incomplete_counts_win_no_profile_claim_or_selection(capsys, monkeypatch):
    # With factor=1 this solver takes the fewest steps, but reads the loss's matrix without a charge.
    source = SOLVER.format(rounds=1).replace("    while", "    if factor == 1:\n        f.A @ x\n    while")
    write("raw.py", source)
    write("conf/solver/raw.yaml", "_target_: raw.solve\nfactor: 1.0\n")
    result, printed = run_sweep(capsys, "solver=raw", "solver.factor=1,0.5", "seed=0,1,2,3", "plot.rank=n_grad")
    ranking = printed.partition("iterations / time / gradients")[2]
    assert ranking.index("factor = 0.5") < ranking.index("factor = 1")
    assert result.table(select="n_grad").solver.tolist() == ["raw, factor=0.5"]
    assert check_claim("iteration to 1e-6: [factor=1] < [factor=0.5]", result.runs).holds
    holds, description = check_claim("n_grad to 1e-6: [factor=1] < [factor=0.5]", result.runs)
    assert not holds and "counts of raw are incomplete" in description
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    assert command(capsys, "report", "s", "plot.x=[n_grad]", "plot.limit=0", "plot.pdf=false")[0] == 0
    (complete,) = saved[0].axes[0].lines
    assert complete.get_ydata()[0] == 1 and "its counts are incomplete" in words_in(saved[0])
