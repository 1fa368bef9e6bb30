"""A config node for a problem or a solver that was made in Python: one that builds it again, or says why none can."""

import dataclasses
import inspect
import os
import sys
from typing import Any

from optrun.problems.problem import Problem
from optrun.problems.support.fingerprint import fingerprint, source_of
from optrun.problems.support.shared_keys import recipe_of
from optrun.runner.config import targets


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | None) or (isinstance(value, float) and abs(value) < float("inf"))


def problem_node(problem: Problem) -> dict[str, Any]:
    name, keys, _ = recipe_of(problem) or (problem.title or "problem", None, None)
    content = {"_object_": fingerprint(problem.loss, problem.regulariser, problem.x0)[:12]}
    if keys is None:
        return {"name": name} | content
    keys = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in keys.items()}
    plain = {key: value for key, value in keys.items() if _is_plain(value)}
    node = {"name": name, **targets.with_defaults({"_target_": f"optrun.problems.{name}", **plain}, "problem")}
    # Its own seed, which the run's must not replace.
    node |= (
        {"seed": 0} if "seed" not in node and "seed" in inspect.signature(targets.locate(node, name)).parameters else {}
    )
    return node | dict.fromkeys(keys.keys() - plain.keys()) | ({} if len(plain) == len(keys) else content)


def solver_node(solver: Any) -> dict[str, Any]:
    definition = solver if inspect.isfunction(solver) else type(solver)
    name = getattr(getattr(solver, "func", definition), "__name__", "solver")
    fields = dict(getattr(solver, "keywords", None) or getattr(solver, "__dict__", {}))
    fields = {
        key: value.item() if hasattr(value, "item") and not value.ndim else value for key, value in fields.items()
    }
    plain = {key: value for key, value in fields.items() if _is_plain(value) and key != "name" and key[0] != "_"}
    code = fingerprint(source_of(getattr(solver, "func", definition)))[:12]
    is_whole = inspect.isfunction(solver) or (dataclasses.is_dataclass(solver) and len(plain) == len(fields))
    if is_whole and (target := import_path(definition)):
        return {"name": name, "_target_": target, **plain}
    return {"name": name, "_object_": fingerprint(solver)[:12], "_code_": code, **plain}


def import_path(definition: Any) -> str | None:
    """By which another process would find it. What a notebook or a script defines has none."""
    name, module = getattr(definition, "__qualname__", ""), getattr(definition, "__module__", None) or "__main__"
    module = "optrun.solvers" if module.startswith("optrun.solvers.") else module
    is_found = module != "__main__" and getattr(sys.modules.get(module), name, None) is definition
    return f"{module}.{name}" if is_found and hasattr(sys.modules[module], "__file__") else None
