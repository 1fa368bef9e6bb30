"""From overrides to jobs. Every job is checked before the first one starts."""

import dataclasses
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from optrun.problems.core import InputError
from optrun.problems.data.collection import BUNDLED
from optrun.problems.data.named import is_named, locate
from optrun.runner.config import targets
from optrun.runner.config.hydra_bridge import Composer, expand_sweeps
from optrun.runner.config.hydra_errors import explaining_hydra_errors
from optrun.runner.config.job import Job, is_start_file, is_subfolder_name
from optrun.runner.config.overrides import flattened, key_of, with_paths_quoted
from optrun.runner.config.plot_settings import check_plot_settings, read_plot_file
from optrun.runner.config.schema import Settings
from optrun.runner.config.solver_files import expand_file_patterns, solver_file_config
from optrun.runner.config.warm_starts import prepare_warm_starts

_MOST_JOBS = 100_000


@dataclass(frozen=True)
class Plan:
    composer: Composer
    master: DictConfig
    folder: Path
    jobs: dict[str, Job]
    """By the name of each job's folder within the sweep. A single run has the one name "."."""
    warnings: Sequence[str] = ()

    @property
    def is_sweep(self) -> bool:
        return "." not in self.jobs


class Grid(NamedTuple):
    """Overrides that may sweep, and what takes the place of config nodes in each of their jobs."""

    words: Sequence[str] = ()
    fill: Callable[[dict[str, Any], list[str]], dict[str, Any]] | None = None
    """Is given a job's config to change, and its overrides. Returns the job's objects."""
    held_back: tuple[str, ...] = ()
    """The starts of keys that are for `fill`, and not for Hydra."""


def make_plan(
    composer: Composer, overrides: Sequence[str], *, multirun: bool = False, grids: Sequence[Grid] = ()
) -> Plan:
    overrides = [expand_file_patterns(with_paths_quoted(override)) for override in overrides]
    for_hydra = [each for each in overrides if key_of(each).startswith(("hydra.", "hydra/"))]
    for_jobs = [each for each in overrides if each not in for_hydra]
    composer.refuse_hidden(["config"])
    with explaining_hydra_errors(composer, overrides):
        experiments = expand_sweeps(composer, [each for each in for_jobs if key_of(each) == "experiment"])
        rest = [each for each in for_jobs if key_of(each) != "experiment"]
        masters = [_master(composer, [*choice, *rest], for_hydra) for choice in experiments]
        master = masters[0]
        if not (multirun or _grids(master) or master.hydra.mode == RunMode.MULTIRUN):
            master = composer.compose(overrides)
            master.hydra.mode = RunMode.RUN
            jobs = prepare_warm_starts({".": job_from(composer, master, for_jobs)})
            return Plan(
                composer, master, _output_folder(master, for_hydra, "run", "sweep"), jobs, _idle_helpers(master)
            )

        if not master.hydra.sweeper._target_.endswith("BasicSweeper"):
            raise InputError("optrun plans every job before it starts, so only Hydra's basic sweeper can be used.")
        master.hydra.mode = RunMode.MULTIRUN
        lines = [
            (line, grid)
            for choice, own in zip(experiments, masters, strict=True)
            for grid in grids or [Grid()]
            for line in _lines(composer, own, [*grid.words, *choice, *rest], for_hydra)
        ]
    if len(lines) > _MOST_JOBS:
        raise InputError(f"This sweep has {len(lines):,} jobs, and the limit is {_MOST_JOBS:,}.")

    jobs = {}
    # The command line may have made two of an experiment's jobs alike.
    for number, (line, grid) in enumerate(
        {(frozenset(line), grid.fill): (line, grid) for line, grid in lines}.values()
    ):
        with explaining_hydra_errors(composer, line):
            config = composer.compose_job(
                master, [each for each in line if not key_of(each).startswith(grid.held_back)], number
            )
            job, name = job_from(composer, config, line, grid), str(config.hydra.sweep.subdir)
        if jobs.setdefault(name, job) is not job or not is_subfolder_name(name):
            raise InputError(
                f"hydra.sweep.subdir must give each job a folder of its own inside the sweep, not {name!r}."
            )
    if not jobs:
        raise InputError("This sweep has no jobs.")
    jobs = prepare_warm_starts(jobs)
    with explaining_hydra_errors(composer, overrides):
        return Plan(composer, master, _output_folder(master, for_hydra, "sweep", "run"), jobs, _idle_helpers(config))


def _master(composer: Composer, for_jobs: list[str], for_hydra: list[str]) -> DictConfig:
    """The config of the sweep as a whole, which its folder and its launcher may refer to."""
    master = composer.compose([*filter(composer.is_choice, for_jobs), *for_hydra], multirun=True)
    composer.set_values(master, [each for each in for_jobs if not composer.is_choice(each)])
    return master


def _grids(master: DictConfig) -> list[str]:
    return OmegaConf.select(master, "experiment.sweeps") or []


def _lines(composer: Composer, master: DictConfig, for_jobs: list[str], for_hydra: list[str]) -> list[list[str]]:
    """The overrides of each job."""
    params = {key: f"{key}={value}" for key, value in (master.hydra.sweeper.params or {}).items()}
    swept = [with_paths_quoted(line) for key, line in params.items() if key_of(key) == "experiment"]
    if swept and not any(key_of(each) == "experiment" for each in for_jobs):
        choices = [[*choice, *for_jobs] for choice in expand_sweeps(composer, swept)]
        return [line for own in choices for line in _lines(composer, _master(composer, own, for_hydra), own, for_hydra)]
    common = [line for key, line in params.items() if key_of(key) != "experiment"] + for_jobs
    grids = [[*map(expand_file_patterns, shlex.split(grid) + common)] for grid in _grids(master) or [""]]
    return [line for grid in grids for line in expand_sweeps(composer, grid)]


def _helpers(composed: DictConfig) -> list[str]:
    """Keys of the user's own at the top level, as in `+n=20 problem.n=${n}`."""
    known = {"hydra", "problem", "solver", *(field.name for field in dataclasses.fields(Settings))}
    return [str(key) for key in composed if key not in known]


def _idle_helpers(composed: DictConfig) -> list[str]:
    """A helper that nothing refers to is more likely a key in the wrong place, which must not pass for heeded."""
    text, known = OmegaConf.to_yaml(composed), list(flattened(cast(dict, OmegaConf.to_container(composed))))
    return [
        f"Nothing refers to ${{{key}}}, so the key {key} has no effect."
        + "".join(f" Did you mean {name}?" for name in known if name.endswith(f".{key}") and "hydra." not in name)
        for key in _helpers(composed)
        if not re.search(rf"\$\{{([^}}]*[:,])?[\s.]*{re.escape(key)}\b", text)
    ]


def _output_folder(master: DictConfig, for_hydra: list[str], kind: str, other: str) -> Path:
    """hydra.<kind>.dir; or the other kind's folder where the user named only that one."""
    given = {key_of(override) for override in for_hydra}
    source = other if f"hydra.{other}.dir" in given and f"hydra.{kind}.dir" not in given else kind
    folder = Path(str(master.hydra[source].dir)).expanduser().absolute()
    master.hydra[kind].dir = str(folder).replace("${", "\\${")
    return folder


def job_from(composer: Composer, composed: DictConfig, overrides: list[str], grid: Grid | None = None) -> Job:
    HydraConfig.instance().set_config(composed)  # for ${hydra:...}
    OmegaConf.set_readonly(composed.hydra, None)
    helpers = _helpers(composed)
    config: dict[str, Any] = {str(key): _resolved(composed[key]) for key in composed if key not in ("hydra", *helpers)}
    choices = composed.hydra.runtime.choices
    if composer.adding_folders:
        composer.refuse_hidden(composer.files_in([*filter(composer.is_choice, overrides)]))
    code_folders = composer.code_folders()
    targets.add_code_folders(code_folders)
    for key in ("problem", "solver"):
        if not isinstance(config.get(key), dict):
            raise InputError(f"The config has no {key}. Choose one with {key}=NAME; `optrun list` shows the names.")
        config[key] = {"name": choices.get(key) or key, **targets.with_defaults(config[key], key)}
    config["solver"] = solver_file_config(overrides, partial(composer.options, "solver")) or config["solver"]
    objects = grid.fill(config, overrides) if grid and grid.fill else {}

    data = config["problem"].get("data")
    is_file = isinstance(data, str) and data not in BUNDLED and not is_named(data)
    if is_file and not any(targets.external_targets(config["problem"])):
        config["problem"]["data"] = str(locate(data, []).absolute())  # so that a rerun finds it from anywhere
    if is_start_file(config["problem"]):
        config["problem"]["x0"] = str(Path(config["problem"]["x0"]).expanduser().absolute())
    if isinstance(plot := config.get("plot"), dict) and plot.get("file"):
        given = {key_of(each).split(".")[1] for each in overrides if key_of(each).startswith("plot.")}
        plot |= {key: value for key, value in read_plot_file(plot["file"]).items() if key not in given}
    settings = (bare := Job(config)).settings
    check_plot_settings(settings.plot)
    job = Job(config | dataclasses.asdict(settings), overrides, code_folders if bare.own_code else [], objects)
    if job.solver_file:
        return job
    job.build_solver()
    return job if "solver" in objects else dataclasses.replace(job, unset=_unset(composer, config["solver"], overrides))


def _unset(composer: Composer, solver: dict[str, Any], overrides: list[str]) -> dict[str, Any]:
    """Only a packaged solver is ever run again to see whether a key mattered: a user's may have side effects."""
    keys = [key_of(each).removeprefix("solver.") for each in overrides if key_of(each).startswith("solver.")]
    if not keys or any(targets.external_targets(solver)):
        return {}
    try:
        usual = targets.with_defaults(composer.option("solver", solver["name"]), "solver")
    except (HydraException, OmegaConfBaseException, InputError):  # it is whole only within this config
        return {}
    return {key: usual[key] for key in keys if key in usual and usual[key] != solver.get(key)}


def _resolved(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True, throw_on_missing=True) if OmegaConf.is_config(node) else node
