"""The description of a kind of figure. Each module in the package `kinds` defines one, under the name `KIND`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from optrun.runner.config.schema import Plot
from optrun.runner.figures.captions import CaptionedFigure
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.traces import has_curve


class Scope(Enum):
    """The part of a comparison that one figure shows."""

    PROBLEM = auto()
    """One problem. Such figures are drawn unless `plot.against` is set."""
    SWEPT_KEY = auto()
    """One problem at all values of the key `plot.against`. Such figures are drawn only if that key is set."""
    SWEEP = auto()
    """All problems together. Such figures are drawn unless `plot.against` is set."""


@dataclass(frozen=True)
class Subject:
    """The results that one figure shows, and the settings with which it is drawn."""

    problems: list[ComparedProblem]
    plot: Plot
    is_cumulative: bool = False
    """Whether costs are added up along the values of `plot.against`."""

    @property
    def problem(self) -> ComparedProblem:
        """The only problem, for a figure whose scope is not the whole sweep."""
        (problem,) = self.problems
        return problem

    @property
    def has_curves(self) -> bool:
        """Whether at least one run produced an iterate."""
        return any(has_curve(run) for problem in self.problems for run in problem.runs)


@dataclass(frozen=True, kw_only=True)
class FigureKind:
    """A kind of figure: when it applies, what it is called, and how it is drawn."""

    name: str
    """The name of its files, without a suffix. In a sweep, the name of the problem comes before it."""
    title: str
    """A few words that say what the figure shows. A report uses them as a heading."""
    scope: Scope
    position: int
    """The place of the figure among those of the same scope. Smaller numbers come first."""
    applies: Callable[[Subject], bool]
    """Return whether the subject has something for this figure to show."""
    draw: Callable[[Subject], CaptionedFigure]
    """Return the figure of a subject to which it applies."""
    is_essential: bool = False
    """Whether the figure is drawn even where the other kinds are left out: in the folder of each job of a sweep, and
    for the first `plot.limit` problems of a sweep that has more."""
