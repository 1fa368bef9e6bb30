"""These are the public functions of `optrun.runner`, which run, check and load experiments from Python."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.checks.findings import CheckResult
from optrun.runner.commands.check import check_job, only_job
from optrun.runner.commands.single import run_single
from optrun.runner.commands.sweep import run_sweep
from optrun.runner.comparison import Comparison
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import flattened
from optrun.runner.config.planning import Plan, make_plan
from optrun.runner.config.python_jobs import plan_comparison
from optrun.runner.console import Console
from optrun.runner.measuring.metrics import METRICS
from optrun.runner.results.claims import parse_claim
from optrun.runner.results.columns import require_columns
from optrun.runner.results.identity import require_swept
from optrun.runner.results.warnings import status_warnings
from optrun.runner.solving import requested_metrics
from optrun.runner.storage.runs import PathLike, Run, find_runs
from optrun.runner.storage.runs import load_run as stored_run
from optrun.runner.storage.trace import COLUMNS, TIMINGS
from optrun.runner.workers.heartbeat import in_worker
from optrun.runner.workers.queries import ask_worker

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["InputError", "Run", "check", "compare", "load", "load_run", "load_summary", "load_traces", "run", "sweep"]


def run(*overrides: str, config_dir: str | None = None, quiet: bool = True) -> Run:
    """Run one solver on one problem, as the command `optrun` does.

    Bad input raises `InputError`. A run that diverges or fails is returned, with that as its status.

    Args:
        overrides: Settings as on the command line, such as `"solver=fista"`.
        config_dir: A folder of your own configs, besides `./conf`.
        quiet: Whether to print nothing but warnings.

    Returns:
        The stored `Run`.

    Example:
        >>> runner.run("solver=fista", "problem=lasso", "problem.n=40", "problem.p=20").status
        'converged'
    """
    plan = make_plan(Composer(config_dir), overrides)
    if plan.is_sweep:
        raise InputError("These overrides describe a sweep: call sweep() instead of run().")
    return run_plan(plan, quiet)[0]


def sweep(*overrides: str, config_dir: str | None = None, quiet: bool = True) -> list[Run]:
    """Run every combination of the values given, as the command `optrun -m` does.

    Args:
        overrides: Keys as on the command line after `-m`, or `experiment=NAME`.
        config_dir: A folder of your own configs, besides `./conf`.
        quiet: Whether to print nothing but warnings.

    Returns:
        A `Run` for each job, in order.

    Example:
        >>> len(runner.sweep("solver=ista,fista", "problem.n=40", "problem.p=20"))
        2
    """
    return run_plan(make_plan(Composer(config_dir), overrides, multirun=True), quiet)


def compare(
    problem: Any, solvers: Any, *overrides: str, metrics: Any = None, config_dir: str | None = None, quiet: bool = False
) -> Comparison:
    """Run every solver on every problem, and store the runs as a sweep.

    Args:
        problem: A `Problem`, or a name with keys such as `"lasso n=100,200"`; or a list of them, or a dict by label.
        solvers: An object, a function `solve(problem, record)`, a name with keys such as `"ista step_factor=1,2"`, or a
            `.py` file; or a list of them, or a dict by label.
        overrides: Other keys as on the command line, such as `"stop.tol=1e-6"`.
        metrics: Names of packaged metrics, and functions of x and the problem, in a list or in a dict by column.
        config_dir: A folder of your own configs, besides `./conf`.
        quiet: Whether to print nothing but warnings.

    Returns:
        A `Comparison` of the runs.

    Example:
        >>> result = runner.compare(problems.lasso(n=40, p=20), ["ista", "fista"], quiet=True)
        >>> list(result.summary.status)
        ['converged', 'converged']
    """
    plan = plan_comparison(problem, solvers, overrides, metrics, config_dir)
    runs = run_plan(plan, quiet)
    # The lost parts of a job are the Python objects that its stored config cannot build again.
    if lost := sorted({part for job in plan.jobs.values() for part in job.unstorable_parts}):
        Console(silent=quiet).say(f"`optrun rerun` cannot repeat this: the folder does not hold {' and '.join(lost)}.")
    return Comparison(runs, plan.folder)


def check(problem: Any, *overrides: str, config_dir: str | None = None) -> CheckResult:
    """Test a problem's gradient, Hessian, prox, constants and lower bound, as `optrun check` does.

    The tests use random points, so passing them does not prove that the problem is correct.

    Args:
        problem: A `Problem`, or a name with keys such as `"lasso n=100"`.
        overrides: Other keys as on the command line, such as `"seed=1"` for other points.
        config_dir: A folder of your own configs, besides `./conf`.

    Returns:
        A result that prints as a table of the tests, and whose truth value is False if a test failed.

    Example:
        >>> bool(runner.check(problems.lasso(n=20, p=10)))
        True
    """
    plan, console = plan_comparison(problem, "auto", overrides, None, config_dir), Console(silent=True)
    for warning in plan.warnings:
        console.warn(warning)
    return check_job(only_job(plan), console)


def load(folder: PathLike, *folders: PathLike) -> Comparison:
    """Open stored runs. Nothing is solved, and no code that the runs name is imported.

    Args:
        folder: The folder of a run or a sweep, or any folder that contains such folders.
        folders: More such folders.

    Returns:
        A `Comparison` of all the runs that were found.

    Example:
        >>> stored = runner.run("problem.n=40", "problem.p=20")
        >>> figure = runner.load(stored.folder).plot(x="n_grad", preset="paper")
    """
    runs = find_runs([folder, *folders])
    _warn_about_statuses(runs)
    return Comparison(runs, Path(folder))


def load_run(folder: PathLike) -> Run:
    """Open one stored run.

    Args:
        folder: The folder of a run, or of one job of a sweep.

    Returns:
        The `Run`.

    Example:
        >>> stored = runner.run("problem.n=40", "problem.p=20")
        >>> runner.load_run(stored.folder).status
        'converged'
    """
    stored = stored_run(folder)
    _warn_about_statuses([stored])
    return stored


def _warn_about_statuses(runs: list[Run]) -> None:
    """Print a warning for each run that was stored in an old format and whose status may be wrong."""
    for warning in status_warnings(runs):
        Console().warn(warning.plain)


def load_traces(folder: PathLike, *folders: PathLike) -> "pd.DataFrame":
    """Read the traces of stored runs into one table.

    Args:
        folder: The folder of a run or a sweep, or any folder that contains such folders.
        folders: More such folders.

    Returns:
        A DataFrame with a row for each iteration of each run, and the columns of `traces.parquet`.

    Example:
        >>> stored = runner.run("problem.n=40", "problem.p=20")
        >>> errors = runner.load_traces(stored.folder).relative_suboptimality
    """
    return load(folder, *folders).traces


def load_summary(folder: PathLike, *folders: PathLike) -> "pd.DataFrame":
    """Read the final results of stored runs into one table.

    Args:
        folder: The folder of a run or a sweep, or any folder that contains such folders.
        folders: More such folders.

    Returns:
        A DataFrame with a row for each run, and the columns of `summary.parquet`.

    Example:
        >>> stored = runner.run("problem.n=40", "problem.p=20")
        >>> len(runner.load_summary(stored.folder))
        1
    """
    return load(folder, *folders).summary


def run_plan(plan: Plan, quiet: bool) -> list[Run]:
    """Check the plan's plot settings and claims, then run its jobs and return the runs in order."""
    console = Console(silent=quiet, brief=plan.is_sweep)
    _check_columns(plan)
    for job in plan.jobs.values():
        for claim in job.settings.experiment.claims if job.settings.experiment else ():
            parse_claim(claim)  # A malformed claim raises its error before any job has run.
    for warning in plan.warnings:
        console.warn(warning)
    with interrupts.caught():
        runs = run_sweep(plan, console) if plan.is_sweep else [run_single(plan, console)]
        if interrupts.received():
            raise KeyboardInterrupt
    return runs


def _metric_names(job: Job) -> list[str]:
    """Return the columns of a job's metrics. A user's metric is imported only in a worker process."""
    own_metrics = [entry for entry in job.settings.metrics if entry in job.own_code]
    if own_metrics and not job.has_python_objects and not in_worker():
        return ask_worker(" and ".join(own_metrics), _metric_names, job)
    return list(requested_metrics(job))


def _check_columns(plan: Plan) -> None:
    """Raise InputError if the plot settings name a column that no run will have, or an unswept `plot.against`.

    The columns are not checked if a user's solver takes part, because it may record columns of its own.
    """
    jobs = list(plan.jobs.values())
    jobs_by_metrics = {str(job.config["metrics"]): job for job in jobs}
    metrics = {name for job in jobs_by_metrics.values() for name in _metric_names(job)}
    distinct_plots = {repr(job.settings.plot): job.settings.plot for job in jobs}.values()
    has_own_solver = any(
        job.config["solver"].get("_target_", "").rpartition(".")[0] != "optrun.solvers" for job in jobs
    )
    for plot in distinct_plots:
        if not has_own_solver:
            require_columns(plot, [*COLUMNS, *TIMINGS, *METRICS, *metrics])
        if plot.against:
            require_swept(plot.against, [flattened(job.config) for job in jobs])
