"""The main figure of a problem: the error of each solver against its iterations, its time and its calls."""

from optrun.runner.figures.kind import FigureKind, Scope
from optrun.runner.figures.panel_grid import convergence_figure

KIND = FigureKind(
    name="convergence",
    title="Convergence",
    scope=Scope.PROBLEM,
    position=10,
    applies=lambda subject: subject.has_curves,
    draw=lambda subject: convergence_figure(subject.problems, subject.plot),
    is_essential=True,
)
