"""The distance from each solver's iterates to the minimiser x* of the reference."""

from dataclasses import replace

from optrun.runner.figures.captions import CaptionedFigure
from optrun.runner.figures.kind import FigureKind, Scope, Subject
from optrun.runner.figures.panel_grid import convergence_figure
from optrun.runner.measuring.metrics import STATIONARITY


def _applies(subject: Subject) -> bool:
    is_nonconvex = subject.problem.error.column == STATIONARITY  # such a problem has no known minimiser
    return subject.has_curves and not is_nonconvex


def _draw(subject: Subject) -> CaptionedFigure:
    plot = replace(subject.plot, y="distance", ylim=None)  # the user's limits are meant for `plot.y`
    return convergence_figure(subject.problems, plot, max_xs=2)


KIND = FigureKind(
    name="distance", title="Distance to the minimiser", scope=Scope.PROBLEM, position=20, applies=_applies, draw=_draw
)
