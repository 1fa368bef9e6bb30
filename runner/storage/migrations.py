"""Convert the content of run.json and sweep.json from older formats to the current one.

The conversion happens in memory, each time a file is read. The stored files are never changed.
"""

from typing import Any

# _TABLE_KEYS are the config keys for reading a data file. _SAMPLE_KEYS adds those for the samples of a linear model.
_TABLE_KEYS = {"columns": None, "drop": None, "missing": "refuse", "standardise": False, "sheet": None, "arrays": None}
_SAMPLE_KEYS = _TABLE_KEYS | {
    "positive": None,
    "intercept": False,
    "test_fraction": 0.0,
    "density": 1.0,
    "correlation": 0.0,
    "condition": None,
}
_PROBLEMS_WITH_SAMPLES = ("lasso", "ridge", "logistic", "simplex")

# For each format, the config keys that it added to each packaged problem, with the values that describe an older run.
_ADDED_PROBLEM_KEYS: dict[int, dict[str, dict[str, Any]]] = {
    2: {
        **dict.fromkeys(_PROBLEMS_WITH_SAMPLES, _SAMPLE_KEYS),
        "least_squares": _SAMPLE_KEYS | {"group_size": 2, "groups": None, "radius": 1.0},
        "graphical_lasso": _TABLE_KEYS,
        **{name: {"arrays": None, "page": None} for name in ("tv_denoise", "poisson_deblur")},
        "quadratic_2d": {"lower": None},
    },
    3: {
        **{name: {"categorical": None} for name in (*_PROBLEMS_WITH_SAMPLES, "least_squares", "graphical_lasso")},
        "linear_model": {"categorical": None, "classes": 3},
        "nmf": _TABLE_KEYS | dict.fromkeys(("data", "header", "decimal", "categorical")),
        "matrix_completion": {"radius": None},
    },
}

# The optimal value F* is known not to be zero if its relative duality gap is below _SMALL_GAP, and |F*| is above
# _ROUNDING_LEVEL. Below that level, F* and its lower bound may both be rounding errors.
_SMALL_GAP = 1e-3
_ROUNDING_LEVEL = 1e-10
_USUAL_RESOLUTION = 1e-14  # the relative resolution of F, where a format did not record it


def migrate_config(config: dict[str, Any], version: int) -> dict[str, Any]:
    """Return a config that was stored in format `version`, with the keys of later formats added.

    An old run and a new run of the same problem then have equal configs, and so can be drawn in one figure.
    """
    problem = dict(config["problem"])
    target = str(problem.get("_target_"))
    for added_in, keys_by_problem in _ADDED_PROBLEM_KEYS.items():
        if version < added_in:
            for key, value in keys_by_problem.get(target.removeprefix("optrun.problems."), {}).items():
                problem.setdefault(key, value)
    if isinstance(config.get("reference"), dict):
        config = config | {"reference": config["reference"] | {"x_star": config["reference"].get("x_star")}}
    if version >= 3:
        return config | {"problem": problem}

    if target.startswith("optrun.problems."):
        problem.setdefault("x0", None)
    solver = dict(config["solver"])
    if solver.get("_target_") == "optrun.solvers.FrankWolfe":
        solver.setdefault("variant", "plain")
    return config | {"problem": problem, "solver": solver, "warm_start": False}


def migrate_run(content: dict[str, Any]) -> dict[str, Any]:
    """Return the content of a run.json as the current format has it. The entry `format_version` is left as stored."""
    version = int(content["format_version"])
    content = content | {"config": migrate_config(content["config"], version)}
    if version < 4:
        content["methods"] = []  # they were not recorded
    reference = content.get("reference")
    if reference and "kind" not in reference:
        # Earlier formats had no local bounds. Without a bound, their `width` was the resolution of F.
        is_certified = reference["certified"]
        resolution = min(reference["width"], _USUAL_RESOLUTION) if is_certified else reference["width"]
        added = {"kind": "global" if is_certified else "none", "resolution": resolution}
        content["reference"] = reference = reference | added
    if version < 3 and reference:
        is_scaled_by_start = reference.get("value") is not None and reference.get("scale") != abs(reference["value"])
        content["reference"] = reference | {"scale_kind": "start" if is_scaled_by_start else "optimum"}
        if is_scaled_by_start and content.get("final"):
            content["doubt"] = _status_warning(content)
    return content


def _status_warning(content: dict[str, Any]) -> dict[str, Any] | None:
    """Return a warning for a run whose errors were divided by F(x⁰) − F*, or None if that scale was harmless.

    Formats 1 and 2 divided the error F(x) − F* by F(x⁰) − F*, and not by |F*|, whenever the former was far larger. From
    a very bad starting point x⁰, a run could therefore be called converged while still far from the minimum.
    """
    reference, problem = content["reference"], content["config"]["problem"]
    optimum, lower_bound = reference["value"], reference.get("lower_bound")
    last_objective = content["final"].get("objective") or 0
    explanation = (
        f"its errors were measured against F(x⁰) − F* = {reference['scale']:.1e}, "
        f"and it ended as {content['status']} at F = {last_objective:.4g}, where F* = {optimum:.4g}"
    )
    has_small_gap = lower_bound is not None and abs(optimum - lower_bound) < _SMALL_GAP * abs(optimum)
    if has_small_gap and abs(optimum) > _ROUNDING_LEVEL:
        return {"is_false": True, "words": f"FALSE VERDICT: {explanation}"}

    # `_target_` is the import path of the problem's builder. `_object_` marks a problem that no config can build again.
    is_packaged = str(problem.get("_target_")).startswith("optrun.") and "_object_" not in problem
    if is_packaged and problem.get("data") is None and problem.get("x0") is None:
        return None  # with generated data, the default starting point is of a sensible size
    return {
        "is_false": False,
        "words": f"VERDICT IN DOUBT: {explanation}. The stored files cannot show whether that F is close enough to F*",
    }
