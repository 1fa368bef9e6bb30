"""Overrides as people type them: paths are quoted for Hydra, and its errors are put into plain words."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import yaml  # type: ignore[import-untyped]
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from optrun.problems.core import InputError
from optrun.problems.support.checking import did_you_mean
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.overrides import flattened, quote_for_hydra


@contextmanager
def explaining_hydra_errors(composer: Composer, overrides: Sequence[str]) -> Iterator[None]:
    """Turn what Hydra, OmegaConf and YAML raise into an InputError that names the cause."""
    try:
        yield
    except OverrideParseException as error:
        key, _, value = error.override.partition("=")
        raise InputError(
            f"Cannot read {error.override}. If the value is meant as text, quote it for both the shell and "
            f'Hydra: "{key}={quote_for_hydra(value)}"'
        ) from error
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if not group or error.options is None:
            raise InputError(str(error).splitlines()[0]) from error
        extra = " Slurm needs the extra optrun[slurm]." if name.startswith("submitit") else ""
        raise InputError(
            f"There is no {group} named {name}. {did_you_mean(name, error.options, group + 's')}{extra}"
        ) from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
        raise InputError(_explained(composer, overrides, error)) from error


def _explained(composer: Composer, overrides: Sequence[str], error: Exception) -> str:
    message = str(error).strip() or str(error.__cause__)
    if match := re.match(r"Ambiguous value for argument '(.*)'|Sweep parameters '(.*)' requires", message):
        key, _, value = (match[1] or match[2]).partition("=")
        as_text = f"{key}={quote_for_hydra(value)}"
        return f'{key}={value} is a sweep: add -m to run it. For one value with commas, write "{as_text}".'
    if match := re.match(r"Could not override '([^']*)'", message):
        key = match[1]
        groups = [each for each in overrides if composer.is_choice(each) and "," not in each]
        config = composer.loader.load_configuration(composer.name, groups, RunMode.MULTIRUN)
        known = [*flattened(OmegaConf.to_container(config)), "problem", "solver", "experiment"]  # type: ignore[arg-type]
        known = [name for name in known if name.startswith("hydra.") == key.startswith("hydra") and "._" not in name]
        section, _, leaf = key.rpartition(".")
        siblings = [name.rpartition(".")[2] for name in known if name.rpartition(".")[0] == section]
        elsewhere = [name for name in known if name.rpartition(".")[2] == leaf]
        hint = (
            did_you_mean(leaf, siblings, f"keys of {section or 'the top level'}")
            if siblings
            else did_you_mean(key, known, "keys")
        )
        owner = config.hydra.runtime.choices.get(section)
        return f"There is no key {key}{f' in {section}={owner}' if owner else ''}. " + (
            f"Did you mean {' or '.join(elsewhere)}?" if elsewhere else hint
        )
    if isinstance(error.__cause__, OmegaConfBaseException) and str(error):
        message += f": {str(error.__cause__).splitlines()[0]}"
    return message if isinstance(error, yaml.YAMLError) else " ".join(message.split("\n    full_key")[0].split())
