"""With `repeats=N`, each run is timed N times. Its trace then holds the median, least and greatest times."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from optrun.problems.core import Array
from optrun.runner import interrupts
from optrun.runner.arithmetic import arithmetic_for
from optrun.runner.config.job import Job
from optrun.runner.execution import load_solver_of
from optrun.runner.garbage import collect_garbage_afterwards
from optrun.runner.instance import Instance
from optrun.runner.instance_cache import Instances
from optrun.runner.measuring.driver import drive
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.warm_up import warm_up
from optrun.runner.starts import warm_start_of
from optrun.runner.storage import files, trace
from optrun.runner.storage.record import Repeats, RunRecord, write_record
from optrun.runner.storage.runs import Run, load_run, stored_arrays

_REPEATABLE_STATUSES = ("converged", "max_iter", "max_seconds", "stalled")
_OBJECTIVE_COLUMN = trace.COLUMNS.index("objective")
_TIME_COLUMN = trace.COLUMNS.index("time")
# A repeat must reach the first run's last iteration even on a busier machine, so `stop.max_seconds` is multiplied
# by this factor.
TIME_BUDGET_FACTOR = 20
# Threads may add in another order, so the last bits of F need not repeat. Two values F and F′ agree if
# |F − F′| ≤ _RELATIVE_TOLERANCE·|F′| + _ABSOLUTE_TOLERANCE·scale, where the scale is the divisor of relative errors.
_RELATIVE_TOLERANCE = 1e-13
_ABSOLUTE_TOLERANCE = 1e-15


def needs_timing(run: Run, times: int) -> bool:
    """Return whether a run has been timed fewer than `times` times, and can be timed again.

    A run is not timed again if its status is not in _REPEATABLE_STATUSES, if it is a copy of another seed's run, or if
    a repeat gave other values of F.
    """
    if run.status not in _REPEATABLE_STATUSES or run.record.copied_from:
        return False
    repeats = run.record.repeats
    return repeats.count < times and repeats.differ_at is None


@collect_garbage_afterwards()
def time_again(job: Job, instances: Instances, folder: Path) -> Run:
    """Repeat the run that is stored in a folder, update its times, and return it.

    If the repeat gives other values of F, its times are discarded, and run.json records the first such iteration.
    """
    run, instance = load_run(folder), instances.of(job)
    if warm_start := warm_start_of(run):
        instance = instance.started_at(warm_start.x)
    stored = trace.read_columns(folder, ["iteration", "objective", "time"])
    count = run.record.repeats.count
    with interrupts.caught():
        objectives, seconds = _repeat(job, instance, iterations=int(stored["iteration"][-1]))
        row = _first_difference(stored["objective"], objectives, instance.reference.scale)
        with interrupts.deferred():
            if row is None:
                earlier_times = stored_arrays(run, "times.npz").get("time", stored["time"][np.newaxis])[:count]
                record = _store_times(run, np.vstack([earlier_times, seconds]))
            else:
                differ_at = max(1, int(stored["iteration"][row]))
                record = replace(run.record, repeats=Repeats(count=count, differ_at=differ_at))
            write_record(folder, record)
    return load_run(folder)


def _repeat(job: Job, instance: Instance, iterations: int) -> tuple[Array, Array]:
    """Run the job's solver for this many iterations, and return F and the elapsed seconds at each iterate."""
    problem, reference, stop = instance.problem, instance.reference, job.settings.stop
    stop = replace(stop, tol=0.0, max_iter=iterations, max_seconds=TIME_BUDGET_FACTOR * stop.max_seconds)
    rows: list[tuple[float, float]] = []
    recorder = Recorder(problem, reference, None, lambda row: rows.append((row[_OBJECTIVE_COLUMN], row[_TIME_COLUMN])))
    solver = load_solver_of(job, instance)
    with arithmetic_for(job.settings.threads, solver, problem):
        warm_up(job, solver, problem, reference)
        outcome = drive(solver, problem, stop, recorder)
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    if outcome.out_of_memory:
        raise MemoryError
    objectives, seconds = np.array(rows).T
    return objectives, seconds


def _store_times(run: Run, times: Array) -> RunRecord:
    """Write times of shape (repeats, iterates) into the run's files, and return its updated record."""
    files.write_arrays(run.folder / "times.npz", {"time": times})
    columns = {"time": np.median(times, axis=0), "time_min": times.min(axis=0), "time_max": times.max(axis=0)}
    trace.set_columns(run.folder, columns)
    return replace(
        run.record,
        repeats=Repeats(count=len(times)),
        final=(run.record.final or {}) | {name: values[-1] for name, values in columns.items()},
        # `spent` holds the first run's total time, which the summary would show in place of the median in `final`.
        spent=run.record.spent if run.status == "max_seconds" else None,
    )


def _first_difference(stored: Array, repeated: Array, scale: float) -> int | None:
    """Return the first row of the stored trace at which two sequences of F differ, or None if they agree throughout."""
    length = min(len(stored), len(repeated))
    agrees = np.isclose(stored[:length], repeated[:length], rtol=_RELATIVE_TOLERANCE, atol=_ABSOLUTE_TOLERANCE * scale)
    if not agrees.all():
        return int(agrees.argmin())
    if len(stored) == len(repeated):
        return None
    return min(length, len(stored) - 1)
