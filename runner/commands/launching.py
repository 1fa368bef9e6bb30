"""Running the jobs of a sweep through Hydra's launcher, in this process or in others."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.commands.single import STATUS_STYLES, last_costs
from optrun.runner.config.hydra_bridge import Composer, job_number
from optrun.runner.config.job import Job
from optrun.runner.config.warm_starts import previous_jobs
from optrun.runner.console import Console
from optrun.runner.execution import execute, record_lost_job
from optrun.runner.instance import Instances
from optrun.runner.measuring.driver import failure
from optrun.runner.measuring.judging import Outcome
from optrun.runner.out_of_memory import is_out_of_memory
from optrun.runner.repeats import needs_timing, time_again
from optrun.runner.report.tables import format_cost
from optrun.runner.starts import last_answer
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run, load_run
from optrun.runner.storage.sweeps import read_sweep


def ended(folder: Path) -> Run | None:
    try:
        run = load_run(folder)
    except InputError:
        return None
    return run if run.status != "interrupted" and not (run.info.get("lost") or run.info.get("out_of_memory")) else None


@dataclass
class Task:
    """What a launcher calls for each job. It runs the job as it was planned, or in later rounds times it again."""

    folder: Path
    jobs: dict[str, Job]
    console: Console
    instances: Instances
    names: list[str] = field(default_factory=list)
    round: int = 1
    parallel: bool = False
    stopped_by: list[BaseException] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.shared_overrides = set.intersection(*(set(job.overrides) for job in self.jobs.values()))
        first: dict[tuple[str, int], str] = {}
        self.twins = {
            name: first.setdefault((job.identity(but="seed"), id(job.objects.get("problem"))), name)
            for name, job in self.jobs.items()
        }
        self.before = previous_jobs(self.jobs)

    def earlier_on_path(self, name: str) -> Iterator[str]:
        """From the nearest back to the first."""
        while name in self.before:
            yield (name := self.before[name])

    def __getstate__(self) -> dict[str, Any]:
        """A worker reads its job from disk, unless that is made of objects."""
        jobs = {name: job for name, job in self.jobs.items() if job.objects}
        return vars(self) | {"instances": Instances(self.console), "jobs": jobs}

    def is_due(self, name: str) -> bool:
        run = ended(self.folder / name)
        return run is None if self.round == 1 else run is not None and needs_timing(run, self.round)

    def __call__(self, config: DictConfig) -> None:
        if self.stopped_by:  # the serial launcher swallows a job's exception and goes on
            raise self.stopped_by[0]
        name = self.names[number := job_number()]
        job, folder = self.jobs.get(name) or read_sweep(self.folder)[name], self.folder / name
        try:
            with files.exclusive_access(
                folder, wait=True
            ):  # on a cluster, an earlier launch may still be running or queued
                if not self.is_due(name):
                    return
                if self.round > 1:
                    run = time_again(job, folder, self.instances)
                else:
                    twin = ended(self.folder / self.twins[name]) if self.twins[name] != name else None
                    warm = last_answer((each, ended(self.folder / each)) for each in self.earlier_on_path(name))
                    run = execute(
                        job, folder, self.instances, self.console, parallel=self.parallel, twin=twin, warm=warm
                    )
                    self.say(number, job, run)
        except files.StorageError as error:
            self.stopped_by.append(error)
            raise
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if self.round > 1:
                self.console.warn(
                    "optrun ran out of memory while repeating a job, which therefore has fewer timings. "
                    f"To add the rest, free some memory and type: optrun resume {self.folder}"
                )
            elif self.is_due(name):
                record_lost_job(job, folder, failure(error))
                self.say(number, job, load_run(folder))
            return
        if run.status == "interrupted" or interrupts.received():
            raise KeyboardInterrupt

    def say(self, number: int, job: Job, run: Run) -> None:
        detail, final = run.info["message"], last_costs(run)
        if same := run.info.get("same_as"):
            detail = f"as with seed {same['seed']}: the seed changes nothing, so it was not run again"
        elif final and run.status in ("converged", "max_iter", "max_seconds"):
            detail = f"{format_cost('iteration', final['iteration'])} iterations, {format_cost('time', final['time'])}"
        words = [each for each in job.overrides if each not in self.shared_overrides and each != "extend=True"]
        if job.objects:
            names = job.config["problem"].get("_label_"), job.settings.label or job.solver_name
            words = [*filter(None, names), *(each for each in words if not each.startswith(("problem=", "solver=")))]
        self.console.say(
            f"[{number + 1}/{len(self.names)}] {' '.join(words) or job.solver_name}: {run.status} ({detail})",
            STATUS_STYLES.get(run.status),
        )


def launch(composer: Composer, master: DictConfig, task: Task, names: list[str], *, as_planned: bool) -> None:
    """Run the jobs, and then time them again, round by round, so that a slow spell of the machine hits all alike.

    Hydra's folders and callbacks see each job's overrides only if the jobs are those of the plan, in its order.
    """
    settings = master.hydra.launcher
    task.parallel = not settings._target_.endswith("BasicLauncher") and settings.get("n_jobs") != 1
    size = master.hydra.sweeper.get("max_batch_size") or -1
    if size < -1:
        raise InputError(f"hydra.sweeper.max_batch_size must be at least 1, not {size}.")
    rounds = max((task.jobs[name].settings.repeats for name in names), default=0)
    with composer.launcher(master, task) as launcher:
        for task.round in range(1, rounds + 1):
            task.names = [
                name for name in names if task.jobs[name].settings.repeats >= task.round and task.is_due(name)
            ]
            if task.round > 1 and task.names:
                task.console.say(f"timing again: round {task.round} of {rounds}")
            waves = _waves(task)
            task.names = [name for wave in waves for name in wave]
            has_objects = any(job.objects for job in task.jobs.values())
            if is_plain := not as_planned or task.round > 1 or len(waves) > 1 or has_objects:
                composer.drop_job_folders(master)
            first = 0
            for wave in waves:
                overrides = [[] if is_plain else task.jobs[name].overrides for name in wave]
                length = size if size > 0 else len(wave)
                for start in range(0, len(wave), length):
                    _launch_batch(launcher, task, first + start, overrides[start : start + length])
                first += len(wave)


def _waves(task: Task) -> list[list[str]]:
    """The jobs that may run side by side. One that starts warm must wait for the one before it."""
    is_ordered = task.parallel and task.round == 1
    waves: dict[int, list[str]] = {}
    for name in task.names:
        waves.setdefault(len(list(task.earlier_on_path(name))) if is_ordered else 0, []).append(name)
    return [waves[depth] for depth in sorted(waves)]


def _launch_batch(launcher: Any, task: Task, first: int, batch: list[list[str]]) -> None:
    """A worker that dies takes its launch with it, so whatever is left is launched again, one job at a time."""

    def attempt(first: int, batch: list[list[str]]) -> Exception | None:
        try:
            for result in launcher.launch(batch, initial_job_idx=first):
                result.return_value  # noqa: B018  (raises what the job raised)
        except (files.StorageError, InputError):
            raise
        except Exception as error:
            if interrupts.received():
                raise KeyboardInterrupt from error
            return error
        return None

    if not (error := attempt(first, batch)):
        return
    if not any((task.folder / name / files.RUN_FILE).exists() for name in task.names):
        raise InputError(f"The launcher started no job: {_first_line(error)}") from error
    for number, overrides in enumerate(batch, start=first):
        name = task.names[number]
        if task.is_due(name) and (error := attempt(number, [overrides])) and task.round == 1:
            record_lost_job(
                task.jobs[name], task.folder / name, Outcome("failed", f"its process died: {_first_line(error)}")
            )
            task.say(number, task.jobs[name], load_run(task.folder / name))


def _first_line(error: Exception) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
