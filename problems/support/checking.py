"""Check config values against the annotations of the function or class that will receive them."""

import dataclasses
import difflib
import functools
import inspect
import math
import os
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from optrun.problems.core import InputError
from optrun.problems.support.docstrings import docstring_of
from optrun.problems.support.parameters import Range
from optrun.problems.support.unused_keys import keys_read

Result = TypeVar("Result")


class Recipe(NamedTuple):
    """How a problem was made."""

    function: str
    keys: dict[str, Any]
    unread: dict[str, bool]
    """The keys that had no effect, each with whether it was away from its default."""


_recipes: WeakKeyDictionary[Any, Recipe] = WeakKeyDictionary()
_LONGEST_START = 1000  # entries of an array that a config stores as a list
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", type(None): "null"}


def nearest(word: object, names: Iterable[str], what: str) -> str:
    """A sentence that offers the names closest to a misspelt one, or else all of them."""
    names = list(names)
    if close := difflib.get_close_matches(str(word).lower(), names, n=3, cutoff=0.65):
        return f"Did you mean {' or '.join(close)}?"
    return f"The {what} are: {', '.join(names)}." if names else f"There are no {what}."


def checked_arguments(target: Callable[..., Any], given: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The given values, converted to the annotated types. `prefix` leads each key in a message."""
    parameters = inspect.signature(target).parameters
    named = {
        name: each for name, each in parameters.items() if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    }
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for key in given:
        if key not in named and not takes_any:
            raise InputError(
                f"There is no key {prefix}{key}. {nearest(f'{prefix}{key}', (prefix + name for name in named), 'keys')}"
            )
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in given and name != "seed":
            raise InputError(f"{prefix}{name} has no default, and needs a value.")
    return checked_values(target, given, prefix)


def checked_values(target: Callable[..., Any], given: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    hints = _hints(target)
    return {key: _converted(value, hints.get(key, Any), prefix + key) for key, value in given.items()}


def _hints(target: Callable[..., Any]) -> dict[str, Any]:
    plain_class = inspect.isclass(target) and not dataclasses.is_dataclass(target)
    try:
        return typing.get_type_hints(target.__init__ if plain_class else target, include_extras=True)
    except (NameError, TypeError):  # a user's annotations need not resolve
        return {}


def _converted(value: Any, hint: Any, key: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(value, dict) and "_target_" in value and hint not in _KINDS:
        return value  # an object of the user's, which is checked when it is built
    if origin in (typing.Union, types.UnionType):
        errors = []
        for option in sorted(arguments, key=lambda option: (typing.get_origin(option) or option) is not type(value)):
            try:
                return _converted(value, option, key)
            except InputError as error:
                errors.append(error)
        raise errors[0]
    if origin is Annotated:
        value = _converted(value, arguments[0], key)
        for condition in arguments[1:]:
            if isinstance(condition, Range) and not condition.holds(value):
                raise InputError(f"{key} must be {condition.words}, not {value}.")
        return value
    if origin is Literal:
        if value is None and "none" in arguments:
            return "none"
        if value not in arguments:
            raise InputError(f"{key} cannot be {value}. {nearest(value, map(str, arguments), 'choices')}")
        return value
    if origin is dict:
        if not isinstance(value, Mapping):
            raise InputError(f"{key} must be pairs, such as {key}={{fista: …}}, not {value!r}.")
        return {str(name): _converted(item, arguments[1], f"{key}.{name}") for name, item in value.items()}
    if origin is list:
        return [_converted(item, arguments[0], key) for item in (value if isinstance(value, list | tuple) else [value])]
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        if not isinstance(value, dict):
            raise InputError(
                f"{key} is a group of keys, such as {key}.{dataclasses.fields(hint)[0].name}, not a value."
            )
        return hint(**checked_arguments(hint, value, f"{key}."))
    return _scalar(value, hint, key) if hint in _KINDS else value


def _scalar(value: Any, kind: type, key: str) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and kind in (int, float):
        if not abs(value) <= sys.float_info.max or math.isnan(value):
            raise InputError(f"{key} must be a finite number, not {value}.")
        if kind is float or value == int(value):  # Hydra reads 1e4 as a float
            return kind(value)
    elif type(value) is kind or (is_number and kind is str):
        return value if value is None else kind(value)
    raise InputError(f"{key} must be {_KINDS[kind]}, not {'null' if value is None else repr(value)}.")


def with_keys(**defaults: Any) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Let callers give, as plain keywords, the fields of the dataclasses that a function takes by position.

    That is how problems share keys that are declared once. `defaults` replaces some of the fields' own.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        own, hints = inspect.signature(function).parameters.values(), _hints(function)
        groups = [hints.pop(each.name) for each in own if each.kind is not each.KEYWORD_ONLY]
        shared = [each for group in groups for each in inspect.signature(group).parameters.values()]
        shared = [each.replace(default=defaults.get(each.name, each.default)) for each in shared]
        default_of = {each.name: each.default for each in shared}
        hints |= {name: hint for group in groups for name, hint in _hints(group).items()}
        every = [*(each for each in own if each.kind is each.KEYWORD_ONLY), *shared]
        signature = inspect.Signature([each.replace(annotation=each.empty) for each in every])  # as help() shows it

        @functools.wraps(function)
        def call(**keys: Any) -> Result:
            if unknown := [key for key in keys if key not in signature.parameters]:
                raise TypeError(f"There is no key {unknown[0]}. {nearest(unknown[0], signature.parameters, 'keys')}")
            keys = defaults | {key: _from_python(value, hints[key], key) for key, value in keys.items()}
            own_keys = {key: value for key, value in keys.items() if key not in default_of}
            parts = [
                group(**{each.name: keys[each.name] for each in dataclasses.fields(group) if each.name in keys})
                for group in groups
            ]
            with keys_read() as read:
                result = function(*parts, **own_keys)
            unread = {
                key: key != "seed" and not np.array_equal(keys[key], default)
                for key, default in default_of.items()
                if key in keys and key not in read
            }
            for key in ("data", "x0"):
                if not isinstance(keys.get(key), str | os.PathLike | None) and not _is_short_start(keys[key], key):
                    keys[key] = ...  # the problem holds what it needs of the user's arrays
            _recipes[result] = Recipe(function.__name__, keys, unread)
            return result

        call.__signature__, call.__annotations__ = signature, hints  # type: ignore[attr-defined]
        call.__doc__ = docstring_of(call, *groups).formatted()
        return call

    return decorate


def _is_short_start(value: Any, key: str) -> bool:
    return key == "x0" and isinstance(value, int | float | list)


def recipe_of(made: Any) -> Recipe | None:
    """Of this very object, if one of optrun's functions made it."""
    return _recipes.get(made)


def _from_python(value: Any, hint: Any, key: str) -> Any:
    """A call from Python is checked as a config is, but may also pass objects, arrays and infinite limits."""
    if key in ("data", "seed") or hint in (bool, float):
        return value
    if key == "x0" and getattr(value, "size", 0) > _LONGEST_START:
        return value
    value = _plain(value)
    return _converted(value, hint, key) if isinstance(value, str | int | float | list | None) else value


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_plain(each) for each in value] if isinstance(value, list | tuple | range) else value
