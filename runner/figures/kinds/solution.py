"""The last iterate of each solver, drawn in the form that suits the problem: images, signals or coefficients."""

from collections.abc import Callable

from optrun.runner.config.schema import Plot
from optrun.runner.figures import solution_matrices, solution_vectors
from optrun.runner.figures.captions import CaptionedFigure
from optrun.runner.figures.kind import FigureKind, Scope, Subject
from optrun.runner.results.solutions import Solutions, solutions_of

Picture = Callable[[Solutions, Plot], CaptionedFigure]


def _choose_picture(solutions: Solutions, n_series: int) -> Picture | None:
    """Return the function that draws these solutions, or None if no picture of them would be informative."""
    if not solutions.items:
        return None
    stored, x = solutions.stored, solutions.items[0].x  # `Solutions.stored` says what each array holds
    if "path" in stored and "true" not in stored and "names" not in stored:
        return None  # the problem has two variables, and the figure of the iterates' path shows the solution
    if "part_shape" in stored:
        return solution_matrices.draw_components
    if "targets" in stored:
        return solution_matrices.draw_heat_maps
    if "observed" in stored and max(stored["observed"].shape) == stored["observed"].size == x.size:
        return solution_vectors.draw_signals
    if x.ndim == 2:
        return solution_matrices.draw_matrices
    if "names" in stored and any(solution.x.any() for solution in solutions.items):
        return solution_vectors.draw_named_coefficients
    return solution_vectors.draw_coefficients if n_series == 1 else None


def _applies(subject: Subject) -> bool:
    return _choose_picture(solutions_of(subject.problem), len(subject.problem.series)) is not None


def _draw(subject: Subject) -> CaptionedFigure:
    solutions = solutions_of(subject.problem)
    picture = _choose_picture(solutions, len(subject.problem.series))
    assert picture is not None
    return picture(solutions, subject.plot)


KIND = FigureKind(name="solution", title="Solution", scope=Scope.PROBLEM, position=40, applies=_applies, draw=_draw)
