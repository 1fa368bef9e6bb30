"""optrun -m …, optrun experiment=NAME and optrun resume DIR."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from optrun.problems.core import InputError
from optrun.problems.data.named import DATA_SETS, locate
from optrun.runner import interrupts
from optrun.runner.commands.single import STATUS_STYLES, last_costs, warn_about
from optrun.runner.config.hydra_bridge import Composer, job_number
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import key_of, plain_errors
from optrun.runner.config.planning import Plan
from optrun.runner.console import Console
from optrun.runner.execution import execute, record_lost_job
from optrun.runner.instance import Instances
from optrun.runner.report.publishing import draw_run, publish_comparison
from optrun.runner.report.tables import format_cost
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run, load_run
from optrun.runner.storage.sweeps import make_room, read_sweep, write_sweep


@dataclass
class _Task:
    """What a launcher calls for each job, in this process or another. It runs the job as it was planned."""

    folder: Path
    names: list[str]
    console: Console
    instances: Instances
    jobs: dict[str, Job]
    parallel: bool = False
    stopped_by: list[BaseException] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.shared_overrides = set.intersection(*(set(job.overrides) for job in self.jobs.values()))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "instances": Instances(self.console),
            "jobs": {},
        }  # a worker reads its job from disk

    def __call__(self, config: DictConfig) -> None:
        if self.stopped_by:  # the serial launcher swallows a job's exception and goes on
            raise self.stopped_by[0]
        number = job_number()
        name = self.names[number]
        job = (self.jobs or read_sweep(self.folder))[name]
        try:
            # On a cluster, an earlier launch of this job may still be running or queued.
            with files.claimed(folder := self.folder / name, wait=True):
                if _has_ended(folder):
                    return
                run = execute(job, folder, self.instances, self.console, parallel=self.parallel)
        except files.StorageError as error:
            self.stopped_by.append(error)
            raise
        final = last_costs(run)
        cost = (
            f"{format_cost('iteration', final['iteration'])} iterations, {format_cost('time', final['time'])}"
            if final
            else ""
        )
        words = " ".join(each for each in job.overrides if each not in self.shared_overrides) or job.solver_name
        detail = cost if run.status in ("converged", "max_iter", "max_seconds") else run.info["message"]
        self.console.say(
            f"[{number + 1}/{len(self.names)}] {words}: {run.status} ({detail})",
            STATUS_STYLES.get(run.status),
        )
        if run.status == "interrupted" or interrupts.received():
            raise KeyboardInterrupt


def run_sweep(plan: Plan, console: Console) -> list[Run]:
    first, instances = next(iter(plan.jobs.values())), Instances(console)
    overwrite = first.settings.overwrite
    if not overwrite:
        for name in (".", *plan.jobs):
            files.refuse_to_overwrite(plan.folder / name)
    # Bad data should stop a sweep now, not an hour into it.
    for data in {str(job.config["problem"].get("data")) for job in plan.jobs.values()} & set(DATA_SETS):
        locate(data, [])
    if len({job.problem_key for job in plan.jobs.values()}) == 1:
        instances.of(first)
    with files.claimed(plan.folder):
        make_room(plan.folder, overwrite)
        if overwrite:  # a job's old result would otherwise pass for a finished job
            for name in plan.jobs:
                files.remove_results(plan.folder / name)
        write_sweep(plan.folder, plan.jobs)
        task = _Task(plan.folder, list(plan.jobs), console, instances, plan.jobs)
        return _launch_and_publish(plan.composer, plan.master, task, [job.overrides for job in plan.jobs.values()])


def resume_sweep(folder: Path, overrides: Sequence[str], allow_code: bool, console: Console) -> list[Run]:
    folder = folder.absolute()
    jobs = read_sweep(folder)
    if others := [each for each in overrides if not key_of(each).startswith("hydra")]:
        raise InputError(
            f"A sweep resumes with its stored config, so {others[0]} cannot apply. Only the launcher may change."
        )
    composer = Composer()
    with plain_errors(composer, overrides):
        # The jobs are stored whole, so Hydra has only to launch; it needs no folders of its own.
        master = composer.compose([*overrides, "hydra.sweep.subdir=."], multirun=True)
        master.hydra.sweep.dir = str(folder)
    with files.claimed(folder):
        names = [name for name in jobs if not _has_ended(folder / name)]
        for name in names:
            jobs[name].require_trust(allow_code, folder)
        console.say(f"{len(jobs) - len(names)} of {len(jobs)} jobs had finished; running {len(names)}.")
        task = _Task(folder, names, console, Instances(console), jobs)
        return _launch_and_publish(composer, master, task, [[] for _ in names])


def _has_ended(folder: Path) -> bool:
    try:
        run = load_run(folder)
    except InputError:
        return False
    return run.status != "interrupted" and not run.info.get("lost")


def _launch_and_publish(composer: Composer, master: DictConfig, task: _Task, overrides: list[list[str]]) -> list[Run]:
    folder, jobs, console = task.folder, task.jobs, task.console
    launcher = master.hydra.launcher
    task.parallel = not launcher._target_.endswith("BasicLauncher") and launcher.get("n_jobs") != 1
    try:
        if overrides:
            _launch(composer, master, task, overrides)
    except KeyboardInterrupt:
        console.say(f"\nInterrupted. Finish the sweep with: optrun resume {folder}", "yellow")
        raise
    task.instances.last = None

    runs = [load_run(folder / name) for name in jobs]
    settings = next(iter(jobs.values())).settings
    abouts = (job.settings.experiment.about for job in jobs.values() if job.settings.experiment)
    plots = {run: job.settings.plot for run, job in zip(runs, jobs.values(), strict=True)}
    publish_comparison(runs, folder, "; ".join(dict.fromkeys(abouts)) or "optrun sweep", plots.__getitem__, console)
    for run in runs:
        warn_about(run, console)
        if len(runs) <= settings.plot.limit:
            draw_run(run, plots[run], everything=False)
    if unfinished := sum(run.status == "interrupted" for run in runs):
        console.say(f"\n{unfinished} of the jobs were stopped. Finish the sweep with: optrun resume {folder}", "yellow")
    console.say(f"\nfiles: {folder}\nreport: {folder / 'report.html'}")
    return runs


def _launch(composer: Composer, master: DictConfig, task: _Task, overrides: list[list[str]]) -> None:
    """A worker that dies takes its launch with it, so whatever is left is launched again, one job at a time."""
    with composer.launcher(master, task) as launcher:

        def attempt(first: int, batch: list[list[str]]) -> Exception | None:
            try:
                results = launcher.launch(batch, initial_job_idx=first)
                for result in results:
                    result.return_value  # noqa: B018  (raises what the job raised)
            except (files.StorageError, InputError):
                raise
            except Exception as error:
                if interrupts.received():
                    raise KeyboardInterrupt from error
                return error
            return None

        size = master.hydra.sweeper.get("max_batch_size") or len(overrides)
        size = len(overrides) if size == -1 else size
        if size < 1:
            raise InputError(f"hydra.sweeper.max_batch_size must be at least 1, not {size}.")
        folders = [task.folder / name for name in task.names]
        for first in range(0, len(overrides), size):
            if not (error := attempt(first, overrides[first : first + size])):
                continue
            if not any((folder / files.RUN_FILE).exists() for folder in folders):
                raise InputError(f"The launcher started no job: {_first_line(error)}") from error
            for number, folder in list(enumerate(folders))[first : first + size]:
                if not _has_ended(folder) and (error := attempt(number, [overrides[number]])):
                    record_lost_job(task.jobs[task.names[number]], folder, f"its process died: {_first_line(error)}")


def _first_line(error: Exception) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
