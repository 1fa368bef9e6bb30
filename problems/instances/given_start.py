"""``problem.x0``: the start of any problem, from a number, a list, a seed, a file or a stored run."""

import functools
import inspect
import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, InputError
from optrun.problems.data import arrays
from optrun.problems.data.decimal_marks import with_decimal_marks
from optrun.problems.data.keys import TableKeys
from optrun.problems.data.sources import open_table
from optrun.problems.data.text import plain_suffix
from optrun.problems.isolation import isolated
from optrun.problems.linalg import dense, symmetric_part
from optrun.problems.problem import Problem, finite_objective
from optrun.problems.support.docstrings import parse_docstring
from optrun.problems.support.shared_keys import with_keys

Start = float | list[Any] | str | None

_MEANINGS = {
    "x0": "The start: a number for every entry, a list, `random`, a file or a run folder; in Python also an array. "
    "By default it is the problem's own, which is 0 wherever that is allowed.",
    "seed": "The seed of whatever is generated or drawn. The runner passes its own, unless `+problem.seed` is set.",
}
_MOST_HALVINGS = 60
_ASYMMETRY = 1e-9  # of the largest entry, which rounding may explain
_SETS = {
    "orthant": "x ≥ 0",
    "box": "x within its lower and upper bounds",
    "simplex": "x ≥ 0 with entries that add up to 1",
    "semidefinite": "x symmetric and positive semidefinite",
}


def problem_with_keys(**defaults: Any) -> Callable[[Callable[..., Problem]], Callable[..., Problem]]:
    """As ``with_keys``, and with the key `x0`. A function that has an `x0` of its own is given the lists."""

    def decorate(function: Callable[..., Problem]) -> Callable[..., Problem]:
        own, hints = inspect.signature(function).parameters, get_type_hints(function, include_extras=True)
        has_seed = "seed" in own or any(hasattr(hints[name], "seed") for name in own)

        @functools.wraps(function)
        def started(*groups: Any, x0: Any = None, **keys: Any) -> Problem:
            seed = keys.get("seed", 0) if has_seed else keys.pop("seed", 0)
            if "x0" in own and isinstance(x0, list):
                return function(*groups, x0=x0, **keys)
            seed = next((vars(group)["seed"] for group in groups if "seed" in vars(group)), seed)
            return with_start(function(*groups, **keys), x0, seed)

        added = {"x0": None} | ({} if has_seed else {"seed": 0})
        extra = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=added[name]) for name in added]
        vars(started)["__signature__"] = inspect.Signature([*(own[name] for name in own if name != "x0"), *extra])
        started.__annotations__ = hints | {"x0": Start} | ({} if has_seed else {"seed": int})
        own_words = parse_docstring(function.__doc__)
        started.__doc__ = own_words._replace(parameters=_MEANINGS | own_words.parameters).formatted()
        return with_keys(**defaults)(started)

    return decorate


def with_start(problem: Problem, x0: Any, seed: int = 0) -> Problem:
    """The problem from this start, which must lie in the domain of F."""
    if x0 is None:
        return problem
    is_path = isinstance(x0, str | os.PathLike)
    if is_path and x0 == "random":
        return replace(problem, x0=_random_start(problem, np.random.default_rng([seed, 2])))
    if is_path:
        _require_same_variables(problem, Path(x0).expanduser())
    x = _shaped(problem, read_start(Path(x0).expanduser()) if is_path else _numbers(x0))
    if reason := why_outside(problem, x):
        raise InputError(f"problem.x0 cannot be the start: {reason}.")
    return replace(problem, x0=symmetric_part(x) if _is_symmetric(problem) else x)


def _require_same_variables(problem: Problem, folder: Path) -> None:
    """The answer of a run is in the order and the units of that run's features."""
    if not (problem.features and (folder / "run.json").is_file()):
        return
    stored = arrays.read_npz(folder / "pictures.npz") if (folder / "pictures.npz").is_file() else {}
    names, own = list(stored.get("names", ())), list(problem.features.names)
    if names != own and sorted(names) == sorted(own):
        raise InputError(f"problem.x0={folder} has the same features in another order: {', '.join(names)}.")
    if ("scales" in stored) != bool(np.ndim(problem.features.scales)):
        raise InputError(f"problem.x0={folder} is in other units, as only one of the two has problem.standardise=true.")


def why_outside(problem: Problem, x: Array) -> str | None:
    """Why F is not finite at x, if it is not."""
    if _is_symmetric(problem) and np.abs(x - x.T).max() > _ASYMMETRY * np.abs(x).max():
        return "it is not symmetric"
    with np.errstate(all="ignore"):
        if math.isfinite(finite_objective(own := isolated(problem), x)):
            return None
        f, g = own.loss, own.regulariser
        if constraint_of(g) and not math.isfinite(g.value(x)):
            wanted = _SETS.get(str(constraint_of(g)), f"x within the set of {type(getattr(g, 'g', g)).__name__}")
            return (
                f"the problem needs {wanted}, and its entries are from {x.min():g} to {x.max():g}, {x.sum():g} in all"
            )
        if domain := getattr(f, "domain", None):
            return f"the loss is finite only where {domain}"
    return "F is not finite there, because it overflows or is outside the domain of a term"


def moved_inside(problem: Problem, x: Array) -> Array:
    """x; or its projection on the set of g, halfway nearer to the problem's own start until F is finite."""
    if why_outside(problem, x) and constraint_of(g := isolated(problem).regulariser):
        x = g.project(x)  # type: ignore[attr-defined]
    for _ in range(_MOST_HALVINGS):
        if not why_outside(problem, x):
            return x
        x = (x + problem.x0) / 2
    return problem.x0


def _is_symmetric(problem: Problem) -> bool:
    return getattr(problem.loss, "takes_symmetric_matrices", False)


def _random_start(problem: Problem, rng: np.random.Generator) -> Array:
    """Standard Gaussian entries, as far as the domain allows. Mirror descent needs to be strictly inside its set."""
    x, constraint = rng.standard_normal(problem.x0.shape), constraint_of(problem.regulariser)
    if constraint == "simplex":
        x = rng.dirichlet(np.ones(x.size)).reshape(x.shape)
    elif constraint == "orthant":
        x = np.abs(x)
    elif _is_symmetric(problem):
        x = symmetric_part(x @ x.T / len(x) + np.eye(len(x)))
    return moved_inside(problem, x)


def _numbers(given: Any) -> Array:
    try:
        return np.array(dense(given), dtype=float)
    except (TypeError, ValueError):
        raise InputError("problem.x0 must be a number, a list of numbers, random, a file or a run folder.") from None


def _shaped(problem: Problem, x: Array) -> Array:
    """One number fills x, or the diagonal of a symmetric x. Where the intercept is left out, it keeps its start."""
    usual = problem.x0
    if not np.isfinite(x).all():
        raise InputError("problem.x0 holds a value that is not a finite number.")
    if x.ndim == 0:
        return x * np.eye(len(usual)) if _is_symmetric(problem) else np.full(usual.shape, x)
    if _fits(x, usual):
        return np.ascontiguousarray(x).reshape(usual.shape)
    if problem.has_intercept and _fits(x, usual[:-1]):
        return np.concatenate([x.reshape(usual[:-1].shape), usual[-1:]])
    given, wanted = (" × ".join(f"{size:,}" for size in each.shape) for each in (x, usual))
    last = ", of which the last is the intercept and may be left out" if problem.has_intercept else ""
    raise InputError(f"problem.x0 has {given} entries, and x has {wanted}{last}.")


def _fits(x: Array, usual: Array) -> bool:
    """A row or a column may stand for any shape; a matrix only for its own, as it might be the transpose."""
    return x.shape == usual.shape or x.size == usual.size == max(x.shape)


def read_start(path: Path) -> Array:
    """The answer of a run folder, or all the numbers of a file."""
    if path.is_dir():
        if not (path / "solution.npz").is_file():
            hint = "It is a sweep: name one of its jobs." if (path / "sweep.json").exists() else ""
            raise InputError(f"problem.x0={path} holds no solution.npz, so it is no finished run. {hint}".strip())
        path = path / "solution.npz"
    if not path.is_file():
        raise InputError(f"problem.x0={path} is not a number, a list, random, a file or a run folder.")
    if path.name == "coefficients.csv":
        raise InputError(f"{path} is in the units of the data, which x may not be. Give its run folder as problem.x0.")
    notes: list[str] = []
    if plain_suffix(path) == ".npz" and "x" in (stored := arrays.read_npz(path)):
        return _numbers(np.concatenate([stored["x"], [stored["intercept"]]]) if "intercept" in stored else stored["x"])
    if plain_suffix(path) in arrays.SINGLE_ARRAY:
        return _numbers(arrays.read_single_array(path, notes))
    if plain_suffix(path) in arrays.NAMED_ARRAYS:
        if len(names := list(arrays.stored_arrays(path))) > 1 and "x" not in names:
            raise InputError(f"{path} holds {', '.join(names)}. For problem.x0, one of several must be called x.")
        return _numbers(arrays.read_named_arrays(path, ["x"], ["x"] if "x" in names else names, all, notes)["x"])
    table = open_table(path, TableKeys(), notes)
    columns = with_decimal_marks([table.column(j) for j in range(len(table.names))], TableKeys(), notes, notes)
    if any(column.missing.any() for column in columns):
        raise InputError(f"problem.x0={path} has a missing value.")
    return np.column_stack([column.to_numbers(notes) for column in columns])
