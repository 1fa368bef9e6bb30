"""This module describes a problem or a solver that was made in Python as a section of a job's config.

Where possible, the section has a `_target_` and arguments from which `optrun rerun` can build the object again.
Otherwise it has the key `_object_`, whose value is a short hash of the object. A `_target_` is the import path of the
function or class to call.
"""

import dataclasses
import inspect
import math
import os
import sys
from typing import Any

from optrun.problems.problem import Problem
from optrun.problems.support.fingerprint import fingerprint, source_of
from optrun.problems.support.shared_keys import recipe_of
from optrun.runner.config import targets

# A config holds this many hexadecimal digits of a fingerprint.
_FINGERPRINT_DIGITS = 12


def problem_config(problem: Problem) -> dict[str, Any]:
    """Return the `problem` section of the config of a job that is given this object."""
    recipe = recipe_of(problem)  # the packaged function and the arguments that built the problem, if one did
    if recipe is None:
        return {"name": problem.title or "problem", "_object_": _problem_fingerprint(problem)}
    name = recipe.function
    keys = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in recipe.keys.items()}
    storable = {key: value for key, value in keys.items() if _is_storable(value)}
    config = {"name": name, **targets.with_defaults({"_target_": f"optrun.problems.{name}", **storable}, "problem")}
    if "seed" in inspect.signature(targets.locate(config, name)).parameters:
        config.setdefault("seed", 0)  # The object was made with this default, whatever the seed of the run is.
    if len(storable) < len(keys):
        config |= dict.fromkeys(keys.keys() - storable.keys())
        config["_object_"] = _problem_fingerprint(problem)
    return config


def solver_config(solver: object) -> dict[str, Any]:
    """Return the `solver` section of the config of a job that is given this object, function or `functools.partial`.

    A section with `_object_` also has `_code_`, a fingerprint of the solver's source code without its parameters.
    """
    definition = solver if inspect.isfunction(solver) else type(solver)
    unwrapped = getattr(solver, "func", definition)
    name = getattr(unwrapped, "__name__", "solver")
    parameters = getattr(solver, "keywords", None) or getattr(solver, "__dict__", {})
    storable = {}
    for key, value in parameters.items():
        is_numpy_scalar = hasattr(value, "item") and value.ndim == 0
        plain_value = value.item() if is_numpy_scalar else value
        if _is_storable(plain_value) and key != "name" and not key.startswith("_"):
            storable[key] = plain_value
    is_storable_dataclass = dataclasses.is_dataclass(solver) and len(storable) == len(parameters)
    target = import_path(definition)
    if target and (inspect.isfunction(solver) or is_storable_dataclass):
        return {"name": name, "_target_": target, **storable}
    return {
        "name": name,
        "_object_": fingerprint(solver)[:_FINGERPRINT_DIGITS],
        "_code_": fingerprint(source_of(unwrapped))[:_FINGERPRINT_DIGITS],
        **storable,
    }


def import_path(definition: object) -> str | None:
    """Return the dotted name by which another process can import a class or function, or None if there is none.

    A definition in a notebook, in a script or inside a function has no such name.
    """
    name = getattr(definition, "__qualname__", "")
    module_name = getattr(definition, "__module__", None) or "__main__"
    if module_name.startswith("optrun.solvers."):
        module_name = "optrun.solvers"  # Only the public name is certain to work in later releases.
    module = sys.modules.get(module_name)
    if module_name == "__main__" or not hasattr(module, "__file__") or getattr(module, name, None) is not definition:
        return None
    return f"{module_name}.{name}"


def _problem_fingerprint(problem: Problem) -> str:
    return fingerprint(problem.loss, problem.regulariser, problem.x0)[:_FINGERPRINT_DIGITS]


def _is_storable(value: object) -> bool:
    """Return whether a value can be written to JSON and read back unchanged."""
    if isinstance(value, list):
        return all(map(_is_storable, value))
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, str | int | None)
