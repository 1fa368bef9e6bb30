"""Decide in which process a job runs, and store the outcome of a job whose process crashed or hung.

A job with only packaged code runs in this process. So does a job with Python objects from `runner.compare`, so that
debuggers and closures work, unless its solver is a file. Every other job runs in a worker process.

A worker that has run a user's solver is never used again, so no solver can affect another. A worker that has run only
the user's problem and metrics is kept for the next job with the same code, which then need not build the problem again.
"""

import contextlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

import cloudpickle

from optrun.problems.core import InputError
from optrun.runner import execution, interrupts, repeats
from optrun.runner.config.job import Job
from optrun.runner.config.targets import external_targets
from optrun.runner.instance import SavedInstance
from optrun.runner.instance_cache import Instances, PathStart
from optrun.runner.measuring import hang_limits
from optrun.runner.measuring.driver import failure
from optrun.runner.measuring.judging import Outcome
from optrun.runner.remote_console import RemoteConsole, printing_to
from optrun.runner.starts import WarmStart
from optrun.runner.storage import files
from optrun.runner.storage.journal import recover_trace
from optrun.runner.storage.record import write_record
from optrun.runner.storage.runs import Run, load_run
from optrun.runner.workers.client import shared_folder, stop_idle_worker, worker_for, worker_lock
from optrun.runner.workers.endings import WorkerEnded
from optrun.runner.workers.heartbeat import Step

T = TypeVar("T")

# Files in the temporary folder that the runner shares with a worker.
_JOURNAL_FILE, _INSTANCE_FILE, _PROBLEM_FILE = "journal", "instance.pickle", "problem.pickle"


class RepeatFailed(Exception):
    """A worker ended while it timed a run again. The stored run is unchanged."""


def needs_worker(job: Job) -> bool:
    """Return whether a job runs in a worker process."""
    return bool(job.solver_file or (job.own_code and not job.has_python_objects))


def run_job(
    job: Job,
    folder: Path,
    instances: Instances,
    *,
    parallel: bool = False,
    other_seed: Run | None = None,
    warm_start: WarmStart | None = None,
) -> Run:
    """Run a job, replacing any result in its folder, and return the stored run.

    Args:
        job: The job.
        folder: The run folder, as an absolute path.
        instances: The source of the job's problem and reference, which consecutive jobs can reuse.
        parallel: Whether other jobs may run at the same time. This is recorded, because it affects the times.
        other_seed: A finished run of the same job with another seed, which is copied if the seed changes nothing.
        warm_start: A starting point to use in place of the problem's own.
    """
    record = execution.begin_run(job, folder, parallel)
    execute = partial(execution.execute, folder=folder, record=record, other_seed=other_seed, warm_start=warm_start)
    if not needs_worker(job):
        stop_idle_worker()
        return execute(job, instances)

    with interrupts.caught(), worker_lock:
        call = _WorkerCall(job, instances)
        try:
            call.make(partial(execute, journal=call.journal), is_run=True)
        except WorkerEnded as ending:
            is_lost = ending.was_killed_from_outside and not interrupts.received()
            outcome = _outcome_of(ending, job, has_started=call.journal.exists() and call.journal.stat().st_size > 0)
            _store_outcome(folder, outcome, call.journal, is_lost=is_lost)
        except KeyboardInterrupt:
            _store_outcome(folder, execution.STOPPED_BY_SIGNAL, call.journal)
        except (files.StorageError, BrokenPipeError):
            raise
        except BaseException as error:  # the job could not be sent, or its code broke the storing of its outcome
            _store_outcome(folder, failure(error), call.journal)
    return load_run(folder)


def time_again(job: Job, folder: Path, instances: Instances) -> Run:
    """Repeat the run that is stored in a folder, update its times, and return it.

    Raises:
        RepeatFailed: If the job's worker crashed, hung or could not load the solver. The text is a warning for the
            user.
    """
    repeat = partial(repeats.time_again, folder=folder)
    if not needs_worker(job):
        stop_idle_worker()
        return repeat(job, instances)
    with interrupts.caught(), worker_lock:
        try:
            return _WorkerCall(job, instances, repeats.TIME_BUDGET_FACTOR).make(repeat)
        except (files.StorageError, BrokenPipeError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            if interrupts.received():
                raise KeyboardInterrupt from None
            cause = error if isinstance(error, WorkerEnded) else f"{type(error).__name__}: {error}"
            raise RepeatFailed(f"A repeat of {job.solver_name} failed, so it has fewer timings: {cause}.") from None


def check_job(check: Callable[[Job, Instances], T], job: Job, instances: Instances, *, loads_solver: bool = False) -> T:
    """Return `check(job, instances)`, computed in a worker if it needs the user's code.

    The worker is kept, with the problem that it has built, unless the job has Python objects. If `loads_solver` is
    true, the check may import the job's solver, and this job must be the next to run.

    Raises:
        InputError: If the user's code crashes, exits or hangs.
    """
    if not (needs_worker(job) and (loads_solver or _code_besides_solver(job))):
        return check(job, instances)
    with interrupts.caught(), worker_lock:
        try:
            result = _WorkerCall(job, instances).make(check, keep=True)
        except (WorkerEnded, SystemExit) as ending:
            if interrupts.received():
                raise KeyboardInterrupt from None
            cause = ending if isinstance(ending, WorkerEnded) else "it called sys.exit"
            raise InputError(f"Setting up problem={job.problem_name} failed: {cause}.") from None
        if interrupts.received():
            raise KeyboardInterrupt
    return result


def _code_besides_solver(job: Job) -> tuple[str, ...]:
    """Return the names of the user's code in a job's problem and metrics."""
    return tuple(replace(job, config=job.config | {"solver": {}}).own_code)


class _WorkerCall:
    """This calls a function of a job in a worker, and exchanges what is known of the job's problem with that worker.

    Args:
        job: The job.
        instances: The runner's problems and references.
        time_factor: The solver may take this multiple of `stop.max_seconds`.

    Attributes:
        folder: The temporary folder that the runner shares with the worker.
        journal: The file to which the worker can copy the rows of a trace.
    """

    def __init__(self, job: Job, instances: Instances, time_factor: float = 1.0) -> None:
        self._job, self._instances = job, instances
        self._limits = hang_limits.limits_for(job.settings)
        self._limits[Step.SOLVING] *= time_factor
        self.folder = shared_folder()
        self.journal = self.folder / _JOURNAL_FILE
        for name in (_JOURNAL_FILE, _INSTANCE_FILE, _PROBLEM_FILE):  # left by the previous call
            (self.folder / name).unlink(missing_ok=True)

    def make(self, function: Callable[[Job, Instances], T], *, keep: bool = False, is_run: bool = False) -> T:
        """Return `function(job, instances)`, where `instances` are the worker's own.

        Args:
            function: The function.
            keep: Whether to keep the worker even if the job has a solver of the user's.
            is_run: Whether the function stores a new run. That needs the reference, which then counts as cached.
        """
        job, instances = self._job, self._instances
        has_own_solver = any(external_targets(job.config["solver"]))
        keep = (keep or not has_own_solver) and not job.has_python_objects
        start = instances.path_start()
        key = instances.token, _code_besides_solver(job)  # the token is unique to this `Instances` object
        with worker_for(key, keep=keep) as worker, printing_to(instances.console) as handle:
            self._share_problem(with_reference=is_run)
            saved = instances.saved_for(job)
            task = _Task(function, job, self.folder, self._limits, saved, start)
            try:
                return worker.call(task, handle)
            finally:
                if (self.folder / _INSTANCE_FILE).exists():
                    saved = pickle.loads((self.folder / _INSTANCE_FILE).read_bytes())
                if saved:
                    instances.adopt(job, saved, was_used=is_run)

    def _share_problem(self, *, with_reference: bool) -> None:
        """Build the problem in this process, and its reference if asked, unless that needs the user's modules.

        A problem that was slow to build is stored in a file, so that the worker need not build it again.
        """
        if "problem" not in self._job.objects and any(external_targets(self._job.config["problem"])):
            return
        # After an error the worker does the remaining work itself, and reports any error as the job's outcome.
        with contextlib.suppress(Exception), self._instances.console.announcing_compilation():
            instance = self._instances.of(self._job)
            if with_reference:
                instance.reference  # noqa: B018  (reading this property computes the reference)
            instance.store_problem_if_slow(self.folder / _PROBLEM_FILE)


# A worker's own problems and references, which last from one call to the next.
_worker_instances = Instances(RemoteConsole())


@dataclass(frozen=True)
class _Task(Generic[T]):
    """A worker calls this. It stores a reference for the runner as soon as it is found, in case of a later crash."""

    function: Callable[[Job, Instances], T]
    job: Job
    folder: Path
    limits: dict[Step, float]
    saved: SavedInstance | None
    path_start: PathStart

    def __call__(self) -> T:
        hang_limits.set_limits(self.limits)
        saved = self.saved
        if saved and (self.folder / _PROBLEM_FILE).exists():
            saved = replace(saved, problem_file=self.folder / _PROBLEM_FILE)
        _worker_instances.continue_from(self.job, saved, self.path_start, publish=self._publish)
        return self.function(self.job, _worker_instances)

    def _publish(self, saved: SavedInstance) -> None:
        with files.atomic_write(self.folder / _INSTANCE_FILE) as file:
            cloudpickle.dump(saved, file)


def _store_outcome(folder: Path, outcome: Outcome, journal: Path, *, is_lost: bool = False) -> None:
    """Store an outcome and the trace in the journal, unless the job has already stored its own.

    With `is_lost`, the job is marked for `optrun resume` to try again.
    """
    with interrupts.deferred():
        record = load_run(folder).record
        if execution.is_unfinished(record):
            final, methods = recover_trace(journal, folder)
            record = replace(record, final=final, methods=methods, lost=is_lost)
            write_record(folder, execution.with_outcome(record, outcome))


def _outcome_of(ending: WorkerEnded, job: Job, *, has_started: bool) -> Outcome:
    """Return the status of a job whose worker ended.

    A crash is `failed`. A hang is `max_seconds`, or `failed` if there is no trace or the solver was being imported.
    """
    if interrupts.received():
        return execution.STOPPED_BY_SIGNAL
    if ending.overdue is None:
        return Outcome("failed", str(ending))
    step, seconds = ending.overdue.step, ending.overdue.seconds
    if step is Step.IMPORTING:
        name = Path(job.solver_file).name if job.solver_file else f"solver={job.solver_name}"
        return Outcome(
            "failed",
            f"{name} was still being imported after {seconds:g} s{ending.location}. "
            'Move code that should not run on import under `if __name__ == "__main__":`',
        )
    if step is Step.SOLVING:
        cause = f"used up stop.max_seconds={job.settings.stop.max_seconds:g} in code that could not be interrupted"
        message = f"{cause}{ending.location}, so its process was killed"
    else:
        activity = "measuring, importing or compiling" if step is Step.PAUSED else "building or checking the problem"
        message = f"{ending}, while {activity}. If that needs more time, raise stop.max_seconds"
    return Outcome("max_seconds" if has_started else "failed", message)
