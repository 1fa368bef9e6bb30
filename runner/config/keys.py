"""List config keys with their defaults and meanings, for `optrun help` and the reference pages.

The meaning of a key is its entry under `Args:` in the docstring of the class or function that takes the key.
"""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from optrun.problems.support.docstrings import docstring_of, parameters_of
from optrun.runner.config import schema, targets

# The dataclass of each section outside the problem and the solver. The top level has the empty name.
SECTIONS = {
    "": schema.Settings,
    "stop": schema.Stop,
    "reference": schema.ReferenceBudget,
    "plot": schema.Plot,
    "experiment": schema.Experiment,
}


class Key(NamedTuple):
    """A key is described by its dotted name, its default value as a user would type it, and its meaning."""

    name: str
    value: str
    meaning: str


def format_value(value: object) -> str:
    """Return a config value as it is typed in an override, such as null, true or [1,2]."""
    if isinstance(value, str) and value:
        return value
    return json.dumps(value, separators=(",", ":"), default=str)


def keys_of_section(section: str) -> list[Key]:
    """Return the keys of one of the `SECTIONS`."""
    prefix = f"{section}." if section else ""
    defaults = dataclasses.asdict(SECTIONS[section]())
    meanings = docstring_of(SECTIONS[section]).parameters
    return [Key(prefix + name, format_value(defaults[name]), meaning) for name, meaning in meanings.items()]


def keys_of_node(node: Mapping[str, Any], group: str) -> list[Key]:
    """Return the keys of a problem or a solver, given its config `node` and its `group`, "problem" or "solver".

    Hydra needs a plus sign to set a key that the YAML file does not list. Such keys are named with the plus sign, and
    come last.
    """
    factory = targets.factory_of(node, group)
    meanings = docstring_of(factory).parameters
    listed, unlisted = [], []
    for name, parameter in parameters_of(factory).items():
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        meaning = meanings.get(name, "")
        if name in node:
            listed.append(Key(f"{group}.{name}", format_value(node[name]), meaning))
        else:
            default = None if parameter.default is parameter.empty else parameter.default
            unlisted.append(Key(f"+{group}.{name}", format_value(default), meaning))
    return listed + unlisted
