"""Run a solver on a problem whose reference is known, write the trace and the solution, and summarise the trace."""

from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from optrun.problems.core import InputError
from optrun.problems.isolation import isolated
from optrun.problems.problem import is_convex_problem
from optrun.problems.support.checking import did_you_mean
from optrun.runner import interrupts
from optrun.runner.arithmetic import arithmetic_for
from optrun.runner.config.job import Job
from optrun.runner.console import Console
from optrun.runner.instance import Instance
from optrun.runner.measuring.closeness import closeness
from optrun.runner.measuring.driver import drive
from optrun.runner.measuring.judging import Outcome, Status
from optrun.runner.measuring.metrics import OPTIONAL, prepare_metrics
from optrun.runner.measuring.order import observed_order
from optrun.runner.measuring.randomness import global_state, may_be_random
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.reference import NoOptimum
from optrun.runner.measuring.warm_up import warm_up
from optrun.runner.remeasuring import remeasured
from optrun.runner.solution_files import store_solution
from optrun.runner.storage import trace
from optrun.runner.storage.journal import Journal
from optrun.runner.storage.record import DEFAULT_ERROR_COLUMN, RunRecord, TheoryRecord
from optrun.solvers import Guarantee

# Positions in a row of the trace.
_ITERATION = trace.COLUMNS.index("iteration")
_DEFAULT_ERROR = trace.COLUMNS.index(DEFAULT_ERROR_COLUMN)
_TIME = trace.COLUMNS.index("time")


def run_solver(
    job: Job,
    solver: Any,
    instance: Instance,
    folder: Path,
    console: Console,
    record: RunRecord,
    journal: Path | None = None,
) -> tuple[Outcome, RunRecord]:
    """Run the solver until a stopping rule applies, and write the trace and the solution into the run folder.

    Each row of the trace is also written to the file `journal` at once, if that is given.

    Returns:
        How the run ended, and `record` with the measurements of the run added.
    """
    problem, reference, stop = instance.problem, instance.reference, job.settings.stop
    error_column = record.error_column
    is_random = may_be_random(solver, problem)
    random_state = global_state()

    with (
        arithmetic_for(job.settings.threads, solver, problem),
        console.progress(job.solver_name, stop) as show,
        closing(Journal(journal)) if journal else nullcontext() as copy,
    ):

        def write_row(row: tuple) -> None:
            writer.append(row, recorder.method)
            if copy:
                copy.append(recorder.columns, row, recorder.method)
            error = recorder.measured.get(error_column)
            show(row[_ITERATION], row[_DEFAULT_ERROR] if error is None else error, row[_TIME])

        guarantee, convergence_rates = _theoretical_claims(solver, instance)
        metrics, improver = prepare_metrics(requested_metrics(job), problem), instance.new_improver(reference)
        recorder = Recorder(problem, reference, guarantee, write_row, metrics, improver.observe if improver else None)
        writer = trace.TraceWriter(folder, recorder.columns)
        warm_up(job, solver, problem, reference)
        outcome = drive(solver, problem, stop, recorder)
    # A change in the state of NumPy's or Python's global generator shows that the run drew random numbers.
    is_deterministic = not is_random and global_state() == random_state

    with interrupts.deferred():
        writer.close()
        store_solution(folder, problem, recorder)
        final = writer.last_row()
        has_counts = any(map((final or {}).get, trace.COUNTS))
        record = replace(
            record,
            methods=tuple(recorder.methods),
            final=final,
            theory=_describe_theory(guarantee, recorder.theory.broken_at) if guarantee else None,
            convergence_rates=convergence_rates,
            deterministic=is_deterministic,
            moved_without_counts=recorder.has_moved and not has_counts and not record.sampled,
        )
        if outcome.status not in ("diverged", "failed") and not isinstance(reference, NoOptimum):
            columns = writer.columns_of_closed_trace(["iteration", error_column])
            order = observed_order(columns["iteration"], columns[error_column], reference.floor)
            record = replace(record, order=order, closeness=closeness(problem, recorder.x, reference))
    if improver and outcome.status != "interrupted" and improver.finish() is not reference:
        improved = instance.accept_improvement(improver.reference)
        with interrupts.deferred():
            record = remeasured(folder, replace(record, status=outcome.status, message=outcome.message), improved)
        outcome = outcome._replace(status=cast(Status, record.status), message=record.message)
    return outcome, record


def requested_metrics(job: Job) -> dict[str, Any]:
    """Return the metrics that a job must record: those in its key `metrics`, and the packaged ones that it plots.

    Returns:
        For the name of each column, the user's function, or None for a packaged metric.
    """
    listed = job.build_metrics()
    for name, function in listed.items():
        if function is None and name not in OPTIONAL:  # OPTIONAL lists the packaged metrics that a job can ask for
            suggestion = did_you_mean(name, OPTIONAL, "metrics")
            raise InputError(f"There is no metric {name}. {suggestion} Name your own as module.function.")
        if name in trace.RESERVED:
            raise InputError(
                f"A metric cannot be called {name}, because optrun uses that name for a column. Rename it."
            )
    plot = job.settings.plot
    plotted = {name: None for name in (*plot.ys, *(plot.x or ())) if name in OPTIONAL}
    return plotted | listed


def _theoretical_claims(solver: Any, instance: Instance) -> tuple[Guarantee | None, dict[str, float | None]]:
    """Return the solver's error bound and its convergence rates. Both apply only to a convex problem.

    The rates come from the solver's method `slopes`. Each is the exponent p of O(1/kᵖ), for one column of the trace.
    """
    guarantee = None
    convergence_rates: dict[str, float | None] = {}
    if is_convex_problem(instance.problem):
        if hasattr(solver, "guarantee"):
            guarantee = solver.guarantee(isolated(instance.problem), instance.reference.x.copy())
        if hasattr(solver, "slopes"):
            convergence_rates = solver.slopes() or {}
    return guarantee, convergence_rates


def _describe_theory(guarantee: Guarantee, broken_at: int | None) -> TheoryRecord:
    return TheoryRecord(
        bound=guarantee.statement,
        contraction=f"{guarantee.contraction:.6g}" if guarantee.contraction else None,
        quadratic=guarantee.quadratic.statement if guarantee.quadratic else None,
        in_expectation=bool(guarantee.in_expectation),
        on_best=bool(guarantee.on_best),
        broken_at=broken_at,
    )
