"""The functions behind the public names of ``optrun.runner``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.checks.findings import CheckResult
from optrun.runner.claims import parse_claim
from optrun.runner.commands.check import check_job, only_job
from optrun.runner.commands.single import run_single
from optrun.runner.commands.sweep import run_sweep
from optrun.runner.comparison import Comparison, plan_comparison
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.overrides import flattened
from optrun.runner.config.planning import Plan, make_plan
from optrun.runner.console import Console
from optrun.runner.figures.against import require_swept
from optrun.runner.figures.axes import require_columns
from optrun.runner.measuring.metrics import METRICS
from optrun.runner.report.doubts import doubtful_verdicts
from optrun.runner.solving import requested_metrics
from optrun.runner.storage.runs import PathLike, Run, find_runs
from optrun.runner.storage.runs import load_run as stored_run
from optrun.runner.storage.trace import COLUMNS, TIMINGS

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["InputError", "Run", "check", "compare", "load", "load_run", "load_summary", "load_traces", "run", "sweep"]


def run(*overrides: str, config_dir: str | None = None, quiet: bool = True) -> Run:
    """Make one run, and return it as a `Run`.

    Bad input raises `InputError`. A run that diverges or fails is returned, with that as its status.

    Args:
        overrides: Keys as on the command line.
        config_dir: A folder of your own configs, besides `./conf`.
        quiet: Whether to print nothing but warnings.

    Example:
        >>> runner.run("solver=fista", "problem=lasso", "problem.n=40", "problem.p=20").status
        'converged'
    """
    plan = make_plan(Composer(config_dir), overrides)
    if plan.is_sweep:
        raise InputError("These overrides describe a sweep: call sweep() instead of run().")
    return carry_out(plan, quiet)[0]


def sweep(*overrides: str, config_dir: str | None = None, quiet: bool = True) -> list[Run]:
    """Make a sweep, and return a `Run` for each of its jobs, in order.

    Args:
        overrides: Keys as on the command line after `-m`, or `experiment=NAME`.
        config_dir: A folder of your own configs, besides `./conf`.
        quiet: Whether to print nothing but warnings.

    Example:
        >>> len(runner.sweep("solver=ista,fista", "problem.n=40", "problem.p=20"))
        2
    """
    return carry_out(make_plan(Composer(config_dir), overrides, multirun=True), quiet)


def compare(
    problem: Any, solvers: Any, *overrides: str, metrics: Any = None, config_dir: str | None = None, quiet: bool = False
) -> Comparison:
    """Run every solver on every problem, into a folder like that of a sweep, and return a `Comparison`.

    Args:
        problem: A `Problem`, or a name with keys such as `"lasso n=100,200"`; or a list of them, or a dict by label.
        solvers: An object, a function `solve(problem, record)`, a name with keys such as `"ista step_factor=1,2"`, or a
            `.py` file; or a list of them, or a dict by label.
        overrides: Other keys as on the command line, such as `"stop.tol=1e-6"`.
        metrics: Names of packaged metrics, and functions of x and the problem, in a list or in a dict by column.
        config_dir: A folder of your own configs, besides `./conf`.
        quiet: Whether to print nothing but warnings.

    Example:
        >>> result = runner.compare(problems.lasso(n=40, p=20), ["ista", "fista"], quiet=True)
        >>> list(result.summary.status)
        ['converged', 'converged']
    """
    plan = plan_comparison(problem, solvers, overrides, metrics, config_dir)
    runs = carry_out(plan, quiet)
    if lost := sorted({part for job in plan.jobs.values() for part in job.lost_parts}):
        Console(silent=quiet).say(f"`optrun rerun` cannot repeat this: the folder does not hold {' and '.join(lost)}.")
    return Comparison(runs, plan.folder)


def check(problem: Any, *overrides: str, config_dir: str | None = None) -> CheckResult:
    """Test a problem's gradient, Hessian, prox, constants and lower bound, as `optrun check` does.

    The result prints as a table, and is false if a test failed. The tests sample points, so a pass is evidence and no
    proof.

    Args:
        problem: A `Problem`, or a name with keys such as `"lasso n=100"`.
        overrides: Other keys as on the command line, such as `"seed=1"` for other points.
        config_dir: A folder of your own configs, besides `./conf`.

    Example:
        >>> bool(runner.check(problems.lasso(n=20, p=10)))
        True
    """
    return check_job(only_job(plan_comparison(problem, "auto", overrides, None, config_dir)), Console(silent=True))


def load(folder: PathLike, *folders: PathLike) -> Comparison:
    """Open stored runs as a `Comparison`. Nothing is solved or imported.

    Args:
        folder: A run, a sweep, or any folder with some below it.
        folders: More such folders.

    Example:
        >>> stored = runner.run("problem.n=40", "problem.p=20")
        >>> figure = runner.load(stored.folder).plot(x="n_grad", preset="paper")
    """
    runs = find_runs([folder, *folders])
    _warn_of_doubts(runs)
    return Comparison(runs, Path(folder))


def load_run(folder: PathLike) -> Run:
    """Open one stored run, as a `Run`.

    Args:
        folder: The folder of a run, or of one job of a sweep.

    Example:
        >>> stored = runner.run("problem.n=40", "problem.p=20")
        >>> runner.load_run(stored.folder).status
        'converged'
    """
    stored = stored_run(folder)
    _warn_of_doubts([stored])
    return stored


def _warn_of_doubts(runs: list[Run]) -> None:
    for warning in doubtful_verdicts(runs):
        Console().warn(warning)


def load_traces(folder: PathLike, *folders: PathLike) -> "pd.DataFrame":
    """The traces of stored runs in one DataFrame, with the columns of `traces.parquet`.

    Args:
        folder: A run, a sweep, or any folder with some below it.
        folders: More such folders.

    Example:
        >>> stored = runner.run("problem.n=40", "problem.p=20")
        >>> errors = runner.load_traces(stored.folder).relative_suboptimality
    """
    return load(folder, *folders).traces


def load_summary(folder: PathLike, *folders: PathLike) -> "pd.DataFrame":
    """A DataFrame with a row for each stored run, and the columns of `summary.parquet`.

    Args:
        folder: A run, a sweep, or any folder with some below it.
        folders: More such folders.

    Example:
        >>> stored = runner.run("problem.n=40", "problem.p=20")
        >>> len(runner.load_summary(stored.folder))
        1
    """
    return load(folder, *folders).summary


def carry_out(plan: Plan, quiet: bool) -> list[Run]:
    console = Console(silent=quiet, brief=plan.is_sweep)
    _check_columns(plan)
    for job in plan.jobs.values():
        for claim in job.settings.experiment.claims if job.settings.experiment else ():
            parse_claim(claim)
    for warning in plan.warnings:
        console.warn(warning)
    with interrupts.caught():
        runs = run_sweep(plan, console) if plan.is_sweep else [run_single(plan, console)]
        if interrupts.received():
            raise KeyboardInterrupt
    return runs


def _check_columns(plan: Plan) -> None:
    """Before any work. Only the run itself can tell which extras a user's solver has."""
    jobs = list(plan.jobs.values())
    metrics = {
        name for job in {str(job.config["metrics"]): job for job in jobs}.values() for name in requested_metrics(job)
    }
    has_own_solver = any(
        job.config["solver"].get("_target_", "").rpartition(".")[0] != "optrun.solvers" for job in jobs
    )
    for plot in {repr(job.settings.plot): job.settings.plot for job in jobs}.values():
        if not has_own_solver:
            require_columns(plot, [*COLUMNS, *TIMINGS, *METRICS, *metrics])
        if plot.against:
            require_swept(plot.against, [flattened(job.config) for job in jobs])
