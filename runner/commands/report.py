"""optrun report DIR…: figures and a report from stored runs, with nothing solved or imported."""

import functools
import secrets
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from hydra.errors import HydraException

from optrun.problems.checking import checked_arguments
from optrun.problems.core import InputError
from optrun.runner.config.hydra_bridge import parse_overrides
from optrun.runner.config.overrides import with_paths_quoted
from optrun.runner.config.schema import Plot
from optrun.runner.console import Console
from optrun.runner.figures.style import check_plot_settings, packaged_styles
from optrun.runner.report.publishing import publish_comparison
from optrun.runner.storage import files
from optrun.runner.storage.runs import find_runs
from optrun.runner.storage.sweeps import make_room


def new_folder(kind: str) -> Path:
    return Path("outputs", f"{datetime.now():%Y-%m-%d/%H-%M-%S}-{kind}-{secrets.token_hex(3)}").absolute()


def report(arguments: Sequence[str], out: Path | None, overwrite: bool, console: Console) -> None:
    overrides = [each for each in arguments if each.startswith("plot.") and "=" in each]
    runs = find_runs(each for each in arguments if each not in overrides)
    if not runs:
        raise InputError("Name at least one folder of stored runs.")
    plot_of = functools.cache(lambda run: _plot_settings(run.info["config"]["plot"], overrides))
    plot_of(runs[0])  # a mistake in the overrides should leave no folder behind
    folder = out.absolute() if out else new_folder("report")
    if any((folder / name).exists() for name in (files.RUN_FILE, files.SWEEP_FILE)):
        raise InputError(f"{folder} holds runs, which a report never replaces. Choose another --out.")
    if not overwrite:
        files.refuse_to_overwrite(folder, "--overwrite")
    with files.claimed(folder):
        make_room(folder, overwrite)
        publish_comparison(runs, folder, "optrun report", plot_of, console)
    console.say(f"\nfiles: {folder}\nreport: {folder / 'report.html'}")


def _plot_settings(stored: dict, overrides: list[str]) -> Plot:
    plot = replace(Plot(**checked_arguments(Plot, stored, "plot.")), enabled=True)
    # A stored style may be a path or an address of anyone's choosing, and a stored font may not be here.
    plot = replace(plot, style=plot.style if plot.style and plot.style in packaged_styles() else None)
    try:
        check_plot_settings(plot)
    except InputError:
        plot = Plot()
    try:
        parsed = parse_overrides([with_paths_quoted(each) for each in overrides])
    except HydraException as error:
        raise InputError(f"Cannot read {' '.join(overrides)}: {str(error).splitlines()[0]}") from error
    if any(each.is_sweep_override() for each in parsed):
        raise InputError("A report is drawn one way. For a list, write it in brackets: plot.x=[iteration,time].")
    given = {each.key_or_group.removeprefix("plot."): each.value() for each in parsed}
    plot = replace(plot, **checked_arguments(Plot, given, "plot."))
    check_plot_settings(plot)
    return plot
