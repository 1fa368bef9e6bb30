"""Make the outputs of stored runs: the figures of one run, and the tables, figures and report of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.config.overrides import flattened
from optrun.runner.config.schema import Plot
from optrun.runner.console import Console
from optrun.runner.figures.captions import CaptionedFigure
from optrun.runner.figures.forking import Drawing, draw_all
from optrun.runner.figures.key_figure import key_figure, key_figure_in_axes
from optrun.runner.figures.panel_grid import convergence_figure, convergence_in_axes
from optrun.runner.figures.registry import FIGURES_FOLDER, planned_figures, planned_figures_of_run
from optrun.runner.figures.style import chosen_colours, disable_latex
from optrun.runner.report import paper_table
from optrun.runner.report.html import write_html
from optrun.runner.report.tables import write_tables
from optrun.runner.report.terminal import show_results
from optrun.runner.results.best_reference import with_best_references
from optrun.runner.results.columns import require_columns
from optrun.runner.results.identity import require_swept
from optrun.runner.results.key_sweep import KeySweep
from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.recorded_costs import require_costs
from optrun.runner.results.traces import has_curve
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import numerical_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_CURVES = "None of these runs has a curve: each was skipped, or failed before it started."


def require_drawable(runs: list[Run], plot: Plot) -> None:
    """Raise InputError if the settings name a column, a cost or a swept key that the runs do not have."""
    require_columns(plot, numerical_columns(run.folder for run in runs))
    require_costs(runs, plot)
    if plot.against:
        require_swept(plot.against, [flattened(run.record.config) for run in runs])


def usable_settings(runs: list[Run], plot: Plot, console: Console) -> Plot:
    """Return the settings without those that do not fit the runs, and print a warning about each that is dropped.

    The columns that a solver records are known only after it has run. A misspelt name must not cost the whole output.
    """
    for key, only_this_key in (("rank", Plot(rank=plot.rank)), ("select", Plot(select=plot.select))):
        try:
            require_drawable(runs, only_this_key)
        except InputError as error:
            console.warn(f"{error} plot.{key} is ignored; `optrun report` can apply another without solving again.")
            plot = replace(plot, rank=None) if key == "rank" else replace(plot, select=None)
    try:
        require_drawable(runs, plot)
    except InputError as error:
        console.warn(f"{error} The usual figures are drawn; `optrun report` can draw others without solving again.")
        return replace(plot, x=None, y=Plot.y, against=None)
    return plot


def load_results(runs: list[Run], plot: Plot, console: Console) -> Results:
    """Return the model of a comparison, and print its warnings about the plot settings."""
    results = Results(runs, plot, chosen_colours(plot))
    for warning in results.setting_warnings:
        console.warn(warning)
    return results


def one_figure(runs: list[Run], plot: Plot, ax: Axes | Sequence[Axes] | None, console: Console) -> CaptionedFigure:
    """Return the main figure of the runs, drawn into the user's axes `ax` if those are given."""
    require_drawable(runs, plot)
    grid = None if ax is None else list(np.ravel(np.array(ax)))
    for axes in grid or ():
        disable_latex(axes)
    results = load_results(runs, plot, console)
    _warn_of_hidden_notes(results, console)
    if not plot.against:
        if not any(has_curve(run) for problem in results.problems for run in problem.runs):
            raise InputError(_NO_CURVES)
        if grid is None:
            return convergence_figure(results.problems, plot)
        return convergence_in_axes(grid, results.problems, plot)

    if len(results.paths) > 1:
        raise InputError(
            f"plot.against draws one problem, and these runs have {len(results.paths)}. Load the runs of one."
        )
    sweep = KeySweep(results.paths[0], plot, results.is_cumulative)
    if not sweep.series:
        raise InputError(_NO_CURVES)
    return key_figure(sweep) if grid is None else key_figure_in_axes(grid, sweep)


def drawings_of_run(run: Run, plot: Plot, console: Console, *, essential_only: bool = False) -> list[Drawing]:
    """Return the functions that draw the figures in the folder of one run, or only its main figure."""
    if not plot.enabled or plot.against:
        return []
    plot = usable_settings([run], replace(plot, select=None, rank=None), console)
    results = load_results([run], plot, console)
    _warn_of_hidden_notes(results, console)
    planned = planned_figures_of_run(results, essential_only=essential_only)
    return [partial(figure.write, run.folder) for figure in planned]


def publish_comparison(
    runs: list[Run],
    folder: Path,
    title: str,
    plot_of: Callable[[Run], Plot],
    console: Console,
    other_drawings: Iterable[Drawing] = (),
) -> None:
    """Write the tables, the figures and report.html of a comparison, and print its rankings.

    The tables come first, so that the numbers survive whatever happens to the drawing. The report comes last, because
    it embeds the figures, and it is written even if the drawing fails or is interrupted.

    Args:
        runs: The runs to compare.
        folder: The folder to write into.
        title: The title of the report.
        plot_of: A function that returns the plot settings of a run. Those of the first run apply to the whole.
        console: The destination of rankings and warnings.
        other_drawings: More figures to draw at the same time, such as those in the folders of the jobs.
    """
    write_tables(with_best_references(runs), folder)
    plot = usable_settings(runs, plot_of(runs[0]), console)
    results = load_results(runs, plot, console)
    paper_table.write_csv(results, folder / "table.csv")
    paper_table.write_tex(results, folder / "table.tex")
    show_results(results, console)
    try:
        draw_all([*_drawings_of_comparison(results, folder, plot_of, console), *other_drawings])
    finally:
        write_html(results, title, folder / "report.html")
    n_problems = len(results.problems)
    if plot.enabled and not plot.against and n_problems > plot.limit:
        console.say(f"\nDrew the first {plot.limit} of {n_problems} problems (plot.limit); report.html has them all.")


def _drawings_of_comparison(
    results: Results, folder: Path, plot_of: Callable[[Run], Plot], console: Console
) -> list[Drawing]:
    """Return the functions that draw the figures of a comparison, after removing earlier versions of those figures."""
    if not results.plot.enabled:
        return []
    _warn_of_hidden_notes(results, console)
    stored_runs = {run.folder: run for run in results.stored_runs}

    def plot_of_problem(problem: ComparedProblem) -> Plot:
        # `results.plot` is the first run's settings without their mistakes, so it is used wherever those apply.
        own = plot_of(stored_runs[problem.runs[0].folder])
        return results.plot if own == plot_of(results.stored_runs[0]) else own

    planned = planned_figures(results, plot_of_problem)
    with files.reporting_write_errors(folder / FIGURES_FOLDER):
        (folder / FIGURES_FOLDER).mkdir(exist_ok=True)
        # If the drawing is interrupted, the report must not show figures from before the sweep was extended.
        for figure in planned:
            files.remove_figure(folder / figure.path)
    return [partial(figure.write, folder) for figure in planned]


def _warn_of_hidden_notes(results: Results, console: Console) -> None:
    """Print a warning for each problem whose optimal value F* has no proved bound, if the figures will not say so."""
    if results.plot.notes:
        return
    for problem in results.sections:
        if problem.reference.note.is_warning and any(map(has_curve, problem.runs)):
            console.warn(
                f"{problem.plain_title}: {problem.reference.note.plain}. With plot.notes=false the figures do not say "
                "so. Keep this warning in their captions."
            )
