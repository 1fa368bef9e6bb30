"""The functions behind the public names of ``optrun.runner``."""

from typing import TYPE_CHECKING

import pyarrow as pa

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.commands.single import run_single
from optrun.runner.commands.sweep import run_sweep
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.planning import Plan, make_plan
from optrun.runner.console import Console
from optrun.runner.report import tables
from optrun.runner.storage.runs import PathLike, Run, find_runs, load_run

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["InputError", "Run", "load_run", "load_summary", "load_traces", "run", "sweep"]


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


def load_traces(folder: PathLike, *folders: PathLike) -> "pd.DataFrame":
    """The traces of every run in or below the folders, with the columns of traces.parquet."""
    return pa.concat_tables(tables.trace_pieces(find_runs([folder, *folders]))).to_pandas()


def load_summary(folder: PathLike, *folders: PathLike) -> "pd.DataFrame":
    """One row for every run in or below the folders, with the columns of summary.parquet."""
    return tables.summary(find_runs([folder, *folders])).to_pandas()


def carry_out(plan: Plan, quiet: bool) -> list[Run]:
    console = Console(silent=quiet, brief=plan.is_sweep)
    for warning in plan.warnings:
        console.warn(warning)
    with interrupts.caught():
        runs = run_sweep(plan, console) if plan.is_sweep else [run_single(plan, console)]
        if interrupts.received():
            raise KeyboardInterrupt
    return runs
