"""The regularisation path: the entries of the solution against the weight ρ of the regulariser."""

from dataclasses import replace

from optrun.runner.figures.key_figure import key_figure
from optrun.runner.figures.kind import FigureKind, Scope, Subject
from optrun.runner.results.key_sweep import COEFFICIENTS, KeySweep

_WEIGHT_KEYS = ("problem.rho", "problem.rho_ratio")


def _sweep(subject: Subject) -> KeySweep:
    plot = replace(subject.plot, y=COEFFICIENTS, ylim=None)  # the user's limits are meant for `plot.y`
    return KeySweep(subject.problem, plot, subject.is_cumulative)


def _applies(subject: Subject) -> bool:
    """Return whether ρ is swept and the solutions are vectors, unless the main figure shows the coefficients."""
    if subject.plot.against not in _WEIGHT_KEYS or COEFFICIENTS in subject.plot.ys:
        return False
    solutions = (run.solution for run in _sweep(subject).runs)
    return any(solution and solution["x"].ndim == 1 for solution in solutions)


KIND = FigureKind(
    name="coefficients",
    title="Regularisation path",
    scope=Scope.SWEPT_KEY,
    position=20,
    applies=_applies,
    draw=lambda subject: key_figure(_sweep(subject)),
)
