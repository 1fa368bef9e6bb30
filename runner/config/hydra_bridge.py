"""All use of Hydra's internals, which is why Hydra is held at 1.3.

``hydra.main`` cannot check every job before the first starts, run a sweep that is not a grid, or finish a sweep
after a failure. So optrun composes and launches through the same classes that it does. Tab completion imports
this module: keep NumPy out of it.
"""

import argparse
import copy
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.config_repository import CachingConfigRepository
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.defaults_list import create_defaults_list
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra._internal.utils import get_args_parser as hydras_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import run_job
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from optrun.runner.config.headers import hides_reserved_config

__all__ = ["Composer", "expand_sweeps", "get_args_parser", "job_number", "parse_overrides", "solver_file_in"]

_FOR_CONFIG_YAML = (
    " to mine.yaml, start it with `defaults: [config, _self_]`, and run `optrun -cn mine`. To replace optrun's "
    "config.yaml as a whole, run `optrun --config-path {}`"
)


def get_args_parser() -> argparse.ArgumentParser:
    """One of Hydra's help texts is not a string, and from Python 3.14 argparse checks each as it is added."""
    parsers: Any = argparse.ArgumentParser
    if (check := getattr(parsers, "_check_help", None)) is None:
        return hydras_args_parser()
    parsers._check_help = lambda *_: None
    try:
        return hydras_args_parser()
    finally:
        parsers._check_help = check


def parse_overrides(overrides: Sequence[str]) -> list[Override]:
    return OverridesParser.create().parse_overrides(list(overrides))


def solver_file_in(override: str) -> str | None:
    """The path, if it is `solver=FILE.py`."""
    if not (override.startswith("solver=") and ".py" in override):
        return None
    (parsed,) = parse_overrides([override])
    is_file = not parsed.is_sweep_override() and str(parsed.value()).endswith(".py")
    return str(parsed.value()) if is_file else None


def _for_hydra(overrides: Sequence[str]) -> list[str]:
    """A solver's file is no config. And every problem takes `problem.x0`, also one whose YAML does not list it."""
    return [f"++{each}" if each.startswith("problem.x0=") else each for each in overrides if not solver_file_in(each)]


def job_number() -> int:
    """The position in its launch of the job that is running."""
    return int(HydraConfig.get().job.num)


def expand_sweeps(composer: "Composer", overrides: Sequence[str]) -> list[list[str]]:
    """The grid of jobs. Of two overrides of one key, the later wins."""
    parsed = OverridesParser.create(composer.loader).parse_overrides(list(overrides))
    return BasicSweeper.split_arguments(parsed, max_batch_size=None)[0]


class _SweepLoader(ConfigLoaderImpl):
    """Composes once for each choice of config files, which takes 70 ms, and applies plain values to a copy."""

    _composed: dict[tuple[str, ...], DictConfig]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_composed"}

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        parsed = parse_overrides(_for_hydra(sweep_overrides))
        values = [each for each in parsed if not self.repository.group_exists(each.key_or_group)]
        files = tuple(str(each.input_line) for each in parsed if each not in values)
        composed = vars(self).setdefault("_composed", {})
        if files not in composed:
            composed[files] = super().load_sweep_config(master_config, list(files))
        config = copy.deepcopy(composed[files])
        self._apply_overrides_to_config(values, config)
        naming = config.hydra.job.config.override_dirname
        config.hydra.overrides.task = sweep_overrides
        config.hydra.job.override_dirname = get_overrides_dirname(
            parse_overrides(sweep_overrides), naming.exclude_keys, naming.item_sep, naming.kv_sep
        )
        config.hydra.sweep.dir = master_config.hydra.sweep.dir
        return config


class Composer:
    """Hydra with optrun's search path: --config-dir, then ./conf, then the packaged configs."""

    def __init__(self, config_dir: str | None = None, config_path: str | None = None, name: str | None = None) -> None:
        version.setbase("1.3")
        OmegaConf.register_new_resolver("optrun.unique", lambda: secrets.token_hex(3), use_cache=True, replace=True)
        self.name = name or "config"
        given = [Path(folder).resolve() for folder in (config_path, config_dir) if folder]
        for folder in given:
            if not folder.is_dir():
                raise FileNotFoundError(f"The config folder {folder} does not exist.")
        self.user_folders = [*given, *([Path("conf").resolve()] if Path("conf").is_dir() else [])]

        search_path = create_config_search_path("pkg://optrun.conf")
        for folder in self.user_folders:
            search_path.prepend("user", f"file://{folder}", SearchPathQuery(provider="main"))
        self.adding_folders = self.user_folders[bool(config_path) :]
        """Those that add to the packaged configs. --config-path asks to replace them."""
        self.loader = _SweepLoader(search_path)
        self.hydra = Hydra("optrun", self.loader)
        self._options: dict[tuple[str, str], Any] = {}
        self._files: dict[tuple[str, ...], list[str]] = {}

    def options(self, group: str) -> list[str]:
        return sorted(self.loader.get_group_options(group))

    def compose(self, overrides: Sequence[str], *, multirun: bool = False) -> DictConfig:
        mode = RunMode.MULTIRUN if multirun else RunMode.RUN
        return self.hydra.compose_config(self.name, _for_hydra(overrides), mode)

    def set_values(self, master: DictConfig, overrides: Sequence[str]) -> None:
        """Give the master the values that all jobs share. Those of a solver that only a job selects have no place."""
        for override in parse_overrides(overrides):
            if not override.is_sweep_override():
                with suppress(HydraException):
                    self.loader._apply_overrides_to_config([override], master)

    def files_in(self, choices: Sequence[str]) -> list[str]:
        """The configs that these choices bring in, such as solver/ista."""
        if (key := tuple(choices)) not in self._files:
            defaults = self.loader.compute_defaults_list(self.name, _for_hydra(choices), RunMode.RUN).defaults
            self._files[key] = [str(default.config_path) for default in defaults]
        return self._files[key]

    def refuse_hidden(self, names: Iterable[str]) -> None:
        """A user's file with a packaged name would pass for that method, and change those that build on it."""
        for name in set(names):
            packaged = resources.files("optrun.conf") / f"{name}.yaml"
            for own in (folder / f"{name}.yaml" for folder in self.adding_folders):
                if not (own.is_file() and packaged.is_file()):
                    continue
                if hides_reserved_config(own.read_text("utf-8", errors="replace"), packaged.read_text("utf-8")):
                    from optrun.problems.core import InputError

                    advice = _FOR_CONFIG_YAML.format(own.parent) if name == "config" else ""
                    raise InputError(f"{own} has the name of a packaged config. Rename your file{advice}.")

    def is_choice(self, override: str) -> bool:
        return self.loader.repository.group_exists(override.partition("=")[0].lstrip("+~").partition("@")[0])

    def option(self, group: str, name: str) -> Any:
        """One problem or solver config by itself, ten times faster than composing it with Hydra's own."""
        if (group, name) not in self._options:
            self._options[group, name] = self._compose_option(group, name)
        return copy.deepcopy(self._options[group, name])

    def _compose_option(self, group: str, name: str) -> Any:
        repository = CachingConfigRepository(self.loader.repository)
        defaults = create_defaults_list(repository, f"{group}/{name}", [], prepend_hydra=False, skip_missing=False)
        config = self.loader._compose_config_from_defaults_list(defaults.defaults, repository)
        return OmegaConf.to_container(OmegaConf.merge({"seed": 0}, config)[group], resolve=True)  # type: ignore[index]

    def code_folders(self) -> list[str]:
        """Where a user's targets may live: the working folder, and each config folder and its parent."""
        folders = [Path.cwd(), *self.user_folders, *(folder.parent for folder in self.user_folders)]
        return list(dict.fromkeys(map(str, folders)))

    def compose_job(self, master: DictConfig, overrides: Sequence[str], number: int) -> DictConfig:
        config = self.loader.load_sweep_config(master, list(overrides))
        with open_dict(config):
            config.hydra.job.id = config.hydra.job.num = number
        return config

    def drop_job_folders(self, master: DictConfig) -> None:
        """Jobs that are stored whole leave Hydra only to launch them, for which it needs no folders of its own."""
        if "hydra.sweep.subdir=." not in master.hydra.overrides.hydra:
            master.hydra.overrides.hydra.append("hydra.sweep.subdir=.")
            vars(self.loader).pop("_composed", None)

    def show(self, arguments: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
        """Serve one of Hydra's flags that print and run nothing."""
        if arguments.hydra_help:
            self.hydra.hydra_help(self.name, parser, arguments)
        elif arguments.shell_completion:
            self.hydra.shell_completion(self.name, arguments.overrides)
        elif arguments.info:
            self.hydra.show_info(arguments.info, self.name, arguments.overrides)
        else:
            self.hydra.show_cfg(self.name, arguments.overrides, arguments.cfg, arguments.package, arguments.resolve)

    def run_one(self, config: DictConfig, task: Callable[[DictConfig], Any]) -> Any:
        callbacks = Callbacks(config)
        callbacks.on_run_start(config=config, config_name=self.name)
        context = HydraContext(self.loader, callbacks)
        result = run_job(task, config, "hydra.run.dir", None, context, configure_logging=False)
        callbacks.on_run_end(config=config, config_name=self.name, job_return=result)
        return result.return_value

    @contextmanager
    def launcher(self, master: DictConfig, task: Callable[[DictConfig], Any]) -> Iterator[Any]:
        """The configured launcher, between Hydra's callbacks for the start and the end of a sweep."""
        callbacks = Callbacks(master)
        callbacks.on_multirun_start(config=master, config_name=self.name)
        try:
            yield Plugins.instance().instantiate_launcher(
                hydra_context=HydraContext(self.loader, callbacks), task_function=task, config=master
            )
        finally:
            callbacks.on_multirun_end(config=master, config_name=self.name)
