"""Convert nested dataclasses to JSON objects and back, checking each entry against the type of its field.

A field may have the type `str`, `bool`, `int`, `float` or `Any`, or be a literal, a dataclass, a list, a tuple, a
dictionary or a union of these. By default it is stored under its own name. The functions `stored_as`, `omitted_if` and
`other_entries` declare the exceptions.
"""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Hashable
from typing import Any, TypeVar, cast

_Record = TypeVar("_Record")
# The Python types that are accepted for a field of each scalar type.
_ACCEPTED_TYPES: dict[type, tuple[type, ...]] = {
    str: (str,),
    bool: (bool, int),
    int: (int,),
    float: (int, float),
    types.NoneType: (types.NoneType,),
}


class WrongEntry(ValueError):
    """An entry of a JSON object is missing or has the wrong type.

    Args:
        keys: The keys that lead to the entry, outermost first.
    """

    def __init__(self, *keys: str) -> None:
        super().__init__(*keys)
        self.keys = keys

    def __str__(self) -> str:
        return f"its entry {'.'.join(self.keys)!r} is missing or has the wrong type"


def stored_as(key: str, **options: Any) -> Any:
    """Declare a field that is stored under `key`. The options are those of `dataclasses.field`."""
    return dataclasses.field(metadata={"key": key}, **options)


def omitted_if(default: object, *, key: str | None = None) -> Any:
    """Declare a field that is left out of the JSON object while it has its default value.

    Any other value is stored under `key`, or under the field's own name if no key is given.
    """
    return dataclasses.field(default=default, metadata={"key": key, "omit_default": True})


def other_entries() -> Any:
    """Declare a dictionary whose items are stored next to the other fields, and not under a key of its own."""
    return dataclasses.field(default_factory=dict, metadata={"other_entries": True})


def to_json(record: Any) -> dict[str, Any]:
    """Return a dataclass as a dictionary for `json.dumps`."""
    entries: dict[str, Any] = {}
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if field.metadata.get("omit_default") and value == field.default:
            continue
        if field.metadata.get("other_entries"):
            entries |= value
        elif dataclasses.is_dataclass(value):
            entries[_key_of(field)] = to_json(value)
        else:
            entries[_key_of(field)] = value
    return entries


def from_json(record_type: type[_Record], entries: dict[str, Any]) -> _Record:
    """Return the dataclass that a JSON object describes.

    A missing entry gets the default of its field. If a field is declared with `other_entries`, it receives the entries
    that have an unknown key or the wrong type. Otherwise an entry with an unknown key is ignored.

    Raises:
        WrongEntry: If a required entry is missing, or an entry has the wrong type and no field uses `other_entries`.
    """
    typed_fields, name_for_others = _layout(cast(Hashable, record_type))
    arguments, remaining = {}, dict(entries)
    for field, field_type in typed_fields:
        key = _key_of(field)
        if key not in entries:
            if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
                raise WrongEntry(key)
            continue
        try:
            arguments[field.name] = _convert(entries[key], field_type)
            del remaining[key]
        except WrongEntry as error:
            if name_for_others is None:
                raise WrongEntry(key, *error.keys) from None
    if name_for_others is not None:
        arguments[name_for_others] = remaining
    return record_type(**arguments)


def _key_of(field: dataclasses.Field) -> str:
    return field.metadata.get("key") or field.name


@functools.cache
def _layout(record_type: Any) -> tuple[list[tuple[dataclasses.Field, Any]], str | None]:
    """Return the ordinary fields with their types, and the name of the field declared with `other_entries`, if any."""
    field_types = typing.get_type_hints(record_type)
    typed_fields, name_for_others = [], None
    for field in dataclasses.fields(record_type):
        if field.metadata.get("other_entries"):
            name_for_others = field.name
        else:
            typed_fields.append((field, field_types[field.name]))
    return typed_fields, name_for_others


def _convert(value: Any, expected: Any) -> Any:
    """Return a JSON value as the expected type, or raise WrongEntry."""
    if expected is Any:
        return value
    if expected is float and value is None:
        return math.nan  # JSON has no NaN or infinity, so both were stored as null
    if isinstance(value, _ACCEPTED_TYPES.get(expected, ())):
        return value
    container, arguments = typing.get_origin(expected), typing.get_args(expected)
    if container is typing.Literal and value in arguments:
        return value
    if container is types.UnionType:
        return _convert_union(value, arguments)
    if container in (list, tuple) and isinstance(value, list):
        return container(_convert(item, arguments[0]) for item in value)
    if container is dict and isinstance(value, dict):
        return {key: _convert(item, arguments[1]) for key, item in value.items()}
    if isinstance(expected, type) and dataclasses.is_dataclass(expected) and isinstance(value, dict):
        return from_json(expected, value)
    raise WrongEntry


def _convert_union(value: Any, alternatives: tuple[Any, ...]) -> Any:
    """Return a JSON value as the first alternative that fits, or raise the error of the first alternative."""
    if value is None and types.NoneType in alternatives:
        return None
    errors = []
    for alternative in alternatives:
        try:
            return _convert(value, alternative)
        except WrongEntry as error:
            errors.append(error)
    raise errors[0]
