import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, MultiTaskLasso

from support import run


def table(rng):
    frame = pd.DataFrame(rng.standard_normal((90, 3)) * [1, 10, 100] + 5, columns=["u", "v", "w"])
    frame["a"], frame["b"] = frame.u + rng.standard_normal(90), 0.1 * frame.v + rng.standard_normal(90)
    return frame


def test_classes_in_a_file_against_scikit_learn():
    frame = table(np.random.default_rng(0))
    frame["kind"] = np.array(["ash", "elm", "oak"])[np.digitize(frame.pop("a") + frame.pop("b"), [5, 6])]
    frame.to_csv("trees.csv", index=False)
    keys = ("problem=linear_model", "problem.data=trees.csv", "problem.loss=multinomial", "solver=auto")
    result = run(*keys, "problem.regulariser=squared_l2", "problem.rho=0.01", "stop.tol=1e-12")
    model = LogisticRegression(C=1 / 0.9, tol=1e-12, solver="newton-cholesky").fit(frame[["u", "v", "w"]], frame.kind)
    ours = pd.read_csv(result.folder / "coefficients.csv", index_col="name")
    assert list(ours.columns) == ["ash", "elm", "oak"]
    assert pytest.approx(model.coef_, abs=1e-4) == ours.to_numpy()[:3].T
    held_out = run(*keys, "problem.standardise=true", "problem.test_fraction=0.3", "metrics=[test_error]").trace
    assert held_out.test_error[0] == pytest.approx(2 / 3) and held_out.test_error.iloc[-1] < 0.6


def test_several_targets_against_scikit_learn():
    frame = table(np.random.default_rng(1))
    frame.to_csv("two.csv", index=False)
    keys = ("problem.target=[a,b]", "problem.regulariser=group_l1", "problem.rho=0.1", "problem.standardise=true")
    result = run("problem=linear_model", "problem.data=two.csv", *keys, "solver=auto", "stop.tol=1e-12")
    X = frame[["u", "v", "w"]].to_numpy()
    model = MultiTaskLasso(alpha=0.1, tol=1e-14).fit((X - X.mean(0)) / X.std(0), frame[["a", "b"]])
    ours = pd.read_csv(result.folder / "coefficients.csv", index_col="name")
    predicted = X @ ours.to_numpy()[:3] + ours.loc["(intercept)"].to_numpy()
    assert list(ours.columns) == ["a", "b"]
    assert predicted == pytest.approx(model.predict((X - X.mean(0)) / X.std(0)), abs=1e-4)
