"""Write the message for an override whose key does not exist.

The key may be misspelt or in the wrong section. It may also belong to another problem or solver, which is common in a
sweep, because every override applies to every job.
"""

import shlex
from collections.abc import Sequence
from typing import cast

from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from optrun.problems.core import InputError
from optrun.problems.support.checking import did_you_mean, named_parameters
from optrun.runner.config import targets
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.overrides import flattened, key_of
from optrun.runner.config.sweep_loader import solver_file_in

# In Hydra, a group is a folder of YAML files, and an option is one file in it: `solver=fista` chooses an option.
GROUPS = ("problem", "solver")
_EXAMPLE_FOLDER = "my_sweep"  # the output folder in a suggested command, if the user named none


def explain_unknown_key(composer: Composer, key: str, overrides: Sequence[str]) -> str:
    """Return the message for a dotted key that is missing from the config of one job, which has these overrides."""
    section, _, name = key.rpartition(".")
    solver_file = solver_file_in(f"solver={chosen_option('solver', overrides)}")
    if section == "solver" and solver_file:
        return f"solver={solver_file} takes no keys, so {key} cannot be set. To give it keys, write a YAML file for it."

    config = composer.compose_choices([override for override in overrides if "," not in override])
    known_keys = [
        known
        for known in flattened(cast(dict, OmegaConf.to_container(config)))
        if known.startswith("hydra.") == key.startswith("hydra") and "._" not in known
    ]
    option = config.hydra.runtime.choices.get(section) if section in GROUPS else None
    if not option:
        return f"There is no key {key}. {_suggest_key(key, [*known_keys, *GROUPS, 'experiment'])}"
    if name != "seed" and takes_key(composer, section, option, name):  # for `seed`, suggest the top-level key
        typed = next((override for override in overrides if key_of(override) == key), f"{key}=VALUE")
        return f"{section}={option} takes {key}, but its YAML file does not list that key. To add it, write ++{typed}."
    return f"{section}={option} has no key {key}. {_suggest_key(key, known_keys)}"


def _suggest_key(key: str, known_keys: Sequence[str]) -> str:
    """Return a sentence that suggests the same name in another section, or else a similar name in the same section."""
    section, _, name = key.rpartition(".")
    in_other_sections = [known for known in known_keys if known.rpartition(".")[2] == name]
    if in_other_sections:
        return f"Did you mean {' or '.join(in_other_sections)}?"
    prefix = f"{section}." if section else ""
    in_section = [known.removeprefix(prefix).partition(".")[0] for known in known_keys if known.startswith(prefix)]
    if in_section:
        return did_you_mean(name, dict.fromkeys(in_section), "valid keys", prefix)
    if section in GROUPS:
        return f"Its config has no keys at all, so remove {key}."
    return did_you_mean(key, known_keys, "valid keys")


def chosen_option(group: str, overrides: Sequence[str]) -> str | None:
    """Return the NAME in the last override of the form `group=NAME`, or None if there is no such override."""
    names = [override.partition("=")[2] for override in overrides if override.startswith(f"{group}=")]
    return names[-1] if names else None


def takes_key(composer: Composer, group: str, option: str, name: str) -> bool:
    """Return whether a problem or solver lists a key in its YAML file, or has a parameter of that name."""
    try:
        node = composer.option(group, option)
        targets.add_code_folders(composer.code_folders())
        return name in node or name in named_parameters(targets.factory_of(node, group))
    except (HydraException, OmegaConfBaseException, InputError):  # a solver's .py file, or a config that is broken
        return False


def explain_key_in_sweep(
    composer: Composer, key: str, failed_job: Sequence[str], all_jobs: Sequence[Sequence[str]], typed: Sequence[str]
) -> str | None:
    """Return the message for a key that only some of the swept problems or solvers have, and None for any other key.

    Args:
        composer: Reads the configs.
        key: The dotted key, such as "solver.step".
        failed_job: The overrides of the job that does not have the key.
        all_jobs: The overrides of each job in the sweep.
        typed: The overrides of the command line.
    """
    group, _, name = key.partition(".")
    if group not in GROUPS or not any(key_of(override) == key for override in typed):
        return None
    options = [option for option in dict.fromkeys(chosen_option(group, job) for job in all_jobs) if option]
    with_key = [option for option in options if takes_key(composer, group, option, name)]
    without_key = [option for option in options if option not in with_key]
    if not with_key or chosen_option(group, failed_job) not in without_key:
        return None

    having, lacking = f"{group}={','.join(with_key)}", f"{group}={','.join(without_key)}"
    verb = "has" if len(without_key) == 1 else "have"
    cause = f"{lacking} {verb} no key {key}, and an override applies to every job of a sweep."
    if chosen_option(group, typed) is None:  # the options come from an experiment, or from a call in Python
        return f"{cause} Remove {key} from the overrides, and set it only where {having} is chosen."
    shared = [override for override in typed if key_of(override) != group]
    if not any(key_of(override) in ("hydra.sweep.dir", "hydra.run.dir") for override in shared):
        shared.append(f"hydra.sweep.dir={_EXAMPLE_FOLDER}")
    first = [having, *shared]
    second = [lacking, *(override for override in shared if key_of(override) not in (key, "extend", "overwrite"))]
    return (
        f"{cause} To set it for {having} only, run the sweep in two parts:\n"
        f"  optrun -m {shlex.join(first)}\n"
        f"  optrun -m {shlex.join(second)} extend=true"
    )
