"""Convert overrides from the form in which users type them to Hydra's grammar.

An override is one `key=value` argument of the command line. In Hydra's grammar, commas, brackets, `=` and accented
letters are special or forbidden. Paths and titles often contain them, so optrun adds the quotes that Hydra needs.
"""

import os
import re
from collections.abc import Mapping
from typing import Any

from hydra.errors import HydraException

from optrun.problems.core import InputError
from optrun.problems.support.checking import did_you_mean
from optrun.runner.arguments import COMMANDS
from optrun.runner.config.sweep_loader import parse_overrides

_INPUT_PATH_KEYS = ("problem.data", "problem.x0", "plot.style", "plot.file")
_OUTPUT_PATH_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
_TITLE_KEYS = ("label", "plot.title")
_FREE_TEXT_KEYS = (*_TITLE_KEYS, "problem.target", "problem.positive")
_LIST_OR_NUMBERS = re.compile(r"\[.*|[-+\d.,eE]+")
_BACKSLASHES_BEFORE_QUOTE_OR_END = re.compile(r"(\\*)('|$)")


def key_of(override: str) -> str:
    """Return the key of an override, without Hydra's prefixes + (add), ++ (add or replace) and ~ (delete)."""
    return override.partition("=")[0].lstrip("+~")


def values_in(override: str) -> list[str]:
    """Return the comma-separated values of an override, without their quotes."""
    try:
        (parsed,) = parse_overrides([override])
    except HydraException:  # Hydra rejects an unquoted path with accents or brackets, which optrun accepts.
        return override.partition("=")[2].split(",")
    choices = parsed.sweep_iterator() if parsed.is_sweep_override() else [parsed.value()]
    return [str(getattr(choice, "text", choice)) for choice in choices]  # Hydra wraps a quoted value in an object.


def quote_for_hydra(text: str) -> str:
    """Return text as one quoted string in Hydra's grammar, in which a backslash is special only before a quote."""

    def escape(match: re.Match[str]) -> str:
        backslashes, quote = match.groups()
        return 2 * backslashes + quote.replace("'", "\\'")

    return f"'{_BACKSLASHES_BEFORE_QUOTE_OR_END.sub(escape, text)}'"


def to_hydra_override(override: str) -> str:
    """Return an override in Hydra's grammar, with its value quoted if that is a path or text that Hydra would misread.

    The prefix of the key may change too: `+experiment` loses its plus, and an entry of `plot.labels` or `plot.colors`
    gains `++`.

    Raises:
        InputError: If the argument is neither `key=value` nor `~key`, which deletes a key.
    """
    prefixed_key, equals, value = override.partition("=")
    if not equals:
        if override.startswith("~"):
            return override
        if override in COMMANDS:
            raise InputError(f"The command {override} must be the first argument: optrun {override} …")
        raise InputError(
            f"{override!r} is neither a command nor of the form key=value. "
            f"{did_you_mean(override, COMMANDS, 'commands')} If it is part of a value with spaces, quote that value."
        )
    if prefixed_key in ("+experiment", "++experiment"):  # most Hydra applications need the plus, so users type it
        return f"experiment={value}"
    is_quoted = value.startswith(("'", '"'))
    if prefixed_key.startswith(("plot.labels.", "plot.colors.")):  # ++ creates the entry if it does not exist
        return f"++{prefixed_key}={value if is_quoted else quote_for_hydra(value)}"
    if is_quoted:
        return override
    return f"{prefixed_key}={_quote_if_needed(prefixed_key.lstrip('+'), value)}"


def _quote_if_needed(key: str, value: str) -> str:
    """Return a value that the user typed without quotes, adding quotes if Hydra needs them for this key."""
    if key == "problem.x0" and _LIST_OR_NUMBERS.fullmatch(value):
        return value  # x0=0 is a number even if a file is called 0
    if key in _TITLE_KEYS and "$" in value and "${" not in value:
        return quote_for_hydra(value)  # Hydra would remove the backslashes from a LaTeX formula
    if key in _INPUT_PATH_KEYS:
        for paths in ([value], value.split(",")):  # one path that may contain commas, or else a sweep over paths
            if all(os.path.exists(os.path.expanduser(path)) for path in paths):  # noqa: PTH110, PTH111
                return ",".join(map(quote_for_hydra, paths))
    if key in (*_INPUT_PATH_KEYS, *_OUTPUT_PATH_KEYS, *_FREE_TEXT_KEYS) and _hydra_misreads(key, value):
        return quote_for_hydra(value)
    return value


def _hydra_misreads(key: str, value: str) -> bool:
    """Return whether Hydra cannot parse the value, or would take an output folder for a sweep, a number or a list."""
    try:
        (parsed,) = parse_overrides([f"{key}={value}"])
    except HydraException:
        return True
    return key in _OUTPUT_PATH_KEYS and (parsed.is_sweep_override() or parsed.value() != value)


def flattened(node: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a nested config with dotted keys, so that {"stop": {"tol": 0}} becomes {"stop.tol": 0}."""
    flat: dict[str, Any] = {}
    for key, value in node.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
