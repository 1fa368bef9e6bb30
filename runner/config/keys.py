"""Config keys with their meanings, which come from the docstrings of the classes and functions that take them."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from optrun.problems.support.docstrings import docstring_of, parameters_of
from optrun.runner.config import schema, targets

SECTIONS = {
    "": schema.Settings,
    "stop": schema.Stop,
    "reference": schema.ReferenceBudget,
    "plot": schema.Plot,
    "experiment": schema.Experiment,
}


class Key(NamedTuple):
    name: str
    value: str
    """Its default, as it is typed."""
    meaning: str


def format_value(value: Any) -> str:
    return value if isinstance(value, str) and value else json.dumps(value, separators=(",", ":"), default=str)


def keys_of_section(section: str) -> list[Key]:
    defaults, prefix = dataclasses.asdict(SECTIONS[section]()), f"{section}." if section else ""
    meanings = docstring_of(SECTIONS[section]).parameters
    return [Key(prefix + name, format_value(defaults[name]), meaning) for name, meaning in meanings.items()]


def keys_of_node(node: Mapping[str, Any], group: str) -> list[Key]:
    """Of a problem or a solver. One that its YAML file does not list is set with a plus, and is shown with one."""
    target = targets.factory_of(node, group)
    meanings, keys = docstring_of(target).parameters, []
    for name, parameter in parameters_of(target).items():
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            value = node.get(name, None if parameter.default is parameter.empty else parameter.default)
            keys.append(
                Key(f"{'' if name in node else '+'}{group}.{name}", format_value(value), meanings.get(name, ""))
            )
    return sorted(keys, key=lambda key: key.name.startswith("+"))
