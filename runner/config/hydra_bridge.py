"""Compose configs and launch jobs with Hydra. This module and `sweep_loader` use internals of Hydra 1.3.

The usual entry point, `hydra.main`, cannot check every job before the first starts, run a sweep that is not a grid, or
finish a sweep after a failure. This module therefore calls the classes behind `hydra.main` directly.

These terms come from Hydra:

- A group is a folder of YAML files, such as `solver`, and each file in it is an option, such as `fista`.
- An override is an argument `key=value`. One that selects an option, such as `solver=fista`, is called a choice.
- To compose a config is to merge the chosen files and then apply the other overrides.
- The master config belongs to a sweep as a whole, and the launcher is the plugin that runs the sweep's jobs.

Tab completion imports this module, so it must not import NumPy, which is slow to load.
"""

import argparse
import copy
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NoReturn, cast

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_repository import CachingConfigRepository
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.defaults_list import create_defaults_list
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra._internal.utils import get_args_parser as hydras_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.utils import run_job
from hydra.errors import HydraException
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

from optrun.runner.config.direct_launcher import DirectLauncher, needs_hydra_launcher
from optrun.runner.config.headers import hides_reserved_config
from optrun.runner.config.sweep_loader import SweepLoader, for_hydra, parse_overrides

_UNIQUE_SUFFIX_BYTES = 3  # ${optrun.unique:} is this many random bytes in hexadecimal, and ends an output folder's name


def get_args_parser() -> argparse.ArgumentParser:
    """Return Hydra's parser for flags such as --multirun and --cfg."""
    with _unchecked_help_texts():
        return hydras_args_parser()


@contextmanager
def _unchecked_help_texts() -> Iterator[None]:
    """Let Hydra build its parser, one of whose help texts is not a string. Python 3.14 would refuse that text."""
    parser_class: Any = argparse.ArgumentParser
    check_help = getattr(parser_class, "_check_help", None)
    if check_help is None:
        yield
        return
    parser_class._check_help = lambda *_: None
    try:
        yield
    finally:
        parser_class._check_help = check_help


def _run_current_job(run_numbered_job: Callable[[int], None], config: DictConfig) -> None:
    """Run the job that Hydra is launching. Hydra's config for the job is not used, apart from the job's number."""
    run_numbered_job(int(HydraConfig.get().job.num))


def set_current_config(config: DictConfig) -> None:
    """Make ${hydra:…} refer to this config. Unlike Hydra's `set_config`, this does not copy or freeze the config."""
    HydraConfig.instance().cfg = cast(Any, config)


def expand_sweeps(composer: "Composer", overrides: Sequence[str]) -> list[list[str]]:
    """Return the overrides of one job for each combination of the swept values. A repeated key takes its last value."""
    parsed = OverridesParser.create(composer.loader).parse_overrides(list(overrides))
    return BasicSweeper.split_arguments(parsed, max_batch_size=None)[0]


def _refuse_file(path: Path, name: str) -> NoReturn:
    """Raise the error for a user's file that would replace the packaged config `name`."""
    from optrun.problems.core import InputError  # imported late, because it loads NumPy

    advice = "Rename your file."
    if name == "config":
        advice = (
            "Rename your file to mine.yaml, start it with `defaults: [config, _self_]`, and run `optrun -cn mine`. "
            f"To replace optrun's config.yaml as a whole, run `optrun --config-path {path.parent}`."
        )
    raise InputError(f"{path} has the name of a packaged config, and would replace it. {advice}")


class Composer:
    """A composer finds config files, composes configs from them, and starts jobs through Hydra.

    It searches `config_path`, `config_dir`, ./conf and the packaged configs, in that order.

    Args:
        config_dir: The value of --config-dir, a folder whose files are added to the packaged configs.
        config_path: The value of --config-path, a folder whose files may also replace packaged configs.
        name: The value of --config-name, the top-level YAML file without its suffix. The default is "config".

    Attributes:
        user_folders: The folders that are searched before the packaged configs.
        additional_folders: The user's folders other than `config_path`. Their files must not replace packaged ones.
    """

    def __init__(self, config_dir: str | None = None, config_path: str | None = None, name: str | None = None) -> None:
        version.setbase("1.3")
        OmegaConf.register_new_resolver(
            "optrun.unique", lambda: secrets.token_hex(_UNIQUE_SUFFIX_BYTES), use_cache=True, replace=True
        )
        self.name = name or "config"
        given = {"--config-dir": config_dir, "--config-path": config_path, "--config-name": name}
        self.command_line_options = [f"{option}={value}" for option, value in given.items() if value]
        self.user_folders = [Path(folder).resolve() for folder in (config_path, config_dir) if folder]
        for folder in self.user_folders:
            if not folder.is_dir():
                raise FileNotFoundError(f"The config folder {folder} does not exist.")
        if Path("conf").is_dir():
            self.user_folders.append(Path("conf").resolve())
        self.additional_folders = self.user_folders[1:] if config_path else self.user_folders

        search_path = create_config_search_path("pkg://optrun.conf")
        for folder in self.user_folders:
            search_path.prepend("user", f"file://{folder}", SearchPathQuery(provider="main"))
        self.loader = SweepLoader(search_path)
        self.hydra = Hydra("optrun", self.loader)
        self._option_cache: dict[tuple[str, str], dict[str, Any]] = {}
        self._files_cache: dict[tuple[str, ...], list[str]] = {}

    def options(self, group: str) -> list[str]:
        """Return the names of a group's options, in alphabetical order."""
        return sorted(self.loader.get_group_options(group))

    def compose(self, overrides: Sequence[str], *, multirun: bool = False) -> DictConfig:
        """Return the config of a single run, or the master config of a sweep if `multirun` is true."""
        mode = RunMode.MULTIRUN if multirun else RunMode.RUN
        return self.hydra.compose_config(self.name, for_hydra(overrides), mode)

    def compose_choices(self, overrides: Sequence[str]) -> DictConfig:
        """Return the config that results from the choices among the overrides, and ignore the other overrides."""
        choices = for_hydra([override for override in overrides if self.is_choice(override)])
        return self.loader.load_configuration(self.name, choices, RunMode.MULTIRUN)

    def set_shared_values(self, master: DictConfig, overrides: Sequence[str]) -> None:
        """Apply to a master config the overrides that have a single value, and so are the same for every job."""
        for override in parse_overrides(overrides):
            if not override.is_sweep_override():
                with suppress(HydraException):  # the key may belong to a solver that only some jobs choose
                    self.loader._apply_overrides_to_config([override], master)

    def files_in(self, choices: Sequence[str]) -> list[str]:
        """Return the names, such as "solver/ista", of all config files that these choices load."""
        key = tuple(choices)
        if key not in self._files_cache:
            defaults = self.loader.compute_defaults_list(self.name, for_hydra(choices), RunMode.RUN).defaults
            self._files_cache[key] = [str(default.config_path) for default in defaults]
        return self._files_cache[key]

    def refuse_shadowing_configs(self, names: Iterable[str]) -> None:
        """Raise an InputError if a user's file would replace one of the named packaged configs, such as "solver/ista".

        Such a file would be reported under the packaged method's name, and would change every config that extends it.
        Only a config whose header says `# reserved: true` is protected, and an unchanged copy of it is allowed.
        """
        for name in set(names):
            packaged = resources.files("optrun.conf") / f"{name}.yaml"
            for folder in self.additional_folders:
                own = folder / f"{name}.yaml"
                if not (own.is_file() and packaged.is_file()):
                    continue
                if hides_reserved_config(own.read_text("utf-8", errors="replace"), packaged.read_text("utf-8")):
                    _refuse_file(own, name)

    def is_choice(self, override: str) -> bool:
        """Return whether an override, or its key alone, selects an option of a group."""
        key = override.partition("=")[0].lstrip("+~")
        group = key.partition("@")[0]  # Hydra's form group@place=option puts the option elsewhere in the config
        return self.loader.repository.group_exists(group)

    def option(self, group: str, name: str) -> dict[str, Any]:
        """Return the config of one problem or solver. This is about ten times faster than composing a whole config."""
        if (group, name) not in self._option_cache:
            self._option_cache[group, name] = self._compose_option(group, name)
        return copy.deepcopy(self._option_cache[group, name])

    def _compose_option(self, group: str, name: str) -> dict[str, Any]:
        repository = CachingConfigRepository(self.loader.repository)
        defaults = create_defaults_list(repository, f"{group}/{name}", [], prepend_hydra=False, skip_missing=False)
        config = self.loader._compose_config_from_defaults_list(defaults.defaults, repository)
        with_seed = cast(DictConfig, OmegaConf.merge({"seed": 0}, config))  # an option may refer to ${seed}
        return cast(dict[str, Any], OmegaConf.to_container(with_seed[group], resolve=True))

    def code_folders(self) -> list[str]:
        """Return the folders for a user's modules: the working folder, each config folder, and its parent."""
        folders = [Path.cwd(), *self.user_folders, *(folder.parent for folder in self.user_folders)]
        return list(dict.fromkeys(map(str, folders)))

    def compose_job(self, master: DictConfig, overrides: Sequence[str], number: int) -> DictConfig:
        """Return the config of the job with the given position in a sweep, counted from 0.

        The config is valid only until the next call.
        """
        config = self.loader.load_temporary_config(master, list(overrides))
        job = config.hydra.job
        job.id = job.num = number
        return config

    def drop_job_folders(self, master: DictConfig) -> None:
        """Stop Hydra from creating a folder for each job that it launches, because optrun creates those folders."""
        if "hydra.sweep.subdir=." not in master.hydra.overrides.hydra:
            master.hydra.overrides.hydra.append("hydra.sweep.subdir=.")
            self.loader.forget_configs()

    def show(self, arguments: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
        """Print the output of --hydra-help, --shell-completion, --info or --cfg. None of these flags runs a job."""
        if arguments.hydra_help:
            self.hydra.hydra_help(self.name, parser, arguments)
        elif arguments.shell_completion:
            with _unchecked_help_texts():  # Hydra builds another parser, for the line that it completes
                self.hydra.shell_completion(self.name, arguments.overrides)
        elif arguments.info:
            self.hydra.show_info(arguments.info, self.name, arguments.overrides)
        else:
            self.hydra.show_cfg(self.name, arguments.overrides, arguments.cfg, arguments.package, arguments.resolve)

    def run_one(self, config: DictConfig, task: Callable[[DictConfig], Any]) -> Any:
        """Call `task(config)` as a Hydra job, between the user's Hydra callbacks, and return the task's result."""
        callbacks = Callbacks(config)
        callbacks.on_run_start(config=config, config_name=self.name)
        context = HydraContext(self.loader, callbacks)
        result = run_job(task, config, "hydra.run.dir", None, context, configure_logging=False)
        callbacks.on_run_end(config=config, config_name=self.name, job_return=result)
        return result.return_value

    @contextmanager
    def launcher(
        self, master: DictConfig, run_numbered_job: Callable[[int], None], *, exposes_config: bool
    ) -> Iterator[Launcher | DirectLauncher]:
        """Yield the configured launcher, and call the user's Hydra callbacks at the start and the end of the sweep.

        Args:
            master: The master config.
            run_numbered_job: Runs the job that has the given number. Some launchers pickle it.
            exposes_config: Whether Hydra must make each job's config even if no config file asks for that.
        """
        configs = [master, *self.loader.configs_by_choices.values()]  # any chosen file can set keys of Hydra
        if not (exposes_config or any(map(needs_hydra_launcher, configs))):
            yield DirectLauncher(run_numbered_job)
            return
        task = partial(_run_current_job, run_numbered_job)
        callbacks = Callbacks(master)
        callbacks.on_multirun_start(config=master, config_name=self.name)
        try:
            yield Plugins.instance().instantiate_launcher(
                hydra_context=HydraContext(self.loader, callbacks), task_function=task, config=master
            )
        finally:
            callbacks.on_multirun_end(config=master, config_name=self.name)
