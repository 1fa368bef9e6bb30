"""Let several problems share config keys that are declared once, as the fields of a dataclass.

Such a dataclass is called a key group. The decorator `with_keys` turns

    def lasso(data: DataKeys, *, rho: float = 1.0) -> Problem

into a function that takes `rho` and every field of `DataKeys` as keyword arguments. The decorator also records the
arguments of each call, so that the runner can store a problem that was built in Python as a config.
"""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from optrun.problems.support.checking import checked_value, did_you_mean, type_hints
from optrun.problems.support.docstrings import docstring_of
from optrun.problems.support.edited_inputs import note_data
from optrun.problems.support.unused_keys import keys_read

Result = TypeVar("Result")

# An array x0 with at most this many entries is converted to a list, which a config can store.
_MAX_STORED_X0_SIZE = 1000


class Recipe(NamedTuple):
    """A recipe records the call that built a problem.

    Attributes:
        function: The name of the function that was called.
        keys: The keyword arguments. An array that a config cannot store is replaced by `...`.
        unread: The keys of key groups that were set but never read, each with whether its value differed from the
            default. For `seed` this is always False.
    """

    function: str
    keys: dict[str, Any]
    unread: dict[str, bool]


_recipes: WeakKeyDictionary[Any, Recipe] = WeakKeyDictionary()


def recipe_of(problem: object) -> Recipe | None:
    """Return the recipe of an object that a `with_keys` function returned. Any other object, or a copy, has none."""
    return _recipes.get(problem)


def with_keys(**defaults: object) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Return a decorator that replaces a function's positional parameters, which are key groups, by their fields.

    The decorated function checks its arguments against their annotations, as the values of a config are checked.

    Args:
        defaults: Default values that replace those of the key groups, for this function only.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        hints = type_hints(function)
        groups, keyword_parameters = [], []
        for parameter in inspect.signature(function).parameters.values():
            if parameter.kind is parameter.KEYWORD_ONLY:
                keyword_parameters.append(parameter)
            else:
                groups.append(hints.pop(parameter.name))
        group_parameters = []
        for group in groups:
            hints |= type_hints(group)
            for name, parameter in inspect.signature(group).parameters.items():
                group_parameters.append(parameter.replace(default=defaults.get(name, parameter.default)))
        group_defaults = {parameter.name: parameter.default for parameter in group_parameters}
        # The annotations are dropped from the signature, because they would make help() unreadable.
        signature = inspect.Signature(
            [parameter.replace(annotation=parameter.empty) for parameter in (*keyword_parameters, *group_parameters)]
        )

        @functools.wraps(function)
        def call(**given: object) -> Result:
            for key in given:
                if key not in signature.parameters:
                    raise TypeError(f"There is no key {key}. {did_you_mean(key, signature.parameters, 'keys')}")
            keys = defaults | {key: _checked_python_value(value, hints[key], key) for key, value in given.items()}
            filled_groups = [_filled_group(group, keys) for group in groups]
            keyword_arguments = {key: value for key, value in keys.items() if key not in group_defaults}
            with keys_read() as names_read:
                result = function(*filled_groups, **keyword_arguments)
            unread = {
                key: key != "seed"
                and not np.array_equal(np.asarray(keys[key]), default)  # the runner always passes a seed
                for key, default in group_defaults.items()
                if key in keys and key not in names_read
            }
            _recipes[result] = Recipe(function.__name__, _without_arrays(keys), unread)
            note_data(result, keys.get("data"))
            return result

        call.__signature__ = signature  # type: ignore[attr-defined]
        call.__annotations__ = hints
        call.__doc__ = docstring_of(call, *groups).formatted()
        return call

    return decorate


def _filled_group(group: type, keys: Mapping[str, object]) -> object:
    """Return an instance of a key group, built from the keys that are its fields."""
    return group(**{field.name: keys[field.name] for field in dataclasses.fields(group) if field.name in keys})


def _without_arrays(keys: Mapping[str, object]) -> dict[str, object]:
    """Return the keys with an array for `data` or `x0` replaced by `...`, so that no recipe keeps an array alive."""
    storable = dict(keys)
    if not isinstance(keys.get("data"), str | os.PathLike | None):
        storable["data"] = ...
    if not isinstance(keys.get("x0"), str | os.PathLike | int | float | list | None):
        storable["x0"] = ...
    return storable


def _checked_python_value(value: object, hint: object, key: str) -> Any:
    """Check an argument as a config value is checked, and return it with its arrays converted to lists.

    These are returned unchecked: `data`, `seed`, a large array `x0`, an object that a config cannot hold, and a key
    annotated with plain `bool` or `float`, which may therefore be infinite.
    """
    if key in ("data", "seed") or hint in (bool, float):
        return value
    if key == "x0" and getattr(value, "size", 0) > _MAX_STORED_X0_SIZE:
        return value
    value = _as_builtin(value)
    return checked_value(value, hint, key) if isinstance(value, str | int | float | list | None) else value


def _as_builtin(value: object) -> object:
    """Convert NumPy scalars to Python numbers, and arrays, tuples and ranges to nested lists."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_as_builtin(item) for item in value]
    return value
