"""Everything that is made from stored runs: a run's own figures, and a comparison of many."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.config.overrides import flattened
from optrun.runner.config.schema import Plot
from optrun.runner.console import Console
from optrun.runner.figures.against import against_figure
from optrun.runner.figures.answers import draw_answers
from optrun.runner.figures.captions import titles
from optrun.runner.figures.convergence import convergence_figure
from optrun.runner.figures.forking import Drawing, draw_all
from optrun.runner.figures.matrices import draw_strip
from optrun.runner.figures.paths import draw_paths
from optrun.runner.figures.style import chosen_colours, save, sized, without_latex
from optrun.runner.measuring.metrics import STATIONARITY
from optrun.runner.report import paper_table
from optrun.runner.report.html import write_html
from optrun.runner.report.profiles import draw_profiles
from optrun.runner.report.tables import write_tables
from optrun.runner.report.terminal import show_results
from optrun.runner.results.best_reference import with_best_references
from optrun.runner.results.columns import require_columns
from optrun.runner.results.identity import require_swept, value_of
from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.recorded_costs import require_costs
from optrun.runner.results.setting_names import key_in_words
from optrun.runner.results.text import literal, number
from optrun.runner.storage.files import reporting_write_errors
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import numerical_columns


def _stored_columns(runs: list[Run]) -> list[str]:
    return numerical_columns(run.folder for run in runs)


def require_drawable(runs: list[Run], plot: Plot) -> None:
    require_columns(plot, _stored_columns(runs))
    require_costs(runs, plot)
    if plot.against:
        require_swept(plot.against, [flattened(run.record.config) for run in runs])


def load_results(runs: list[Run], plot: Plot, console: Console) -> Results:
    """Return the model of a comparison, and print its warnings about the plot settings."""
    results = Results(runs, plot, chosen_colours(plot))
    for warning in results.setting_warnings:
        console.warn(warning)
    return results


def one_figure(runs: list[Run], plot: Plot, ax: Any, console: Console) -> Any:
    require_drawable(runs, plot)
    for axes in () if ax is None else np.ravel(ax):
        without_latex(axes)
    results = load_results(runs, plot, console)
    groups = results.paths if plot.against else results.problems
    if plot.against and len(groups) > 1:
        raise InputError(f"plot.against draws one problem, and these runs have {len(groups)}. Load the runs of one.")
    if (
        figure := against_figure(groups[0], plot, ax, adds_up=results.is_cumulative)
        if plot.against
        else convergence_figure(groups, plot, ax)
    ) is None:
        raise InputError("None of these runs has a curve: each was skipped, or failed before it started.")
    return figure


def usable_settings(runs: list[Run], plot: Plot, console: Console) -> Plot:
    """A mistake in what to draw shows only now if it is about a solver's extras, and must not cost the rest."""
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


def _drawings_of(
    group: ComparedProblem, folder: Path, prefix: str, plot: Plot, *, everything: bool
) -> Iterator[Drawing]:
    yield lambda: save(convergence_figure([group], plot), folder / f"{prefix}convergence", plot)
    if everything:
        if not any(run.record.error_column == STATIONARITY for run in group.runs):
            distances = replace(plot, y="distance", ylim=None)
            yield lambda: save(convergence_figure([group], distances, most_costs=2), folder / f"{prefix}distance", plot)
        yield partial(draw_paths, group, folder / f"{prefix}path", sized(plot))
        yield partial(draw_answers, group, folder / f"{prefix}solution", sized(plot))


def drawings_of_run(run: Run, plot: Plot, console: Console, *, everything: bool = True) -> Iterator[Drawing]:
    if plot.enabled and not plot.against:
        plot = usable_settings([run], replace(plot, select=None, rank=None), console)
        yield from _drawings_of(
            load_results([run], plot, console).problems[0], run.folder, "", plot, everything=everything
        )


def publish_comparison(
    runs: list[Run],
    folder: Path,
    title: str,
    plot_of: Callable[[Run], Plot],
    console: Console,
    also: Iterable[Drawing] = (),
) -> None:
    """Write the tables, the figures and then the report, which is written even if the drawing fails."""
    stored = {run.folder: run for run in runs}
    write_tables(with_best_references(runs), folder)
    plot = usable_settings(runs, plot_of(runs[0]), console)
    results = load_results(runs, plot, console)
    groups = results.problems
    paper_table.write_csv(results, folder / "table.csv")
    paper_table.write_tex(results, folder / "table.tex")
    show_results(results, console)
    drawings: Iterable[Drawing] = ()
    if plot.enabled:
        with reporting_write_errors(figures := folder / "figures"):
            figures.mkdir(exist_ok=True)
        if plot.against:
            drawings = _drawings_against(results, figures)
        else:
            own_plots = {
                group: own if (own := plot_of(stored[group.runs[0].folder])) != plot_of(runs[0]) else plot
                for group in groups
            }
            drawings = _drawings_of_problems(own_plots, figures, plot)
    try:
        draw_all([*drawings, *also])
    finally:
        write_html(results, title, folder / "report.html")
    if plot.enabled and not plot.against and len(groups) > plot.limit:
        console.say(f"\nDrew the first {plot.limit} of {len(groups)} problems (plot.limit); report.html has them all.")


def _drawings_of_problems(groups: dict[ComparedProblem, Plot], figures: Path, plot: Plot) -> Iterator[Drawing]:
    for group, own in list(groups.items())[: plot.limit]:
        own = replace(own, title=None) if plot.grid and len(groups) > 1 else own  # the title is that of the grid
        yield from _drawings_of(group, figures, f"{group.slug}-", own, everything=len(groups) <= plot.limit)
    if plot.grid:
        yield lambda: save(convergence_figure(list(groups), plot), figures / "grid", plot)
    yield partial(draw_profiles, list(groups), figures / "profiles", sized(plot))


def _drawings_against(results: Results, figures: Path) -> Iterator[Drawing]:
    groups, plot = results.paths, results.plot

    def draw(group: ComparedProblem, settings: Plot, kind: str) -> None:
        save(against_figure(group, settings, adds_up=results.is_cumulative), figures / f"{group.slug}-{kind}", plot)

    for group in groups[: plot.limit]:
        yield partial(draw, group, plot, "against")
        is_path = plot.against in ("problem.rho", "problem.rho_ratio") and "coefficients" not in plot.ys
        if is_path and any(run.solution and run.solution["x"].ndim == 1 for run in group.runs):
            yield partial(draw, group, replace(plot, y="coefficients", ylim=None), "coefficients")
        images = {
            f"{key_in_words(plot)} = {literal(number(value_of(run, str(plot.against))))}": run
            for run in group.series[0].runs
            if run.solution
        }
        yield partial(draw_strip, images, titles([group], plot)[0], figures / f"{group.slug}-solution", sized(plot))
