"""The cost of reaching the tolerance, or the last value of `plot.y`, against the swept key `plot.against`."""

from optrun.runner.figures.key_figure import key_figure
from optrun.runner.figures.kind import FigureKind, Scope, Subject
from optrun.runner.results.key_sweep import KeySweep


def _sweep(subject: Subject) -> KeySweep:
    return KeySweep(subject.problem, subject.plot, subject.is_cumulative)


KIND = FigureKind(
    name="against",
    title="Results against the swept key",
    scope=Scope.SWEPT_KEY,
    position=10,
    applies=lambda subject: bool(_sweep(subject).series),
    draw=lambda subject: key_figure(_sweep(subject)),
)
