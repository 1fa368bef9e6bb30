"""This module turns the arguments of `runner.compare` into a plan of jobs, one for each problem and solver."""

import dataclasses
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from optrun.problems.core import InputError
from optrun.problems.problem import Problem
from optrun.problems.support.checking import checked_values
from optrun.problems.support.edited_inputs import find_edited_input
from optrun.runner.config import objects
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.overrides import key_of, to_hydra_override
from optrun.runner.config.planning import Grid, Plan, make_plan
from optrun.runner.config.sweep_loader import parse_overrides

Metrics = dict[str, Callable[..., Any] | None]
"""The function that computes each column, or None where the column is a packaged metric."""

# In text such as "ista seed=1", these keys stay at the top level. Other keys without dots get "solver." or "problem.".
_TOP_LEVEL_KEYS = ("seed", "threads", "repeats")


class _Entry(NamedTuple):
    """This is one problem or solver, as an object or as text, with the label that the user gave it."""

    label: str | None
    value: Any


def plan_comparison(
    problems: object, solvers: object, overrides: Sequence[str], metrics: object, config_dir: str | None
) -> Plan:
    """Return the plan of a sweep that runs every solver on every problem. The arguments are those of `compare`."""
    composer, metric_functions = Composer(config_dir), _metrics_by_column(metrics)
    grids, warnings = [], []
    for problem in _entries(problems, "problem"):
        if isinstance(problem.value, str):
            problem_config, problem_overrides = None, _overrides_from_text("problem", problem.value)
        else:
            problem_config = objects.problem_config(problem.value)
            problem_overrides = _overrides_for_object(problem_config, composer, overrides)
            warnings += _warnings_about_edits(problem.value)
        for solver in _entries(solvers, "solver"):
            fill = partial(_add_objects, problem, problem_config, solver, metric_functions)
            if isinstance(solver.value, str):
                grids.append(Grid(problem_overrides + _overrides_from_text("solver", solver.value), fill))
            else:  # The `solver.*` overrides apply to the object, so Hydra must not see them.
                grids.append(Grid(problem_overrides, fill, ("solver",)))
    plan = make_plan(composer, overrides, multirun=True, grids=grids)
    return dataclasses.replace(plan, warnings=[*plan.warnings, *warnings])


def _entries(given: object, kind: str, label: str | None = None) -> Iterator[_Entry]:
    """Yield each problem or solver in a single value, a list, or a dict by label. Lists and dicts may be nested.

    Args:
        given: The argument of `compare`.
        kind: "problem" or "solver".
        label: The key under which an outer dict holds `given`. It takes precedence over the keys of inner dicts.
    """
    if isinstance(given, Mapping | list | tuple) and not given:
        raise InputError(f"compare needs at least one {kind}.")
    if isinstance(given, Mapping):
        for key, value in given.items():
            yield from _entries(value, kind, str(key) if label is None and key is not None else label)
    elif isinstance(given, list | tuple):
        for value in given:
            yield from _entries(value, kind, label)
    elif kind == "problem" and not isinstance(given, Problem | str):
        raise InputError(f"The first argument must be a Problem or its name, not of the type {type(given).__name__}.")
    elif isinstance(given, type):
        raise InputError(f"{given.__name__} is a class. Pass an object of it: {given.__name__}().")
    else:
        yield _Entry(label, given)


def _overrides_from_text(group: str, text: str) -> list[str]:
    """Return the overrides for a name with keys: "ista shrink=0.5" gives `solver=ista` and `solver.shrink=0.5`."""
    is_one_path = text.endswith(".py") and "=" not in text  # A path may contain spaces.
    words = [text] if is_one_path else shlex.split(text)
    name = words[0] if words else ""
    overrides = [name if name.startswith(f"{group}=") else f"{group}={name}"]
    for word in words[1:]:
        is_full_key = "." in key_of(word) or key_of(word) in _TOP_LEVEL_KEYS
        overrides.append(to_hydra_override(word if is_full_key else f"{group}.{word}"))
    return overrides


def _overrides_for_object(problem_config: dict[str, Any], composer: Composer, overrides: Sequence[str]) -> list[str]:
    """Return the override that selects the config file of a Problem object, or no override if it has no such file.

    A packaged problem's file is needed because it may set tolerances. An override of the problem raises InputError.
    """
    for override in overrides:
        if key_of(override).startswith("problem"):
            raise InputError(f"{override} cannot change a problem that is made already. Pass it when you make it.")
    has_config_file = "_target_" in problem_config and problem_config["name"] in composer.options("problem")
    return [f"problem={problem_config['name']}"] if has_config_file else []


def _warnings_about_edits(problem: Problem) -> list[str]:
    edited = find_edited_input(problem)
    if edited is None:
        return []
    return [
        f"{edited} was edited in place after the problem was made, so the problem may still use values from "
        "before the edit. To solve the edited problem, make its terms and the problem again."
    ]


def _metrics_by_column(metrics: Any) -> Metrics:
    """Return the metrics by column, given one name or function, a list of them, or a dict by column."""
    if metrics is None:
        return {}
    if isinstance(metrics, str) or callable(metrics):
        metrics = [metrics]
    if not isinstance(metrics, Mapping):
        by_name = {metric if isinstance(metric, str) else metric.__name__: metric for metric in metrics}
        return {name: metric if callable(metric) else None for name, metric in by_name.items()}
    for name, metric in metrics.items():
        if "." in name or not (callable(metric) or metric == name):
            raise InputError(f"metrics[{name!r}] must be a function of x and the problem, under a name without dots.")
    return {name: metric if callable(metric) else None for name, metric in metrics.items()}


def _add_objects(
    problem: _Entry,
    problem_config: dict[str, Any] | None,
    solver: _Entry,
    metrics: Metrics,
    config: dict[str, Any],
    overrides: list[str],
) -> dict[str, Any]:
    """Describe the Python objects in a job's `config`, which is changed in place, and return them as `Job.objects`."""
    job_objects: dict[str, Any] = {"metrics": metrics}
    if problem_config is not None:
        job_objects["problem"] = problem.value
        config["problem"] = dict(problem_config)
    if problem.label:
        config["problem"]["_label_"] = problem.label
    if not isinstance(solver.value, str):
        job_objects["solver"] = _apply_overrides(solver.value, overrides)
        config["solver"] = objects.solver_config(job_objects["solver"])
    config["label"] = solver.label or config.get("label")
    for column, function in metrics.items():
        config["metrics"] = [*config.get("metrics", []), _metric_entry(column, function)]
    return job_objects


def _metric_entry(column: str, function: Callable[..., Any] | None) -> str:
    """Return a metric's entry in the key `metrics`. A function that cannot be imported is written as `.column`."""
    if function is None:
        return column
    path = objects.import_path(function) if getattr(function, "__name__", None) == column else None
    return path or f".{column}"


def _apply_overrides(solver: Any, overrides: list[str]) -> Any:
    """Return a solver object with its fields set by the `solver.*` overrides. The given object is not changed.

    An override of the top-level key `seed` also sets the solver's field `seed`, if it has one.
    """
    given = {override.key_or_group: override.value() for override in parse_overrides(overrides)}
    changes = {key.removeprefix("solver."): value for key, value in given.items() if key.startswith("solver")}
    fields = [field.name for field in dataclasses.fields(solver)] if dataclasses.is_dataclass(solver) else []
    if unknown := [key for key in changes if key not in fields]:
        raise InputError(
            f"{type(solver).__name__} has no field for solver.{unknown[0]}. To sweep the key of one solver, write it "
            'after its name, as in "ista step_factor=1,2", or give a list of objects.'
        )
    if "seed" in fields and "seed" in given:
        changes["seed"] = given["seed"]
    if not changes:
        return solver
    return dataclasses.replace(solver, **checked_values(type(solver), changes, "solver."))
