"""The convergence curves of all problems of a sweep, as the panels of one figure. `plot.grid` asks for it."""

from optrun.runner.figures.kind import FigureKind, Scope
from optrun.runner.figures.panel_grid import convergence_figure

KIND = FigureKind(
    name="grid",
    title="Convergence on all problems",
    scope=Scope.SWEEP,
    position=10,
    applies=lambda subject: bool(subject.plot.grid) and subject.has_curves,
    draw=lambda subject: convergence_figure(subject.problems, subject.plot),
)
