"""Expand a pattern of data files, as in `problem.data='folder/*.mat'`, into a sweep over the files that match it."""

import glob
from pathlib import Path

from optrun.problems.core import InputError
from optrun.runner.config.overrides import key_of, quote_for_hydra, values_in

_WILDCARDS = "*?["


def has_data_pattern(override: str) -> bool:
    """Return whether the override sets `problem.data` to a pattern, or to several values that include a pattern."""
    if key_of(override) != "problem.data" or override.partition("=")[2].startswith(("[", "{")):
        return False
    return any(map(_is_pattern, values_in(override)))


def expand_data_patterns(override: str) -> str:
    """Return the override with each pattern in `problem.data` replaced by the paths that match it, in sorted order."""
    if not has_data_pattern(override):
        return override
    choices = []
    for value in values_in(override):
        if not _is_pattern(value):
            choices.append("null" if value == "None" else quote_for_hydra(value))
        elif matches := sorted(glob.glob(str(Path(value).expanduser()), recursive=True)):  # noqa: PTH207
            choices += map(quote_for_hydra, matches)
        else:
            raise InputError(f"problem.data={value} matches no file. A relative path starts from {Path.cwd()}.")
    return f"{override.partition('=')[0]}={','.join(choices)}"


def _is_pattern(value: str) -> bool:
    """Return whether the value has a wildcard, and is neither an interpolation nor the literal name of a file."""
    has_wildcard = any(character in value for character in _WILDCARDS)
    return has_wildcard and "${" not in value and not Path(value).expanduser().exists()
