"""A solver that computes with a term's raw matrix has its counts marked as incomplete."""

from pathlib import Path

import numpy as np
import pandas as pd

from optrun import problems, runner
from optrun.problems import LeastSquares


def by_hand(problem, record):
    f, x = problem.loss, problem.x0
    t = 1 / f.lipschitz()
    while True:
        x = problem.regulariser.prox(x - t * f.A.T @ (f.A @ x - f.b), t)
        record(x)


def only_the_shape(problem, record):
    x, t = np.zeros(problem.loss.A.shape[1]), 1 / problem.loss.lipschitz()
    while True:
        x = problem.regulariser.prox(x - t * problem.loss.gradient(x), t)
        record(x)


def declared(problem, record):
    by_hand(problem, lambda x: problem.meter.charge(grad=1) or record(x))


def test_work_with_the_raw_matrix_is_flagged_in_every_table_and_figure():
    solvers = {"By hand": by_hand, "Shape": only_the_shape, "Declared": declared, "ISTA": "ista"}
    result = runner.compare(problems.lasso(n=30, p=20), solvers, "stop.max_iter=10")
    assert result.summary.counts_incomplete.tolist() == [True, False, False, False]
    assert result.summary.n_product.tolist()[1:] == [20, 20, 20]
    result.table(save="table.tex"), result.table(save="table.csv")
    assert Path("table.tex").read_text().count("counts incomplete") == 1
    assert pd.read_csv("table.csv").counts_incomplete.sum() == 1
    assert "By hand (counts incomplete)" in [text.get_text() for text in result.plot().legends[0].texts]
    assert "A" not in vars(LeastSquares)
