"""A figure agrees with the tables, and its legend names only what it shows."""

import numpy as np
from matplotlib.text import Text

from optrun import runner
from support import SMALL, sweep


def stored(*overrides):
    sweep(*overrides, "hydra.sweep.dir=s")
    return runner.load("s")


def words_on(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def legend(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def test_with_constraints_the_curve_reaches_the_tolerance_where_the_table_says():
    result = stored("problem=basis_pursuit", *SMALL, "solver=pdhg", "stop.max_iter=1000")  # too short to be thinned
    figure = result.plot(x="iteration")
    (axes,) = figure.axes
    iterations, errors = axes.lines[0].get_data()
    assert iterations[np.argmax(errors <= 1e-3)] == result.summary["iteration_to_1e-3"][0]
    assert axes.get_ylabel() == "max(|F − F*| / |F*|, infeasibility)" and "The infeasibility is" in words_on(figure)


def test_a_solver_without_values_on_an_axis_is_named_in_a_note_and_not_in_the_legend():
    result = stored(*SMALL, "solver=fista,admm", "problem.rho_ratio=0.1,0.2", "stop.tol=1e-4")
    for keys in ({"bounds": False}, {"against": "problem.rho_ratio"}):
        figure = result.plot(x="n_grad", **keys)
        assert legend(figure) == ["FISTA"] and ". ADMM is not shown: it makes no gradient calls." in words_on(figure)
    one_problem = runner.load(*(run.folder for run in result.runs if run.info["config"]["problem"]["rho_ratio"] == 0.1))
    figure = one_problem.plot(x=["iteration", "n_grad"], bounds=False)
    assert legend(figure) == ["FISTA", "ADMM"] and "In one panel, ADMM is not shown" in words_on(figure)


def test_a_figure_in_which_no_solver_has_values_says_why():
    figure = stored(*SMALL, "solver=admm", "stop.max_iter=20").plot(x="n_hess")
    assert not legend(figure) and "ADMM is not shown: it computes no Hessians." in words_on(figure)
