"""The functions behind the public names of ``optrun.runner``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.claims import parsed
from optrun.runner.commands.single import run_single
from optrun.runner.commands.sweep import run_sweep
from optrun.runner.comparison import Comparison, plan_comparison
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.overrides import flattened
from optrun.runner.config.planning import Plan, make_plan
from optrun.runner.console import Console
from optrun.runner.execution import metrics_of
from optrun.runner.figures.against import require_swept
from optrun.runner.figures.axes import require_columns
from optrun.runner.measuring.metrics import METRICS
from optrun.runner.report.doubts import doubtful_verdicts
from optrun.runner.storage.runs import PathLike, Run, find_runs
from optrun.runner.storage.runs import load_run as stored_run
from optrun.runner.storage.trace import COLUMNS, TIMINGS

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["InputError", "Run", "compare", "load", "load_run", "load_summary", "load_traces", "run", "sweep"]


def run(*overrides: str, config_dir: str | None = None, quiet: bool = True) -> Run:
    """One run, as in ``run("solver=fista", "problem=lasso")``.

    Bad input raises InputError. A run that diverges or fails is returned, with that as its status.
    """
    plan = make_plan(Composer(config_dir), overrides)
    if plan.is_sweep:
        raise InputError("These overrides describe a sweep: call sweep() instead of run().")
    return carry_out(plan, quiet)[0]


def sweep(*overrides: str, config_dir: str | None = None, quiet: bool = True) -> list[Run]:
    """A sweep, as in ``sweep("solver=ista,fista")`` or ``sweep("experiment=ridge")``. Returns its jobs in order."""
    return carry_out(make_plan(Composer(config_dir), overrides, multirun=True), quiet)


def compare(
    problem: Any, solvers: Any, *overrides: str, metrics: Any = None, config_dir: str | None = None, quiet: bool = False
) -> Comparison:
    """Run every solver on every problem, into a folder like that of a sweep.

    `problem` is a Problem or a name such as "lasso n=100"; `solvers` are objects, functions ``solve(problem, record)``
    or names such as "ista step_factor=1,2". Either may be one, a list, or a dict by label. `metrics` are names of
    packaged ones and functions of x and the problem, in a list or a dict by column.
    """
    plan = plan_comparison(problem, solvers, overrides, metrics, config_dir)
    runs = carry_out(plan, quiet)
    if lost := sorted({part for job in plan.jobs.values() for part in job.lost_parts}):
        Console(silent=quiet).say(f"`optrun rerun` cannot repeat this: the folder does not hold {' and '.join(lost)}.")
    return Comparison(runs, plan.folder)


def load(folder: PathLike, *folders: PathLike) -> Comparison:
    """Every run in or below the folders. Nothing is solved or imported."""
    runs = find_runs([folder, *folders])
    _warn_of_doubts(runs)
    return Comparison(runs, Path(folder))


def load_run(folder: PathLike) -> Run:
    """The one run that is stored in `folder`."""
    stored = stored_run(folder)
    _warn_of_doubts([stored])
    return stored


def _warn_of_doubts(runs: list[Run]) -> None:
    for warning in doubtful_verdicts(runs):
        Console().warn(warning)


def load_traces(folder: PathLike, *folders: PathLike) -> "pd.DataFrame":
    """The traces of every run in or below the folders, with the columns of traces.parquet."""
    return load(folder, *folders).traces


def load_summary(folder: PathLike, *folders: PathLike) -> "pd.DataFrame":
    """One row for every run in or below the folders, with the columns of summary.parquet."""
    return load(folder, *folders).summary


def carry_out(plan: Plan, quiet: bool) -> list[Run]:
    console = Console(silent=quiet, brief=plan.is_sweep)
    _check_columns(plan)
    for job in plan.jobs.values():
        for claim in job.settings.experiment.claims if job.settings.experiment else ():
            parsed(claim)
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
    metrics = {name for job in {str(job.config["metrics"]): job for job in jobs}.values() for name in metrics_of(job)}
    has_own_solver = any(
        job.config["solver"].get("_target_", "").rpartition(".")[0] != "optrun.solvers" for job in jobs
    )
    for plot in {repr(job.settings.plot): job.settings.plot for job in jobs}.values():
        if not has_own_solver:
            require_columns(plot, [*COLUMNS, *TIMINGS, *METRICS, *metrics])
        if plot.against:
            require_swept(plot.against, [flattened(job.config) for job in jobs])
