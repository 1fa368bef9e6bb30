"""Run the jobs of a sweep through Hydra's launcher, which may use this process, other processes or a cluster.

The work is done in rounds. Round 1 runs every job. With `repeats=N`, each of the rounds 2 to N times every job once
more, so that a slow period of the machine affects all jobs alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.plugins.launcher import Launcher
from omegaconf import DictConfig

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.commands.summary import STATUS_STYLES, describe_methods, total_costs
from optrun.runner.config.direct_launcher import DirectLauncher
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import key_of
from optrun.runner.config.warm_starts import previous_jobs
from optrun.runner.console import Console
from optrun.runner.dispatch import RepeatFailed, run_job, time_again
from optrun.runner.execution import record_lost_job
from optrun.runner.instance_cache import Instances
from optrun.runner.measuring.driver import failure
from optrun.runner.measuring.judging import Outcome
from optrun.runner.out_of_memory import is_out_of_memory
from optrun.runner.repeats import needs_timing
from optrun.runner.results.text import format_cost
from optrun.runner.starts import choose_warm_start
from optrun.runner.storage import files
from optrun.runner.storage.record import RunRecord
from optrun.runner.storage.runs import Run, load_run
from optrun.runner.storage.sweeps import read_sweep
from optrun.runner.workers.client import stop_idle_worker

_UNLIMITED_BATCH_SIZE = -1  # Hydra's value for hydra.sweeper.max_batch_size, besides null


def load_finished_run(folder: Path) -> Run | None:
    """Return the run in a job's folder, or None if the job still has to run.

    A job still has to run if it never started, was interrupted, ran out of memory, or lost its process.
    """
    try:
        run = load_run(folder)
    except InputError:
        return None
    if run.status == "interrupted" or run.record.lost or run.record.out_of_memory:
        return None
    return run


@dataclass
class SweepTask:
    """The function that the launcher calls for each job. Launchers that use other processes pickle it.

    Args:
        folder: The folder of the sweep.
        jobs: All jobs of the sweep. A job's name is that of its own folder within the sweep.
        console: The destination of progress and warnings.
        instances: The problems and references that consecutive jobs in one process can reuse.
        names: The jobs of the current round. Hydra identifies a job by its position in this list.
        round: The number of the current round, starting from 1.
        parallel: Whether the launcher runs several jobs at the same time.
        storage_errors: The errors that have occurred in writing files. After one, no further job starts.
        is_copy: Whether this task was pickled by a launcher that uses other processes.
    """

    folder: Path
    jobs: dict[str, Job]
    console: Console
    instances: Instances
    names: list[str] = field(default_factory=list)
    round: int = 1
    parallel: bool = False
    storage_errors: list[files.StorageError] = field(default_factory=list)
    is_copy: bool = False

    def __post_init__(self) -> None:
        self.common_overrides = set.intersection(*(set(job.overrides) for job in self.jobs.values()))
        self.previous_job = previous_jobs(self.jobs)
        self.first_seed_job: dict[str, str] = {}
        """For each job, the first job of the sweep that differs from it at most in the seed."""
        first_by_identity: dict[tuple[str, int], str] = {}
        for name, job in self.jobs.items():
            identity = (job.identity(but="seed"), id(job.objects.get("problem")))
            self.first_seed_job[name] = first_by_identity.setdefault(identity, name)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the jobs that hold Python objects. A worker reads any other job from sweep.json."""
        jobs = {name: job for name, job in self.jobs.items() if job.objects}
        return vars(self) | {"instances": Instances(self.console), "jobs": jobs, "is_copy": True}

    def earlier_jobs(self, name: str) -> Iterator[str]:
        """Yield the jobs that precede this job on its path of warm starts, nearest first."""
        while name in self.previous_job:
            name = self.previous_job[name]
            yield name

    def is_pending(self, name: str) -> bool:
        """Return whether a job still has work to do in the current round."""
        run = load_finished_run(self.folder / name)
        if self.round == 1:
            return run is None
        return run is not None and needs_timing(run, self.round)

    def __call__(self, number: int) -> None:
        """Do the current round's work for the job at this position in `names`."""
        if self.storage_errors:  # the serial launcher catches a job's exception, and calls this for the next job
            raise self.storage_errors[0]
        name = self.names[number]
        job = self.jobs[name] if name in self.jobs else read_sweep(self.folder)[name]
        try:
            # On a cluster, an earlier launch of the same job may still be running or queued.
            with files.exclusive_access(self.folder / name, wait=True):
                if not self.is_pending(name):
                    return
                run = self._run(name, job) if self.round == 1 else time_again(job, self.folder / name, self.instances)
        except RepeatFailed as error:
            self.console.warn(str(error))
            return
        except files.StorageError as error:
            self.storage_errors.append(error)
            raise
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            self._handle_out_of_memory(name, job, error)
            return
        finally:
            if self.is_copy:  # the launcher's process may idle for long, and gets a new copy for its next job
                stop_idle_worker()
        if run.status == "interrupted" or interrupts.received():
            raise KeyboardInterrupt

    def _run(self, name: str, job: Job) -> Run:
        """Run a job for the first time, and print its status."""
        first_seed_job = self.first_seed_job[name]
        other_seed = None if first_seed_job == name else load_finished_run(self.folder / first_seed_job)
        earlier_runs = ((earlier, load_finished_run(self.folder / earlier)) for earlier in self.earlier_jobs(name))
        run = run_job(
            job,
            self.folder / name,
            self.instances,
            parallel=self.parallel,
            other_seed=other_seed,
            warm_start=choose_warm_start(earlier_runs),
        )
        self._show_status(name, job, run.record)
        return run

    def _handle_out_of_memory(self, name: str, job: Job, error: Exception) -> None:
        """Report that memory ran out at a point where the job could not record that itself."""
        if self.round > 1:
            self.console.warn(
                "optrun ran out of memory while repeating a job, which therefore has fewer timings. "
                f"To add the rest, free some memory and type: optrun resume {self.folder}"
            )
        elif self.is_pending(name):
            self.mark_as_lost(name, job, failure(error))

    def mark_as_lost(self, name: str, job: Job, outcome: Outcome) -> None:
        """Store and print the outcome of a job that could not store its own."""
        record_lost_job(job, self.folder / name, outcome)
        self._show_status(name, job, load_run(self.folder / name).record)

    def _show_status(self, name: str, job: Job, record: RunRecord) -> None:
        position = f"[{self.names.index(name) + 1}/{len(self.names)}]"
        status = f"{record.status} ({_status_detail(record)}){describe_methods(record)}"
        self.console.say(f"{position} {self._describe_job(job)}: {status}", STATUS_STYLES.get(record.status))

    def _describe_job(self, job: Job) -> str:
        """Return the overrides that distinguish a job from the others, or else the name of its solver."""
        parts = [text for text in job.overrides if text not in self.common_overrides and text != "extend=True"]
        if job.objects:  # a problem or a solver that was made in Python is shown by its label
            labels = [job.config["problem"].get("_label_"), job.settings.label or job.solver_name]
            parts = [*filter(None, labels), *(text for text in parts if not text.startswith(("problem=", "solver=")))]
        return " ".join(parts) if parts else job.solver_name


def _status_detail(record: RunRecord) -> str:
    """Return the seed that a run was copied from, else the cost of a run that ended normally, else its message."""
    if record.copied_from:
        return f"as with seed {record.copied_from.seed}: the seed changes nothing, so it was not run again"
    costs = total_costs(record)
    if costs and record.status in ("converged", "max_iter", "max_seconds"):
        return f"{format_cost('iteration', costs['iteration'])} iterations, {format_cost('time', costs['time'])}"
    return record.message


def launch(composer: Composer, master: DictConfig, task: SweepTask, names: list[str], *, is_new_sweep: bool) -> None:
    """Run the named jobs, and then time them again as often as they ask.

    Args:
        composer: The interface to Hydra.
        master: The sweep's own config, which selects and configures the launcher.
        task: The sweep.
        names: The jobs to run. Those that have already finished are skipped.
        is_new_sweep: Whether `names` are all the jobs that `master` describes, in their order. Only then can Hydra give
            each job its own overrides and its own `.hydra` folder.
    """
    launcher_config = master.hydra.launcher
    task.parallel = not launcher_config._target_.endswith("BasicLauncher") and launcher_config.get("n_jobs") != 1
    names = list(dict.fromkeys(names))  # with extend=true, two equal jobs can have the same name
    batch_size = _max_batch_size(master)
    has_objects = any(job.objects for job in task.jobs.values())
    n_rounds = max((task.jobs[name].settings.repeats for name in names), default=0)

    with composer.launcher(master, task, exposes_config=any(map(_uses_hydra_config, task.jobs.values()))) as launcher:
        for round_number in range(1, n_rounds + 1):
            task.round = round_number
            pending = [
                name for name in names if task.jobs[name].settings.repeats >= task.round and task.is_pending(name)
            ]
            if task.round > 1 and pending:
                task.console.say(f"timing again: round {task.round} of {n_rounds}")
            stages = _stages(task, pending)
            task.names = [name for stage in stages for name in stage]
            passes_overrides = is_new_sweep and task.round == 1 and len(stages) <= 1 and not has_objects
            if not passes_overrides:
                composer.drop_job_folders(master)
            for batch in _batches(stages, batch_size):
                overrides = {name: task.jobs[name].overrides if passes_overrides else [] for name in batch}
                _launch_batch(launcher, task, overrides)


def _uses_hydra_config(job: Job) -> bool:
    """Return whether a job sets one of Hydra's keys, or runs code of the user in this process that may read them."""
    return job.has_python_objects or any(key_of(override).startswith("hydra") for override in job.overrides)


def _max_batch_size(master: DictConfig) -> int | None:
    """Return the largest number of jobs to give to the launcher at once, or None if there is no limit."""
    size = master.hydra.sweeper.get("max_batch_size")
    if not size or size == _UNLIMITED_BATCH_SIZE:
        return None
    if size < 0:
        raise InputError(f"hydra.sweeper.max_batch_size must be at least 1, not {size}.")
    return size


def _stages(task: SweepTask, names: list[str]) -> list[list[str]]:
    """Split jobs into stages that run one after another. The jobs within a stage may run at the same time.

    A job with a warm start needs the solution of the previous job on its path, so in a parallel sweep stage k consists
    of the k-th job of every path. A serial launcher keeps the order by itself, and needs only one stage.
    """
    needs_stages = task.parallel and task.round == 1
    by_position: dict[int, list[str]] = {}
    for name in names:
        position = len(list(task.earlier_jobs(name))) if needs_stages else 0
        by_position.setdefault(position, []).append(name)
    return [by_position[position] for position in sorted(by_position)]


def _batches(stages: list[list[str]], max_size: int | None) -> Iterator[list[str]]:
    """Yield the jobs of each stage, at most `max_size` at a time."""
    for stage in stages:
        size = len(stage) if max_size is None else max_size
        for start in range(0, len(stage), size):
            yield stage[start : start + size]


def _launch_batch(launcher: Launcher | DirectLauncher, task: SweepTask, overrides: dict[str, list[str]]) -> None:
    """Launch consecutive jobs of `task.names`, given the overrides that Hydra should see for each.

    If a worker process dies, the launcher abandons the whole batch. The unfinished jobs are then launched again one at
    a time, so that only the job that kills its process is lost.
    """
    first_number = task.names.index(next(iter(overrides)))
    error = _try_launch(launcher, first_number, list(overrides.values()))
    if error is None:
        return
    if not any((task.folder / name / files.RUN_FILE).exists() for name in task.names):
        raise InputError(f"The launcher started no job: {_first_line(error)}") from error
    for number, name in enumerate(overrides, start=first_number):
        if not task.is_pending(name):
            continue
        error = _try_launch(launcher, number, [overrides[name]])
        if error is not None and task.round == 1:
            task.mark_as_lost(name, task.jobs[name], Outcome("failed", f"its process died: {_first_line(error)}"))


def _try_launch(launcher: Launcher | DirectLauncher, first_number: int, overrides: list[list[str]]) -> Exception | None:
    """Launch jobs and wait for them. Return the error if the launcher or a worker failed, and otherwise None."""
    try:
        for result in launcher.launch(overrides, initial_job_idx=first_number):
            result.return_value  # noqa: B018  (reading this property raises the job's exception, if there was one)
    except (files.StorageError, InputError):
        raise
    except Exception as error:
        if interrupts.received():
            raise KeyboardInterrupt from error
        return error
    return None


def _first_line(error: Exception) -> str:
    lines = str(error).strip().splitlines()
    return lines[0] if lines else type(error).__name__
