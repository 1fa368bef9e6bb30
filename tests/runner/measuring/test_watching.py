"""A solver that uses a term's raw matrix or an uncounted method has its counts marked as incomplete."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from optrun import problems, runner
from optrun.problems import L1, LeastSquares, Precomposed, Problem, Sum
from optrun.problems.support import array_libraries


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


class Mean:
    """The loss ½‖x − 1‖², with methods that optrun does not know."""

    def __init__(self):
        self.stored_gradient = lambda x: x - 1

    def value(self, x):
        return 0.5 * np.sum(self.batch_gradient(x) ** 2)

    def gradient(self, x):
        return self.batch_gradient(x)

    def batch_gradient(self, x):
        return self.difference(x, 1)

    def sample_gradient(self, x, rows):
        return x - 1

    @staticmethod
    def difference(x, y):
        return x - y

    def lipschitz(self):
        return curvature_of(self)

    def strong_convexity(self):
        return 1.0


def curvature_of(loss):
    return float(loss.batch_gradient(np.full(1, 2.0))[0])


class Subclass(LeastSquares):
    def batch_gradient(self, x):
        return x - 1


class Federation(Mean):
    def __init__(self):
        self.clients = [Mean()]


def descent(gradient_of, each_iteration=None, at_start=None, step=0.5):
    def solve(problem, record):
        x = problem.x0
        if at_start:
            problem.meter.charge(**at_start)
        while True:
            x = x - step * gradient_of(problem.loss, x)
            if each_iteration:
                problem.meter.charge(**each_iteration)
            record(x)

    return solve


def batch(f, x):
    return f.batch_gradient(x)


def compare(loss, solvers, *keys):
    return runner.compare(Problem(loss, L1(0.0), np.zeros(3)), solvers, "plot.enabled=false", *keys)


@pytest.mark.parametrize(
    ("loss", "gradient_of", "named"),
    [
        (Mean(), batch, "Mean.batch_gradient"),
        (Mean(), lambda f, x: f.stored_gradient(x), "Mean.stored_gradient"),
        (Mean(), lambda f, x: f.difference(x, 1), "Mean.difference"),
        (Mean(), lambda f, x: f.sample_gradient(x, 0), "Mean.sample_gradient"),  # there is no n_samples
        (Subclass(np.eye(3), np.ones(3)), batch, "Subclass.batch_gradient"),
        (Sum(Mean(), Mean()), lambda f, x: batch(f.terms[0], x), "Mean.batch_gradient"),
        (Sum(Mean(), Mean()), lambda f, x: f.terms[0].gradient(x), "Mean.gradient"),
        (Precomposed(Mean(), np.eye(3)), lambda f, x: batch(f.h, x), "Mean.batch_gradient"),
        (Federation(), lambda f, x: f.clients[0].gradient(x), "Mean.gradient"),
        (Mean(), lambda f, x: f.gradient(x) / f.lipschitz() * hasattr(f, "batch_gradient"), None),
        (Sum(Mean(), Mean()), lambda f, x: f.gradient(x) / f.lipschitz(), None),
    ],
)
def test_a_call_that_is_not_counted_is_named(capsys, loss, gradient_of, named):
    (run,) = compare(loss, {"ours": descent(gradient_of)}, "stop.max_iter=3").runs
    assert run.status == "max_iter" and run.info["counts_miss"] == named
    printed = " ".join("".join(capsys.readouterr()).split())
    assert (f"uses {named} directly" in printed and "problem.meter.charge(grad=" in printed) == bool(named)


def test_only_a_charge_of_the_right_kind_in_each_iteration_completes_the_counts():
    solvers = {
        "charged": descent(batch, {"grad": 1}),
        "free": descent(batch, {"grad": 0}),
        "only the set-up": descent(batch, at_start={"grad": 1}),
        "only the prox": descent(batch, {"prox": 1}),
    }
    assert compare(Mean(), solvers, "stop.max_iter=3").summary.counts_incomplete.tolist() == [False, False, True, True]


class Shifted(Mean):
    def __init__(self):
        self.centre = 1.0

    def batch_gradient(self, x):
        return x - self.centre


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda term: pickle.loads(pickle.dumps(term))])
def test_a_copy_of_a_watched_term_computes_with_its_own_parameters(duplicate):
    def gradient_of(f, x):
        moved = duplicate(f.terms[0])
        moved.centre = 4.0
        return moved.gradient(x) + 0 * batch(f.terms[0], x)

    (run,) = compare(Sum(Shifted(), Shifted()), {"ours": descent(gradient_of)}, "stop.max_iter=1").runs
    assert run.solution["x"].tolist() == [2, 2, 2] and run.info["counts_miss"] == "Shifted.batch_gradient"


def test_incomplete_counts_win_nothing():
    hidden = descent(lambda f, x: (f.gradient(x) + batch(f, x)) / 2, step=0.9)
    result = compare(Mean(), {"hidden": hidden, "open": descent(lambda f, x: f.gradient(x))}, "plot.rank=n_grad")
    table = result.table(x=["n_grad"], save="table.tex")
    assert table.n_grad[0] < table.n_grad[1]
    cells = [
        line.split(" & ")[1] for line in Path("table.tex").read_text().splitlines() if line[:4] in ("hidd", "open")
    ]
    assert cells == [f"{table.n_grad[0]}", rf"\textbf{{{table.n_grad[1]}}}"]
    overview = (result.folder / "report.html").read_text("utf-8").partition('id="overview"')[2].partition("</table>")[0]
    assert "<td>open</td>" in overview and "hidden" not in overview


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda term: pickle.loads(pickle.dumps(term))])
def test_a_copy_of_a_term_that_converts_arrays_computes_with_its_own_parameters(duplicate, monkeypatch):
    monkeypatch.setattr(array_libraries, "is_array_library_loaded", lambda: True)
    moved = duplicate(array_libraries.converting_copy(Shifted(), copied_from=None))
    moved.centre = 4.0
    assert moved.batch_gradient(np.zeros(1)).tolist() == [-4.0]
