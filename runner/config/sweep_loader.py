"""Make the config of each job of a sweep, without merging the YAML files again for every job.

This module uses Hydra's internals, and the terms that `hydra_bridge` defines. Tab completion imports it, so it must not
import NumPy.
"""

import copy
import functools
from collections.abc import Sequence
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig

_REMEMBERED_OVERRIDES = 4096  # the jobs of a sweep repeat the same overrides, and parsing one takes about a millisecond


def parse_overrides(overrides: Sequence[str]) -> list[Override]:
    """Parse overrides by Hydra's grammar, and raise a HydraException if one is invalid. Do not change the results."""
    return [_parse_override(override) for override in overrides]


@functools.lru_cache(_REMEMBERED_OVERRIDES)
def _parse_override(override: str) -> Override:
    return OverridesParser.create().parse_overrides([override])[0]


def solver_file_in(override: str) -> str | None:
    """Return the path in an override of the form `solver=FILE.py`, and None for any other override."""
    if not (override.startswith("solver=") and ".py" in override):
        return None
    parsed = _parse_override(override)
    is_file = not parsed.is_sweep_override() and str(parsed.value()).endswith(".py")
    return str(parsed.value()) if is_file else None


def for_hydra(overrides: Sequence[str]) -> list[str]:
    """Return the overrides without `solver=FILE.py`, which is not an option, and with `problem.x0` always allowed."""
    result = []
    for override in overrides:
        if override.startswith("problem.x0="):
            result.append(f"++{override}")  # ++ adds the key if the problem's YAML file does not list it
        elif not solver_file_in(override):
            result.append(override)
    return result


class SweepLoader(ConfigLoaderImpl):
    """This config loader merges the files once for each set of choices, and applies a job's values to a copy.

    Hydra's own loader merges the files again for every job, which takes about 70 ms.

    Attributes:
        configs_by_choices: The merged files for each set of choices that a job has made.
    """

    def __init__(self, search_path: ConfigSearchPath) -> None:
        super().__init__(search_path)
        self.configs_by_choices: dict[tuple[str, ...], DictConfig] = {}
        self._shared_sections: dict[tuple[str, ...], DictConfig] = {}
        self._is_group = functools.cache(self.repository.group_exists)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle for a worker process, which is sent no cached configs."""
        uncached = {"configs_by_choices": {}, "_shared_sections": {}, "_is_group": self.repository.group_exists}
        return vars(self) | uncached

    def forget_configs(self) -> None:
        """Merge the files afresh for the next job. This is needed after a change to the master config."""
        self.configs_by_choices.clear()
        self._shared_sections.clear()

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        """Return the config of the job that has these overrides. Hydra's launchers call this."""
        choices, values = self._split(master_config, sweep_overrides)
        config = copy.deepcopy(self.configs_by_choices[choices])
        self._complete(config, master_config, sweep_overrides, values)
        return config

    def load_temporary_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        """Return the result of `load_sweep_config` in less time, as a config that is valid only until the next call.

        The section `hydra` is most of a config. Jobs with the same choices therefore use one copy of that section, in
        which the keys that describe a job are overwritten.
        """
        choices, values = self._split(master_config, sweep_overrides)
        if any(override.key_or_group.startswith("hydra") for override in values):
            return self.load_sweep_config(master_config, sweep_overrides)
        merged = self.configs_by_choices[choices]
        if choices not in self._shared_sections:
            self._shared_sections[choices] = copy.deepcopy(merged.hydra)
        section = self._shared_sections[choices]
        config = copy.deepcopy(merged, memo={id(merged.hydra): section})
        section._set_parent(config)  # lets a value in the section refer to the job's keys, as in ${seed}
        self._complete(config, master_config, sweep_overrides, values)
        return config

    def _split(self, master: DictConfig, overrides: list[str]) -> tuple[tuple[str, ...], list[Override]]:
        """Return a job's choices and its other overrides, and make sure that the files of the choices are merged."""
        parsed = parse_overrides(for_hydra(overrides))
        values = [override for override in parsed if not self._is_group(override.key_or_group)]
        choices = tuple(str(override.input_line) for override in parsed if self._is_group(override.key_or_group))
        if choices not in self.configs_by_choices:
            self.configs_by_choices[choices] = super().load_sweep_config(master, list(choices))
        return choices, values

    def _complete(self, config: DictConfig, master: DictConfig, overrides: list[str], values: list[Override]) -> None:
        """Turn a copy of the merged files into a job's config. `values` are its overrides other than choices."""
        self._apply_overrides_to_config(values, config)
        # Hydra derived these keys from the choices alone, so they are set again from all the overrides.
        section = config.hydra
        naming = section.job.config.override_dirname
        section.overrides.task = overrides
        section.job.override_dirname = get_overrides_dirname(
            parse_overrides(overrides), naming.exclude_keys, naming.item_sep, naming.kv_sep
        )
        section.sweep.dir = master.hydra.sweep.dir
