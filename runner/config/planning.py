"""From overrides to jobs. Every job is checked before the first one starts."""

import dataclasses
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from optrun.problems.core import InputError
from optrun.problems.data.named import BUNDLED, DATA_SETS, locate
from optrun.runner.config import targets
from optrun.runner.config.hydra_bridge import Composer, expand_sweeps
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import key_of, plain_errors, with_paths_quoted
from optrun.runner.figures.style import check_plot_settings
from optrun.runner.storage.sweeps import is_inside

_MOST_JOBS = 100_000


@dataclass(frozen=True)
class Plan:
    composer: Composer
    master: DictConfig
    folder: Path
    jobs: dict[str, Job]
    """By the name of each job's folder within the sweep. A single run has the one name "."."""

    @property
    def is_sweep(self) -> bool:
        return "." not in self.jobs


def make_plan(composer: Composer, overrides: Sequence[str], *, multirun: bool = False) -> Plan:
    overrides = [with_paths_quoted(override) for override in overrides]
    for_hydra = [each for each in overrides if key_of(each).startswith(("hydra.", "hydra/"))]
    for_jobs = [each for each in overrides if each not in for_hydra]
    with plain_errors(composer, overrides):
        # A value may belong to a solver or problem that only a job selects, so the master leaves values out.
        files = [each for each in for_jobs if composer.loader.repository.group_exists(key_of(each))]
        master = composer.compose([*files, *for_hydra], multirun=True)
        grids = OmegaConf.select(master, "experiment.sweeps") or []
        if not (multirun or grids or master.hydra.mode == RunMode.MULTIRUN):
            master = composer.compose(overrides)
            master.hydra.mode = RunMode.RUN
            job = job_from(composer, master, for_jobs)
            return Plan(composer, master, _output_folder(master, for_hydra, "run", "sweep"), {".": job})

        if not master.hydra.sweeper._target_.endswith("BasicSweeper"):
            raise InputError("optrun plans every job before it starts, so only Hydra's basic sweeper can be used.")
        master.hydra.mode = RunMode.MULTIRUN
        common = [f"{key}={value}" for key, value in (master.hydra.sweeper.params or {}).items()] + for_jobs
        lines = [job for grid in grids or [""] for job in expand_sweeps(composer, shlex.split(grid) + common)]
    if len(lines) > _MOST_JOBS:
        raise InputError(f"This sweep has {len(lines):,} jobs, and the limit is {_MOST_JOBS:,}.")

    jobs: dict[str, Job] = {}
    # The command line may have made two of an experiment's jobs alike.
    for number, line in enumerate({frozenset(line): line for line in lines}.values()):
        with plain_errors(composer, line):
            config = composer.compose_job(master, line, number)
            job, name = job_from(composer, config, line), str(config.hydra.sweep.subdir)
        if jobs.setdefault(name, job) is not job or not is_inside(name):
            raise InputError(
                f"hydra.sweep.subdir must give each job a folder of its own inside the sweep, not {name!r}."
            )
    if not jobs:
        raise InputError("This sweep has no jobs.")
    with plain_errors(composer, overrides):
        return Plan(composer, master, _output_folder(master, for_hydra, "sweep", "run"), jobs)


def _output_folder(master: DictConfig, for_hydra: list[str], kind: str, other: str) -> Path:
    """hydra.<kind>.dir; or the other kind's folder where the user named only that one."""
    given = {key_of(override) for override in for_hydra}
    source = other if f"hydra.{other}.dir" in given and f"hydra.{kind}.dir" not in given else kind
    folder = Path(str(master.hydra[source].dir)).expanduser().absolute()
    master.hydra[kind].dir = str(folder).replace("${", "\\${")
    return folder


def job_from(composer: Composer, composed: DictConfig, overrides: list[str]) -> Job:
    HydraConfig.instance().set_config(composed)  # for ${hydra:...}
    OmegaConf.set_readonly(composed.hydra, None)
    task = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    config = cast(dict[str, Any], OmegaConf.to_container(task, resolve=True, throw_on_missing=True))
    choices = composed.hydra.runtime.choices
    _refuse_hidden_configs(composer, choices)
    code_folders = composer.code_folders()
    targets.add_code_folders(code_folders)
    for key in ("problem", "solver"):
        if not isinstance(config.get(key), dict):
            raise InputError(f"The config has no {key}. Choose one with {key}=NAME; `optrun list` shows the names.")
        config[key] = {"name": choices.get(key) or key, **targets.completed(config[key], key)}

    data = config["problem"].get("data")
    if (
        isinstance(data, str)
        and data not in (*DATA_SETS, *BUNDLED)
        and not any(targets.foreign_targets(config["problem"]))
    ):
        config["problem"]["data"] = str(locate(data, []).absolute())  # so that a rerun finds it from anywhere
    settings = Job(config).settings
    check_plot_settings(settings.plot)
    needs_folders = any(targets.foreign_targets(config))
    job = Job(config | dataclasses.asdict(settings), overrides, code_folders if needs_folders else [])
    job.build_solver()
    return job


def _refuse_hidden_configs(composer: Composer, choices: DictConfig) -> None:
    """Hydra would silently prefer a packaged config to a user's file of the same name."""
    for group in ("problem", "solver", "experiment"):
        name = f"{group}/{choices.get(group)}.yaml"
        packaged = resources.files("optrun.conf") / name
        for own in (folder / name for folder in composer.shadowed_folders):
            if own.is_file() and packaged.is_file() and own.read_bytes() != packaged.read_bytes():
                raise InputError(f"{own} has the name of a packaged config, which would win. Rename your file.")
