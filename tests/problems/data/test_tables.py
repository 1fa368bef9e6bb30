"""The classic tables, in miniature: categories, indices, gaps and names."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.linear_model import Lasso, Ridge

from optrun import problems
from optrun.problems import InputError, read_samples
from optrun.problems.linalg import dense
from support import command, reference_of, run

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "hits": RNG.integers(50, 200, 30),
        "league": RNG.choice(["N", "A"], 30),
        "region": RNG.choice(["West", "east", "South"], 30),
        "rookie": RNG.random(30) < 0.5,
        "salary": RNG.normal(500, 100, 30).round(1),
    }
)
NAMES = ["hits", "league=N", "region=South", "region=West", "rookie=True"]
DESIGN = np.c_[FRAME.hits, FRAME.league == "N", FRAME.region == "South", FRAME.region == "West", FRAME.rookie]
PLAYERS = [f"Player no. {number}" for number in range(30)]


def saved(frame, name="a.csv", **options):
    frame.to_parquet(name) if name.endswith("parquet") else frame.to_csv(name, **{"index": False} | options)
    return name


def leading(**columns):
    return pd.concat([pd.DataFrame(columns), FRAME], axis=1)


FORMS = {
    "csv": lambda: saved(FRAME),
    "semicolons": lambda: saved(FRAME, sep=";", decimal=","),
    "parquet": lambda: saved(FRAME.astype({"region": "category"}), "a.parquet"),
    "frame": lambda: FRAME,
    "frame and series": lambda: (FRAME.drop(columns="salary"), FRAME.salary),
    "path": lambda: Path(saved(FRAME)),
    "names": lambda: saved(leading(Name=PLAYERS)),
    "hashes": lambda: saved(leading(code=[f"{'#' * (k % 7 == 0)}A{k}" for k in range(30)])),
    "row.names": lambda: saved(leading(**{"row.names": np.r_[1:10, 11:32]})),
    "saved twice": lambda: saved(leading(**{"Unnamed: 0": range(30)}), index=True),
    "dates": lambda: saved(leading(Day=pd.date_range("2024-01-01", periods=15).repeat(2))),
    "typed dates": lambda: leading(Day=pd.date_range("2024-01-01", periods=30)),
    "american dates": lambda: saved(leading(Day=[f"1/{k + 1}/2024" for k in range(30)])),
}


@pytest.mark.parametrize("form", FORMS)
def test_words_become_indicators_and_leading_labels_an_index(form):
    samples = read_samples(FORMS[form]())
    assert samples.names == NAMES and np.array_equal(samples.A, DESIGN) and np.array_equal(samples.b, FRAME.salary)
    assert "indicators of South, West, with the baseline category east" in "; ".join(samples.source.notes)


def test_a_table_of_words_alone_loses_no_row_to_a_header():
    words = FRAME[["region", "rookie", "league"]]
    for header in (True, False):
        assert np.array_equal(read_samples(saved(words, header=header)).A, DESIGN[:, 2:])


@pytest.mark.parametrize(
    ("frame", "keys", "words"),
    [
        (FRAME.assign(hits=["lots", *FRAME.hits[1:]]).iloc[::-1], {}, r"line 31: .*'lots'.*problem.drop=\[hits\]"),
        (FRAME.assign(league=PLAYERS), {}, r"30 different texts.*problem.drop=\[league\]"),
        (FRAME.assign(league=["<5", "<10"] * 15), {}, "'<5', which is not a finite number"),
        (FRAME.assign(league=[None, *FRAME.league[1:]]), {}, "line 2: .*missing value.*problem.missing=drop"),
        (FRAME, {"target": "region"}, "third class.*problem.positive="),
        (FRAME, {"target": "region", "positive": "North"}, "no class of column 'region', which has east, south, west"),
        (FRAME, {"drop": ["hit"]}, "no column 'hit' for problem.drop.*hits"),
        (FRAME, {"columns": ["salary"]}, "leave no feature"),
        (FRAME, {"target": "salary", "drop": ["salary"]}, "which is the target"),
        (FRAME, {"test_fraction": 0.001}, "leaves none"),
    ],
)
def test_refusals_show_their_remedy(frame, keys, words):
    with pytest.raises(InputError, match=words):
        read_samples(saved(frame), **keys)


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_rows_with_gaps_go_only_when_asked_and_only_for_columns_in_use(name):
    frame = FRAME.astype({"league": "category", "hits": "Int64"})
    frame.loc[[1, 2], "league"], frame.loc[3, "hits"], frame.loc[4, "salary"] = None, None, None
    with pytest.raises(InputError, match=r"missing value.*problem\.missing=drop"):
        read_samples(saved(frame, name), target="league", columns=["rookie"])
    assert np.array_equal(read_samples(name, missing="drop").A, np.delete(DESIGN, [1, 2, 3, 4], axis=0))
    assert len(read_samples(name, missing="drop", drop=["league"]).b) == 28


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_array])
def test_the_keys_apply_to_arrays_too(layout):
    A = DESIGN.astype(float)
    A[7, 2] = np.nan
    samples = read_samples((layout(A), FRAME.salary.to_numpy()), columns=[2, 0], missing="drop")
    assert samples.names == ["2", "0"] and np.array_equal(dense(samples.A), np.delete(A, 7, axis=0)[:, [2, 0]])


def test_any_class_can_be_the_positive_one():
    assert np.array_equal(read_samples(FRAME, target="region", positive="West").b > 0, FRAME.region == "West")
    assert np.array_equal(read_samples(FRAME, target="league", positive="A").b, -read_samples(FRAME, target="league").b)
    assert np.array_equal(read_samples(FRAME, target="rookie", positive=False).b < 0, FRAME.rookie)


def test_ids_flags_and_scales_get_a_warning_with_the_override_to_type(capsys):
    saved(FRAME.assign(**{"patient id": RNG.permutation(900)[:30], "train": ["T", "F"] * 15}))
    keys = ("problem=linear_model", "problem.data=a.csv", "problem.target=salary", "solver=auto", "plot.enabled=false")
    printed = command(capsys, *keys, "hydra.run.dir=r")[1]
    override = "problem.drop=['patient id',train]"
    assert override in printed and override in Path("r/run.json").read_text("utf-8") and "standardise=true" in printed
    assert "warning" not in command(capsys, *keys, override, "problem.standardise=true")[1]


@pytest.mark.parametrize(("name", "is_id"), [("patient id", True), ("humidity index", False), ("acid number", False)])
def test_only_an_id_may_repeat_and_still_be_taken_for_one(capsys, name, is_id):
    saved(FRAME.assign(**{name: np.arange(30) % 7}))
    keys = ("problem=linear_model", "problem.data=a.csv", "problem.target=salary", "solver=auto", "plot.enabled=false")
    assert (f"problem.drop=['{name}']" in command(capsys, *keys)[1]) == is_id


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csc_array])
def test_standardising_goes_by_the_training_rows_and_only_scales_a_sparse_matrix(layout):
    data = (layout(np.c_[DESIGN, np.full(30, 0.1)]), FRAME.salary.to_numpy())
    raw, scaled = (read_samples(data, test_fraction=0.2, standardise=flag) for flag in (False, True))
    A, centre = dense(raw.A)[:, :-1], layout is np.asarray
    assert sorted([*raw.b, *raw.test[1]]) == sorted(FRAME.salary) and len(raw.b) == 24
    for before, after in ((raw.A, scaled.A), (raw.test[0], scaled.test[0])):
        assert dense(after)[:, :-1] == pytest.approx((dense(before)[:, :-1] - centre * A.mean(axis=0)) / A.std(axis=0))
        assert dense(after)[:, -1] == pytest.approx(0.0 if centre else 0.1)


@pytest.mark.parametrize(
    ("keys", "model"),
    [
        (["problem=linear_model", "problem.rho=3"], Lasso(3, tol=1e-14)),
        (["problem=lasso", "problem.rho=90", "problem.intercept=true"], Lasso(3, tol=1e-14)),
        (["problem=ridge", "problem.rho=5", "problem.intercept=true", "solver=admm"], Ridge(5)),
    ],
)
def test_coefficients_have_their_names_and_the_original_units(keys, model):
    saved(FRAME.rename(columns={"hits": "=SUM(A1) $x$"}))
    result = run(
        "solver=auto", *keys, "problem.data=a.csv", "problem.standardise=true", "stop.tol=0", "stop.max_iter=300"
    )
    model.fit((DESIGN - DESIGN.mean(axis=0)) / DESIGN.std(axis=0), FRAME.salary)
    slopes = model.coef_ / DESIGN.std(axis=0)
    names, values = zip(*list(csv.reader((result.folder / "coefficients.csv").open()))[1:], strict=True)
    assert list(names) == ["'=SUM(A1) $x$", *NAMES[1:], "(intercept)"]
    assert np.array(values, float) == pytest.approx(
        [*slopes, model.intercept_ - slopes @ DESIGN.mean(axis=0)], rel=1e-6
    )


@pytest.mark.parametrize("problem", ["linear_model", "graphical_lasso"])
def test_figures_show_the_names_as_text(capsys, problem):
    saved(FRAME.rename(columns={"hits": "$a_b^$"}))
    Path("text.mplstyle").write_text("svg.fonttype: none")
    keys = ("solver=auto", "problem.standardise=true", "plot.svg=true", "plot.pdf=false", "plot.style=text.mplstyle")
    assert command(capsys, f"problem={problem}", "problem.data=a.csv", *keys, "hydra.run.dir=r")[0] == 0
    assert all(f">{name}<" in Path("r/solution.svg").read_text("utf-8") for name in ("$a_b^$", "region=West"))


def test_the_graphical_lasso_takes_the_keys_of_a_table():
    frame = leading(Date=pd.date_range("2024-01-01", periods=30)).assign(other=RNG.random(30))
    wanted = ["hits", "salary", "other"]
    for data in (frame, saved(frame[[*wanted, "rookie"]].cov(), index=True)):
        problem = problems.graphical_lasso(data=data, columns=wanted, standardise=True)
        assert np.allclose(problem.loss.S, frame[wanted].corr()) and list(problem.features.names) == wanted


def test_generated_features_have_the_correlation_or_the_condition_asked_for():
    A = problems.lasso(n=20_000, p=4, correlation=0.8).loss.A
    assert np.cov(A.T)[0] == pytest.approx(0.8 ** np.arange(4), abs=0.03)
    assert np.linalg.cond(problems.ridge(n=30, p=10, condition=1e6).loss.A) ** 2 == pytest.approx(1e6)


def test_groups_by_label_or_by_name():
    def optimum(groups):
        return reference_of(problems.linear_model(data=FRAME, regulariser="group_l1", rho=2, groups=groups)).value

    assert optimum([["region"], ["hits", "rookie"]]) == pytest.approx(optimum(["a", 1, 2, 2, "a"]), rel=1e-11)
    assert optimum([["region"]]) > optimum([["region"], ["hits", "rookie"]])


@pytest.mark.parametrize(
    ("text", "names", "rows", "note"),
    [
        ("id,x,y\n1,1.5,2\n#2,999,999\n3,2.5,4\n4,3.5,7", ["x"], 3, "commented out with # are left out: line 3"),
        ("date,x,y\n2012.9,1,2\n2012.9,2,4\n2013.5,3,7", ["date", "x"], 3, ""),
        ("gene,y\nAA,1\nAa,2\naa,3\naa,4", ["gene=Aa", "gene=aa"], 4, ""),
        ("pool,y\nNone,1\nGood,2\nNone,3", ["pool=None"], 3, ""),
    ],
)
def test_what_only_looks_like_an_index_a_gap_or_a_row(text, names, rows, note):
    Path("a.csv").write_text(text)
    samples = read_samples("a.csv", missing="drop")
    assert (samples.names, len(samples.b)) == (names, rows) and note in "; ".join(samples.source.notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,2019,2020\nA,1.5,2.5\nB,2,3\nC,4,5", "could be column names or data"),
        ("weight,x,y\n12kg,1,2\n15kg,2,4\n19kg,3,7", "'12kg', which is not a finite number"),
        ("x,z,y\n1,inf,2\n2,-inf,4\n3,inf,7", "'inf', which is not a finite number"),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_samples("a.csv")


def test_a_long_constant_column_is_not_taken_to_vary():
    A = scipy.sparse.csc_array(np.c_[np.full(1000, 0.1), np.arange(1000)])
    assert read_samples((A, np.arange(1000.0)), standardise=True).A[0, 0] == 0.1


@pytest.mark.parametrize(("other", "levels"), [("Café", 3), ("café.", 3), ("ｃafé", 3), ("cafe\u0301", 2)])
def test_a_level_that_is_typed_in_two_ways_is_one_or_gets_a_warning(other, levels):
    samples = problems.read_samples(
        pd.DataFrame({"a": range(6), "drink": ["café", "tea", other] * 2, "y": np.arange(6.0)})
    )
    assert len(samples.names) == levels and ("different levels" in " ".join(samples.source.warnings)) == (levels == 3)
