"""A panel holds the curves that one pair of axes shows."""

from typing import NamedTuple

from optrun.runner.results.curves import Curve, Limits
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.series import Series


class Panel(NamedTuple):
    group: ComparedProblem
    x: str
    y: str
    floor: float
    curves: dict[Series, Curve]
    bounds: dict[Series, Curve]
    span_bound: Curve | None
    xlim: Limits = None
    ylim: Limits = None

    @property
    def sound(self) -> list[Curve]:
        """The curves that set the axes: one that diverges would squeeze all others into a corner."""
        sound = [curve for each, curve in self.curves.items() if all(run.status != "diverged" for run in each.runs)]
        return sound or list(self.curves.values())
