"""Run one job, and store its result in the job's folder.

Any error in the problem or the solver ends as a status in run.json, and the trace up to that point is kept. Only a
failure to write the files is raised to the caller.
"""

import contextlib
import gc
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from optrun.problems.core import InputError
from optrun.problems.isolation import isolated
from optrun.runner import interrupts, provenance
from optrun.runner.checks.causes import Suspicion
from optrun.runner.config.job import Job
from optrun.runner.config.targets import external_targets
from optrun.runner.console import Console
from optrun.runner.garbage import collect_garbage_afterwards
from optrun.runner.instance import Instance
from optrun.runner.instance_cache import Instances
from optrun.runner.measuring import hang_limits
from optrun.runner.measuring.driver import failure
from optrun.runner.measuring.judging import NO_GAIN, Outcome
from optrun.runner.solving import run_solver
from optrun.runner.starts import WarmStart, adapt_warm_start, store_start
from optrun.runner.storage import files, trace
from optrun.runner.storage.record import CopiedFrom, RunRecord, write_record
from optrun.runner.storage.runs import Run, load_run
from optrun.runner.unused_keys import find_unused_keys
from optrun.runner.workers.heartbeat import Step, in_worker
from optrun.solvers.core import unmet_need

# run.json holds this outcome until the run ends, and therefore also after kill -9.
_UNFINISHED = Outcome("interrupted", "still running, or killed before it could finish")
STOPPED_BY_SIGNAL = Outcome("interrupted", "stopped by a signal")
# These statuses do not depend on the clock or on an accident, so a deterministic run has the same one for every seed.
_REPRODUCIBLE_STATUSES = ("converged", "max_iter", "stalled", "diverged")
_COPIED_FILES = (files.TRACE_FILE, files.SOLUTION_FILE, files.PICTURES_FILE, files.COEFFICIENTS_FILE, files.START_FILE)


def begin_run(job: Job, folder: Path, parallel: bool) -> RunRecord:
    """Replace any result in a folder by the record of an unfinished run, and return that record."""
    record = _initial_record(job, parallel)
    files.remove_results(folder)
    write_record(folder, record)
    return record


def is_unfinished(record: RunRecord) -> bool:
    """Return whether a run has not stored its outcome."""
    return (record.status, record.message) == (_UNFINISHED.status, _UNFINISHED.message)


@collect_garbage_afterwards()
def execute(
    job: Job,
    instances: Instances,
    *,
    folder: Path,
    record: RunRecord,
    other_seed: Run | None = None,
    warm_start: WarmStart | None = None,
    journal: Path | None = None,
) -> Run:
    """Run a job in this process.

    Args:
        job: The job.
        instances: The source of the job's problem and reference. Its console receives progress and warnings.
        folder: The run folder.
        record: The result of `begin_run`.
        other_seed: A finished run of the same job with another seed. If the seed affects neither the problem nor the
            solver, and that run has one of the `_REPRODUCIBLE_STATUSES`, it is copied and the solver is not run.
        warm_start: A starting point to use in place of the problem's own.
        journal: A file to which each row of the trace is copied at once, in case this process dies.

    Returns:
        The stored run.
    """
    execution = _Execution(job, folder, instances.console, record, journal)
    with interrupts.caught(), instances.console.announcing_compilation():
        try:
            result = execution.run(instances, other_seed, warm_start)
        except KeyboardInterrupt:
            result = STOPPED_BY_SIGNAL
        except files.StorageError:
            raise
        except (Exception, SystemExit) as error:
            result = STOPPED_BY_SIGNAL if interrupts.received() else failure(error)
        if isinstance(result, Run):
            return result
        if result.out_of_memory:
            instances.clear()
            gc.collect()  # to free memory for storing the outcome
        with interrupts.deferred():
            execution.save(result)
    return load_run(folder)


class _Execution:
    """The steps of one job. Each step adds to `record`, so that a failure keeps what was known before it."""

    def __init__(self, job: Job, folder: Path, console: Console, record: RunRecord, journal: Path | None) -> None:
        self.journal = journal
        self.job = job
        self.folder = folder
        self.console = console
        self.record = record

    def save(self, outcome: Outcome) -> None:
        """Write run.json, with this outcome as its status."""
        write_record(self.folder, with_outcome(self.record, outcome))

    def run(self, instances: Instances, other_seed: Run | None, warm_start: WarmStart | None) -> Outcome | Run:
        """Build the problem and the solver, and return how the solver's run ended, or a copy of `other_seed`."""
        instance = instances.of(self.job)
        solver = load_solver_of(self.job, instance)
        self.record = replace(self.record, data=instance.describe_data(), code=dict(self.job.code_fingerprints()))
        if warm_start:
            warm_start = adapt_warm_start(warm_start, instance.problem, self.console)
        if warm_start:
            self.record = replace(self.record, warm_start=warm_start.to_record())

        if need := unmet_need(solver, isolated(instance.problem)):
            return Outcome("skipped", f"{self.job.solver_name} needs {need}")
        if other_seed and _would_repeat(other_seed.record, self.record):
            return copy_result(other_seed, self.job, self.folder)
        return self._solve(solver, instance, warm_start)

    def _solve(self, solver: Any, instance: Instance, warm_start: WarmStart | None) -> Outcome:
        """Compute the optimal value F*, run the solver, and then look for mistakes in the user's terms and keys."""
        job = self.job
        is_sampled = bool(getattr(solver, "sampled", False))  # each point is a separate run of another library
        self.record = replace(self.record, reference=instance.describe_reference(), sampled=is_sampled)
        self.save(_UNFINISHED)
        instance.require_unchanged()

        with_start = instance.started_at(warm_start.x) if warm_start else instance
        if warm_start or job.starts_from_a_file:
            store_start(self.folder, with_start.problem.x0)
        outcome, self.record = run_solver(job, solver, with_start, self.folder, self.console, self.record, self.journal)

        if job.own_code or job.objects:  # the user's code may have changed the problem's data
            instance.require_unchanged(job.solver_name)
        if suspicion := _reason_to_check_terms(outcome, self.record):
            self.record = replace(self.record, fault=instance.fault(suspicion))
        if outcome.status not in ("failed", "interrupted"):
            if job.unset:  # the search for unused keys then runs the solver again, and the process may be killed
                self.save(outcome)
            self.record = replace(self.record, unused_keys=find_unused_keys(job, with_start, self.folder))
        return outcome


def copy_result(original: Run, job: Job, folder: Path) -> Run:
    """Store a copy of a run as the result of a job that differs only in its seed, and return the copy."""
    for name in _COPIED_FILES:
        if (original.folder / name).exists():
            with files.atomic_write(folder / name) as file:
                file.write((original.folder / name).read_bytes())
    origin = CopiedFrom(seed=original.record.seed)
    write_record(folder, replace(original.record, config=job.config, overrides=job.overrides, copied_from=origin))
    return load_run(folder)


def record_lost_job(job: Job, folder: Path, outcome: Outcome) -> None:
    """Store the outcome of a job that could not store its own, and mark the job for `optrun resume` to try again.

    Whatever the job had written is kept. A job that stored its own outcome after a signal is left as it is.
    """
    has_record = (folder / files.RUN_FILE).exists()
    record = load_run(folder).record if has_record else _initial_record(job, parallel=True)
    if record.status == "interrupted" and not is_unfinished(record):
        return  # the job received a signal, as at a cluster's time limit, and did store its own outcome
    write_record(folder, replace(with_outcome(record, outcome), lost=True))


def _initial_record(job: Job, parallel: bool) -> RunRecord:
    """Return what is known of a run before its problem is built."""
    return RunRecord(
        solver=job.solver_name,
        problem=job.problem_name,
        status=_UNFINISHED.status,
        message=_UNFINISHED.message,
        config=job.config,
        overrides=job.overrides,
        code_folders=job.code_folders,
        not_stored=job.unstorable_parts,
        environment=provenance.environment(job.settings.threads, parallel),
        started=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def with_outcome(record: RunRecord, outcome: Outcome) -> RunRecord:
    """Return the record with the status and the total costs of an outcome."""
    return replace(
        record,
        status=outcome.status,
        message=outcome.message,
        spent={name: trace.stored_value(name, cost) for name, cost in outcome.spent.items()} if outcome.spent else None,
        uncounted_matrices=outcome.counts_miss,
        out_of_memory=outcome.out_of_memory,
    )


def load_solver_of(job: Job, instance: Instance) -> Any:
    """Return the job's solver. In a worker, the user's solver is imported only once the reference is known.

    The reference is shared with later jobs, and so must not depend on anything that the solver's module changes.
    """
    if in_worker() and any(external_targets(job.config["solver"])):
        with contextlib.suppress(InputError):  # raised again when the reference is needed, unless the job is skipped
            instance.reference  # noqa: B018  (reading this property computes the reference)
        hang_limits.begin(Step.IMPORTING)
    solver = job.build_solver()
    hang_limits.begin(Step.PREPARING)
    return solver


def _reason_to_check_terms(outcome: Outcome, record: RunRecord) -> Suspicion | None:
    """Return why the run suggests a mistake in the user's loss or regulariser, or None if it does not.

    A run is bad if it diverged, failed, never improved on its starting point, or violated its convergence theorem.
    """
    if outcome.status in ("diverged", "failed") or NO_GAIN in outcome.message or record.violated_bound:
        return Suspicion.BAD_RUN
    if outcome.status == "max_iter":
        return Suspicion.SLOW_RUN
    return None


def _would_repeat(finished: RunRecord, planned: RunRecord) -> bool:
    """Return whether a planned run would give the same iterates as a finished run of the same job with another seed."""
    if not finished.deterministic or finished.status not in _REPRODUCIBLE_STATUSES:
        return False
    return _input_fingerprints(finished) == _input_fingerprints(planned)


def _input_fingerprints(record: RunRecord) -> tuple[object, ...]:
    """Return the hashes of a run's problem, its warm start and the user's code."""
    problem = record.data.fingerprint if record.data else None
    warm_start = record.warm_start.fingerprint if record.warm_start else None
    return problem, warm_start, record.code
