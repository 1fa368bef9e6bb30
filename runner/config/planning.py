"""Expand a command line into a plan, which lists every job. All jobs are checked before the first one starts.

A job is one solver on one problem. A sweep has a job for each combination of the values of its swept keys. Its master
config holds the settings of the sweep as a whole, such as the output folder and the launcher.
"""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from optrun.problems.core import InputError
from optrun.problems.support.checking import UnknownKeyError
from optrun.runner.config.data_files import expand_data_patterns, has_data_pattern
from optrun.runner.config.hydra_bridge import Composer, expand_sweeps
from optrun.runner.config.hydra_errors import explaining_hydra_errors
from optrun.runner.config.job import Job, is_subfolder_name
from optrun.runner.config.job_configs import InsertObjects, make_job, unused_variable_warnings
from optrun.runner.config.overrides import key_of, to_hydra_override
from optrun.runner.config.solver_files import expand_file_patterns
from optrun.runner.config.unknown_keys import GROUPS, chosen_option, explain_key_in_sweep
from optrun.runner.config.warm_starts import prepare_warm_starts

_MAX_JOBS = 100_000


@dataclass(frozen=True)
class Plan:
    """A plan holds everything that is needed to start a single run or a sweep.

    Attributes:
        composer: The composer that read the configs.
        master: The config that is passed to Hydra to start the run or the launcher.
        folder: The absolute path of the output folder.
        jobs: The jobs, by the name of their folder inside `folder`. The only job of a single run has the name ".".
        warnings: Messages to show before the first job starts.
        arguments: The command-line arguments that give this sweep. They are empty if it has parts made in Python.
    """

    composer: Composer
    master: DictConfig
    folder: Path
    jobs: dict[str, Job]
    warnings: Sequence[str] = ()
    arguments: Sequence[str] = ()

    @property
    def is_sweep(self) -> bool:
        return "." not in self.jobs


class Grid(NamedTuple):
    """A grid is one part of a sweep. `runner.compare` makes a grid for each pair of a problem and a solver.

    Attributes:
        overrides: The overrides of this part alone. They may sweep over several values.
        insert_objects: Puts a problem, a solver or metrics that were made in Python into each job.
        skipped_keys: An override whose key starts with one of these strings goes to `insert_objects` but not to Hydra.
    """

    overrides: Sequence[str] = ()
    insert_objects: InsertObjects | None = None
    skipped_keys: tuple[str, ...] = ()


class _SweepPoint(NamedTuple):
    """A sweep point is one job before its config is composed: overrides with one value each, and their grid."""

    overrides: list[str]
    grid: Grid


def make_plan(
    composer: Composer, overrides: Sequence[str], *, multirun: bool = False, grids: Sequence[Grid] = ()
) -> Plan:
    """Compose and check the config of every job that a command line describes.

    Args:
        composer: Reads the configs.
        overrides: The `key=value` arguments, as the user typed them.
        multirun: Whether -m was given. An experiment that lists sweeps is a sweep without that flag.
        grids: The parts of the sweep. `overrides` apply to all of them. By default there is one part.

    Returns:
        The plan. No problem has been built yet, and no file has been written.

    Raises:
        InputError: If a key or a value of any job is invalid.
    """
    typed = list(overrides)
    data_patterns = [override for override in typed if has_data_pattern(to_hydra_override(override))]
    overrides = [_expand_patterns(to_hydra_override(override)) for override in typed]
    hydra_overrides, job_overrides = _partition(overrides, lambda key: key.startswith(("hydra.", "hydra/")))
    experiment_overrides, other_overrides = _partition(job_overrides, lambda key: key == "experiment")
    composer.refuse_shadowing_configs(["config"])  # a user's config.yaml must not replace the packaged one by accident

    with explaining_hydra_errors(composer, overrides):
        # Each experiment has its own settings and sweeps, and so needs its own master config.
        experiments = [[*choice, *other_overrides] for choice in expand_sweeps(composer, experiment_overrides)]
        masters = [_compose_master(composer, experiment, hydra_overrides) for experiment in experiments]
        master = masters[0]
        if not (multirun or _experiment_sweeps(master) or master.hydra.mode == RunMode.MULTIRUN):
            if data_patterns:
                raise InputError(f"{data_patterns[0]} is a pattern of files. Add -m to run one job for each file.")
            return _plan_single_run(composer, job_overrides, hydra_overrides)
        if not master.hydra.sweeper._target_.endswith("BasicSweeper"):
            raise InputError(
                "optrun lists and checks all jobs before it starts, so it works only with Hydra's basic sweeper. "
                "Set hydra/sweeper=basic."
            )
        master.hydra.mode = RunMode.MULTIRUN
        points = [
            _SweepPoint(point, grid)
            for experiment, own_master in zip(experiments, masters, strict=True)
            for grid in grids or [Grid()]
            for point in _expand(composer, own_master, [*grid.overrides, *experiment], hydra_overrides)
        ]

    jobs, warnings = _make_sweep_jobs(composer, master, _distinct_points(points), typed)
    with explaining_hydra_errors(composer, overrides):
        folder = _set_output_folder(master, hydra_overrides, "sweep")
    arguments = [] if grids else [*composer.command_line_options, "-m", *typed]
    return Plan(composer, master, folder, prepare_warm_starts(jobs), warnings, arguments)


def _expand_patterns(override: str) -> str:
    """Return the override with any pattern of solver files or of data files replaced by a sweep over the files."""
    return expand_data_patterns(expand_file_patterns(override))


def _partition(overrides: Sequence[str], condition: Callable[[str], bool]) -> tuple[list[str], list[str]]:
    """Return the overrides whose key meets a condition, and the other overrides."""
    matching = [override for override in overrides if condition(key_of(override))]
    return matching, [override for override in overrides if override not in matching]


def _plan_single_run(composer: Composer, job_overrides: list[str], hydra_overrides: list[str]) -> Plan:
    config = composer.compose([*job_overrides, *hydra_overrides])
    config.hydra.mode = RunMode.RUN
    jobs = prepare_warm_starts({".": make_job(composer, config, job_overrides)})
    folder = _set_output_folder(config, hydra_overrides, "run")
    return Plan(composer, config, folder, jobs, unused_variable_warnings(config))


def _compose_master(composer: Composer, job_overrides: list[str], hydra_overrides: list[str]) -> DictConfig:
    """Return the master config, with the values that all jobs share, so that its own settings can refer to them."""
    choices, values = _partition(job_overrides, composer.is_choice)
    master = composer.compose([*choices, *hydra_overrides], multirun=True)
    composer.set_shared_values(master, values)
    return master


def _experiment_sweeps(master: DictConfig) -> list[str]:
    """Return the sweeps that the chosen experiment lists. Each is a string of overrides, as on the command line."""
    return OmegaConf.select(master, "experiment.sweeps") or []


def _expand(
    composer: Composer, master: DictConfig, job_overrides: list[str], hydra_overrides: list[str]
) -> list[list[str]]:
    """Return the overrides of each job, with one value for each key.

    The swept keys come from three sources, of which a later one takes precedence: the experiment's sweeps, the config
    key `hydra.sweeper.params`, and `job_overrides`. If `hydra.sweeper.params` chooses the experiments and
    `job_overrides` does not, each experiment is expanded with its own master config.
    """
    params = [f"{key}={value}" for key, value in (master.hydra.sweeper.params or {}).items()]
    experiment_params, other_params = _partition(params, lambda key: key == "experiment")
    points = []
    if experiment_params and not any(key_of(override) == "experiment" for override in job_overrides):
        for choice in expand_sweeps(composer, [to_hydra_override(param) for param in experiment_params]):
            with_experiment = [*choice, *job_overrides]
            own_master = _compose_master(composer, with_experiment, hydra_overrides)
            points += _expand(composer, own_master, with_experiment, hydra_overrides)
        return points
    for sweep in _experiment_sweeps(master) or [""]:
        overrides = [*shlex.split(sweep), *other_params, *job_overrides]
        points += expand_sweeps(composer, [_expand_patterns(override) for override in overrides])
    return points


def _distinct_points(points: list[_SweepPoint]) -> list[_SweepPoint]:
    """Check the size of a sweep, and drop repeated jobs, which arise when an override replaces an experiment's key."""
    if not points:
        raise InputError("This sweep has no jobs, because a swept key has no values. Check each range(…) and glob(…).")
    if len(points) > _MAX_JOBS:
        raise InputError(f"This sweep has {len(points):,} jobs, but the limit is {_MAX_JOBS:,}. Sweep fewer values.")
    return list({(frozenset(point.overrides), point.grid.insert_objects): point for point in points}.values())


def _make_sweep_jobs(
    composer: Composer, master: DictConfig, points: list[_SweepPoint], typed: list[str]
) -> tuple[dict[str, Job], list[str]]:
    """Return the jobs by the names of their folders, and the warnings about their configs."""
    jobs: dict[str, Job] = {}
    for number, (overrides, grid) in enumerate(points):
        passed_to_hydra = [override for override in overrides if not key_of(override).startswith(grid.skipped_keys)]
        try:
            with explaining_hydra_errors(composer, overrides):
                config = composer.compose_job(master, passed_to_hydra, number)
                job = make_job(composer, config, overrides, grid.insert_objects)
                name = str(config.hydra.sweep.subdir)
        except InputError as error:
            all_jobs = [point.overrides for point in points]
            raise InputError(_explain_error_in_sweep(composer, error, overrides, all_jobs, typed)) from error
        if name in jobs or not is_subfolder_name(name):
            raise InputError(
                f"hydra.sweep.subdir must give each job a folder of its own inside the sweep, but it gives {name!r}. "
                "Leave it out to number the folders, or include the swept keys, as in 'hydra.sweep.subdir=seed${seed}'."
            )
        jobs[name] = job
    return jobs, unused_variable_warnings(config)


def _explain_error_in_sweep(
    composer: Composer, error: InputError, failed_job: list[str], all_jobs: list[list[str]], typed: list[str]
) -> str:
    """Return the message of an error in one job, extended to say which of the swept problems or solvers it concerns."""
    message = str(error)
    if isinstance(error, UnknownKeyError):
        return explain_key_in_sweep(composer, error.key, failed_job, all_jobs, typed) or message
    for group in GROUPS:
        option = chosen_option(group, failed_job)
        is_swept = any(chosen_option(group, job) != option for job in all_jobs)
        if option and is_swept and message.startswith(f"{group}."):
            return f"For {group}={option}, {message}"
    return message


def _set_output_folder(master: DictConfig, hydra_overrides: list[str], kind: str) -> Path:
    """Return the absolute output folder of a "run" or a "sweep", and store it in the master config.

    Hydra has two keys for the folder, hydra.run.dir and hydra.sweep.dir. If the user set only one, that one is used.
    """
    other_kind = "sweep" if kind == "run" else "run"
    given = {key_of(override) for override in hydra_overrides}
    only_other_is_given = f"hydra.{other_kind}.dir" in given and f"hydra.{kind}.dir" not in given
    folder = Path(str(master.hydra[other_kind if only_other_is_given else kind].dir)).expanduser().absolute()
    master.hydra[kind].dir = str(folder).replace("${", "\\${")  # the path must not be interpolated a second time
    return folder
