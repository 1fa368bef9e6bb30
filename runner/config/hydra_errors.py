"""Replace the exceptions of Hydra, OmegaConf and the YAML parser by messages that say what to type instead.

Hydra raises one exception class for many different mistakes, so most of them are recognised by the text of the message.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import yaml  # type: ignore[import-untyped]
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import InterpolationResolutionError, MissingMandatoryValue, OmegaConfBaseException

from optrun.problems.core import InputError
from optrun.problems.support.checking import UnknownKeyError, did_you_mean
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.overrides import key_of, quote_for_hydra
from optrun.runner.config.sweep_loader import parse_overrides
from optrun.runner.config.unknown_keys import explain_unknown_key

_UNKNOWN_KEY = re.compile(r"Could not override '([^']*)'")
_SWEEP_WITHOUT_FLAG = re.compile(r"Ambiguous value for argument '(.*)'|Sweep parameters '(.*)' requires")
_NEEDLESS_PLUS = re.compile(r"Could not append to config\. An item is already at '([^']*)'|Multiple values for (\S+)\.")
# Hydra reports this mistake with a plain ValueError.
_CHOICE_IS_NOT_A_NAME = "Config group override must be a string"


@contextmanager
def explaining_hydra_errors(composer: Composer, overrides: Sequence[str]) -> Iterator[None]:
    """Return a context in which an error in composing a config from `overrides` is raised as an InputError."""
    try:
        yield
    except OverrideParseException as error:
        raise InputError(_explain_syntax_error(error)) from error
    except MissingConfigException as error:
        raise InputError(_explain_missing_config(error)) from error
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise InputError(f"A config file is not valid YAML in UTF-8: {error}") from error
    except (MissingMandatoryValue, InterpolationResolutionError) as error:
        raise InputError(_explain_unresolved_value(error)) from error
    except (HydraException, OmegaConfBaseException) as error:
        unknown_key = _UNKNOWN_KEY.match(str(error))
        if unknown_key:
            key = unknown_key[1]
            raise UnknownKeyError(explain_unknown_key(composer, key, overrides), key) from error
        raise InputError(_explain_other_error(error, overrides)) from error
    except ValueError as error:
        if not str(error).startswith(_CHOICE_IS_NOT_A_NAME):
            raise
        raise InputError(_explain_choice_that_is_no_name(composer, overrides)) from error


def _explain_syntax_error(error: OverrideParseException) -> str:
    return (
        f"{error.override} is not valid in Hydra's grammar for overrides. If the value is meant as text, quote it for "
        f"both the shell and Hydra: {_with_value_as_text(error.override)}"
    )


def _with_value_as_text(override: str) -> str:
    """Return the override as it must be typed in a shell for Hydra to read its value as one string."""
    key, _, value = override.partition("=")
    return f'"{key}={quote_for_hydra(value)}"'


def _explain_missing_config(error: MissingConfigException) -> str:
    group, _, name = (error.missing_cfg_file or "").rpartition("/")
    if not group or error.options is None:
        return str(error).splitlines()[0]
    message = f"There is no {group} named {name}. {did_you_mean(name, error.options, 'choices')}"
    has_submitit = any(option.startswith("submitit") for option in error.options)
    if name.startswith("submitit") and not has_submitit:
        message += " To install the launchers for Slurm, run pip install '.[slurm]' in a clone of optrun."
    return message


def _explain_unresolved_value(error: OmegaConfBaseException) -> str:
    """Explain a value that is ???, which marks it as required, or that contains a ${…} which cannot be evaluated."""
    subject = error.full_key or "a key"
    if isinstance(error, MissingMandatoryValue):
        return f"The config requires a value for {subject}, which is set to ???. Give it one on the command line."
    return f"The ${{…}} in the value of {subject} cannot be evaluated: {str(error).splitlines()[0]}."


def _explain_choice_that_is_no_name(composer: Composer, overrides: Sequence[str]) -> str:
    choices = [override for override in overrides if composer.is_choice(override) and not override.startswith("~")]
    for parsed in parse_overrides(choices):
        if not parsed.is_sweep_override() and not isinstance(parsed.value(), str | list):
            return (
                f"{parsed.input_line} is not valid, because the value must be the name of a config. `optrun list` "
                f"shows the names. To keep the default, leave {parsed.key_or_group}= out."
            )
    return "A problem, solver or experiment must be chosen by name. `optrun list` shows the names."


def _explain_other_error(error: Exception, overrides: Sequence[str]) -> str:
    """Explain a sweep without -m and a needless plus sign. For any other mistake, return Hydra's text on one line."""
    message = str(error).strip() or str(error.__cause__)
    sweep = _SWEEP_WITHOUT_FLAG.match(message)
    if sweep:
        override = sweep[1] or sweep[2]
        return (
            f"{override} has several values, which makes a sweep. To run a sweep, add -m, or call runner.sweep in "
            f"Python. If the value is one piece of text, write {_with_value_as_text(override)}."
        )
    existing = _NEEDLESS_PLUS.match(message)
    if existing:
        key = existing[1] or existing[2]
        for override in overrides:
            if override.startswith("+") and key_of(override) == key:
                return f"A plus sign adds a new key, but {key} exists already. Write {override.lstrip('+')}."
    if isinstance(error.__cause__, OmegaConfBaseException) and str(error):
        message += f": {str(error.__cause__).splitlines()[0]}"
    without_debug_details = message.split("\n    full_key")[0]
    return " ".join(without_debug_details.split())
