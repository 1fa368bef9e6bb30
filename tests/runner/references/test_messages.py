"""Every output tells a global bound, a local bound and no bound apart."""

import numpy as np
import pandas as pd
import pytest

from optrun import runner
from optrun.problems import Box, LeastSquares, Precomposed, Problem, Zero
from optrun.runner.results.notes import summarise_reference
from support import reference_of, run


class Quadratic:
    """A loss with a value and a gradient only, which is too little for a global bound."""

    def value(self, x):
        return float(x @ (np.arange(1, 4) * x) / 2 - x.sum())

    def gradient(self, x):
        return np.arange(1, 4) * x - 1


def least_squares(perturbation):
    """Return a problem whose last column is its first plus noise of this size."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((12, 4))
    A[:, -1] = A[:, 0] + perturbation * A[:, -1]
    return Problem(LeastSquares(A, rng.standard_normal(12)), Zero(), np.zeros(4))


@pytest.mark.parametrize(
    ("kind", "problem", "words"),
    [
        ("global", least_squares(1.0), "certified to"),
        ("local", Problem(Quadratic(), Zero(), np.zeros(3)), "locally certified to"),
        ("none", least_squares(1e-15), "NOT CERTIFIED"),
    ],
)
def test_each_output_names_the_kind_of_the_reference(capsys, kind, problem, words):
    result = runner.compare(problem, "fista_restart", "plot.dpi=30", "plot.pdf=false", "stop.max_iter=400")
    printed, stored = capsys.readouterr().out, result.runs[0]
    reference = stored.info["reference"]
    assert reference["kind"] == kind and reference["certified"] == (kind == "global")
    assert (reference["width"] is None) == (kind == "none")
    assert (stored.status == "converged") == (kind != "none")

    summary = pd.read_parquet(result.folder / "summary.parquet")
    assert list(summary.reference_kind) == [kind]
    assert summary["iteration_to_1e-6"].isna().all() == (kind == "none")

    table, report = ((result.folder / name).read_text("utf-8") for name in ("table.tex", "report.html"))
    assert ("not certified" in table) == (kind == "none")
    for text in (printed, summarise_reference([stored]).note.plain, report):
        assert words in text
    for text in (printed, summarise_reference([stored]).note.plain, report, table):
        assert ("locally certified" in text) == (kind == "local")


def test_nearly_dependent_columns_bar_the_local_bound():
    reference = reference_of(least_squares(1e-15))
    assert reference.kind == "none" and "dependent" in reference.why_not_global


def test_repeated_rows_do_not_bar_the_local_bound():
    rng = np.random.default_rng(0)
    A, C = rng.standard_normal((10, 20)), rng.standard_normal((8, 20))
    loss = LeastSquares(np.vstack([A, A]), rng.standard_normal(20))
    reference = reference_of(Problem(loss, Precomposed(Box(upper=1.0), C), np.zeros(20)))
    assert reference.width <= 1e-9
    assert reference.value == pytest.approx(np.sum((loss.b[:10] - loss.b[10:]) ** 2) / 4, rel=1e-9)


def test_rounded_dependent_equations_are_named_and_not_refused_as_infeasible(capsys):
    A = np.random.default_rng(1).standard_normal((8, 4))
    np.savez("rounded.npz", A=A.round(7), b=(A @ [1.0, 0, -2, 0]).round(7))
    result = run("problem=basis_pursuit", "problem.data=rounded.npz", "solver=auto", "stop.max_iter=1")
    assert result.info["reference"]["value"] == pytest.approx(3, rel=1e-6)
    assert "nearly but not exactly dependent" in capsys.readouterr().err
