"""Find the kinds of figures, and plan which figures a comparison or a single run gets."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from optrun.problems.core import InputError
from optrun.runner.config.schema import Plot
from optrun.runner.figures import kinds
from optrun.runner.figures.captions import CaptionedFigure
from optrun.runner.figures.kind import FigureKind, Scope, Subject
from optrun.runner.figures.saving import save_figure
from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem

FIGURES_FOLDER = "figures"


@dataclass(frozen=True)
class PlannedFigure:
    """A figure that is to be drawn. Its files are missing if the drawing failed or was interrupted."""

    kind: str
    title: str
    path: Path
    """The path of its files relative to the folder of the sweep, without a suffix. The name may contain dots."""
    problem: ComparedProblem | None
    """One of `Results.problems` or of `Results.paths`, or None for a figure of the whole sweep."""
    subject: Subject = field(compare=False)
    draw: Callable[[Subject], CaptionedFigure] = field(compare=False)

    def write(self, folder: Path) -> None:
        """Draw the figure, and write its files at `path` within the folder."""
        save_figure(self.draw(self.subject), folder / self.path, self.subject.plot)


@functools.cache
def figure_kinds() -> list[FigureKind]:
    """Return the kind of figure that each module of the package `kinds` defines, in the order of their positions."""
    names = [module.name for module in pkgutil.iter_modules(kinds.__path__)]
    found = [importlib.import_module(f"{kinds.__name__}.{name}").KIND for name in names]
    return sorted(found, key=lambda kind: kind.position)


def planned_figures(results: Results, plot_of: Callable[[ComparedProblem], Plot] | None = None) -> list[PlannedFigure]:
    """Return the figures of a comparison, in the order in which a report shows them.

    Args:
        results: The comparison.
        plot_of: A function that returns the settings for the figures of one problem. By default, and for figures
            against a swept key, the settings are `results.plot`.
    """
    plot, folder = results.plot, Path(FIGURES_FOLDER)
    if not plot.enabled:
        return []
    planned: list[PlannedFigure] = []
    if plot.against:
        for path in results.paths[: plot.limit]:  # a path is one problem at all values of the key `plot.against`
            subject = Subject([path], plot, results.is_cumulative)
            planned += _plan(Scope.SWEPT_KEY, subject, folder, prefix=f"{path.slug}-")
        return planned

    problems = results.problems
    for problem in problems[: plot.limit]:
        settings = plot_of(problem) if plot_of else plot
        if plot.grid and len(problems) > 1:
            settings = replace(settings, title=None)  # the user's title is meant for the grid
        subject = Subject([problem], settings)
        planned += _plan(Scope.PROBLEM, subject, folder, f"{problem.slug}-", essential_only=len(problems) > plot.limit)
    planned += _plan(Scope.SWEEP, Subject(problems, plot), folder)
    return planned


def planned_figures_of_run(results: Results, *, essential_only: bool) -> list[PlannedFigure]:
    """Return the figures that go directly into the folder of a run, given the results of that run alone."""
    return list(_plan(Scope.PROBLEM, Subject(results.problems, results.plot), Path(), essential_only=essential_only))


def _plan(
    scope: Scope, subject: Subject, folder: Path, prefix: str = "", *, essential_only: bool = False
) -> Iterator[PlannedFigure]:
    """Yield a figure for each kind of this scope that applies to the subject. `prefix` starts each file's name."""
    problem = None if scope is Scope.SWEEP else subject.problem
    for kind in figure_kinds():
        is_wanted = kind.scope is scope and (kind.is_essential or not essential_only)
        if is_wanted and _applies(kind, subject):
            yield PlannedFigure(kind.name, kind.title, folder / f"{prefix}{kind.name}", problem, subject, kind.draw)


def _applies(kind: FigureKind, subject: Subject) -> bool:
    try:
        return kind.applies(subject)
    except InputError:
        # A stored file is damaged. Drawing the figure reports that, whereas an error here would also stop the report.
        return True
