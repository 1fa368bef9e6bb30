"""Performance profiles: for each solver, the fraction of instances that it solves within a factor of the best cost."""

from optrun.runner.figures.captions import Caption, CaptionedFigure, add_heading
from optrun.runner.figures.kind import FigureKind, Scope, Subject
from optrun.runner.figures.legends import LegendEntry, add_legend, legend_height
from optrun.runner.figures.style import add_panels, new_figure, sizes_of
from optrun.runner.results.columns import cost_name
from optrun.runner.results.profiles import Profiles
from optrun.runner.results.text import literal

_TITLE = "Performance profiles"
_MARKERS_PER_CURVE = 5


def _draw(subject: Subject) -> CaptionedFigure:
    """Return a figure with one panel for each cost."""
    plot, sizes = subject.plot, sizes_of(subject.plot)
    profiles = Profiles(subject.problems, plot)
    curves_by_cost = {cost: profiles.curves(cost) for cost in profiles.costs}
    shown = {name for curves in curves_by_cost.values() for name in curves}
    entries = [LegendEntry(name, look.keywords()) for name, look in profiles.looks.items() if name in shown]
    caption = Caption(_TITLE, profiles.notes)
    with new_figure(plot, sizes.width, sizes.height + legend_height(entries, sizes.width, plot)) as figure:
        grid = add_panels(figure, n_rows=1, n_columns=len(curves_by_cost), sharey=True)
        for axes, (cost, curves) in zip(grid, curves_by_cost.items(), strict=True):
            for name, curve in curves.items():
                marker_interval = max(1, len(curve.x) // _MARKERS_PER_CURVE)
                axes.step(curve.x, curve.y, where="post", markevery=marker_interval, **profiles.looks[name].keywords())
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.locator_params(axis="x", numticks=6)
            axes.set(xlabel=f"{literal(cost_name(cost))} / best", ylim=(-0.03, 1.03))
        grid[0].set_ylabel("fraction of instances")
        add_heading(figure, caption, plot)
        add_legend(figure, entries, plot)
    return CaptionedFigure(figure, caption)


KIND = FigureKind(
    name="profiles",
    title=_TITLE,
    scope=Scope.SWEEP,
    position=20,
    applies=lambda subject: Profiles(subject.problems, subject.plot).has_enough_data,
    draw=_draw,
)
