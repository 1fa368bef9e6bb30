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
from optrun.runner.figures.against import against_figure, costs_along, is_cumulative, key_in_words, require_swept
from optrun.runner.figures.answers import draw_answers
from optrun.runner.figures.axes import is_users_column, require_columns
from optrun.runner.figures.captions import caveats, timing_caveats, titles
from optrun.runner.figures.convergence import convergence_figure
from optrun.runner.figures.forking import Drawing, draw_all
from optrun.runner.figures.grouping import Group, group_runs
from optrun.runner.figures.likeness import is_warm, value_of
from optrun.runner.figures.matrices import draw_strip
from optrun.runner.figures.milestones import TOLERANCES, tolerance_for
from optrun.runner.figures.paths import draw_paths
from optrun.runner.figures.presentation import presented
from optrun.runner.figures.recorded_costs import omission_notes, recorded_costs, require_costs, why_not_a_cost
from optrun.runner.figures.style import save, sized, without_latex
from optrun.runner.figures.text import as_label, as_plain, literal, number
from optrun.runner.measuring.metrics import STATIONARITY
from optrun.runner.report import paper_table
from optrun.runner.report.doubts import identical_curves, status_warnings
from optrun.runner.report.html import write_html
from optrun.runner.report.profiles import draw_profiles
from optrun.runner.report.ranking import cost_of, noise_note, ranked_cost, ranking, short_name
from optrun.runner.report.tables import format_cost, format_tolerance, write_tables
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


def presented_groups(runs: list[Run], plot: Plot, console: Console, along: str | None = None) -> list[Group]:
    columns = [*_stored_columns(runs), "epoch"] if plot.labels else []
    groups = presented(group_runs(runs, along), plot, console.warn, columns)
    _warn_about_recorded_costs(groups, plot, console)
    return groups


def _warn_about_recorded_costs(groups: list[Group], plot: Plot, console: Console) -> None:
    """Name each user's column in `plot.x` that is not a cost, and each curve that lacks a column that is one."""
    runs = [run for group in groups for run in group.runs]
    for name in filter(is_users_column, plot.x or ()):
        reason = why_not_a_cost(runs, name)
        if reason:
            console.warn(f"plot.x: {reason} Tables, profiles and plot.against do not compare solvers by it.")
    for note in omission_notes([each for group in groups for each in group.series], recorded_costs(runs, plot)):
        console.warn(f"{note}.")


def one_figure(runs: list[Run], plot: Plot, ax: Any, console: Console) -> Any:
    require_drawable(runs, plot)
    for axes in () if ax is None else np.ravel(ax):
        without_latex(axes)
    groups = presented_groups(runs, plot, console, plot.against)
    if plot.against and len(groups) > 1:
        raise InputError(f"plot.against draws one problem, and these runs have {len(groups)}. Load the runs of one.")
    if (
        figure := against_figure(groups[0], plot, ax) if plot.against else convergence_figure(groups, plot, ax)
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


def _drawings_of(group: Group, folder: Path, prefix: str, plot: Plot, *, everything: bool) -> Iterator[Drawing]:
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
        yield from _drawings_of(presented_groups([run], plot, console)[0], run.folder, "", plot, everything=everything)


def publish_comparison(
    runs: list[Run],
    folder: Path,
    title: str,
    plot_of: Callable[[Run], Plot],
    console: Console,
    also: Iterable[Drawing] = (),
) -> None:
    """The tables come first and the figures last, so that the numbers survive whatever happens to the drawing."""
    write_tables(runs, folder)
    plot = usable_settings(runs, plot_of(runs[0]), console)
    groups = presented_groups(runs, plot, console)
    paper_table.write_csv(groups, plot, folder / "table.csv")
    paper_table.write_tex(groups, plot, folder / "table.tex")
    if plot.against and is_cumulative(runs, plot):
        for group in presented_groups(runs, plot, console, plot.against):
            _show_totals(group, plot.against, recorded_costs(runs, plot), console)
    else:
        for group in groups[: max(plot.limit, 20)]:
            _show_ranking(group, ranked_cost(plot), recorded_costs(runs, plot), console)
        if note := noise_note(groups, ranked_cost(plot)):
            console.say(f"\n{note}", "yellow")
    for warning in (*status_warnings(runs), *identical_curves(groups)):
        console.warn(warning)
    for caveat in timing_caveats(runs):
        console.say(f"\nCompare times with care: {caveat}.", "yellow")
    write_html(groups, title, folder / "report.html", plot)
    drawings: Iterable[Drawing] = ()
    if plot.enabled:
        with reporting_write_errors(figures := folder / "figures"):
            figures.mkdir(exist_ok=True)
        if plot.against:
            drawings = _drawings_against(presented_groups(runs, plot, console, plot.against), figures, plot)
        else:
            own_plots = {
                group: own if (own := plot_of(group.runs[0])) != plot_of(runs[0]) else plot for group in groups
            }
            drawings = _drawings_of_problems(own_plots, figures, plot)
    draw_all([*drawings, *also])
    if plot.enabled and not plot.against and len(groups) > plot.limit:
        console.say(f"\nDrew the first {plot.limit} of {len(groups)} problems (plot.limit); report.html has them all.")


def _drawings_of_problems(groups: dict[Group, Plot], figures: Path, plot: Plot) -> Iterator[Drawing]:
    for group, own in list(groups.items())[: plot.limit]:
        own = replace(own, title=None) if plot.grid and len(groups) > 1 else own  # the title is that of the grid
        yield from _drawings_of(group, figures, f"{group.slug}-", own, everything=len(groups) <= plot.limit)
    if plot.grid:
        yield lambda: save(convergence_figure(list(groups), plot), figures / "grid", plot)
    yield partial(draw_profiles, list(groups), figures / "profiles", sized(plot))


def _drawings_against(groups: list[Group], figures: Path, plot: Plot) -> Iterator[Drawing]:
    def draw(group: Group, settings: Plot, kind: str) -> None:
        save(against_figure(group, settings), figures / f"{group.slug}-{kind}", plot)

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


def _show_totals(group: Group, key: str, own_costs: list[str], console: Console) -> None:
    costs, tolerance = ("iteration", "time", "n_prox", *own_costs), tolerance_for(group.runs)
    rows = [
        [each.label, *(format_cost(cost, costs_along(each, key, cost, tolerance).sum()) for cost in costs)]
        for each in group.series
    ]
    title = f"{group.title}: the cost to reach {format_tolerance(tolerance)}, summed over {key}"
    console.table(title, ["solver", *(short_name(cost) for cost in costs)], rows)
    if all(map(is_warm, group.runs)):
        console.say("To see cold starts beside these, sweep warm_start=false,true.", "dim")


def _show_ranking(group: Group, by: str, own_costs: list[str], console: Console) -> None:
    costs, rows = ["iteration", "time", by if by not in ("iteration", "time") else "n_prox"], []
    costs = list(dict.fromkeys([*costs, *own_costs]))
    finest = tolerance_for(group.runs)
    tolerances = [*(tol for tol in TOLERANCES.values() if tol > finest), finest][-3:]
    for rank in ranking(group, by):
        cells = []
        for tolerance in tolerances:
            texts = [format_cost(cost, cost_of(rank.series, tolerance, cost)) for cost in costs]
            cells.append(
                "" if rank.status == "skipped" else texts[0] if texts[0] == "not reached" else " / ".join(texts)
            )
        label = rank.series.label + caveats(rank.series).replace(f" ({rank.status})", "")
        rows.append(["≈ " * rank.ties_above + label, rank.status, *cells])
    header = ["solver", "status", *(f"to {format_tolerance(tolerance)}" for tolerance in tolerances)]
    title = as_plain(as_label(group.title))
    console.table(f"{title}: {' / '.join(short_name(cost) for cost in costs)}", header, rows, text_columns=2)
