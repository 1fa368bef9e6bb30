"""Give every problem the config key `x0`, which sets its start from a number, a list, a seed, a file or a run."""

import functools
import inspect
import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from optrun.problems.capabilities import (
    HasDomainDescription,
    HasProjection,
    HasVertex,
    TakesSymmetricMatrices,
    constraint_of,
    require,
    supports,
)
from optrun.problems.core import Array, InputError
from optrun.problems.data import arrays
from optrun.problems.data.decimal_marks import with_decimal_marks
from optrun.problems.data.keys import TableKeys
from optrun.problems.data.sources import open_table
from optrun.problems.data.text import plain_suffix
from optrun.problems.isolation import isolated
from optrun.problems.linalg import dense, symmetric_part
from optrun.problems.problem import Problem, finite_objective
from optrun.problems.regularisers.vertex_sets import has_only_vertices, nearest_point
from optrun.problems.sums.extensions import NonNegative, WithIntercept
from optrun.problems.sums.scaled import Scaled
from optrun.problems.support.docstrings import parse_docstring
from optrun.problems.support.shared_keys import with_keys

Start = float | list[Any] | str | None  # as a config gives it
GivenStart = Start | Array | os.PathLike[str]

_MEANINGS = {
    "x0": "The starting point: one number for all entries, a list, `random`, a file or a run folder. In Python it may "
    "also be an array. The default is zero if that is feasible.",
    "seed": "The seed for generated data and random choices. It is the run's `seed`, unless `+problem.seed` is set.",
}
_MAX_HALVINGS = 60  # of the distance to the problem's own start, in `moved_inside`
_SYMMETRY_TOLERANCE = 1e-9  # relative to the largest entry
_START_STREAM = 2  # keeps a random start independent of data that are generated from the same seed
_SETS = {
    "orthant": "x ≥ 0",
    "box": "x within its lower and upper bounds",
    "simplex": "x ≥ 0 with entries that add up to 1",
    "semidefinite": "x symmetric and positive semidefinite",
}


def problem_with_keys(**defaults: object) -> Callable[[Callable[..., Problem]], Callable[..., Problem]]:
    """Return a decorator for a function that builds a problem. It applies `with_keys`, and adds `x0` and `seed`.

    `with_keys` replaces each positional parameter, which is a dataclass of config keys, by the fields of that class.
    `defaults` overrides their default values.

    If the function has a parameter `x0` of its own, a list is passed on to it, and other values are handled here.
    """

    def decorate(function: Callable[..., Problem]) -> Callable[..., Problem]:
        parameters = inspect.signature(function).parameters
        hints = get_type_hints(function, include_extras=True)
        has_seed = "seed" in parameters or any(hasattr(hints[name], "seed") for name in parameters)

        @functools.wraps(function)
        def build(*key_groups: object, x0: GivenStart = None, **keys: Any) -> Problem:
            seed = keys.get("seed", 0) if has_seed else keys.pop("seed", 0)
            if "x0" in parameters and isinstance(x0, list):
                return function(*key_groups, x0=x0, **keys)
            seed = next((vars(group)["seed"] for group in key_groups if "seed" in vars(group)), seed)
            problem = function(*key_groups, **keys)
            if "x0" not in parameters:
                vars(problem)["_default_start"] = problem.x0  # the search for F* starts there for every `x0`
            return with_start(problem, x0, seed)

        # Config checking and `optrun help` read the signature, the annotations and the docstring.
        signature = [parameter for name, parameter in parameters.items() if name != "x0"]
        signature.append(inspect.Parameter("x0", inspect.Parameter.KEYWORD_ONLY, default=None))
        build.__annotations__ = hints | {"x0": Start}
        if not has_seed:
            signature.append(inspect.Parameter("seed", inspect.Parameter.KEYWORD_ONLY, default=0))
            build.__annotations__["seed"] = int
        vars(build)["__signature__"] = inspect.Signature(signature)
        docstring = parse_docstring(function.__doc__)
        build.__doc__ = docstring._replace(parameters=_MEANINGS | docstring.parameters).formatted()
        return with_keys(**defaults)(build)

    return decorate


def with_start(problem: Problem, x0: GivenStart, seed: int = 0) -> Problem:
    """Return the problem with the starting point that `x0` describes. Raise InputError if F is infinite there."""
    if x0 is None:
        return problem
    if isinstance(x0, str) and x0 == "random":
        return replace(problem, x0=_random_start(problem, np.random.default_rng([seed, _START_STREAM])))
    x = given_point(problem, x0, "problem.x0")
    if reason := why_outside(problem, x):
        raise InputError(f"problem.x0 cannot be the start: {reason}.")
    return replace(problem, x0=symmetric_part(x) if _is_symmetric(problem) else x)


def given_point(problem: Problem, given: GivenStart, key: str) -> Array:
    """Return the point that a number, a list, a file or a run folder describes. Messages name the config key `key`."""
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        _require_same_variables(problem, path, key)
        return _in_shape_of_x(problem, read_start(path, key), key)
    return _in_shape_of_x(problem, _numbers(given, key), key)


def _require_same_variables(problem: Problem, folder: Path, key: str) -> None:
    """Raise InputError if the folder holds a run whose features are in another order or in other units."""
    if not (problem.features and (folder / "run.json").is_file()):
        return
    stored = arrays.read_npz(folder / "pictures.npz") if (folder / "pictures.npz").is_file() else {}
    names, own = list(stored.get("names", ())), list(problem.features.names)
    if names != own and sorted(names) == sorted(own):
        raise InputError(f"{key}={folder} has the same features in another order: {', '.join(names)}.")
    # Only a standardised problem has an array of scales, with one for each feature.
    if ("scales" in stored) != bool(np.ndim(problem.features.scales)):
        raise InputError(
            f"{key}={folder} is in other units, because only one of the two runs has problem.standardise=true."
        )


def why_outside(problem: Problem, x: Array) -> str | None:
    """Return the reason why the objective F is not finite at x, or None if it is finite.

    Constraints that the prox does not enforce are ignored, so x need not satisfy them.
    """
    if _is_symmetric(problem) and np.abs(x - x.T).max() > _SYMMETRY_TOLERANCE * np.abs(x).max():
        return "it is not symmetric"
    with np.errstate(all="ignore"):
        problem = isolated(problem)  # so that these evaluations leave nothing in the caches of its terms
        if math.isfinite(finite_objective(problem, x)):
            return None
        f, g = problem.loss, problem.regulariser
        if constraint_of(g) and not math.isfinite(g.value(x)):
            inner = g.g if isinstance(g, WithIntercept | NonNegative | Scaled) else g
            wanted = _SETS.get(str(constraint_of(g)), f"x within the set of {type(inner).__name__}")
            entries = f"its entries range from {x.min():g} to {x.max():g} and sum to {x.sum():g}"
            return f"the problem needs {wanted}, but {entries}"
        if supports(f, HasDomainDescription):
            return f"the loss is finite only where {f.domain}"
    return "F is not finite there, because it overflows or is outside the domain of a term"


def moved_inside(problem: Problem, x: Array) -> Array:
    """Return a point near x at which F is finite.

    If necessary, x is projected onto the constraint, and then moved repeatedly halfway to the problem's own start.
    """
    if has_only_vertices(problem.regulariser):  # its value may not tell whether x is outside
        nearest, distance = nearest_point(require(isolated(problem).regulariser, HasVertex), x)
        if distance > 0:
            x = nearest
    elif why_outside(problem, x) and constraint_of(problem.regulariser):
        x = require(isolated(problem).regulariser, HasProjection).project(x)
    for _ in range(_MAX_HALVINGS):
        if not why_outside(problem, x):
            return x
        x = (x + problem.x0) / 2
    return problem.x0


def _is_symmetric(problem: Problem) -> bool:
    """Return whether the problem's variable is a symmetric matrix."""
    return supports(problem.loss, TakesSymmetricMatrices)


def _random_start(problem: Problem, rng: np.random.Generator) -> Array:
    """Draw a Gaussian point, or a positive definite matrix if x is symmetric, and move it to where F is finite.

    On an orthant or a simplex, an interior point is drawn instead, so that mirror descent can start from it.
    """
    x = rng.standard_normal(problem.x0.shape)
    constraint = constraint_of(problem.regulariser)
    if constraint == "simplex":
        x = rng.dirichlet(np.ones(x.size)).reshape(x.shape)
    elif constraint == "orthant":
        x = np.abs(x)
    elif _is_symmetric(problem):
        x = symmetric_part(x @ x.T / len(x) + np.eye(len(x)))
    return moved_inside(problem, x)


def _forms_of(key: str) -> str:
    return (
        "a number, a list, random, a file or a run folder"
        if key == "problem.x0"
        else "a number, a list, a file or a run folder"
    )


def _numbers(given: object, key: str) -> Array:
    try:
        return np.array(dense(given), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be {_forms_of(key)}.") from None


def _in_shape_of_x(problem: Problem, x: Array, key: str) -> Array:
    """Give the numbers the shape of the problem's variable.

    A single number fills all entries, or the diagonal of a symmetric matrix. A missing intercept keeps its default.
    """
    usual = problem.x0
    if not np.isfinite(x).all():
        raise InputError(f"{key} holds a value that is not a finite number.")
    if x.ndim == 0:
        return x * np.eye(len(usual)) if _is_symmetric(problem) else np.full(usual.shape, x)
    if _fits(x, usual):
        return np.ascontiguousarray(x).reshape(usual.shape)
    if problem.has_intercept and _fits(x, usual[:-1]):
        return np.concatenate([x.reshape(usual[:-1].shape), usual[-1:]])
    given, wanted = (" × ".join(f"{size:,}" for size in each.shape) for each in (x, usual))
    last = ", of which the last is the intercept and may be left out" if problem.has_intercept else ""
    raise InputError(f"{key} has {given} entries, and x has {wanted}{last}.")


def _fits(x: Array, usual: Array) -> bool:
    """Return whether x can be reshaped like `usual`. A matrix of another shape cannot, as it may be the transpose."""
    return x.shape == usual.shape or x.size == usual.size == max(x.shape)


def read_start(path: Path, key: str = "problem.x0") -> Array:
    """Return the solution that a run folder stores, or all the numbers in a file."""
    if path.is_dir():
        if not (path / "solution.npz").is_file():
            hint = "It is a sweep: name one of its jobs." if (path / "sweep.json").exists() else ""
            raise InputError(f"{key}={path} holds no solution.npz, so it is not a finished run. {hint}".strip())
        path = path / "solution.npz"
    if not path.is_file():
        raise InputError(f"{key}={path} is not {_forms_of(key)}.")
    if path.name == "coefficients.csv":
        raise InputError(
            f"{path} is in the units of the data, which differ from those of x if the data are standardised. Give its "
            f"run folder as {key}."
        )
    notes: list[str] = []
    if plain_suffix(path) == ".npz" and "x" in (stored := arrays.read_npz(path)):
        return _numbers(
            np.concatenate([stored["x"], [stored["intercept"]]]) if "intercept" in stored else stored["x"], key
        )
    if plain_suffix(path) in arrays.SINGLE_ARRAY:
        return _numbers(arrays.read_single_array(path, notes), key)
    if plain_suffix(path) in arrays.NAMED_ARRAYS:
        if len(names := list(arrays.stored_arrays(path))) > 1 and "x" not in names:
            raise InputError(f"{path} holds {', '.join(names)}. For {key}, one of several must be called x.")
        # The built-in `all` serves as a test of shapes with one parameter, which makes one array required.
        return _numbers(arrays.read_named_arrays(path, ["x"], ["x"] if "x" in names else names, all, notes)["x"], key)
    table = open_table(path, TableKeys(), notes)
    columns = with_decimal_marks([table.column(j) for j in range(len(table.names))], TableKeys(), notes, notes)
    if any(column.missing.any() for column in columns):
        raise InputError(f"{key}={path} has a missing value.")
    return np.column_stack([column.to_numbers(notes) for column in columns])
