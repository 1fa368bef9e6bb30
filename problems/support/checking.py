"""Check config values against the type annotations of the function or class that will receive them.

The function or class is called the target, as in Hydra's `_target_`. A "hint" is a type annotation, such as `float`,
`Literal["fixed", "backtracking"]` or one of the ranges in parameters.py. A checked value can have any type that a hint
names, which is why the results are typed `Any`.
"""

import dataclasses
import difflib
import functools
import inspect
import math
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal

from optrun.problems.core import InputError
from optrun.problems.support.parameters import Range
from optrun.problems.support.signatures import read_signature

_SCALAR_TYPE_NAMES: dict[object, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    type(None): "null",
}
_MAX_SUGGESTIONS = 3
_MIN_SIMILARITY = 0.65  # on difflib's scale, from 0 for unrelated strings to 1 for equal ones
_CACHED_TARGETS = 256  # the number of classes and functions whose signatures and type hints are remembered


class UnknownKeyError(InputError):
    """This error is raised for a config key that does not exist. `key` is the dotted name, such as "solver.step"."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def did_you_mean(word: object, names: Iterable[str], plural_noun: str, prefix: str = "") -> str:
    """Return a sentence that suggests the names most similar to a misspelt word, or lists all names if none is similar.

    Args:
        word: What the user typed.
        names: The valid names.
        plural_noun: What the names are, such as "solvers". It completes "The … are:".
        prefix: Text to put before each suggestion, such as "solver.". It does not count towards the similarity.
    """
    names = list(names)
    if not names:
        return f"There are no {plural_noun}."
    similar = difflib.get_close_matches(str(word).lower(), names, n=_MAX_SUGGESTIONS, cutoff=_MIN_SIMILARITY)
    if similar:
        return f"Did you mean {' or '.join(prefix + name for name in similar)}?"
    return f"The {plural_noun} are: {', '.join(names)}."


def checked_arguments(target: Callable[..., object], given: Mapping[str, object], prefix: str) -> dict[str, Any]:
    """Check a complete set of keyword arguments for a target, and convert them to the annotated types.

    Args:
        target: The function or class that will be called.
        given: The arguments by name. `seed` may be missing, because the runner supplies it.
        prefix: The text before each argument's name in a message, such as "solver.".

    Returns:
        The converted arguments by name.

    Raises:
        InputError: If an argument is unknown, is missing, or has the wrong type or range.
    """
    parameters = named_parameters(target)
    if not accepts_any_keyword(target):
        for name in given:
            if name not in parameters:
                suggestion = did_you_mean(name, parameters, "valid keys", prefix)
                raise UnknownKeyError(f"There is no key {prefix}{name}. {suggestion}", prefix + name)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given and name != "seed":
            raise InputError(
                f"{prefix}{name} has no default value. Set it in the YAML file, or add +{prefix}{name}=VALUE."
            )
    return checked_values(target, given, prefix)


def checked_values(target: Callable[..., object], given: Mapping[str, object], prefix: str) -> dict[str, Any]:
    """Convert some of a target's arguments as `checked_arguments` does, but allow unknown and missing ones."""
    hints = type_hints(target)
    return {name: checked_value(value, hints.get(name, Any), prefix + name) for name, value in given.items()}


def signature_of(target: Callable[..., object]) -> inspect.Signature:
    """Return `inspect.signature(target)`. Every job asks for the same few, so those of optrun's own code are cached."""
    return _cached_signature(target) if _is_own_definition(target) else read_signature(target)


def _is_own_definition(target: object) -> bool:
    """Return whether the target is one of optrun's classes or functions, whose parameters never change."""
    return (inspect.isclass(target) or inspect.isfunction(target)) and str(target.__module__).startswith("optrun.")


_cached_signature = functools.lru_cache(_CACHED_TARGETS)(inspect.signature)
_cached_type_hints = functools.lru_cache(_CACHED_TARGETS)(typing.get_type_hints)


def named_parameters(target: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Return a target's parameters by name, without *args and **kwargs."""
    return {
        name: parameter
        for name, parameter in signature_of(target).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }


def accepts_any_keyword(target: Callable[..., object]) -> bool:
    """Return whether a target has a **kwargs parameter."""
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature_of(target).parameters.values())


def type_hints(target: Callable[..., object]) -> dict[str, Any]:
    """Return the hints of a target's parameters by name, or no hints if they cannot be evaluated."""
    if inspect.isclass(target) and not dataclasses.is_dataclass(target):
        target = target.__init__
    try:
        get_hints = _cached_type_hints if _is_own_definition(target) else typing.get_type_hints
        return dict(get_hints(target, include_extras=True))
    except (NameError, TypeError):  # a user's annotation may name a type that is not imported
        return {}


def checked_value(value: object, hint: object, key: str) -> Any:
    """Return a value converted to the type that a hint names. An unsupported hint leaves the value unchanged.

    Raises:
        InputError: If the value has the wrong type or range. The message calls the value `key`.
    """
    if isinstance(value, dict) and "_target_" in value and hint not in _SCALAR_TYPE_NAMES:
        return value  # the config of a nested object, which is checked when that object is built
    check = _CHECKS_BY_GENERIC_TYPE.get(typing.get_origin(hint))
    if check:
        return check(value, typing.get_args(hint), key)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _checked_section(value, hint, key)
    if isinstance(hint, type) and hint in _SCALAR_TYPE_NAMES:
        return _checked_scalar(value, hint, key)
    return value


def _checked_union(value: object, alternatives: tuple, key: str) -> object:
    """Convert a value to the first alternative that accepts it, starting with the type that it already has."""

    def needs_conversion(hint: object) -> bool:
        return (typing.get_origin(hint) or hint) is not type(value)

    errors = []
    for hint in sorted(alternatives, key=needs_conversion):
        try:
            return checked_value(value, hint, key)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _checked_range(value: object, hint_and_conditions: tuple, key: str) -> object:
    hint, *conditions = hint_and_conditions
    number = checked_value(value, hint, key)
    for condition in conditions:
        if isinstance(condition, Range) and not condition.contains(number):
            raise InputError(f"{key} must be {condition.description}, not {number}.")
    return number


def _checked_choice(value: object, choices: tuple, key: str) -> object:
    if value is None and "none" in choices:
        return "none"
    if value not in choices:
        typed = "null" if value is None else value
        raise InputError(f"{key} cannot be {typed}. {did_you_mean(value, map(str, choices), 'choices')}")
    return value


def _checked_dict(value: object, key_and_value_hints: tuple, key: str) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must map names to values, as in '{key}={{NAME: VALUE}}', but it is {value!r}.")
    value_hint = key_and_value_hints[1]
    return {str(name): checked_value(item, value_hint, f"{key}.{name}") for name, item in value.items()}


def _checked_list(value: object, item_hints: tuple, key: str) -> list[object]:
    """Convert the items of a list. A single value is accepted as a list of length one."""
    items = value if isinstance(value, list | tuple) else [value]
    return [checked_value(item, item_hints[0], key) for item in items]


# Each function takes the value, the arguments of the generic type, and the key.
_CHECKS_BY_GENERIC_TYPE: dict[object, Callable[[object, tuple, str], object]] = {
    typing.Union: _checked_union,
    types.UnionType: _checked_union,
    Annotated: _checked_range,
    Literal: _checked_choice,
    dict: _checked_dict,
    list: _checked_list,
}


def _checked_section(value: object, section_class: type, key: str) -> object:
    """Build the dataclass that holds a section of the config, such as `stop`."""
    if not isinstance(value, dict):
        example = f"{key}.{dataclasses.fields(section_class)[0].name}"
        raise InputError(f"{key} is a group of keys and takes no value itself. Set one of its keys, such as {example}.")
    return section_class(**checked_arguments(section_class, value, f"{key}."))


def _checked_scalar(value: object, expected_type: type, key: str) -> object:
    if isinstance(value, int | float) and not isinstance(value, bool):
        if expected_type is str:
            return str(value)
        # Unlike math.isfinite, this comparison also works for an integer that is too large for a float.
        if expected_type in (int, float) and (abs(value) > sys.float_info.max or math.isnan(value)):
            raise InputError(f"{key} must be a finite number, not {value}.")
        if expected_type is float:
            return float(value)
        if expected_type is int and value == int(value):  # Hydra reads 1e4 as a float
            return int(value)
    elif type(value) is expected_type:
        return value
    typed = "null" if value is None else repr(value)
    raise InputError(f"{key} must be {_SCALAR_TYPE_NAMES[expected_type]}, not {typed}.")
