"""The command `optrun report DIR…`, which makes figures, tables and report.html from stored runs.

It solves nothing, and imports none of the code that the runs name.
"""

import functools
import secrets
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from optrun.problems.core import InputError
from optrun.runner.config.plot_settings import merged_plot_settings, parse_plot_overrides
from optrun.runner.config.schema import Plot
from optrun.runner.console import Console
from optrun.runner.report.publishing import publish_comparison, require_drawable
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run, find_runs
from optrun.runner.storage.sweeps import prepare_folder

# If the user overrides one of these keys of `plot`, the columns and keys that it needs must exist in the runs.
_KEYS_THAT_NEED_COLUMNS = {"x", "y", "rank", "select", "against", "file"}


def new_output_folder(command: str) -> Path:
    """Return a path such as outputs/2025-01-31/14-05-09-report-3fa2c1, for a command that was given no --out."""
    return Path("outputs", f"{datetime.now():%Y-%m-%d/%H-%M-%S}-{command}-{secrets.token_hex(3)}").absolute()


def report(arguments: Sequence[str], out: Path | None, overwrite: bool, console: Console) -> None:
    """Compare stored runs, and write the result into a new folder.

    Args:
        arguments: The folders that hold the runs, and any overrides of the form `plot.key=value`.
        out: The folder for the report. By default it is a new folder under outputs/.
        overwrite: Whether to replace a report that is already in `out`.
        console: The destination of tables and warnings.
    """
    overrides = [argument for argument in arguments if argument.lstrip("+").startswith("plot.") and "=" in argument]
    runs = find_runs(argument for argument in arguments if argument not in overrides)
    if not runs:
        raise InputError("Name at least one folder of stored runs, as in: optrun report outputs/")
    plot_overrides = parse_plot_overrides(overrides)

    @functools.cache
    def plot_settings(run: Run) -> Plot:
        return merged_plot_settings(run.record.config["plot"], plot_overrides)

    # The overrides are checked first, so that a mistake in them leaves no folder behind.
    require_drawable(runs, plot_settings(runs[0]) if _KEYS_THAT_NEED_COLUMNS & set(plot_overrides) else Plot())
    folder = out.absolute() if out else new_output_folder("report")
    if (folder / files.RUN_FILE).exists() or (folder / files.SWEEP_FILE).exists():
        raise InputError(f"{folder} holds runs, which a report never replaces. Choose another --out.")
    if not overwrite:
        files.refuse_to_overwrite(folder, "--overwrite")
    with files.exclusive_access(folder):
        prepare_folder(folder, overwrite)
        publish_comparison(runs, folder, "optrun report", plot_settings, console)
    console.say(f"\nfiles: {folder}\nreport: {folder / 'report.html'}")
