"""`optrun help problem=NAME` lists exactly the keys that can change that problem."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
import tifffile
import yaml

from optrun import problems
from optrun.problems import InputError
from optrun.problems.support.fingerprint import fingerprint
from support import ROOT, command

PROBLEMS = sorted(path.stem for path in (ROOT / "conf/problem").glob("*.yaml"))
SMALL_SIZES = {"n": 24, "p": 4, "s": 2, "size": 8, "rank": 2, "steps": 3}
TABLES = [{"data": "table.csv"}, {"data": "signs.csv"}]

# For each key: the settings of other keys under which it might matter, and values to compare under each setting.
TRIALS = {
    "data": ([{}], [None, "table.csv", "signs.csv", "signal.npy", "photograph", "program.npz"]),
    "header": ([{"data": "numbered.csv"}], [True, False]),
    "decimal": ([{"data": "thousands.csv"}], ["point", "comma"]),
    "columns": (TABLES, [None, ["a", "b"]]),
    "drop": (TABLES, [None, ["a"]]),
    "categorical": ([*TABLES, {"data": "table.csv", "standardise": True}], [None, ["code"]]),
    "missing": ([{"data": "incomplete.csv"}], ["refuse", "drop"]),
    "standardise": (TABLES, [False, True]),
    "sheet": ([{"data": "book.xlsx"}], [0, 1]),
    "arrays": ([{"data": "arrays.npz"}], [["first"], ["second"], ["first", "psf"], ["second", "psf"]]),
    "target": ([*TABLES, {"data": "two_labels.csv"}], ["a", "b", "y", "z", "code"]),
    "positive": (TABLES, [1, 2]),
    "page": ([{"data": "stack.tif"}], [0, 1]),
    "content": ([*TABLES, {"data": "symmetric.npy"}], ["prices", "factors", "samples", "covariance"]),
    "x0": ([{}], [None, "random"]),
    "seed": ([{"x0": "random"}], [0, 1]),
    "rho": ([{}], [0.3, 0.4]),
    "rho_ratio": ([{}], [None, 0.5]),
    "test_fraction": ([{}], [0.0, 0.25]),
    "correlation": ([{}], [0.0, 0.5]),
    "condition": ([{}], [None, 10, 20]),
    "density": ([{}], [1.0, 0.7]),
    "loss": ([{}], ["least_squares", "huber", "l1"]),
    "loss_width": ([{"loss": "huber"}], [1.0, 2.0]),
    "quantile": ([{"loss": "quantile"}], [0.5, 0.3]),
    "classes": ([{"loss": "multinomial"}], [2, 3]),
    "regulariser": ([{}], ["l1", "tv", "wavelet"]),
    "weights": ([{"regulariser": "weighted_l1"}], [None, [1, 2, 3, 4]]),
    "l1_ratio": ([{"regulariser": "elastic_net"}], [0.5, 0.2]),
    "power": ([{"regulariser": "power"}], [1.5, 3.0]),
    "delta": ([{"regulariser": "huber"}], [0.1, 0.2]),
    "lower": ([{"regulariser": "box"}, {}], [-0.2, -0.3, None, [-5, -5]]),
    "upper": ([{"regulariser": "box"}], [0.2, 0.3]),
    "rows": ([{"regulariser": "nuclear"}], [1, 2]),
    "group_size": ([{"regulariser": "group_l1"}], [2, 4]),
    "groups": ([{"regulariser": "group_l1"}], [None, [0, 1, 1, 1]]),
    "radius": ([{"regulariser": "l1_ball"}, {}], [1.0, 2.0]),
    "observed": ([{"operator": "mask"}, {}], [0.4, 0.8]),
    "operator": ([{}], ["blur", "mask"]),
    "tv": ([{}], ["anisotropic", "isotropic"]),
    "graph": ([{}], ["chain", "random"]),
}


@pytest.fixture
def files():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(1, 2, (24, 2)).round(3), columns=["a", "b"])
    table = table.assign(code=rng.permutation([1, 2, 3] * 8), y=rng.permutation([1, 2] * 12))
    table.to_csv("table.csv", index=False)
    np.save("signal.npy", table.a)
    np.savez("program.npz", P=np.eye(2))
    np.save("symmetric.npy", np.eye(3) + 0.2)
    signs = {name: rng.permutation([-1, 1] * 12) for name in ("y", "z")}
    pd.DataFrame({"a": table.a - 1.5, **signs}).to_csv("two_labels.csv", index=False)
    table.assign(a=table.a - 1.5, b=table.b - 1.5, code=table.code - 2).to_csv("signs.csv", index=False)
    return table


def write_variants(table, is_signed):
    """Write the table in the forms in which the keys for reading matter. With `is_signed`, features have both signs."""
    table = table[["a", "b", "y"]] - ([1.5, 1.5, 0] if is_signed else 0)
    table.to_csv("numbered.csv", index=False, header=False)
    pd.DataFrame({"a": table.a + np.sign(table.a), "b": table.b + np.sign(table.b), "y": table.y.astype(int)}).to_csv(
        "thousands.csv", index=False, float_format="%.3f"
    )
    table.assign(a=[None, *table.a[1:]]).to_csv("incomplete.csv", index=False)
    with pd.ExcelWriter("book.xlsx") as book:
        table.to_excel(book, sheet_name="all", index=False)
        table[1:].to_excel(book, sheet_name="most", index=False)
    matrix = table.to_numpy() if is_signed else np.round(table.to_numpy() * [9, 9, 1])
    np.savez("arrays.npz", first=matrix, second=matrix[1:], psf=np.ones((3, 3)))
    tifffile.imwrite("stack.tif", np.arange(128, dtype="u1").reshape(2, 8, 8), photometric="minisblack")


def outcome(function, keys):
    """Return a fingerprint of the problem that the keys give, or None if they are refused."""
    try:
        problem = function(**keys)
    except InputError:
        return None
    return fingerprint(problem.loss, problem.regulariser, problem.x0)


def can_change_the_problem(function, key):
    parameters = inspect.signature(function).parameters
    sizes = {name: size for name, size in SMALL_SIZES.items() if name in parameters}
    default = sizes.get(key, parameters[key].default)
    if key in TRIALS:
        settings, values = TRIALS[key]
    elif isinstance(default, bool):
        settings, values = [{}], [False, True]
    else:
        settings, values = [{}], [default, default + 1 if isinstance(default, int) else default / 2]
    for setting in settings:
        if set(setting) <= set(parameters):
            outcomes = {outcome(function, sizes | setting | {key: value}) for value in values}
            # problem.missing decides whether there is a problem at all.
            if len(outcomes if key == "missing" else outcomes - {None}) > 1:
                return True
    return False


@pytest.mark.parametrize("name", PROBLEMS)
def test_help_lists_exactly_the_keys_that_can_change_a_problem(capsys, files, name):
    config = yaml.safe_load((ROOT / f"conf/problem/{name}.yaml").read_text("utf-8"))
    function = getattr(problems, config.get("problem", config)["_target_"].rpartition(".")[2])
    write_variants(files, is_signed=name == "log_sum_exp")  # which needs 0 in the convex hull of its rows
    listed = re.findall(r"^  \+?problem\.(\w+)=", command(capsys, "help", f"problem={name}")[1], re.MULTILINE)
    effective = [key for key in inspect.signature(function).parameters if can_change_the_problem(function, key)]
    assert set(listed) == set(effective)


def test_asking_for_a_key_that_does_not_apply_says_so(capsys):
    status, printed = command(capsys, "help", "problem=trend_filter", "problem.rho_ratio")
    assert status == 2 and "problem=trend_filter has no key problem.rho_ratio" in printed
