"""Overrides as people type them: paths are quoted for Hydra, and its errors are put into plain words."""

import os
import re
from collections.abc import Mapping
from typing import Any

from hydra.errors import HydraException

from optrun.problems.core import InputError
from optrun.problems.support.checking import did_you_mean
from optrun.runner.config.hydra_bridge import parse_overrides

_INPUT_PATHS = ("problem.data", "problem.x0", "plot.style", "plot.file")
_FREE_TEXT = ("hydra.run.dir", "hydra.sweep.dir", "label", "problem.target", "problem.positive", "plot.title")
_NUMBERS = re.compile(r"\[.*|[-+\d.,eE]+")  # which are a start, even beside a file called 0
_QUOTES = ("'", '"')
COMMANDS = ("help", "list", "report", "rerun", "resume", "check")


def quote_for_hydra(text: str) -> str:
    """The text as one string in Hydra's grammar, where a backslash is special only before a quote."""
    return "'" + re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + (match[2] and "\\'"), text) + "'"


def with_paths_quoted(override: str) -> str:
    """Paths hold `=`, commas, brackets and accents, all of which mean something else to Hydra."""
    key, equals, value = override.partition("=")
    if not equals:
        if not key.startswith("~"):
            hint = did_you_mean(key, COMMANDS, "commands")
            raise InputError(f"{key!r} is neither key=value nor a command. {hint} (A path with spaces needs quotes.)")
        return override
    if key in ("+experiment", "++experiment"):  # Hydra's usual spelling, for a config.yaml that lacks the group
        return f"experiment={value}"
    if key.startswith(("plot.labels.", "plot.colors.")):
        return f"++{key}={value if value[:1] in _QUOTES else quote_for_hydra(value)}"
    if key.lstrip("+") in ("label", "plot.title") and "$" in value and "${" not in value and value[:1] not in _QUOTES:
        return f"{key}={quote_for_hydra(value)}"  # Hydra would take the backslashes out of the mathematics
    if value[:1] in _QUOTES or (key.lstrip("+") == "problem.x0" and _NUMBERS.fullmatch(value)):
        return override
    if key.lstrip("+") in _INPUT_PATHS:
        for paths in ([value], value.split(",")):
            if all(os.path.exists(os.path.expanduser(path)) for path in paths):  # noqa: PTH110, PTH111
                return f"{key}={','.join(map(quote_for_hydra, paths))}"
    if key.lstrip("+") in _INPUT_PATHS + _FREE_TEXT:
        try:
            parsed = parse_overrides([override])[0]
            plain = not key.startswith("hydra.") or (not parsed.is_sweep_override() and parsed.value() == value)
        except HydraException:
            plain = False
        if not plain:
            return f"{key}={quote_for_hydra(value)}"
    return override


def flattened(node: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested keys as dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in node.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")
