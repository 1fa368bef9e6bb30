"""Everything that is made from stored runs: a run's own figures, and a comparison of many."""

from collections.abc import Callable
from pathlib import Path

from optrun.runner.config.schema import Plot
from optrun.runner.console import Console
from optrun.runner.figures.answers import draw_answers
from optrun.runner.figures.captions import caveats, timing_caveats
from optrun.runner.figures.convergence import draw_convergence
from optrun.runner.figures.grouping import Group, group_runs
from optrun.runner.figures.paths import draw_paths
from optrun.runner.report.html import write_html
from optrun.runner.report.milestones import TOLERANCES
from optrun.runner.report.profiles import draw_profiles
from optrun.runner.report.tables import RANKED_COSTS, format_cost, ranking, write_tables
from optrun.runner.storage.files import writing_to
from optrun.runner.storage.runs import Run


def draw_group(group: Group, folder: Path, prefix: str, plot: Plot, *, everything: bool = True) -> None:
    draw_convergence(group, folder / f"{prefix}convergence", plot, plot.y)
    if everything:
        draw_convergence(group, folder / f"{prefix}distance", plot, "distance")
        draw_answers(group, folder / f"{prefix}solution", plot)
        draw_paths(group, folder / f"{prefix}path", plot)


def draw_run(run: Run, plot: Plot, *, everything: bool = True) -> None:
    if plot.enabled:
        draw_group(group_runs([run])[0], run.folder, "", plot, everything=everything)


def publish_comparison(
    runs: list[Run], folder: Path, title: str, plot_of: Callable[[Run], Plot], console: Console
) -> None:
    """The tables come first and the figures last, so that the numbers survive whatever happens to the drawing."""
    groups, plot = group_runs(runs), plot_of(runs[0])
    write_tables(runs, folder)
    for group in groups:
        _show_ranking(group, console)
    for caveat in timing_caveats(runs):
        console.say(f"\nCompare times with care: {caveat}.", "yellow")
    write_html(groups, title, folder / "report.html", plot.best)
    if not plot.enabled:
        return
    figures = folder / "figures"
    with writing_to(figures):
        figures.mkdir(exist_ok=True)
    for group in groups[: plot.limit]:
        draw_group(group, figures, f"{group.slug}-", plot_of(group.runs[0]), everything=len(groups) <= plot.limit)
    if len(groups) > plot.limit:
        console.say(f"\nDrew the first {plot.limit} of {len(groups)} problems (plot.limit); report.html has them all.")
    draw_profiles(groups, figures / "profiles", plot)


def _show_ranking(group: Group, console: Console) -> None:
    rows = []
    for rank in ranking(group):
        cells = []
        for tolerance in TOLERANCES:
            costs = [format_cost(cost, rank.costs[tolerance, cost]) for cost in RANKED_COSTS]
            cells.append(
                "" if rank.status == "skipped" else costs[0] if costs[0] == "not reached" else " / ".join(costs)
            )
        rows.append([rank.series.label + caveats(rank.series).replace(f" ({rank.status})", ""), rank.status, *cells])
    header = ["solver", "status", *(f"to {tolerance}" for tolerance in TOLERANCES)]
    console.table(f"{group.title}: iterations / time / prox calls", header, rows, text_columns=2)
