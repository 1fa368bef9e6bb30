"""optrun report DIR…: figures and a report from stored runs, with nothing solved or imported."""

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
from optrun.runner.storage.runs import find_runs
from optrun.runner.storage.sweeps import prepare_folder


def new_folder(kind: str) -> Path:
    return Path("outputs", f"{datetime.now():%Y-%m-%d/%H-%M-%S}-{kind}-{secrets.token_hex(3)}").absolute()


def report(arguments: Sequence[str], out: Path | None, overwrite: bool, console: Console) -> None:
    overrides = [each for each in arguments if each.lstrip("+").startswith("plot.") and "=" in each]
    runs = find_runs(each for each in arguments if each not in overrides)
    if not runs:
        raise InputError("Name at least one folder of stored runs.")
    given = parse_plot_overrides(overrides)
    plot_of = functools.cache(lambda run: merged_plot_settings(run.record.config["plot"], given))
    # A mistake in the overrides should leave no folder behind.
    require_drawable(runs, plot_of(runs[0]) if {"x", "y", "against", "file"} & set(given) else Plot())
    folder = out.absolute() if out else new_folder("report")
    if any((folder / name).exists() for name in (files.RUN_FILE, files.SWEEP_FILE)):
        raise InputError(f"{folder} holds runs, which a report never replaces. Choose another --out.")
    if not overwrite:
        files.refuse_to_overwrite(folder, "--overwrite")
    with files.exclusive_access(folder):
        prepare_folder(folder, overwrite)
        publish_comparison(runs, folder, "optrun report", plot_of, console)
    console.say(f"\nfiles: {folder}\nreport: {folder / 'report.html'}")
