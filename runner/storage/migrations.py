"""Older formats, brought up to date as they are read. The files themselves are never changed."""

from typing import Any

_TABLE = {"columns": None, "drop": None, "missing": "refuse", "standardise": False, "sheet": None, "arrays": None}
_SAMPLES = _TABLE | {
    "positive": None,
    "intercept": False,
    "test_fraction": 0.0,
    "density": 1.0,
    "correlation": 0.0,
    "condition": None,
}
# The keys that format 2 added to each problem, at the values that describe a run of format 1.
_ADDED_KEYS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("lasso", "ridge", "logistic", "simplex"), _SAMPLES),
    "least_squares": _SAMPLES | {"group_size": 2, "groups": None, "radius": 1.0},
    "graphical_lasso": _TABLE,
    **{name: {"arrays": None, "page": None} for name in ("tv_denoise", "poisson_deblur")},
    "quadratic_2d": {"lower": None},
}


def current_config(config: dict[str, Any], version: int) -> dict[str, Any]:
    """With the new keys written out, an old run and a new one of the same problem have the same config."""
    if version >= 2:
        return config
    problem = config["problem"]
    added = _ADDED_KEYS.get(str(problem.get("_target_")).removeprefix("optrun.problems."), {})
    return config | {"problem": problem | {key: value for key, value in added.items() if key not in problem}}
